"""The fine stage. In: an `Observation` and starting targets. Out: a `Refined` fit, and its `Uncertainty`.

`gauss_newton` is the one solver. It sees vectors only, and `model.Layout` says what is in them.
"""

from fdisac_torch.estimation.fit.fading import FADING_LOOKS
from fdisac_torch.estimation.fit.gauss_newton import minimize
from fdisac_torch.estimation.fit.objectives import model_covariance
from fdisac_torch.estimation.fit.refinement import (
    TOLERANCE,
    Refined,
    capon_start,
    differentiated,
    likelihood_start,
    refine_ml,
    refine_wls,
    tolerance_for,
)
from fdisac_torch.estimation.fit.residual import Scan
from fdisac_torch.estimation.fit.solution import Solution, plain_fit
from fdisac_torch.estimation.fit.uncertainty import MISFIT_LIMIT, STRAY_LIMIT

__all__ = [
    "FADING_LOOKS",
    "MISFIT_LIMIT",
    "STRAY_LIMIT",
    "TOLERANCE",
    "Refined",
    "Scan",
    "Solution",
    "capon_start",
    "differentiated",
    "likelihood_start",
    "minimize",
    "model_covariance",
    "plain_fit",
    "refine_ml",
    "refine_wls",
    "tolerance_for",
]
