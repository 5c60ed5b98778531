"""The one estimator. In: sample covariances and a model of the array. Out: an `Estimate` of each one's targets.

`estimate` checks a user's input, `observe` prepares it, and `Estimator` joins a coarse stage, counting and the fit.
Other front ends build their own `Observation` and hand it to `Estimator`. Nothing here sees the truth.
"""

from fdisac_torch.estimation.arguments import array_for, check_coarse, searched_sector, warn_of_aliasing
from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.causes import Cause, CompileWarning, Diagnosis, ModelMismatchWarning, by_cause, warn_of
from fdisac_torch.estimation.coarse import (
    CELLS_PER_BEAM,
    EARLIER_WEIGHTS,
    FINEST_STD,
    NUM_FEATURES,
    SHIPPED_WEIGHTS,
    WEIGHTS_NAME,
    Architecture,
    CellAxis,
    CellVotes,
    CoarseNetwork,
    Domain,
    NetworkAnswer,
    NetworkClass,
    OwnNetwork,
    Spectrum,
    TrainedNetwork,
    VotingNetwork,
    cell_axis,
    display_map,
    display_spectrum,
    exactly,
    find_basins,
    fingerprint,
    lit_compactness,
    load_weights,
    prominent_peaks,
    serialize_weights,
    spectral_features,
    with_all_features,
)
from fdisac_torch.estimation.count import CountPrior
from fdisac_torch.estimation.diagnosis import poor_fit
from fdisac_torch.estimation.entry import estimate
from fdisac_torch.estimation.estimator import Estimator, refined_start
from fdisac_torch.estimation.faults import dead_antennas
from fdisac_torch.estimation.fit import MISFIT_LIMIT, unrolled
from fdisac_torch.estimation.observation import Observation, noise_from_eigenvalues, observe
from fdisac_torch.estimation.results import (
    Estimate,
    SlotEstimate,
    Status,
    axis_fields,
    by_axis,
    collect,
    lost,
    with_doubts,
)

__all__ = [
    "CELLS_PER_BEAM",
    "EARLIER_WEIGHTS",
    "FINEST_STD",
    "MISFIT_LIMIT",
    "NUM_FEATURES",
    "SHIPPED_WEIGHTS",
    "WEIGHTS_NAME",
    "Architecture",
    "Batch",
    "Cause",
    "CellAxis",
    "CellVotes",
    "CoarseNetwork",
    "CompileWarning",
    "CountPrior",
    "Diagnosis",
    "Domain",
    "Estimate",
    "Estimator",
    "ModelMismatchWarning",
    "NetworkAnswer",
    "NetworkClass",
    "Observation",
    "OwnNetwork",
    "SlotEstimate",
    "Spectrum",
    "Status",
    "TrainedNetwork",
    "VotingNetwork",
    "array_for",
    "axis_fields",
    "by_axis",
    "by_cause",
    "cell_axis",
    "check_coarse",
    "collect",
    "dead_antennas",
    "display_map",
    "display_spectrum",
    "estimate",
    "exactly",
    "find_basins",
    "fingerprint",
    "lit_compactness",
    "load_weights",
    "lost",
    "noise_from_eigenvalues",
    "observe",
    "poor_fit",
    "prominent_peaks",
    "refined_start",
    "searched_sector",
    "serialize_weights",
    "spectral_features",
    "unrolled",
    "warn_of",
    "warn_of_aliasing",
    "with_all_features",
    "with_doubts",
]
