"""The neighbours of a fit: one target more, added or split off, and one fewer, dropped or merged."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.fit import Refined, Scan, minimize, model_covariance, tolerance_for
from fdisac_torch.estimation.observation import MIN_NOISE
from fdisac_torch.model import wrapped

RANKING_ITERATIONS = 20  # a neighbour that needs more is seldom the winner


def half_widths(refined: Refined) -> Tensor:
    """[B, A, K], of the uniform cluster with each target's variance."""
    return refined.targets.spread * refined.objective.model.distribution.std * math.sqrt(3)


def separations(refined: Refined) -> Tensor:
    """How far apart each two centres lie, [B, A, K, K] in radians, the short way round."""
    centre = refined.targets.centre
    return wrapped(centre[..., None, :] - centre[..., None], math.tau).abs()


def gaps(refined: Refined) -> Tensor:
    """The smallest gap [B] between the edges of two targets, in radians. Negative where they overlap."""
    reach = half_widths(refined)
    apart = (separations(refined) - reach[..., None, :] - reach[..., None]).amax(1)
    apart = apart.masked_fill(torch.eye(refined.count, dtype=torch.bool, device=apart.device), math.inf)
    return torch.nn.functional.pad(apart.flatten(1), (0, 1), value=math.inf).amin(1)


def clearances(refined: Refined) -> Tensor:
    """How far each direction of the `Scan` lies from the nearest target's edge, [B, S] in radians."""
    directions = refined.objective.model.rays_inside(refined.objective.sector)[0]
    apart = wrapped(directions[:, None] - refined.targets.centre[..., None], math.tau)
    beyond = apart.abs() - half_widths(refined)[..., None]
    return torch.nn.functional.pad(beyond.amax(1), (0, 0, 0, 1), value=math.inf).amin(1)


def with_one_more(refined: Refined, allowed: Tensor | bool = True) -> Tensor:
    """Starts [B, V, P]: each target split along each axis, and a new one at the residual's `allowed` [B, S] peak."""
    model, (power, centre, spread, floor) = refined.objective.model, refined.targets
    weight, _ = refined.objective.weight_and_cost(model_covariance(model, refined.fit.parameters))
    scan = Scan.of(refined.objective, weight)
    ratio, best = (scan.share(refined.objective.data[:, None])[:, 0].nan_to_num(1.0) * allowed).clamp(min=1.001).max(-1)
    new_power, new_centre = scan.power_at(best, ratio - 1).clamp(min=MIN_NOISE), scan.directions.T[best]

    _, axes, count = centre.shape
    along = torch.eye(axes * count, dtype=power.dtype, device=power.device).view(axes * count, axes, count)
    parent = torch.arange(axes * count, device=power.device) % max(count, 1)
    shift = along * (half_widths(refined) / 2).clamp(min=model.half_beamwidth / 8)[:, None]
    half_power, half_spread = power[:, None] / (1 + along.sum(1)), spread[:, None] / (1 + along)

    def starts(old: Tensor, first_halves: Tensor, second_halves: Tensor, new: Tensor) -> Tensor:
        index = parent.view(-1, *[1] * (old.ndim - 1)).expand(*second_halves.shape[:-1], 1)
        splits = torch.cat([first_halves, second_halves.gather(-1, index)], -1)
        return torch.cat([splits, torch.cat([old, new[..., None]], -1)[:, None]], 1)

    return model.layout.pack(
        starts(power, half_power, half_power, new_power),
        starts(centre, centre[:, None] - shift, centre[:, None] + shift, new_centre),
        starts(spread, half_spread, half_spread, torch.full_like(new_centre, model.half_beamwidth / 4)),
        floor[:, None].expand(-1, axes * count + 1),
    )


def with_one_fewer(refined: Refined) -> Tensor:
    """Starts [B, V, P]: each target dropped, and each merged with the nearest of those after it in angle."""
    (power, centre, _, floor), reach = refined.targets, half_widths(refined)
    (_, axes, count), scale = centre.shape, refined.objective.model.distribution.std * math.sqrt(3)
    centre = centre - math.tau * ((centre - centre[..., :1]) / math.tau).round()  # on a ring, all on one turn
    table = torch.cat([power[:, None], centre - reach, centre + reach], 1)  # power, then both edges
    table = table.gather(-1, centre[:, :1].argsort(-1).expand_as(table))
    middle, places = table[:, 1 : 1 + axes] + table[:, 1 + axes :], torch.arange(count, device=power.device)
    distance = (middle[..., :-1, None] - middle[..., None, :]).square().sum(1)
    partner = distance.masked_fill(places[:-1, None] >= places, torch.inf).argmin(-1)[:, None]
    ours, theirs = table[..., :-1], table.gather(-1, partner.expand(-1, table.shape[1], -1))
    merged = torch.cat(
        [(ours + theirs)[:, :1], ours.minimum(theirs)[:, 1 : 1 + axes], ours.maximum(theirs)[:, 1 + axes :]], 1
    )
    dropped = table[:, :, places[:-1] + (places[:-1] >= places[:, None])]  # [B, rows, dropped, kept]
    joined = torch.where(places[:-1] == partner[..., None] - 1, merged[..., None], dropped[:, :, :-1])
    powers, low, high = torch.cat([dropped, joined], 2).transpose(1, 2).split([1, axes, axes], 2)
    floors = floor[:, None] + torch.nn.functional.pad(table[:, 0], (0, count - 1)) / refined.objective.data.shape[-1]
    return refined.layout.pack(powers[:, :, 0], (low + high) / 2, (high - low) / (2 * scale), floors)


def items_of(starts: Tensor) -> Tensor:
    """The item [B V] of each of `starts` [B, V, P]."""
    return torch.arange(len(starts), device=starts.device).repeat_interleave(starts.shape[1])


def fitted_from(refined: Refined, starts: Tensor) -> Refined:
    """The fits [B V] of the same objective from `starts` [B, V, P]."""
    each = refined.take(items_of(starts))
    tolerance = tolerance_for(each.regime.looks)
    return replace(
        each, fit=minimize(each.objective, starts.flatten(0, 1), tolerance, max_iterations=RANKING_ITERATIONS)
    )
