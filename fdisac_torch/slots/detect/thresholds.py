"""What a peak must exceed: the noise at a rate of false alarms, the floor around it, and other peaks' sidelobes."""

import math
from dataclasses import dataclass

import torch
from scipy.special import gammainccinv, gammaincinv
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from fdisac_torch.model import wrapped
from fdisac_torch.slots.algebra import inner, power_of, unit_vectors
from fdisac_torch.slots.detect.beams import Beams
from fdisac_torch.slots.detect.cube import BOX_BINS, Transform
from fdisac_torch.slots.frame import VirtualSlot

SIEVE_LOSS = 0.25  # the chance that a cell at the threshold is skipped. Less costs time, and its neighbours get a turn
DYNAMIC_RANGE = 1e-8  # below the strongest echo, where single precision draws peaks of its own
SIDELOBE_MARGIN = 4.0  # two sidelobes that add in phase
FEWEST_CELLS = 16  # on a line whose median is to show the floor. On a shorter one an echo raises its own


@dataclass(frozen=True)
class Thresholds:
    """In units of the noise. A beam's power is exponential, and the sum of a few is gamma distributed."""

    point: float
    box: float
    sieve: float  # the energy over all antennas, below which a cell is not worth a beam

    @property
    def lowest(self) -> float:
        """The least power of a cell that can take part in a detection."""
        return min(self.point, self.box / BOX_BINS)

    @classmethod
    def at(cls, rate: float, slot: VirtualSlot, beams: Beams) -> "Thresholds":
        """For `rate` false alarms a frame, by a union bound over the cells, shared between the two tests."""
        grid, size = slot.grid, slot.array.num_antennas
        cells = 4 * grid.delay_period * len(grid.symbol_gain) * size * 2 ** len(beams.directions)
        chance = min(rate / 2 / cells, 0.01)
        point, box = -math.log(chance), float(gammainccinv(BOX_BINS, chance))
        return cls(point, box, box / BOX_BINS + float(gammaincinv(max(size - 1, 1e-3), SIEVE_LOSS)))


def local_floor(slot: VirtualSlot, transform: Transform, beams: Tensor, at_delay: Tensor, doppler: Tensor) -> Tensor:
    """Ordered-statistic CFAR [K]: the median along each peak's own lines of delay and Doppler, where above the noise.

    A real radio's noise is not the same at every range, and its phase noise lifts the line of a strong echo.
    `beams` [K, M] are the peaks' own, and `at_delay` [rounds, turns M, K] the slot at their delays.
    """
    samples, size = slot.samples, slot.samples.shape[-1]
    weights = (slot.grid.within_round(doppler).to(samples.dtype)[:, :, None] * beams[:, None]).flatten(1)
    filters = transform.doppler_filters(doppler).to(samples.dtype)
    across = inner((filters[:, :, None] * weights[:, None]).flatten(1).T, samples.flatten(0, 1))
    over_delay = torch.fft.ifft(across * transform.delay_window, norm="forward")
    over_delay = over_delay[:, slot.grid.is_unambiguous(torch.arange(size, device=doppler.device))]
    series, tones = (at_delay * weights.mH).sum(1), slot.grid.tones(doppler).T.to(samples.dtype)
    # At uneven times a peak's own sidelobes fill its line.
    series = series - tones * (filters.mH * series).sum(0) / (filters.mH * tones).sum(0)
    over_doppler = transform.by_doppler(series)[::2].T
    floor = torch.ones_like(doppler)
    for line in (each for each in (over_delay, over_doppler) if each.shape[1] >= FEWEST_CELLS):
        level = power_of(line).median(1).values / math.log(2)
        error = math.sqrt((1 + transform.tapered) / line.shape[1]) / math.log(2)  # of a median of exponentials
        floor = floor.maximum(level * (1 + 2 * error) * (level > 1 + 3 * error))
    return floor


def sidelobes(transform: Transform, power: Tensor, delay: Tensor, doppler: Tensor) -> Tensor:
    """The most [K] that stronger peaks put into each one's cell through the windows' sidelobes."""
    grid, size, lobe = transform.grid, len(transform.delay_window), 1 + transform.tapered
    response = power_of(torch.fft.fft(transform.delay_window, 4 * size))  # four times a bin
    response = response / response[0]
    is_side = torch.fft.fftfreq(4 * size, 1 / size, device=delay.device).abs() >= lobe
    # An echo may lie half a cell from its peak.
    side = max_pool1d(pad((response * is_side)[None, None], (2, 2), "circular"), 5, 1)[0, 0]
    apart = (4 * (delay[:, None] - delay)).round().long() % (4 * size)
    side_delay, all_delay = side[apart], side.maximum(response)[apart]

    rounds, filters = len(grid.times), transform.doppler_filters(doppler).to(torch.complex64)
    offsets = doppler.new_tensor([-0.5, -0.25, 0, 0.25, 0.5]) / rounds
    sources = wrapped(doppler) + offsets[:, None]
    tones = unit_vectors(grid.tones(sources)).to(torch.complex64)
    passed = power_of(filters.conj() @ tones.mT)  # [offset, filter, source]
    passed = passed / passed[2].diagonal()
    is_side = wrapped(doppler[:, None] - sources[:, None]).abs() * rounds >= lobe
    side_doppler, all_doppler = (passed * is_side).amax(0), passed.amax(0).clamp(max=1)

    leak = (side_delay * all_doppler).maximum(all_delay * side_doppler) * (power > power[:, None])
    return SIDELOBE_MARGIN * (leak * power).sum(1)
