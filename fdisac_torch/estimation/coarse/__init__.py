"""The coarse stages. In: an `Observation`. Out: the centre and spread of each likely target, to start the fit.

`fft` is the paper's search. `network`, `votes` and `weights` are the learned stage.
"""

from fdisac_torch.estimation.coarse.cells import CELLS_PER_BEAM, CellAxis, cell_axis
from fdisac_torch.estimation.coarse.fft import MAX_COARSE_SPREAD, display_spectrum
from fdisac_torch.estimation.coarse.fft_2d import display_map
from fdisac_torch.estimation.coarse.network import (
    FINEST_STD,
    NUM_FEATURES,
    Architecture,
    CellVotes,
    CoarseNetwork,
    VotingNetwork,
    spectral_features,
    with_all_features,
)
from fdisac_torch.estimation.coarse.own_network import NetworkClass, OwnNetwork
from fdisac_torch.estimation.coarse.peaks import (
    LEAST_DARK_WIDTH,
    Spectrum,
    find_basins,
    is_half_dark,
    lit_compactness,
    prominent_peaks,
)
from fdisac_torch.estimation.coarse.stages import fft_start, network_start
from fdisac_torch.estimation.coarse.start import CoarseStage, NetworkAnswer, Start
from fdisac_torch.estimation.coarse.votes import exactly
from fdisac_torch.estimation.coarse.weights import (
    EARLIER_WEIGHTS,
    SHIPPED_WEIGHTS,
    WEIGHTS_NAME,
    Domain,
    TrainedNetwork,
    fingerprint,
    load_weights,
    serialize_weights,
)

__all__ = [
    "CELLS_PER_BEAM",
    "EARLIER_WEIGHTS",
    "FINEST_STD",
    "LEAST_DARK_WIDTH",
    "MAX_COARSE_SPREAD",
    "NUM_FEATURES",
    "SHIPPED_WEIGHTS",
    "WEIGHTS_NAME",
    "Architecture",
    "CellAxis",
    "CellVotes",
    "CoarseNetwork",
    "CoarseStage",
    "Domain",
    "NetworkAnswer",
    "NetworkClass",
    "OwnNetwork",
    "Spectrum",
    "Start",
    "TrainedNetwork",
    "VotingNetwork",
    "cell_axis",
    "display_map",
    "display_spectrum",
    "exactly",
    "fft_start",
    "find_basins",
    "fingerprint",
    "is_half_dark",
    "lit_compactness",
    "load_weights",
    "network_start",
    "prominent_peaks",
    "serialize_weights",
    "spectral_features",
    "with_all_features",
]
