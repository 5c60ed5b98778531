"""Where the targets of a training scene stand, how wide they are, and how strong.

This is the network's prior, and it decides how the network counts. In one covariance, a close pair looks like one
target with a gap between its rays. So scenes that are to be counted hold many targets of few rays. They hold no pair
that such a gap often mimics: none that is very close, and none whose gap is much narrower than its targets. Scenes
whose count is given hold more neighbours, at any gap.

In the same way, a row of targets looks like a wide one that fades. The network tells them apart only if it sees many
of both. With neither it merges rows, and with rows alone it splits wide targets.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation import CELLS_PER_BEAM, CellAxis, Domain
from fdisac_torch.training.dice import Dice

USUAL_SPREAD_DEG = 10.0  # Few targets are wider.
USUAL_COUNT = 5  # Only a row holds more targets.
SHORTEST_ROW = 3
ROW_SHARE = 0.15  # Of the scenes on arrays that have room for a row.
WIDE_SHARE = 0.17  # Of the same scenes, if they are to be counted. These hold one or two wide targets.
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
WHEN_COUNTING = Mix(close_pair=0.85, neighbour=0.2, few_rays=2.0, least_gap=0.7, least_cells=1.8, cells_per_db=0.2)
IN_A_ROW = Mix(close_pair=0.0, neighbour=0.0, few_rays=0.5, least_gap=0.25, least_cells=1.8, cells_per_db=0.1)
WHEN_WIDE = IN_A_ROW._replace(few_rays=1.5, least_gap=WHEN_COUNTING.least_gap)


class DrawnTargets(NamedTuple):
    """Each is [B, K], with angles in radians. `present` marks the real targets, and the others are placeholders."""

    angle: Tensor
    spread: Tensor
    loss_db: Tensor  # How far each lies below the scene's level.
    present: Tensor
    has_few_rays: Tensor


class _Places(NamedTuple):
    """The first `num_targets` [B, 1] of these [B, K] are offered. Angles are in radians from the axis's middle."""

    angle: Tensor
    spread: Tensor
    num_targets: Tensor

    def replaced(self, is_other: Tensor, other: "_Places") -> "_Places":
        """These, with the `other` ones in the scenes that `is_other` [B, 1] marks."""
        return _Places(*(theirs.where(is_other, ours) for ours, theirs in zip(self, other, strict=True)))


