"""A target's parameters: what they are, how many, how they lie in a vector, and how far they may move."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.model.cache import cached_tables

# Below this spread in radians, the slope of ψ in σ² is lost to rounding.
MIN_SPREAD = 1e-5
MAX_SPREAD = math.radians(45)  # A uniform cluster then fills half of a line array's field of view.
# A centre stays so many radians inside its view. At endfire itself its slope is zero, and rounding would decide whether
# it ever leaves.
VIEW_MARGIN = 1e-5
# Relative to the mean power an antenna: from 20 dB under the lowest floor to more than any array's gain.
LOG_POWER_RANGE = (math.log(1e-10), math.log(1e5))
# A step shrinks a power by at most this factor, so an overshoot cannot erase a target.
LARGEST_DROP = 20.0
SHORT_STEP = 0.25  # In half beamwidths.


class Targets(NamedTuple):
    """K targets above a white floor, in radians. A is 1 for an angle alone, and 2 for azimuth and elevation.

    The power is the received one, `q² tr Ψ`, which unlike q² does not swing as a target crosses the beam's edge.
    """

    power: Tensor  # [..., K]
    centre: Tensor  # [..., A, K]
    spread: Tensor  # [..., A, K]
    floor: Tensor  # [...]


@dataclass(frozen=True)
class Layout:
    """The vector that the solver sees: [log power × K, θ × A K, σ² × A K, log floor]. Points have no σ²."""

    axes: int = 1
    extended: bool = True

    @property
    def per_target(self) -> int:
        """2 for a point, 3 for a cluster, and 5 for a cluster with elevation."""
        return 1 + self.axes * (1 + self.extended)

    def count(self, parameters: Tensor) -> int:
        """K, of parameters [..., P]."""
        return (parameters.shape[-1] - 1) // self.per_target

    def pieces(self, vector: Tensor) -> tuple[Tensor, ...]:
        """The four runs of `vector` [..., P], each with its last axis flat. For points, the third is empty."""
        count = self.count(vector)
        num_centres = self.axes * count
        num_variances = num_centres if self.extended else 0
        return vector.split_with_sizes([count, num_centres, num_variances, 1], -1)

    def split(self, vector: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The entries of `vector` [..., P] in the shapes of `Targets`. A point's σ² is the smallest there is."""
        log_power, centre, variance, log_floor = self.pieces(vector)
        centre = centre.view(*vector.shape[:-1], self.axes, log_power.shape[-1])
        variance = variance.view_as(centre) if self.extended else torch.full_like(centre, MIN_SPREAD**2)
        return log_power, centre, variance, log_floor.squeeze(-1)

    def join(self, log_power: Tensor, centre: Tensor, variance: Tensor, log_floor: Tensor) -> Tensor:
        """The inverse of `split`."""
        widths = [variance.flatten(-2)] if self.extended else []
        return torch.cat([log_power, centre.flatten(-2), *widths, log_floor[..., None]], -1)

    def pack(self, power: Tensor, centre: Tensor, spread: Tensor, floor: Tensor) -> Tensor:
        """Parameters [..., P] from the fields of `Targets`."""
        return self.join(power.log(), centre, spread.clamp(min=MIN_SPREAD).square(), floor.log())

    def unpack(self, parameters: Tensor) -> Targets:
        """The targets that `parameters` [..., P] describe."""
        log_power, centre, variance, log_floor = self.split(parameters)
        return Targets(log_power.exp(), centre, variance.sqrt(), log_floor.exp())

    def floor(self, parameters: Tensor) -> Tensor:
        """The floor [...] alone."""
        return parameters[..., -1].exp()

    def without_floor(self, parameters: Tensor) -> Tensor:
        """The targets' parameters [..., P − 1] alone."""
        return parameters[..., :-1]

    def with_floor(self, parameters: Tensor, floor: Tensor) -> Tensor:
        """The same targets above another `floor` [...]."""
        return torch.cat([self.without_floor(parameters), floor.log()[..., None]], -1)

    def bounds(self, count: int, views: Sequence[tuple[float, float]], floors: Tensor) -> tuple[Tensor, Tensor]:
        """The lowest and highest parameters [B, P], given each axis's view and the floor's limits [2, B]."""
        centres = [_centre_range(low, high) for low, high in views]
        variances = [(MIN_SPREAD**2, MAX_SPREAD**2)] * (self.axes * self.extended)
        limits = _repeated_ranges((LOG_POWER_RANGE, *centres, *variances), count, floors.device)
        lowest, highest = torch.cat([limits.expand(-1, floors.shape[1], -1), floors.log()[..., None]], -1)
        return lowest, highest


def _centre_range(low: float, high: float) -> tuple[float, float]:
    """How far a centre may move in the view from `low` to `high`. On a whole circle it has no limit."""
    if high - low > 2 * math.pi - 1e-6:
        return -math.inf, math.inf
    margin = min(VIEW_MARGIN, (high - low) / 2)
    return low + margin, high - margin


@cached_tables
def _repeated_ranges(ranges: tuple[tuple[float, float], ...], count: int, device: torch.device) -> Tensor:
    """The low ends and the high ends of `ranges`, each `count` times in a row, [2, 1, P − 1]."""
    return torch.tensor(ranges, dtype=torch.float64, device=device).T.repeat_interleave(count, -1)[:, None]


@dataclass(frozen=True)
class TrustRegion:
    """Holds a step to where the model is nearly linear in the parameters."""

    layout: Layout
    half_beamwidth: float

    def is_short(self, parameters: Tensor, moved: Tensor) -> Tensor:
        """Whether no centre has `moved` so far that its slope could have changed, [B].

        Near endfire that slope vanishes, and a long step there promises little but changes much.
        """
        _, shift, _, _ = self.layout.pieces(moved - parameters)
        return (shift.abs() < SHORT_STEP * self.half_beamwidth).all(-1)

    def __call__(self, parameters: Tensor, step: Tensor) -> Tensor:
        """`parameters` [B, P] after as much of `step` as can be trusted."""
        # R is linear in a power, so the step in its logarithm is really a relative change.
        relative = parameters + step.clamp(min=1 / LARGEST_DROP - 1).log1p()
        log_power, _, _, log_floor = self.layout.pieces(relative)
        _, centre, variance, _ = self.layout.pieces(parameters)
        _, shift, widening, _ = self.layout.pieces(step)
        spread = variance.sqrt() if self.layout.extended else torch.full_like(centre, MIN_SPREAD)
        reach = spread / 2.0 + self.half_beamwidth
        if self.layout.extended:
            variance = (variance + widening).minimum((spread + reach).square())
        return torch.cat([log_power, centre + shift.clamp(-reach, reach), variance, log_floor], -1)
