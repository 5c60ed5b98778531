"""Rival readings of a fit: a target added, split, merged or dropped. They serve counting, and leave local minima."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import MAX_COARSE_SPREAD
from fdisac_torch.estimation.fit import Fit, Refined, Scan, Solution, minimize, model_covariance, weakest_gain, weighted
from fdisac_torch.estimation.observation import MIN_NOISE
from fdisac_torch.model import never_compiled, trace

RIVAL_TOLERANCE = 0.05  # in squared standard deviations: rivals only have to be ranked
RIVAL_ITERATIONS = 20  # a rival that needs more is seldom the winner
NEIGHBOUR_BEAMWIDTHS = 2.5  # between two targets' edges. A wider gap is too plain to pass for a fade
UNLIKELY_PRICE = 8.0  # in log-likelihood, about what a whole target must gain


def significant_gain(num_antennas: int) -> float:
    """The log-likelihood that a target must add. The first term pays for searching about N directions."""
    return math.log(num_antennas) + 6.0


@never_compiled
def repair(current: Solution) -> list[Solution]:
    """Where a fit misses a target, holds a needless one or mixes two, try one more and then one fewer."""
    refined, uncertainty = current.refined, current.uncertainty
    threshold, looks = significant_gain(current.observation.num_antennas), refined.regime.looks
    suspect = (looks * uncertainty.peak_gain > threshold) & (refined.count > 0)
    if refined.count > 1:  # a lone target can only be in the wrong place
        suspect |= (looks * uncertainty.weakest_gain < threshold) | _tangled(refined)
    for part in current.where(suspect):
        rival = replace(part.refined, fit=shrink(replace(part.refined, fit=grow(part.refined)), all_real=True))
        better = looks[suspect] * (_ranking_cost(part.refined, True) - _ranking_cost(rival, True)) > 1
        for chosen in part.where(better):
            improved = Solution.solve(chosen.items, chosen.observation, rival.plain_parameters()[better])
            improved.refined.fit.iterations.add_(chosen.refined.fit.iterations)
            return [improved, *current.where(~suspect.masked_scatter(suspect, better))]
    return [current]


def has_neighbours(refined: Refined) -> Tensor:
    """Whether two targets are so close that one wider target might do for both. [B]"""
    apart, reach = _distances_and_reaches(refined)
    gap = apart - reach[..., None, :] - reach[..., None]
    return (gap < NEIGHBOUR_BEAMWIDTHS * 2 * refined.objective.model.half_beamwidth).all(1).triu(1).any((1, 2))


def is_too_wide(refined: Refined) -> Tensor:
    """Whether a target is half again as wide as a coarse stage looks. [B]"""
    return (_reach(refined) > 1.5 * MAX_COARSE_SPREAD).any((1, 2))


def _tangled(refined: Refined) -> Tensor:
    """Whether one of several targets may span two: it overlaps another, or is wider than a coarse stage looks. [B]"""
    apart, reach = _distances_and_reaches(refined)
    overlaps = (apart < reach[..., None, :] + reach[..., None]).all(1).triu(1).any((1, 2))
    return overlaps | (reach > MAX_COARSE_SPREAD).any((1, 2))


def _residual_peak(refined: Refined, weight: Tensor) -> tuple[Tensor, Tensor]:
    """The point that would add most to the fit: its power [B] and direction [B, A]."""
    scan = Scan.of(refined.objective, weight)
    ratio, best = scan.share(refined.objective.data[:, None])[:, 0].nan_to_num(1.0).clamp(min=1.001).max(-1)
    return scan.power_at(best, ratio - 1).clamp(min=MIN_NOISE), scan.directions.T[best]


def _weakest_gain(refined: Refined, weight: Tensor) -> Tensor:
    """Roughly the likelihood a look [B] that the least of the targets adds."""
    power, centre, spread, _ = refined.targets
    signatures = refined.objective.model.signatures(centre, spread)
    return weakest_gain(weighted(signatures * (power / trace(signatures))[..., None, None], weight))


def grow(refined: Refined, split: bool = True) -> Fit:
    """The best fit with one more target: an old one split in two along an axis, or a new one at the residual's peak."""
    model, (power, centre, spread, floor) = refined.objective.model, refined.targets
    weight, _ = refined.objective.weight_and_cost(model_covariance(model, refined.fit.parameters))
    new_power, new_centre = _residual_peak(refined, weight)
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
        )[:, 0 if split else -1 :],
    )


def shrink(refined: Refined, all_real: bool = False, merge: bool = True) -> Fit:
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
    starts = refined.layout.pack(powers[:, :, 0], (low + high) / 2, (high - low) / (2 * scale), floors)
    if not merge:  # only the weakest is dropped
        starts = starts.gather(1, table[:, 0].argmin(-1)[:, None, None].expand(-1, 1, starts.shape[-1]))
    return best_of(refined, starts, all_real)


def best_of(refined: Refined, starts: Tensor, all_real: bool = False) -> Fit:
    """Minimise from each of several `starts` [B, V, P], and keep each item's best."""
    batch, variants, _ = starts.shape
    items = torch.arange(batch, device=starts.device)
    rivals = refined.take(items.repeat_interleave(variants))
    tolerance = RIVAL_TOLERANCE / rivals.regime.looks
    fits = minimize(rivals.objective, starts.flatten(0, 1), tolerance, max_iterations=RIVAL_ITERATIONS)
    ranks = _ranking_cost(replace(rivals, fit=fits), all_real).nan_to_num(torch.inf).view(batch, variants)
    return fits.take(items * variants + ranks.argmin(-1))


def _ranking_cost(refined: Refined, all_real: bool) -> Tensor:
    """The cost [B], plus a price for unlikely readings. If targets are `all_real`, one that noise could give is one."""
    price, looks = nesting_price(refined) + width_price(refined), refined.regime.looks
    if all_real and refined.count > 1:
        weight, _ = refined.objective.weight_and_cost(model_covariance(refined.objective.model, refined.fit.parameters))
        threshold = significant_gain(weight.shape[-1])
        price = price + (threshold - looks * _weakest_gain(refined, weight)).clamp(min=0)
    return refined.fit.cost + price / looks


def nesting_price(refined: Refined) -> Tensor:
    """In log-likelihood [B]: a target inside another is more often a bright spot of that one."""
    apart, reach = _distances_and_reaches(refined)
    return UNLIKELY_PRICE * (apart < reach[..., None, :].maximum(reach[..., None])).all(1).triu(1).sum((1, 2))


def width_price(refined: Refined) -> Tensor:
    """In log-likelihood [B]: a very wide target is more often two."""
    return UNLIKELY_PRICE * (_reach(refined) / MAX_COARSE_SPREAD - 1).clamp(0, 1).sum((1, 2))


def _reach(refined: Refined) -> Tensor:
    """The half-width [B, A, K] of the uniform cluster with each target's variance."""
    return refined.targets.spread * refined.objective.model.distribution.std * math.sqrt(3)


def _distances_and_reaches(refined: Refined) -> tuple[Tensor, Tensor]:
    centre = refined.targets.centre
    return (centre[..., None, :] - centre[..., None]).abs(), _reach(refined)
