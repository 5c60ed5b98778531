"""Starts for the neighbours of a fit: those with one target more, and those with one fewer."""

import math

import torch
from torch import Tensor

from fdisac_torch.estimation.count.geometry import half_widths
from fdisac_torch.estimation.fit import Fit, Scan, model_covariance
from fdisac_torch.estimation.observation import MIN_NOISE


def with_one_more(fit: Fit) -> Tensor:
    """Starts [B, V, P]: each target split along each axis, and a new target at the residual's highest peak."""
    return torch.cat([with_one_split(fit), with_one_added(fit)], 1)


def with_one_fewer(fit: Fit) -> Tensor:
    """Starts [B, V, P]: each target dropped, and each merged with the nearest of those at higher angles."""
    power, centre, _, floor = fit.targets
    _, axes, count = centre.shape
    reach = half_widths(fit)
    centre = centre - math.tau * ((centre - centre[..., :1]) / math.tau).round()  # On a ring, all lie on one turn.
    # Each column is a target, by rising angle. The rows are its power, its low edges and its high edges.
    table = torch.cat([power[:, None], centre - reach, centre + reach], 1)
    table = table.gather(-1, centre[:, :1].argsort(-1).expand_as(table))
    lows = slice(1, 1 + axes)
    highs = slice(1 + axes, None)

    places = torch.arange(count, device=power.device)
    others = places[:-1] + (places[:-1] >= places[:, None])
    dropped = table[:, :, others]  # [B, rows, dropped, kept]

    middle = table[:, lows] + table[:, highs]
    distance = (middle[..., :-1, None] - middle[..., None, :]).square().sum(1)
    partner = distance.masked_fill(places[:-1, None] >= places, torch.inf).argmin(-1)[:, None]
    ours = table[..., :-1]
    theirs = table.gather(-1, partner.expand(-1, table.shape[1], -1))
    both = torch.cat([(ours + theirs)[:, :1], ours.minimum(theirs)[:, lows], ours.maximum(theirs)[:, highs]], 1)
    merged = torch.where(places[:-1] == partner[..., None] - 1, both[..., None], dropped[:, :, :-1])

    powers, low, high = torch.cat([dropped, merged], 2).transpose(1, 2).split([1, axes, axes], 2)
    spreads = (high - low) / (2 * fit.objective.model.distribution.half_width)
    # The floor takes over the power of a dropped target.
    floors = floor[:, None] + torch.nn.functional.pad(table[:, 0], (0, count - 1)) / fit.observation.num_antennas
    return fit.layout.pack(powers[:, :, 0], (low + high) / 2, spreads, floors)


def with_one_added(fit: Fit) -> Tensor:
    """The start [B, 1, P] with a narrow target at the residual's highest peak."""
    objective = fit.objective
    weight = objective.weight(model_covariance(objective.model, fit.parameters))
    scan = Scan.of(objective, weight)
    ratio, place = scan.share(objective.data[:, None])[:, 0].nan_to_num(1.0).clamp(min=1.001).max(-1)
    new_power = scan.power_at(place, ratio - 1).clamp(min=MIN_NOISE)
    new_centre = scan.directions.T[place]
    new_spread = torch.full_like(new_centre, objective.model.half_beamwidth / 4)
    power, centre, spread, floor = fit.targets
    pairs = ((power, new_power), (centre, new_centre), (spread, new_spread))
    power, centre, spread = (torch.cat([old, new[..., None]], -1) for old, new in pairs)
    return fit.layout.pack(power, centre, spread, floor)[:, None]


def with_one_split(fit: Fit) -> Tensor:
    """Starts [B, A K, P], in each of which one target is cut into two halves along one axis."""
    power, centre, spread, floor = fit.targets
    _, axes, count = centre.shape
    is_cut = torch.eye(axes * count, dtype=power.dtype, device=power.device).view(axes * count, axes, count)
    parent = torch.arange(axes * count, device=power.device) % max(count, 1)
    shift = is_cut * (half_widths(fit) / 2).clamp(min=fit.objective.model.half_beamwidth / 8)[:, None]
    half_power = power[:, None] / (1 + is_cut.sum(1))
    half_spread = spread[:, None] / (1 + is_cut)

    def both_halves(first: Tensor, second: Tensor) -> Tensor:
        """`first`, followed by the parent's entry in `second`."""
        index = parent.view(-1, *[1] * (second.ndim - 2)).expand(*second.shape[:-1], 1)
        return torch.cat([first, second.gather(-1, index)], -1)

    return fit.layout.pack(
        both_halves(half_power, half_power),
        both_halves(centre[:, None] - shift, centre[:, None] + shift),
        both_halves(half_spread, half_spread),
        floor[:, None].expand(-1, axes * count),
    )
