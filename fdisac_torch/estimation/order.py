"""Adding, splitting, merging and dropping targets: to count them, and to leave a local minimum.

Eigenvalue criteria such as AIC and MDL count a wide target several times. Here a target counts if it raises
the fading-aware likelihood by more than noise or fading would.
"""

import math
from collections import defaultdict
from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse_fft import MAX_COARSE_SPREAD
from fdisac_torch.estimation.gauss_newton import Fit, minimize
from fdisac_torch.estimation.objectives import model_covariance, pack, unpack
from fdisac_torch.estimation.observation import MIN_NOISE, Observation
from fdisac_torch.estimation.refinement import FADING_LOOKS, Refined, likelihood_start, refine_ml
from fdisac_torch.estimation.residual import Scan, deviance
from fdisac_torch.estimation.uncertainty import PRIOR_LOOKS, assess
from fdisac_torch.model.covariance import trace, trace_of_product

MAX_COUNT = 16
# Rival starts only have to be ranked.
RIVAL_TOLERANCE = 0.05
RIVAL_ITERATIONS = 20
UNLIKELY_PRICE = 8.0  # in log-likelihood


def countable_targets(num_antennas: int) -> int:
    """The most targets that counting looks for. A ULA's covariance has 2N - 1 real numbers, and a target takes 3."""
    return max(1, min(MAX_COUNT, (2 * num_antennas - 2) // 3))


def significant_gain(num_antennas: int) -> float:
    """The log-likelihood that a target must add. The first term pays for searching about N directions."""
    return math.log(num_antennas) + 6.0


def count_targets(
    observation: Observation, angle: Tensor, spread: Tensor, guess: Tensor
) -> list[tuple[Tensor, Refined]]:
    """Search up and down from the first `guess` [B] of the candidates `angle` and `spread` [B, C].

    Returns (items, their fit) for each number of targets that was found.
    """
    most, threshold = countable_targets(observation.num_antennas), significant_gain(observation.num_antennas)
    guess = guess.clamp(max=most)
    rising: dict[int, list[tuple[Tensor, Tensor]]] = defaultdict(list)
    falling: dict[int, list[tuple[Tensor, Tensor]]] = defaultdict(list)
    for count in guess.unique().tolist():
        items = (guess == count).nonzero()[:, 0]
        start = likelihood_start(observation.take(items), angle[items, :count], spread[items, :count])
        rising[count].append((items, start))

    for count in range(most):
        if waiting := _refit(observation, rising[count]):
            items, part, current = waiting
            larger = refine_ml(part, replace(current, fit=grow(current)).plain_parameters())
            same = _best_of(larger, _with_floor_of(larger, current.fit.parameters)[:, None])
            promote = _worth(part, larger) * (same.cost - larger.fit.cost) > threshold
            rising[count + 1].append((items[promote], larger.plain_parameters()[promote]))
            falling[count].append((items[~promote], current.plain_parameters()[~promote]))
    falling[most] = rising[most]

    found = []
    for count in range(most, -1, -1):
        if waiting := _refit(observation, falling[count]):
            items, part, current = waiting
            keep = torch.ones_like(items, dtype=torch.bool)
            if count:
                smaller = replace(current, fit=shrink(current))
                keep = _worth(part, current) * (smaller.fit.cost - current.fit.cost) > threshold
                falling[count - 1].append((items[~keep], smaller.plain_parameters()[~keep]))
            if keep.any():
                found.append((items[keep], current.take(keep)))
    return found


def _worth(observation: Observation, refined: Refined) -> Tensor:
    """How many looks [B] a gain in likelihood is worth: T, or FADING_LOOKS, less where the fading is deep."""
    measured = FADING_LOOKS * (assess(observation, refined).signal_looks / PRIOR_LOOKS).clamp(max=1)
    return torch.where(refined.regime.faded, measured, observation.snapshots)


def _refit(observation: Observation, queue: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Observation, Refined] | None:
    if not any(len(items) for items, _ in queue):
        return None
    items, starts = (torch.cat(parts) for parts in zip(*queue, strict=True))
    part = observation.take(items)
    return items, part, refine_ml(part, starts)


def _with_floor_of(refined: Refined, parameters: Tensor) -> Tensor:
    return torch.cat([parameters[:, :-1], parameters[:, -1:].maximum(refined.fit.parameters[:, -1:])], -1)


def repair(observation: Observation, refined: Refined) -> list[tuple[Tensor, Refined]]:
    """Where a fit misses a target, holds a needless one or mixes two, try one more target and then one fewer.

    Returns (items, their fit) for the items that this left alone and for those that it improved.
    """
    everything = torch.arange(len(observation), device=observation.scale.device)
    threshold, looks = significant_gain(observation.num_antennas), refined.regime.looks
    weight, _ = refined.objective.weight_and_cost(model_covariance(refined.objective.model, refined.fit.parameters))
    suspect = looks * _residual_peak(refined, weight)[2] > threshold
    if refined.fit.parameters.shape[-1] // 3 > 1:  # a lone target can only be in the wrong place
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
    overlaps = (apart < reach[:, None] + reach[..., None]).triu(1).any((1, 2))
    return overlaps | (reach > MAX_COARSE_SPREAD).any(-1)


def _residual_peak(refined: Refined, weight: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The point target that would add most to the fit: its power, angle and gain in likelihood a look. Each [B]."""
    scan = Scan.of(refined.objective, weight)
    ratio, best = scan.share(refined.objective.data[:, None])[:, 0].nan_to_num(1.0).clamp(min=1.001).max(-1)
    angle = scan.angles[best]
    norm = refined.objective.model.array.response(angle).abs().square().sum(-1)
    power = (ratio - 1) * norm / scan.response.gather(-1, best[:, None])[:, 0]
    return power.clamp(min=MIN_NOISE), angle, deviance(ratio)


def _weakest_gain(refined: Refined, weight: Tensor) -> Tensor:
    """Roughly the likelihood a look [B] that the least of the targets adds."""
    power, angle, spread, _ = unpack(refined.fit.parameters)
    signatures = refined.objective.model.signatures(angle, spread)
    share = (power * trace_of_product(signatures, weight[:, None]) / trace(signatures)).amin(-1).clamp(max=1 - 1e-9)
    return deviance(1 / (1 - share))


def grow(refined: Refined) -> Fit:
    """The best fit with one more target: a new one at the residual's peak, or an old one split in two."""
    model, parameters = refined.objective.model, refined.fit.parameters
    power, angle, spread, floor = unpack(parameters)
    new_power, new_angle, _ = _residual_peak(
        refined, refined.objective.weight_and_cost(model_covariance(model, parameters))[0]
    )
    count = angle.shape[-1]
    split = torch.eye(count + 1, count, dtype=power.dtype, device=power.device)  # the last start splits nothing
    shift = (spread * model.distribution.std * math.sqrt(3) / 2).clamp(min=model.half_beamwidth / 8)

    def starts(old: Tensor, first_half: Tensor, second_half: Tensor, new: Tensor) -> Tensor:
        added = torch.cat([second_half, new[:, None]], -1)
        return torch.cat([torch.lerp(old[:, None], first_half[:, None], split), added[..., None]], -1)

    return _best_of(
        refined,
        pack(
            starts(power, power / 2, power / 2, new_power),
            starts(angle, angle - shift, angle + shift, new_angle),
            starts(spread, spread / 2, spread / 2, torch.full_like(floor, model.half_beamwidth / 4)),
            floor[:, None].expand(-1, count + 1),
        ),
    )


def shrink(refined: Refined) -> Fit:
    """The best fit with one target fewer: one dropped, or two neighbours merged."""
    power, angle, spread, floor = unpack(refined.fit.parameters)
    angle, order = angle.sort(-1)
    power, spread = power.gather(-1, order), spread.gather(-1, order)
    count, reach = angle.shape[-1], refined.objective.model.distribution.std * math.sqrt(3)
    low = torch.minimum(*_neighbours(angle - reach * spread))
    high = torch.maximum(*_neighbours(angle + reach * spread))
    merged = torch.stack([torch.add(*_neighbours(power)), (low + high) / 2, (high - low) / (2 * reach)])
    slots = torch.arange(count - 1, device=angle.device)
    others = slots + (slots >= torch.arange(count, device=angle.device)[:, None])  # [dropped, kept]
    dropped = torch.stack([power, angle, spread])[:, :, others]
    joined = torch.where(slots[:, None] == slots, merged[:, :, None], dropped[:, :, 1:])
    floors = torch.cat(
        [floor[:, None] + power / refined.objective.data.shape[-1], floor[:, None].expand(-1, count - 1)], 1
    )
    power, angle, spread = torch.cat([dropped, joined], 2)
    return _best_of(refined, pack(power, angle, spread, floors))


def _neighbours(values: Tensor) -> tuple[Tensor, Tensor]:
    return values[:, :-1], values[:, 1:]


def _best_of(refined: Refined, starts: Tensor) -> Fit:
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
    nested = (apart < reach[:, None].maximum(reach[..., None])).triu(1).sum((1, 2))
    too_wide = (reach / MAX_COARSE_SPREAD - 1).clamp(0, 1).sum(-1)
    return refined.fit.cost + (nested + too_wide) * UNLIKELY_PRICE / refined.regime.looks


def _distances_and_reaches(refined: Refined) -> tuple[Tensor, Tensor]:
    _, angle, spread, _ = unpack(refined.fit.parameters)
    return (angle[:, None] - angle[..., None]).abs(), spread * refined.objective.model.distribution.std * math.sqrt(3)
