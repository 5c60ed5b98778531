"""From the network's votes, cell by cell, to a list of targets."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse.network import CELLS_PER_ANTENNA, CellVotes, cell_sines

WHOLE_VIEW = (-math.pi / 2, math.pi / 2)
LIKELY = 0.5  # even odds
# Below this presence a detection is only a placeholder.
ABSENT = 0.05
# How many detections beyond the number asked for may be parts of the others.
SPARE_DETECTIONS = 2


class Detections(NamedTuple):
    """Each [B, count], the likeliest first. Lengths are in cells."""

    centre: Tensor
    half_width: Tensor
    presence: Tensor


def likeliest_targets(
    votes: CellVotes, count: int, sector: tuple[float, float] = WHOLE_VIEW
) -> tuple[Tensor, Tensor, Tensor]:
    """Angle and spread in radians of the `count` likeliest detections, and whether each is likely. All [B, count]."""
    found = _tally(votes, count, sector)
    return *_in_radians(found, votes, sector), found.presence > LIKELY


def exactly(votes: CellVotes, count: int, sector: tuple[float, float] = WHOLE_VIEW) -> tuple[Tensor, Tensor]:
    """Angle and spread [B, count] in radians, for a scene known to hold `count` targets.

    The network is told the number but does not always keep to it. Surplus detections then join their neighbours,
    and a missing one is split off the widest.
    """
    found = _tally(votes, count + SPARE_DETECTIONS, sector, at_least=count)
    while found.centre.shape[-1] > count:
        found = _one_fewer(found)
    if count > 1:
        found = _split_widest(found)
    return _in_radians(found, votes, sector)


def _tally(votes: CellVotes, count: int, sector: tuple[float, float], at_least: int | None = None) -> Detections:
    """Average the cells that agree with the likeliest one, claim them, and repeat."""
    cells = votes.offset.shape[-1]
    centres = torch.arange(cells, device=votes.offset.device) + votes.offset
    half_widths = votes.half_width.clamp(min=0)
    sines = cell_sines(cells, centres.device)
    outside = (sines < math.sin(sector[0]) - 1 / cells) | (sines > math.sin(sector[1]) + 1 / cells)
    logits, found = votes.presence_logit - 1000 * outside, []
    for rank in range(count):
        logit, best = logits.max(-1, keepdim=True)
        presence = logit[:, 0].sigmoid()
        if at_least is not None and rank >= at_least and presence.max() <= LIKELY:
            break
        distance = torch.remainder(centres - centres.gather(-1, best) + cells / 2, cells) - cells / 2
        reach = half_widths.gather(-1, best)
        agreeing = distance.abs() < (reach / 2).clamp(min=0.75)
        weights = (logits - 2 * votes.offset_log_std).masked_fill(~agreeing, -torch.inf).softmax(-1)
        centre = centres.gather(-1, best)[:, 0] + (weights * distance).sum(-1)
        found.append(torch.stack([centre, (weights * half_widths).sum(-1), presence]))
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
    join = (gap < CELLS_PER_ANTENNA) & (found.presence[:, -1:] > LIKELY)
    first, second = pair // count, torch.where(join, pair % count, count - 1)
    grows = join & (rank == first)
    low = torch.where(grows, low.minimum(low.gather(-1, second)), low)
    high = torch.where(grows, high.maximum(high.gather(-1, second)), high)
    kept = rank[:-1] + (rank[:-1] >= second)
    return Detections(*(each.gather(-1, kept) for each in ((low + high) / 2, (high - low) / 2, found.presence)))


def _split_widest(found: Detections) -> Detections:
    """Where the last detection is absent, give its place to half of the widest, if that spans a beamwidth."""
    width, widest = (found.half_width * (found.presence > LIKELY)).max(-1, keepdim=True)
    split = (found.presence[:, -1:] < ABSENT) & (2 * width > CELLS_PER_ANTENNA)
    rank = torch.arange(found.centre.shape[-1], device=width.device)
    side = split * ((rank == rank[-1]).double() - (rank == widest).double())
    centre = torch.where(side != 0, found.centre.gather(-1, widest) + side * width / 2, found.centre)
    return Detections(centre, torch.where(side != 0, width / 2, found.half_width), found.presence)


def _in_radians(found: Detections, votes: CellVotes, sector: tuple[float, float]) -> tuple[Tensor, Tensor]:
    cells = votes.offset.shape[-1]
    angle = (torch.remainder((2 * found.centre + 1) / cells, 2) - 1).asin()
    return angle.clamp(*sector), found.half_width * 2 / cells / angle.cos().clamp(min=0.2)
