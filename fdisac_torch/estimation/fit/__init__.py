"""The fine stage. In: an `Observation` and starting targets. Out: a `Fit`, and its error bars.

`gauss_newton` is the one solver. It sees vectors only, and `model.Layout` says what is in them.
"""

from fdisac_torch.estimation.fit.fading import TYPICAL_LOOKS, Fading, plain_likelihood, rules_out_fading
from fdisac_torch.estimation.fit.forward import model_covariance
from fdisac_torch.estimation.fit.implicit import differentiated
from fdisac_torch.estimation.fit.initial import capon_powers, initial_parameters
from fdisac_torch.estimation.fit.objectives import Likelihood
from fdisac_torch.estimation.fit.paper import refine_wls
from fdisac_torch.estimation.fit.refinement import TOLERANCE, Fit, minimize_likelihood, refine, refine_near
from fdisac_torch.estimation.fit.residual import MISFIT_LIMIT, STRAY_LIMIT, Scan
from fdisac_torch.estimation.fit.uncertainty import ErrorBars, error_bars
from fdisac_torch.estimation.fit.unrolled import unrolled

__all__ = [
    "MISFIT_LIMIT",
    "STRAY_LIMIT",
    "TOLERANCE",
    "TYPICAL_LOOKS",
    "ErrorBars",
    "Fading",
    "Fit",
    "Likelihood",
    "Scan",
    "capon_powers",
    "differentiated",
    "error_bars",
    "initial_parameters",
    "minimize_likelihood",
    "model_covariance",
    "plain_likelihood",
    "refine",
    "refine_near",
    "refine_wls",
    "rules_out_fading",
    "unrolled",
]
