"""The two coarse stages, each as a function from an `Observation` to a `Start`."""

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import votes
from fdisac_torch.estimation.coarse.cells import cell_axis
from fdisac_torch.estimation.coarse.fft import fft_candidates
from fdisac_torch.estimation.coarse.fft_2d import fft_2d_candidates
from fdisac_torch.estimation.coarse.network import spectral_features
from fdisac_torch.estimation.coarse.start import Start
from fdisac_torch.estimation.coarse.weights import TrainedNetwork
from fdisac_torch.estimation.observation import Observation

# Counting starts from the minima that are this prominent, and finds fainter targets in the residual.
OBVIOUS_PEAK_DB = 4.0


def fft_start(observation: Observation, count: int | None, fft_size: int | None = None) -> Start:
    """The `count` most prominent minima of the paper's spectrum, or for None all candidates."""
    if count == 0:
        return Start.empty(observation)
    candidates = fft_candidates if observation.model.layout.axes == 1 else fft_2d_candidates
    centre, spread, prominence = candidates(observation, count or observation.most_targets, fft_size)
    likely = prominence > OBVIOUS_PEAK_DB if count is None else torch.ones_like(prominence, dtype=torch.bool)
    return Start(centre, spread, likely)


def network_start(observation: Observation, count: int | None, trained: TrainedNetwork) -> Start:
    """The network's `count` targets, or for None those that it finds likely."""
    if count == 0:
        return Start.empty(observation)
    start = _voted_start(observation, count, trained, told=count or 0)
    if count is None or observation.is_whole_view:
        return start
    # The network takes a sector's count for that of the whole view, and may stretch a target over a source outside.
    low, high = observation.sector
    reach = start.spread * observation.model.distribution.half_width
    is_stretched = ((start.centre - reach < low) | (start.centre + reach > high)).any((1, 2))
    if not is_stretched.any():
        return start
    return _voted_start(observation, count, trained, told=torch.where(is_stretched, 0, count))


def _voted_start(observation: Observation, count: int | None, trained: TrainedNetwork, told: Tensor | int) -> Start:
    """The start from a network that is `told` the count, as one number or [B]. Zero tells it nothing."""
    cells = trained.network.in_blocks(spectral_features(observation, told))
    axis = cell_axis(observation.model.array)
    tally = votes.likeliest_targets if count is None else votes.exactly
    return tally(cells, count or observation.most_targets, axis, observation.sector, trained.prior_weight)
