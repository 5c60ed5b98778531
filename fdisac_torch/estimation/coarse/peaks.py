"""Choosing targets from a spectrum."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation.backend import replaceable
from fdisac_torch.model import SignatureModel

# A peak this far above the noise is sized by the trace alone. A fainter one would come out too wide.
CLEAR_PEAK_DB = 6.0
FEWEST_CANDIDATES = 16  # At least so many peaks compete for prominence. The cost grows with their square.
DARK_SHARE = 0.25  # Half of a target is dark if the beam gives it less than this share of what the other half gets.
# A narrower target may well stand on the beam's slope, and is sized as it is.
LEAST_DARK_WIDTH = math.radians(4)


@dataclass(frozen=True)
class Spectrum:
    """A cost on an even grid of angles and a rising grid of spreads, in radians. Targets are its minima."""

    cost: Tensor  # [B, angles, spreads]: ‖ΓΨ‖² / ‖Ψ‖², with Γ scaled so that noise alone gives about 1
    compactness: Tensor  # [B or 1, angles, spreads]: ‖Ψ‖² / (tr Ψ)², 1 for a point and less for a wide target
    angles: Tensor
    spreads: Tensor
    clear_peak_db: Tensor | float = CLEAR_PEAK_DB  # A number, or [B, 1].


@dataclass(frozen=True)
class Basins:
    """The part of a spectrum around each target, in which its angle and spread are chosen."""

    near: Tensor  # [B, count, window]: indices of angles
    log_cost: Tensor  # [B, count, window, spreads], infinite where the target may not lie
    prominence: Tensor  # [B, count], in dB, falling

    def lowest(self, spectrum: Spectrum) -> tuple[Tensor, Tensor]:
        """The angle and spread [B, count] at the bottom of each basin."""
        best = self.log_cost.flatten(-2).argmin(-1)
        num_spreads = len(spectrum.spreads)
        place = self.near.gather(-1, best[..., None] // num_spreads)[..., 0]
        return spectrum.angles[place], spectrum.spreads[best % num_spreads]


def lit_compactness(compactness: Tensor, model: SignatureModel, angles: Tensor, spreads: Tensor) -> Tensor:
    """`compactness` [B or 1, angles, spreads] for sizing, with that of a point for a target that is half in the dark.

    Rays outside the transmit beam hardly change the covariance. At the beam's edge, a wide target that reaches into the
    dark would therefore fit as well as the true one, and would win by its width.
    """
    size = 4 * model.gain.shape[-1]
    energy = model.gain_on_circle(size).detach().tile(1, 3).cumsum(-1)  # Three turns serve any angle and width.
    half_widths = spreads * model.distribution.half_width
    sides = angles.new_tensor([-1, 0, 1])[:, None, None]
    edges = torch.remainder(angles, math.tau)[:, None] + sides * half_widths
    low, high = energy[:, size + (edges * size / math.tau).round().long()].diff(dim=1).unbind(1)
    return compactness.masked_fill(is_half_dark(half_widths, low, high), 1.0)


def is_half_dark(half_width: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Whether a target reaches out of the beam, given the energy on its `low` half and on its `high` half."""
    return (half_width > LEAST_DARK_WIDTH) & (low.minimum(high) < DARK_SHARE * low.maximum(high))


@replaceable
def deepest_minima(spectrum: Spectrum, count: int, num_antennas: int) -> tuple[Tensor, ...]:
    """The angles, the spreads and the prominences in dB of the `count` most prominent minima, each [B, count]."""
    basins = find_basins(spectrum, count, num_antennas)
    return *basins.lowest(spectrum), basins.prominence


