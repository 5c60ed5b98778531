"""The coarse stages. In: an `Observation`. Out: the centre and spread of each likely target, to start the fit.

`fft` is the paper's search. `network`, `votes` and `weights` are the learned stage.
"""

from fdisac_torch.estimation.coarse import votes
from fdisac_torch.estimation.coarse.cells import CELLS_PER_BEAM, CellAxis, cell_axis
from fdisac_torch.estimation.coarse.fft import MAX_COARSE_SPREAD, display_spectrum, fft_candidates
from fdisac_torch.estimation.coarse.fft_2d import display_map, fft_2d_candidates
from fdisac_torch.estimation.coarse.network import FINEST_STD, Architecture, CellVotes, CoarseNetwork, spectral_features
from fdisac_torch.estimation.coarse.peaks import Spectrum, find_basins, prominent_peaks
from fdisac_torch.estimation.coarse.start import Start
from fdisac_torch.estimation.coarse.votes import exactly
from fdisac_torch.estimation.coarse.weights import (
    FIRST_WEIGHTS,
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
    "FINEST_STD",
    "FIRST_WEIGHTS",
    "MAX_COARSE_SPREAD",
    "SHIPPED_WEIGHTS",
    "WEIGHTS_NAME",
    "Architecture",
    "CellAxis",
    "CellVotes",
    "CoarseNetwork",
    "Domain",
    "Spectrum",
    "Start",
    "TrainedNetwork",
    "cell_axis",
    "display_map",
    "display_spectrum",
    "exactly",
    "fft_2d_candidates",
    "fft_candidates",
    "find_basins",
    "fingerprint",
    "load_weights",
    "prominent_peaks",
    "serialize_weights",
    "spectral_features",
    "votes",
]