def draw_targets(domain: Domain, is_given: Tensor, size: int, axis: CellAxis, dice: Dice) -> DrawnTargets:
    """Targets before `size` antennas. `is_given` [B] marks the scenes whose count the network is told."""
    batch = len(is_given)
    shape = (batch, domain.max_targets)
    most = min(domain.max_targets, max(1, size // 2))
    kind = dice.uniform(0, 1, batch, 1)
    is_row = (kind < ROW_SHARE) & (most >= SHORTEST_ROW)
    # A given count already tells a wide target from a row, and more wide ones would only widen the faint targets.
    is_wide = (kind > 1 - WIDE_SHARE) & (most >= SHORTEST_ROW) & ~is_given[:, None]
    mixes = torch.tensor([WHEN_COUNTING, WHEN_GIVEN], dtype=torch.float64)[is_given.long()]
    mixes = mixes.where(~is_row, mixes.new_tensor(IN_A_ROW))
    mixes = mixes.where(~is_wide, mixes.new_tensor(WHEN_WIDE))
    _, _, few_ray_share, least_gap, least_cells, cells_per_db = mixes.split(1, -1)

    places = _scattered(domain, mixes, most, axis, dice)
    wide_spread = math.radians(domain.max_spread_deg) * dice.uniform(0.2, 1, *shape)
    places = places.replaced(is_wide, _Places(places.angle, wide_spread, places.num_targets.clamp(max=2)))
    angle, spread, count = places.replaced(is_row, _in_rows(domain, batch, most, axis, dice))
    loss_db = MOST_LOSS_DB * dice.uniform(0, 1, *shape) ** 1.5 * dice.chance(0.4, *shape)
    loss_db = loss_db.where(~is_row, loss_db / 2)  # The targets of a row are alike.

    difference_db = (loss_db[:, :, None] - loss_db[:, None]).abs()
    gap_cells = (least_cells[..., None] + cells_per_db[..., None] * difference_db).clamp(max=CELLS_PER_BEAM)
    present = (torch.arange(domain.max_targets) < count) & _is_clear(angle, spread, least_gap, gap_cells, axis)
    has_few_rays = present & (dice.uniform(0, 1, batch, 1) < domain.street_share * few_ray_share)
    return DrawnTargets(angle + axis.middle, spread, loss_db, present, has_few_rays)


def _scattered(domain: Domain, mixes: Tensor, most: int, axis: CellAxis, dice: Dice) -> _Places:
    """At `most` so many targets at any angles, for scenes that each have a `Mix` in `mixes` [B, fields]."""
    batch = len(mixes)
    shape = (batch, domain.max_targets)
    pair_share, neighbour_share, _, least_gap, _, _ = mixes.split(1, -1)
    edge = _edge(domain, axis)
    angle = dice.uniform(-edge, edge, *shape)
    count = _draw_counts(batch, min(most, USUAL_COUNT), dice)
    spread = _draw_spreads(domain, batch, dice)

    # Close neighbours are rare among uniform angles, so some targets are moved beside the one before.
    beamwidth = CELLS_PER_BEAM / float(axis.cells_per_radian(angle.new_tensor(axis.middle)))
    in_pair = (dice.uniform(0, 1, batch, 1) < pair_share) & (torch.arange(domain.max_targets) < 2) & (count > 1)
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
    return _Places(angle, spread, count)


def _in_rows(domain: Domain, batch: int, most: int, axis: CellAxis, dice: Dice) -> _Places:
    """At `most` so many like targets side by side, as the cars of a queue are."""
    shape = (batch, domain.max_targets)
    middle = torch.tensor(axis.middle, dtype=torch.float64)
    # Lengths are in cells, so that a gap is as hard to see at any angle.
    room = axis.cells * float(axis.position(middle + _edge(domain, axis)))
    widest = math.radians(min(domain.max_spread_deg, USUAL_SPREAD_DEG)) * float(axis.cells_per_radian(middle))
    half_width = widest * dice.uniform(0, 1, batch, 1) ** 1.5 * dice.uniform(0.3, 1, *shape)
    both_widths = half_width + half_width.roll(1, 1)
    gap = dice.log_uniform(IN_A_ROW.least_cells, 2 * CELLS_PER_BEAM, batch, 1) * dice.uniform(1, 1.4, *shape)
    offset = (both_widths + gap.maximum(IN_A_ROW.least_gap * both_widths)).cumsum(1)
    offset = offset - offset[:, :1]

    count = dice.uniform(min(SHORTEST_ROW, most), most + 1, batch, 1).floor()
    count = count.minimum((offset < room).sum(1, keepdim=True))
    length = offset.gather(1, count.long() - 1)
    offset = (offset + (room - length) * dice.uniform(0, 1, batch, 1)).clamp(max=room)
    direction = torch.where(dice.chance(0.5, batch, 1), 1, -1)
    angle = axis.angle(direction * (2 * offset - room) / axis.cells)
    spread = half_width / axis.cells_per_radian(angle)
    return _Places(angle - middle, spread.clamp(max=math.radians(domain.max_spread_deg)), count)


def _edge(domain: Domain, axis: CellAxis) -> float:
    """How far from the axis's middle a target may stand, in radians."""
    return min(axis.half_view, math.radians(domain.max_angle_deg)) if axis.is_line else axis.half_view


def _draw_counts(batch: int, most: int, dice: Dice) -> Tensor:
    """[B, 1]. A lone target is what users bring most."""
    count = dice.uniform(0.6, most + 2, batch, 1).floor().clamp(max=most)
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
