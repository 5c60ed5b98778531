"""From the network's votes, cell by cell, to a list of targets."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse.cells import CELLS_PER_BEAM, CellAxis, even_positions
from fdisac_torch.estimation.coarse.network import FINEST_STD, CellVotes
from fdisac_torch.estimation.coarse.start import NetworkAnswer, Start
from fdisac_torch.model import cached_tables, wrapped

LIKELY = 0.5  # A detection counts as a target at even odds.
LIKELY_LOGIT = math.log(LIKELY / (1 - LIKELY))
# Below this presence a detection is only a placeholder.
ABSENT = 0.05
# How many detections beyond the number asked for may be parts of the others.
SPARE_DETECTIONS = 2
# In cells. Votes this near each other are for the same target, however narrow it is.
LEAST_AGREEMENT = 0.75
LEAST_CLAIM = 1.25  # In cells. Votes this near a detection cannot start another.
CLAIMED_PENALTY = 100.0
OUTSIDE_PENALTY = 1000.0
# In cells. A spread far below the beamwidth barely shows in the network's inputs, so its answer there is biased by what
# is usual in training. The likelihood measures such a spread better.
LEAST_WIDTH_STD = 0.075
# The loss is Student's t with eight degrees of freedom, whose standard deviation is this many times its scale.
STD_PER_SCALE = math.sqrt(8 / 6)


class Detections(NamedTuple):
    """Each [B, count], the likeliest first. Lengths are in cells."""

    centre: Tensor
    half_width: Tensor
    presence: Tensor
    centre_std: Tensor  # Both errors are infinite where detections were joined or split.
    half_width_std: Tensor


def likeliest_targets(
    votes: CellVotes, most: int, axis: CellAxis, sector: tuple[float, float], weight: float = 0.0
) -> Start:
    """The targets that the network finds likely, and at most `most` of them."""
    found = _tally(votes, most, axis, sector, at_least=1)
    return _as_start(found, (found.presence > LIKELY).sum(1), axis, sector, weight)


def exactly(votes: CellVotes, count: int, axis: CellAxis, sector: tuple[float, float], weight: float = 0.0) -> Start:
    """The targets of scenes known to hold `count`.

    The network is told the number but does not always keep to it. Surplus detections then join their neighbours,
    and a missing one is split off the widest.
    """
    found = _tally(votes, count + SPARE_DETECTIONS, axis, sector, at_least=count)
    while found.centre.shape[-1] > count:
        found = _one_fewer(found)
    found = _split_widest(found) if count > 1 else found
    return _as_start(found, torch.full_like(found.centre[:, 0], count, dtype=torch.long), axis, sector, weight)


@cached_tables
def _cells_inside(axis: CellAxis, sector: tuple[float, float], device: torch.device) -> Tensor:
    """Which cells [cells] touch the sector."""
    positions = even_positions(axis.cells, device)
    low, high = axis.position(positions.new_tensor(sector))
    return (positions >= low - 1 / axis.cells) & (positions <= high + 1 / axis.cells)


def _tally(votes: CellVotes, count: int, axis: CellAxis, sector: tuple[float, float], at_least: int) -> Detections:
    """Let the likeliest cell claim its neighbours, and repeat. Then average the cells that agree with each claimer."""
    cells = votes.offset.shape[-1]
    centres = torch.arange(cells, device=votes.offset.device) + votes.offset
    log_scales = torch.stack([votes.offset_log_std, votes.half_width_log_std])
    stds = STD_PER_SCALE * ((2.0 * log_scales).exp() + FINEST_STD**2).sqrt()
    averaged = torch.cat([votes.half_width.clamp(min=0)[None], stds])
    is_inside = _cells_inside(axis, sector, centres.device)
    # Finite penalties leave an order among the excluded cells, should more targets be asked for.
    logits = votes.presence_logit.where(is_inside, votes.presence_logit - OUTSIDE_PENALTY)
    reaches = averaged[0].clamp(min=LEAST_CLAIM)
    rounds = []
    for rank in range(count):
        logit, best = logits.max(-1, keepdim=True)
        if rank >= at_least and logit.max() <= LIKELY_LOGIT:
            break
        distance = wrapped(centres - centres.gather(-1, best), float(cells))
        rounds.append((best, logit, logits, distance))
        logits = torch.where(distance.abs() < reaches.gather(-1, best), logits - CLAIMED_PENALTY, logits)

    # The detections lie along axis 1.
    best, logit, logits, distance = (torch.stack(each, 1) for each in zip(*rounds, strict=True))
    best = best.squeeze(-1)
    agreeing = distance.abs() < (averaged[0].gather(-1, best) / 2.0).clamp(min=LEAST_AGREEMENT)[..., None]
    weights = (logits - 2.0 * votes.offset_log_std[:, None]).where(agreeing, -torch.inf).softmax(-1)
    centre = centres.gather(-1, best) + (weights * distance).sum(-1)
    half_width, centre_std, half_width_std = (weights * averaged[:, :, None]).sum(-1).double()
    return Detections(centre.double(), half_width, logit.squeeze(-1).sigmoid().double(), centre_std, half_width_std)


def _one_fewer(found: Detections) -> Detections:
    """Join the two nearest likely detections if they are within a beamwidth and one is surplus. Else drop the last."""
    low = found.centre - found.half_width
    high = found.centre + found.half_width
    count = low.shape[-1]
    rank = torch.arange(count, device=low.device)
    gaps = torch.maximum(low[:, :, None] - high[:, None], low[:, None] - high[:, :, None])
    gap, pair = gaps.masked_fill(rank[:, None] >= rank, torch.inf).flatten(1).min(-1, keepdim=True)
    join = (gap < CELLS_PER_BEAM) & (found.presence[:, -1:] > LIKELY)
    first = pair // count
    second = torch.where(join, pair % count, count - 1)
    grows = join & (rank == first)
    low = torch.where(grows, low.minimum(low.gather(-1, second)), low)
    high = torch.where(grows, high.maximum(high.gather(-1, second)), high)
    kept = rank[:-1] + (rank[:-1] >= second)
    return Detections(*(each.gather(-1, kept) for each in _changed(found, grows, (low + high) / 2, (high - low) / 2)))


def _split_widest(found: Detections) -> Detections:
    """Where the last detection is absent, give its place to half of the widest, if that spans a beamwidth."""
    width, widest = found.half_width.where(found.presence > LIKELY, 0.0).max(-1, keepdim=True)
    split = (found.presence[:, -1:] < ABSENT) & (2 * width > CELLS_PER_BEAM)
    rank = torch.arange(found.centre.shape[-1], device=width.device)
    side = split * ((rank == rank[-1]).double() - (rank == widest).double())
    return _changed(found, side != 0, found.centre.gather(-1, widest) + side * width / 2, width / 2)


def _changed(found: Detections, where: Tensor, centre: Tensor, half_width: Tensor) -> Detections:
    stds = (each.masked_fill(where, torch.inf) for each in (found.centre_std, found.half_width_std))
    return Detections(
        centre.where(where, found.centre), half_width.where(where, found.half_width), found.presence, *stds
    )


def _as_start(found: Detections, count: Tensor, axis: CellAxis, sector: tuple[float, float], weight: float) -> Start:
    """From cells to radians. The first `count` [B] detections are targets, and `weight` is that of the network."""
    angle = axis.angle(((found.centre + 0.5) / (axis.cells / 2)).remainder(2.0) - 1.0)
    # Near endfire, a cell spans any angle.
    scale = axis.cells_per_radian(angle).clamp(min=0.1 * axis.cells).reciprocal()
    angle = angle.clamp(*sector)
    spread = found.half_width * scale
    answer = NetworkAnswer(
        count,
        found.presence.logit(eps=1e-9),
        angle,
        spread,
        found.centre_std * scale,
        found.half_width_std * scale,
        LEAST_WIDTH_STD * scale,
        weight,
    )
    likely = torch.arange(angle.shape[-1], device=angle.device) < count[:, None]
    return Start(angle[:, None], spread[:, None], likely, answer)