def find_basins(spectrum: Spectrum, count: int, num_antennas: int) -> Basins:
    """The basins of the `count` most prominent minima.

    Dividing by `‖Ψ‖²` finds a target at any SNR and under any beam, but makes it too narrow. Dividing by
    `(tr Ψ)²` sizes it better, but runs to the widest spread when it is faint. So each is found with the first,
    then sized with a blend that moves to the second as it rises above the noise.
    """
    angles = spectrum.angles
    spreads = spectrum.spreads
    step = float(angles[1] - angles[0]) if len(angles) > 1 else 1.0
    widest = float(spreads[-1])
    periodic = len(angles) * step > 2 * math.pi - 1e-6
    profile = -5 * spectrum.cost.amin(-1).log10()
    index, prominence = prominent_peaks(profile, count, max(FEWEST_CANDIDATES, num_antennas), periodic)

    reach = math.ceil(widest / step)
    near = index[..., None] + torch.arange(-reach, reach + 1, device=index.device)
    near = near % len(angles) if periodic else near.clamp(0, len(angles) - 1)  # [B, count, window]
    items = torch.arange(len(index), device=index.device)[:, None, None]
    blend = (profile.gather(-1, index) / spectrum.clear_peak_db).clamp(0, 1).square()[..., None, None]
    cost = spectrum.cost[items, near].log_()
    cost.addcmul_(blend, spectrum.compactness.log()[items % len(spectrum.compactness), near])

    # A target covers its own peak and no other.
    distance = (near[..., None] - index[:, None, None]).abs()
    distance = step * (distance.minimum(len(angles) - distance) if periodic else distance)
    own = torch.eye(count, dtype=torch.bool, device=index.device)[:, None]
    to_own = distance.where(own, 0.0).sum(-1, keepdim=True)
    to_other = distance.masked_fill(own, torch.inf).amin(-1, keepdim=True)
    allowed = (to_own <= spreads + step / 2) & ((to_other > spreads) | (spreads == spreads[0]))
    return Basins(near, cost.masked_fill_(~allowed, torch.inf), prominence)


def prominent_peaks(profile: Tensor, count: int, num_candidates: int, periodic: bool = False) -> tuple[Tensor, Tensor]:
    """The index and prominence, both [B, count], of the most prominent peaks of `profile` [B, S].

    Prominence is the depth of the valley that parts a peak from any higher one. A wide target fades into
    several peaks, which are all high but of which only one is prominent. Only the `num_candidates` highest
    peaks compete. If there are too few peaks, the rest are spread over the profile with a prominence of 0.
    """
    size = profile.shape[-1]
    if size < count:
        raise ValueError(f"the search grid has {size} angles, too few for {count} targets")
    positions = torch.arange(size, device=profile.device)
    shift = profile.argmin(-1, keepdim=True) if periodic else positions[:1]
    if periodic:
        profile = profile.gather(-1, (positions + shift) % size)
    padded = torch.nn.functional.pad(profile, (1, 1), value=-torch.inf)
    is_peak = (profile > padded[:, :-2]) & (profile >= padded[:, 2:])
    heights, places = profile.masked_fill(~is_peak, -torch.inf).topk(min(size, max(count, num_candidates)))
    places, order = places.sort(-1)
    heights = heights.gather(-1, order)

    # valleys[i] lies between candidates i - 1 and i, and cols[i, j] is the lowest point between i and j.
    stretch = torch.zeros_like(profile, dtype=torch.long).scatter_(-1, places, 1).cumsum(-1)
    valleys = profile.new_full((len(profile), places.shape[-1] + 1), torch.inf)
    valleys = valleys.scatter_reduce_(-1, stretch, profile, "amin")[:, :-1]
    rank = torch.arange(places.shape[-1], device=profile.device)
    later = rank[:, None] < rank
    cols = valleys[:, None].masked_fill(~later, torch.inf).cummin(-1).values
    cols = cols.minimum(cols.mT)
    higher = order[:, None, :] < order[:, :, None]
    base = cols.masked_fill(~higher, -torch.inf).amax(-1).maximum(profile.amin(-1, keepdim=True))

    prominence, chosen = (heights - base).topk(count)
    spare = (2 * torch.arange(count, device=profile.device) + 1) * size // (2 * count)
    index = torch.where(prominence.isfinite(), places.gather(-1, chosen), spare)
    return (index + shift) % size, prominence.clamp(min=0)
