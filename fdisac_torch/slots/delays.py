"""Where in delay the echoes lie. Delays are in bins: one over the occupied bandwidth."""

import math
from dataclasses import dataclass
from itertools import pairwise

import torch
from scipy.special import ndtri
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from fdisac_torch.estimation import deviance
from fdisac_torch.slots.algebra import BLOCK_ENTRIES, delay_atoms, taper
from fdisac_torch.slots.dopplers import WEAKEST_DOPPLER
from fdisac_torch.slots.resource_grid import ResourceGrid
from fdisac_torch.slots.virtual_array import VirtualSlot

FALSE_ALARM = 1e-4  # for a whole frame of noise; each tenfold costs about 0.4 standard deviations
BOX_WIDTHS = (1, 3, 7)  # in bins: a point, a car and a lorry. Each more is one more pass over the map
# A gap must be this much less likely, in nats, as a fade within one target.
CLEAR_GAP = 5.0
FAINT_GAP = 0.05  # in nats: enough, when the caller says that there are more targets
PEAK_OVER_MEAN = 3.0  # a fading profile peaks about this far above its mean
LONGEST_FADE = 4  # empty bins in a row that one target may still span
MARGIN_BINS = 1  # around a stretch: less loses its edges, and more brings noise
FILL_ROUNDS = 8  # each reaches 6 dB further down
CELLS_FOR_LOCAL_NOISE = 30  # with fewer Dopplers, an echo would raise its own median


@dataclass(frozen=True)
class DelayProfile:
    """Each [P], over the delay bins."""

    energy: Tensor  # above the noise, at the best Doppler; the sidelobes' level where that is higher
    detected: Tensor  # bool
    score: Tensor  # in standard deviations of the noise


def delay_profile(slot: VirtualSlot) -> DelayProfile:
    """Search delay and Doppler. Unused subcarriers are first filled in, since their gaps would draw sidelobes."""
    profile = _scan(slot.samples, slot.grid)
    if slot.grid.used.all():
        return profile
    prior, filled = torch.zeros_like(profile.energy), slot.samples
    for _ in range(FILL_ROUNDS):
        strongest = profile.detected & (profile.energy > profile.energy.max() / 4)
        if not strongest.any():
            break
        prior = prior.maximum(_widened(profile.energy * strongest, 3))
        atoms, filters = delay_filters(slot, prior.nonzero()[:, 0], prior)
        fitted = (atoms @ (filters @ slot.samples.flatten(1))).view_as(filled)
        filled = torch.where(slot.grid.used[:, None, None], slot.samples, fitted)
        profile = _scan(filled - fitted, slot.grid)
    return _scan(filled, slot.grid)


