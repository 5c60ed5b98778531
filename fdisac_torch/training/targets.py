"""Where the targets of a training scene stand, how wide they are, and how strong.

This is the network's prior, and it decides how the network counts. In one covariance, a close pair looks like one
target with a gap between its rays. So scenes that are to be counted hold many targets of few rays. They hold no pair
that such a gap often mimics: none that is very close, and none whose gap is much narrower than its targets. Scenes
whose count is given hold more neighbours, at any gap.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation import CELLS_PER_BEAM, CellAxis, Domain
from fdisac_torch.training.dice import Dice

USUAL_SPREAD_DEG = 10.0  # Few targets are wider.
MOST_LOSS_DB = 30.0  # A target is at most this much weaker than the scene's level.


class Mix(NamedTuple):
    """How often each hard case comes up."""

    close_pair: float  # The share of scenes that are offered two narrow targets less than a beamwidth apart.
    neighbour: float  # The share of the other targets that stand beside the one before.
    few_rays: float  # The share of scenes whose targets have few rays, in units of the domain's `street_share`.
    least_gap: float  # Between the edges of two targets, as a share of the sum of their half-widths.
    least_cells: float  # The same gap in cells, between targets of one level.
    cells_per_db: float  # A fade often leaves a faint part beside a bright one, so unequal targets stand farther apart.


WHEN_GIVEN = Mix(close_pair=0.4, neighbour=0.45, few_rays=0.5, least_gap=0.0, least_cells=1.0, cells_per_db=0.0)
WHEN_COUNTING = Mix(close_pair=0.7, neighbour=0.2, few_rays=2.0, least_gap=0.7, least_cells=1.8, cells_per_db=0.2)


class DrawnTargets(NamedTuple):
    """Each is [B, K], with angles in radians. `present` marks the real targets, and the others are placeholders."""

    angle: Tensor
    spread: Tensor
    loss_db: Tensor  # How far each lies below the scene's level.
    present: Tensor
    has_few_rays: Tensor


def draw_targets(domain: Domain, is_given: Tensor, size: int, axis: CellAxis, dice: Dice) -> DrawnTargets:
    """Targets before `size` antennas. `is_given` [B] marks the scenes whose count the network is told."""
    batch = len(is_given)
    shape = (batch, domain.max_targets)
    mixes = torch.tensor([WHEN_COUNTING, WHEN_GIVEN], dtype=torch.float64)[is_given.long()]
    pair_share, neighbour_share, few_ray_share, least_gap, least_cells, cells_per_db = mixes.split(1, -1)
    edge = min(axis.half_view, math.radians(domain.max_angle_deg)) if axis.is_line else axis.half_view
    angle = dice.uniform(-edge, edge, *shape)
    count = _draw_counts(domain, batch, size, dice)
    spread = _draw_spreads(domain, batch, dice)
    loss_db = MOST_LOSS_DB * dice.uniform(0, 1, *shape) ** 1.5 * dice.chance(0.4, *shape)

    # Close neighbours are rare among uniform angles, so some targets are moved beside the one before.
    beamwidth = CELLS_PER_BEAM / float(axis.cells_per_radian(angle.new_tensor(axis.middle)))
    places = torch.arange(domain.max_targets)
    in_pair = (dice.uniform(0, 1, batch, 1) < pair_share) & (places < 2) & (count > 1)
    narrow = dice.uniform(0, min(math.radians(domain.max_spread_deg), beamwidth / 2), *shape)
    spread = spread.where(~in_pair, narrow)
    both_spreads = spread + spread.roll(1, 1)
    gap = beamwidth * dice.uniform(0.35, 1.3, *shape).where(~in_pair, dice.uniform(0.35, 0.9, *shape))
    gap = gap.maximum(least_gap * both_spreads * dice.uniform(1, 2, *shape).where(~in_pair, 1))
    step = (both_spreads + gap) * torch.where(dice.chance(0.5, *shape), 1, -1)
    is_neighbour = (dice.uniform(0, 1, *shape) < neighbour_share) | in_pair
    for target in range(1, domain.max_targets):  # They move in turn, since each follows the one before.
        beside = angle[:, target - 1] + step[:, target]
        angle[:, target] = torch.where(is_neighbour[:, target] & (beside.abs() < edge), beside, angle[:, target])

    difference_db = (loss_db[:, :, None] - loss_db[:, None]).abs()
    gap_cells = (least_cells[..., None] + cells_per_db[..., None] * difference_db).clamp(max=CELLS_PER_BEAM)
    present = (places < count) & _is_clear(angle, spread, least_gap, gap_cells, axis)
    has_few_rays = present & (dice.uniform(0, 1, batch, 1) < domain.street_share * few_ray_share)
    return DrawnTargets(angle + axis.middle, spread, loss_db, present, has_few_rays)


def _draw_counts(domain: Domain, batch: int, size: int, dice: Dice) -> Tensor:
    """[B, 1]. A lone target is what users bring most."""
    most = max(1, size // 2)
    count = dice.uniform(0.6, min(domain.max_targets, most) + 2, batch, 1).floor().clamp(max=most)
    return torch.where(dice.chance(0.2, batch, 1), 1, count)


def _draw_spreads(domain: Domain, batch: int, dice: Dice) -> Tensor:
    """[B, K] in radians: some points, mostly usual spreads, and wider ones if the domain has them."""
    shape = (batch, domain.max_targets)
    widest = math.radians(domain.max_spread_deg)
    usual = min(widest, math.radians(USUAL_SPREAD_DEG)) * dice.uniform(0, 1, *shape) ** dice.uniform(1, 2, *shape)
    wide_share = 0.6 * max(0, 1 - USUAL_SPREAD_DEG / max(domain.max_spread_deg, 1))
    spread = usual.where(~dice.chance(wide_share, *shape), dice.uniform(0, widest, *shape))
    return spread * dice.chance(0.93, *shape)


def _is_clear(angle: Tensor, spread: Tensor, least_gap: Tensor, gap_cells: Tensor, axis: CellAxis) -> Tensor:
    """Which targets [B, K] keep `gap_cells` [B, K, K], and about their `least_gap` [B, 1], from all before them."""
    low, high = (
        axis.position((angle + side * spread).clamp(-axis.half_view, axis.half_view) + axis.middle) for side in (-1, 1)
    )
    gaps = torch.maximum(low[:, :, None] - high[:, None], low[:, None] - high[:, :, None])
    half_width = (high - low) / 2
    # Positions are not linear in the angle, and the margin keeps the neighbours that were placed at the least gap.
    needed = 0.9 * least_gap[..., None] * (half_width[:, :, None] + half_width[:, None])
    return ~(gaps < needed.maximum(2 * gap_cells / axis.cells)).tril(-1).any(-1)
