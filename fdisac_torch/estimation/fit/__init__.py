"""The fine stage. In: an `Observation` and starting targets. Out: a `Refined` fit, and its `Uncertainty`.

`gauss_newton` is the one solver. It sees vectors only, and `model.Layout` says what is in them.
"""

from fdisac_torch.estimation.fit.gauss_newton import Fit, minimize
from fdisac_torch.estimation.fit.objectives import model_covariance
from fdisac_torch.estimation.fit.refinement import (
    FADING_LOOKS,
    Refined,
    capon_start,
    halfway_back,
    likelihood_start,
    refine_ml,
    refine_wls,
)
from fdisac_torch.estimation.fit.residual import Scan, deviance
from fdisac_torch.estimation.fit.uncertainty import PRIOR_LOOKS, assess

__all__ = [
    "FADING_LOOKS",
    "PRIOR_LOOKS",
    "Fit",
    "Refined",
    "Scan",
    "assess",
    "capon_start",
    "deviance",
    "halfway_back",
    "likelihood_start",
    "minimize",
    "model_covariance",
    "refine_ml",
    "refine_wls",
]
