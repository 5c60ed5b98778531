"""From the network's votes, cell by cell, to a list of targets."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse.cells import CELLS_PER_BEAM, CellAxis, even_positions
from fdisac_torch.estimation.coarse.network import FINEST_STD, CellVotes
from fdisac_torch.estimation.coarse.start import Start
from fdisac_torch.model import wrapped

LIKELY = 0.5  # even odds
# Below this presence a detection is only a placeholder.
ABSENT = 0.05
# How many detections beyond the number asked for may be parts of the others.
SPARE_DETECTIONS = 2
# The loss is Student's t with eight degrees of freedom, whose standard deviation is this many times its scale.
STD_PER_SCALE = math.sqrt(8 / 6)
# In cells. A half-width is pulled towards those of the training by up to this much, which the stated variance leaves
# out. Less lets the network spoil the fit of a narrow, strong target, and more wastes what it knows of a faint one.
WIDTH_BIAS = 0.1


class Detections(NamedTuple):
    """Each [B, count], the likeliest first. Lengths are in cells."""

    centre: Tensor
    half_width: Tensor
    presence: Tensor
    centre_std: Tensor  # infinite where detections were joined or split
    half_width_std: Tensor


def likeliest_targets(votes: CellVotes, count: int, axis: CellAxis, sector: tuple[float, float]) -> Start:
    """Up to `count` detections, the likeliest first. The list ends once no item has another likely one."""
    return _as_start(_tally(votes, count, axis, sector, at_least=1), axis, sector)


def exactly(votes: CellVotes, count: int, axis: CellAxis, sector: tuple[float, float]) -> Start:
    """The targets of scenes known to hold `count`.

    The network is told the number but does not always keep to it. Surplus detections then join their neighbours,
    and a missing one is split off the widest.
    """
    found = _tally(votes, count + SPARE_DETECTIONS, axis, sector, at_least=count)
    while found.centre.shape[-1] > count:
        found = _one_fewer(found)
    return _as_start(_split_widest(found) if count > 1 else found, axis, sector)


def _tally(votes: CellVotes, count: int, axis: CellAxis, sector: tuple[float, float], at_least: int) -> Detections:
    """Average the cells that agree with the likeliest one, claim them, and repeat."""
    cells = votes.offset.shape[-1]
    centres = torch.arange(cells, device=votes.offset.device) + votes.offset
    stds = (
        STD_PER_SCALE
        * (2 * torch.stack([votes.offset_log_std, votes.half_width_log_std])).exp().add(FINEST_STD**2).sqrt()
    )
    averaged = torch.cat([votes.half_width.clamp(min=0)[None], stds])
    positions = even_positions(cells, centres.device)
    low, high = axis.position(positions.new_tensor(sector))
    logits, found = votes.presence_logit - 1000 * ((positions < low - 1 / cells) | (positions > high + 1 / cells)), []
    for rank in range(count):
        logit, best = logits.max(-1, keepdim=True)
        presence = logit[:, 0].sigmoid()
        if rank >= at_least and presence.max() <= LIKELY:
            break
        distance = wrapped(centres - centres.gather(-1, best), cells)
        reach = averaged[0].gather(-1, best)
        agreeing = distance.abs() < (reach / 2).clamp(min=0.75)
        weights = (logits - 2 * votes.offset_log_std).masked_fill(~agreeing, -torch.inf).softmax(-1)
        centre = centres.gather(-1, best)[:, 0] + (weights * distance).sum(-1)
        half_width, centre_std, half_width_std = (weights * averaged).sum(-1)
        found.append(torch.stack([centre, half_width, presence, centre_std, half_width_std]))
        # A finite penalty leaves an order among the claimed cells, should more targets be asked for.
        logits = logits - 100 * (distance.abs() < reach.clamp(min=1.25))
    return Detections(*torch.stack(found, -1).double())


def _one_fewer(found: Detections) -> Detections:
    """Join the two nearest likely detections if they are within a beamwidth and one is surplus. Else drop the last."""
    low, high = found.centre - found.half_width, found.centre + found.half_width
    count = low.shape[-1]
    rank = torch.arange(count, device=low.device)
    gaps = torch.maximum(low[:, :, None] - high[:, None], low[:, None] - high[:, :, None])
    gap, pair = gaps.masked_fill(rank[:, None] >= rank, torch.inf).flatten(1).min(-1, keepdim=True)
    join = (gap < CELLS_PER_BEAM) & (found.presence[:, -1:] > LIKELY)
    first, second = pair // count, torch.where(join, pair % count, count - 1)
    grows = join & (rank == first)
    low = torch.where(grows, low.minimum(low.gather(-1, second)), low)
    high = torch.where(grows, high.maximum(high.gather(-1, second)), high)
    kept = rank[:-1] + (rank[:-1] >= second)
    return Detections(*(each.gather(-1, kept) for each in _changed(found, grows, (low + high) / 2, (high - low) / 2)))


def _split_widest(found: Detections) -> Detections:
    """Where the last detection is absent, give its place to half of the widest, if that spans a beamwidth."""
    width, widest = (found.half_width * (found.presence > LIKELY)).max(-1, keepdim=True)
    split = (found.presence[:, -1:] < ABSENT) & (2 * width > CELLS_PER_BEAM)
    rank = torch.arange(found.centre.shape[-1], device=width.device)
    side = split * ((rank == rank[-1]).double() - (rank == widest).double())
    return _changed(found, side != 0, found.centre.gather(-1, widest) + side * width / 2, width / 2)


def _changed(found: Detections, where: Tensor, centre: Tensor, half_width: Tensor) -> Detections:
    stds = (each.masked_fill(where, torch.inf) for each in (found.centre_std, found.half_width_std))
    return Detections(
        centre.where(where, found.centre), half_width.where(where, found.half_width), found.presence, *stds
    )


def _as_start(found: Detections, axis: CellAxis, sector: tuple[float, float]) -> Start:
    angle = axis.angle(torch.remainder((2 * found.centre + 1) / axis.cells, 2) - 1)
    scale = 1 / axis.cells_per_radian(angle).clamp(min=0.1 * axis.cells)  # near endfire a cell spans any angle
    half_width_std = (found.half_width_std.square() + WIDTH_BIAS**2).sqrt()
    spread, centre_std, spread_std = (each * scale for each in (found.half_width, found.centre_std, half_width_std))
    return Start(
        angle.clamp(*sector)[:, None],
        spread[:, None],
        found.presence > LIKELY,
        centre_std[:, None],
        spread_std[:, None],
    )
