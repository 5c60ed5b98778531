"""The one estimator. In: sample covariances and a model of the array. Out: an `Estimate` of each one's targets.

`estimate` checks a user's input, `observe` prepares it, and `Estimator` joins a coarse stage, counting and the fit.
Other front ends build their own `Observation` and hand it to `Estimator`. Nothing here sees the truth.
"""

from fdisac_torch.estimation.arguments import array_for, searched_sector, warn_of_aliasing
from fdisac_torch.estimation.coarse import (
    SHIPPED_WEIGHTS,
    WEIGHTS_NAME,
    Architecture,
    CellVotes,
    CoarseNetwork,
    Domain,
    Spectrum,
    TrainedNetwork,
    display_spectrum,
    exactly,
    find_basins,
    load_weights,
    prominent_peaks,
    serialize_weights,
    spectral_features,
)
from fdisac_torch.estimation.diagnosis import MISFIT_LIMIT
from fdisac_torch.estimation.entry import estimate
from fdisac_torch.estimation.estimator import Estimator, summarize
from fdisac_torch.estimation.fit import deviance, likelihood_start, refine_ml
from fdisac_torch.estimation.observation import Observation, noise_from_eigenvalues, observe
from fdisac_torch.estimation.results import Estimate, ModelMismatchWarning, SlotEstimate, axis_fields, by_axis, collect

__all__ = [
    "MISFIT_LIMIT",
    "SHIPPED_WEIGHTS",
    "WEIGHTS_NAME",
    "Architecture",
    "CellVotes",
    "CoarseNetwork",
    "Domain",
    "Estimate",
    "Estimator",
    "ModelMismatchWarning",
    "Observation",
    "SlotEstimate",
    "Spectrum",
    "TrainedNetwork",
    "array_for",
    "axis_fields",
    "by_axis",
    "collect",
    "deviance",
    "display_spectrum",
    "estimate",
    "exactly",
    "find_basins",
    "likelihood_start",
    "load_weights",
    "noise_from_eigenvalues",
    "observe",
    "prominent_peaks",
    "refine_ml",
    "searched_sector",
    "serialize_weights",
    "spectral_features",
    "summarize",
    "warn_of_aliasing",
]
