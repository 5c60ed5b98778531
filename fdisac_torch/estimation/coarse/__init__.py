"""The coarse stages. In: an `Observation`. Out: the centre and spread of each likely target, to start the fit.

`fft` is the paper's search. `network`, `votes` and `weights` are the learned stage.
"""

from fdisac_torch.estimation.coarse import votes
from fdisac_torch.estimation.coarse.fft import MAX_COARSE_SPREAD, display_spectrum, fft_candidates
from fdisac_torch.estimation.coarse.network import Architecture, CellVotes, CoarseNetwork, spectral_features
from fdisac_torch.estimation.coarse.peaks import Spectrum, find_basins, prominent_peaks
from fdisac_torch.estimation.coarse.votes import exactly
from fdisac_torch.estimation.coarse.weights import (
    SHIPPED_WEIGHTS,
    WEIGHTS_NAME,
    Domain,
    TrainedNetwork,
    load_weights,
    serialize_weights,
)

__all__ = [
    "MAX_COARSE_SPREAD",
    "SHIPPED_WEIGHTS",
    "WEIGHTS_NAME",
    "Architecture",
    "CellVotes",
    "CoarseNetwork",
    "Domain",
    "Spectrum",
    "TrainedNetwork",
    "display_spectrum",
    "exactly",
    "fft_candidates",
    "find_basins",
    "load_weights",
    "prominent_peaks",
    "serialize_weights",
    "spectral_features",
    "votes",
]
