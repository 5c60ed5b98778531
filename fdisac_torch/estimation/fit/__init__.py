"""The fine stage. In: an `Observation` and starting targets. Out: a `Refined` fit, and its `Uncertainty`.

`gauss_newton` is the one solver. It sees vectors only, and `model.Layout` says what is in them.
"""

from fdisac_torch.estimation.fit.fading import FADING_LOOKS, is_faded
from fdisac_torch.estimation.fit.gauss_newton import Fit, minimize
from fdisac_torch.estimation.fit.objectives import model_covariance, weighted
from fdisac_torch.estimation.fit.refinement import (
    TOLERANCE,
    Refined,
    Regime,
    capon_start,
    differentiated,
    fading_of,
    likelihood_start,
    plain_likelihood,
    refine_ml,
    refine_wls,
)
from fdisac_torch.estimation.fit.residual import Scan, deviance
from fdisac_torch.estimation.fit.solution import Solution
from fdisac_torch.estimation.fit.uncertainty import MISFIT_LIMIT, PRIOR_LOOKS, STRAY_LIMIT, weakest_gain

__all__ = [
    "FADING_LOOKS",
    "MISFIT_LIMIT",
    "PRIOR_LOOKS",
    "STRAY_LIMIT",
    "TOLERANCE",
    "Fit",
    "Refined",
    "Regime",
    "Scan",
    "Solution",
    "capon_start",
    "deviance",
    "differentiated",
    "fading_of",
    "is_faded",
    "likelihood_start",
    "minimize",
    "model_covariance",
    "plain_likelihood",
    "refine_ml",
    "refine_wls",
    "weakest_gain",
    "weighted",
]