def delay_filters(slot: VirtualSlot, bins: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
    """The MMSE fit of two delays in each of `bins` [J], under `prior` [P] energies.

    Returns their atoms [P, 2J], and the filters [2J, P] that take samples to their gains.
    """
    size = len(slot.grid.used)
    delays = (bins[:, None] + prior.new_tensor([-0.25, 0.25])).flatten()
    atoms = delay_atoms(delays, size) / slot.grid.used.sum().sqrt()
    seen = atoms * slot.grid.used[:, None]
    system = seen.mH @ seen + (2 / prior[bins % size]).repeat_interleave(2).diag()
    return atoms.to(slot.samples.dtype), (torch.linalg.inv(system) @ seen.mH).to(slot.samples.dtype)


def _scan(samples: Tensor, grid: ResourceGrid) -> DelayProfile:
    (size, symbols, elements), used = samples.shape, grid.used
    window = taper(size, samples.device)
    window = (window / (window * used).norm() / math.sqrt(symbols)).float()
    by_delay = torch.fft.ifft(samples.permute(1, 2, 0) * window, norm="forward")
    # Half a Doppler cell apart, so that a target between two cells loses little.
    cells = 2 * len(grid.round_gain) - 1
    rows = torch.fft.fftfreq(cells, 1 / cells, device=used.device).round().long()
    blocks = by_delay.permute(2, 1, 0).split(max(1, BLOCK_ENTRIES // (cells * grid.turns * elements)))
    squares = [torch.view_as_real(torch.fft.fft(each, cells * grid.turns)).square_().sum(1) for each in blocks]
    levels = torch.add(*torch.cat(squares).unbind(-1)).T[rows].double()  # [Doppler, delay]
    levels = (levels / grid.surviving(cells)[:, None])[int(grid.static_removed) :]
    excess = levels - elements
    if len(levels) >= CELLS_FOR_LOCAL_NOISE:  # a real receiver's noise is not the same at every range
        local = levels[::2].median(0).values - elements
        excess = excess - (local - math.sqrt(elements)).clamp(min=0) * (1 + 6 / math.sqrt(elements))
    energy = excess.amax(0).clamp(min=0)
    # The noise that an echo itself spreads over the map has heavy tails, so a margin grows with it.
    sidelobes = _sidelobes(energy) + 2 * (energy - 3 * math.sqrt(elements)).clamp(min=0).mean() / symbols

    threshold = -float(ndtri(FALSE_ALARM / (excess.numel() * len(BOX_WIDTHS))))
    detected, score = torch.zeros_like(used), torch.full_like(energy, -torch.inf)
    for width in (each for each in BOX_WIDTHS if each <= size):
        sigmas = _significance(excess - sidelobes, width, elements)
        # A wide box must not claim the empty bins beside an echo that a narrow one has found.
        detected |= _widened(((sigmas > threshold) & ~_widened(detected.double(), width).bool()).double(), width).bool()
        score = score.maximum(sigmas)
    floor, unambiguous = 2 * math.sqrt(elements), grid.unambiguous()
    energy = (energy * detected).maximum(sidelobes).clamp(min=floor)
    return DelayProfile(energy, detected & unambiguous, score.masked_fill(~unambiguous, -torch.inf))


def local_profile(excess: Tensor, channels: int) -> DelayProfile:
    """The profile of one Doppler within a stretch, from its energy above the noise [bins], summed over `channels`."""
    energy = excess.clamp(min=0)
    sidelobes = _sidelobes(pad(energy, (0, len(energy))))[: len(energy)] + WEAKEST_DOPPLER * energy.max()
    score = (excess - sidelobes) / math.sqrt(channels)
    detected = score > -float(ndtri(FALSE_ALARM / len(energy)))
    return DelayProfile((energy * detected).maximum(sidelobes).clamp(min=2 * math.sqrt(channels)), detected, score)


def _significance(excess: Tensor, width: int, elements: int) -> Tensor:
    """Standard deviations [P] by which the best box of `width` bins exceeds noise, for `excess` [Doppler, P]."""
    mean = avg_pool1d(pad(excess, (width // 2,) * 2, "circular"), width, 1) / elements
    # A cube root makes a gamma variable nearly normal.
    sample, best = ((1 + each).clamp(min=0) ** (1 / 3) for each in (mean[::2, ::3].flatten(), mean.amax(0)))
    # The taper correlates neighbouring bins. Noise that follows a fading echo across the band does so more.
    expected = math.sqrt((width + 8 / 9 * (width - 1) + max(0, width - 2) / 18) / elements) / (3 * width)
    measured = (sample - sample.median()).abs().median() / float(ndtri(0.75))
    return (best - 1 + expected**2) / measured.clamp(expected, 2 * expected)


def _sidelobes(energy: Tensor) -> Tensor:
    """A generous bound on what the taper leaks into each bin from the others."""
    size = len(energy)
    distance = (size * torch.fft.fftfreq(size, dtype=torch.float64, device=energy.device)).abs() - 0.5
    envelope = torch.where(distance > 2, 4 / (math.pi * distance * (distance.square() - 1)).square(), 0)
    return torch.fft.irfft(torch.fft.rfft(energy) * torch.fft.rfft(envelope), size).clamp(min=0)


def _widened(values: Tensor, width: int) -> Tensor:
    return max_pool1d(pad(values[None], (width // 2,) * 2, "circular"), width, 1)[0]


def split_into_stretches(profile: DelayProfile, extra_cuts: int = 0, *, periodic: bool = True) -> list[range]:
    """Runs of delay bins, parted by every clear gap and by up to `extra_cuts` fainter ones.

    A run of a `periodic` profile may pass P, where delay wraps round.
    """
    size = len(profile.energy)
    start = int(_widened(profile.energy, 2 * min(8, size // 4) + 1).argmin()) if periodic else 0
    energy, detected = profile.energy.roll(-start), profile.detected.roll(-start)

    def examined(low: int, high: int) -> list[tuple[float, int, int, int]]:
        """The evidence and place of the best cut, and the ends, of what is detected from `low` to `high`."""
        inside = (detected[low:high].nonzero()[:, 0] + low).tolist()
        if not inside:
            return []
        empty, after = max(((right - left - 1, right) for left, right in pairwise(inside)), default=(0, 0))
        cut, evidence = _deepest_gap(energy[inside[0] : inside[-1] + 1])
        best = (math.inf, after - empty // 2) if empty > LONGEST_FADE else (evidence, inside[0] + cut)
        return [(*best, max(low, inside[0] - MARGIN_BINS), min(high, inside[-1] + 1 + MARGIN_BINS))]

    runs = examined(0, size)
    while runs and max(runs)[0] > (FAINT_GAP if extra_cuts else CLEAR_GAP):
        evidence, cut, low, high = runs.pop(runs.index(max(runs)))
        extra_cuts -= evidence <= CLEAR_GAP
        runs += examined(low, cut) + examined(cut, high)
    return [range(start + low, start + high) for _, _, low, high in runs]


def likeliest_stretch(profile: DelayProfile) -> range:
    """Where an echo would be if there is one, though nothing was detected."""
    centre, reach = int(profile.score.argmax()), min(max(BOX_WIDTHS), len(profile.score) - 1) // 2
    return range(centre - reach, centre + reach + 1)


def _deepest_gap(energy: Tensor) -> tuple[int, float]:
    """The lowest bin of the gap that is hardest to explain as a fade, and by how many nats."""
    rim = energy.cummax(0).values.minimum(energy.flip(0).cummax(0).values.flip(0))
    share = (PEAK_OVER_MEAN * energy / rim).clamp(max=1)
    gap = (share == 1).cumsum(0)
    evidence, deepest = torch.zeros_like(energy).index_add_(0, gap - 1, deviance(share)).max(0)
    lowest = energy.masked_fill(gap - 1 != deepest, torch.inf)
    return int((lowest == lowest.min()).nonzero().median()), float(evidence)
