"""Rival readings of a fit: a target added, split, merged or dropped. They serve counting, and leave local minima."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import MAX_COARSE_SPREAD
from fdisac_torch.estimation.fit import Fit, Refined, Scan, deviance, minimize, model_covariance, refine_ml
from fdisac_torch.estimation.observation import MIN_NOISE, Observation
from fdisac_torch.model import trace, trace_of_product

RIVAL_TOLERANCE = 0.05  # in squared standard deviations: rivals only have to be ranked
RIVAL_ITERATIONS = 20  # a rival that needs more is seldom the winner
UNLIKELY_PRICE = 8.0  # in log-likelihood, about what a whole target must gain


def significant_gain(num_antennas: int) -> float:
    """The log-likelihood that a target must add. The first term pays for searching about N directions."""
    return math.log(num_antennas) + 6.0


def repair(observation: Observation, refined: Refined) -> list[tuple[Tensor, Refined]]:
    """Where a fit misses a target, holds a needless one or mixes two, try one more target and then one fewer.

    Returns (items, their fit) for the items that this left alone and for those that it improved.
    """
    everything = torch.arange(len(observation), device=observation.scale.device)
    threshold, looks = significant_gain(observation.num_antennas), refined.regime.looks
    weight, _ = refined.objective.weight_and_cost(model_covariance(refined.objective.model, refined.fit.parameters))
    suspect = looks * _residual_peak(refined, weight)[2] > threshold
    if refined.count > 1:  # a lone target can only be in the wrong place
        suspect |= (looks * _weakest_gain(refined, weight) < threshold) | _tangled(refined)
    doubtful = everything[suspect]
    if not len(doubtful):
        return [(everything, refined)]
    part = refined.take(doubtful)
    rival = replace(part, fit=shrink(replace(part, fit=grow(part))))
    better = looks[doubtful] * (_ranking_cost(part) - _ranking_cost(rival)) > 1
    if not better.any():
        return [(everything, refined)]
    improved = refine_ml(observation.take(doubtful[better]), rival.plain_parameters()[better])
    iterations = improved.fit.iterations + part.fit.iterations[better]
    rest = everything[~torch.isin(everything, doubtful[better])]
    groups = [(doubtful[better], replace(improved, fit=replace(improved.fit, iterations=iterations)))]
    return [*groups, (rest, refined.take(rest))] if len(rest) else groups


def _tangled(refined: Refined) -> Tensor:
    """Whether one of several targets may span two: it overlaps another, or is wider than a coarse stage looks. [B]"""
    apart, reach = _distances_and_reaches(refined)
    overlaps = (apart < reach[..., None, :] + reach[..., None]).all(1).triu(1).any((1, 2))
    return overlaps | (reach > MAX_COARSE_SPREAD).any((1, 2))


def _residual_peak(refined: Refined, weight: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The point that would add most to the fit: its power [B], direction [B, A] and gain in likelihood a look [B]."""
    scan = Scan.of(refined.objective, weight)
    ratio, best = scan.share(refined.objective.data[:, None])[:, 0].nan_to_num(1.0).clamp(min=1.001).max(-1)
    power = (ratio - 1) * scan.steering[:, best].abs().square().sum(0) / scan.response.gather(-1, best[:, None])[:, 0]
    return power.clamp(min=MIN_NOISE), scan.directions.T[best], deviance(ratio)


def _weakest_gain(refined: Refined, weight: Tensor) -> Tensor:
    """Roughly the likelihood a look [B] that the least of the targets adds."""
    power, centre, spread, _ = refined.targets
    signatures = refined.objective.model.signatures(centre, spread)
    share = (power * trace_of_product(signatures, weight[:, None]) / trace(signatures)).amin(-1).clamp(max=1 - 1e-9)
    return deviance(1 / (1 - share))


def grow(refined: Refined) -> Fit:
    """The best fit with one more target: an old one split in two along an axis, or a new one at the residual's peak."""
    model, (power, centre, spread, floor) = refined.objective.model, refined.targets
    weight, _ = refined.objective.weight_and_cost(model_covariance(model, refined.fit.parameters))
    new_power, new_centre, _ = _residual_peak(refined, weight)
    _, axes, count = centre.shape
    along = torch.eye(axes * count, dtype=power.dtype, device=power.device).view(axes * count, axes, count)
    parent = torch.arange(axes * count, device=power.device) % max(count, 1)
    shift = along * (_reach(refined) / 2).clamp(min=model.half_beamwidth / 8)[:, None]
    half_power, half_spread = power[:, None] / (1 + along.sum(1)), spread[:, None] / (1 + along)

    def starts(old: Tensor, first_halves: Tensor, second_halves: Tensor, new: Tensor) -> Tensor:
        index = parent.view(-1, *[1] * (old.ndim - 1)).expand(*second_halves.shape[:-1], 1)
        splits = torch.cat([first_halves, second_halves.gather(-1, index)], -1)
        return torch.cat([splits, torch.cat([old, new[..., None]], -1)[:, None]], 1)

    return best_of(
        refined,
        model.layout.pack(
            starts(power, half_power, half_power, new_power),
            starts(centre, centre[:, None] - shift, centre[:, None] + shift, new_centre),
            starts(spread, half_spread, half_spread, torch.full_like(new_centre, model.half_beamwidth / 4)),
            floor[:, None].expand(-1, axes * count + 1),
        ),
    )


def shrink(refined: Refined) -> Fit:
    """The best fit with one target fewer: one dropped, or one merged with the nearest of those after it in angle."""
    power, centre, spread, floor = refined.targets
    (_, axes, count), scale = centre.shape, refined.objective.model.distribution.std * math.sqrt(3)
    table = torch.cat([power[:, None], centre - scale * spread, centre + scale * spread], 1)  # power, then both edges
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
    return best_of(refined, refined.layout.pack(powers[:, :, 0], (low + high) / 2, (high - low) / (2 * scale), floors))


def best_of(refined: Refined, starts: Tensor) -> Fit:
    """Minimise from each of several `starts` [B, V, P], and keep each item's best."""
    batch, variants, _ = starts.shape
    items = torch.arange(batch, device=starts.device)
    rivals = refined.take(items.repeat_interleave(variants))
    tolerance = RIVAL_TOLERANCE / rivals.regime.looks
    fits = minimize(rivals.objective, starts.flatten(0, 1), tolerance, max_iterations=RIVAL_ITERATIONS)
    ranks = _ranking_cost(replace(rivals, fit=fits)).nan_to_num(torch.inf).view(batch, variants)
    return fits.take(items * variants + ranks.argmin(-1))


def _ranking_cost(refined: Refined) -> Tensor:
    """The cost [B], plus a price for two unlikely readings.

    A target inside another is more often a bright spot of that one, and a very wide target is more often two.
    """
    apart, reach = _distances_and_reaches(refined)
    nested = (apart < reach[..., None, :].maximum(reach[..., None])).all(1).triu(1).sum((1, 2))
    too_wide = (reach / MAX_COARSE_SPREAD - 1).clamp(0, 1).sum((1, 2))
    return refined.fit.cost + (nested + too_wide) * UNLIKELY_PRICE / refined.regime.looks


def _reach(refined: Refined) -> Tensor:
    """The half-width [B, A, K] of the uniform cluster with each target's variance."""
    return refined.targets.spread * refined.objective.model.distribution.std * math.sqrt(3)


def _distances_and_reaches(refined: Refined) -> tuple[Tensor, Tensor]:
    centre = refined.targets.centre
    return (centre[..., None, :] - centre[..., None]).abs(), _reach(refined)
