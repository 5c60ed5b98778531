"""The one search for the number and the kind of targets.

A reading of a covariance costs `J = looks · (negative log-likelihood) + penalty`. From the coarse stage's reading, the
search moves to any neighbour with a lower J. Eigenvalue criteria such as AIC and MDL would count a wide target several
times.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.coarse import MAX_COARSE_SPREAD
from fdisac_torch.estimation.fit import (
    FADING_LOOKS,
    MISFIT_LIMIT,
    STRAY_LIMIT,
    TOLERANCE,
    Refined,
    Solution,
    likelihood_start,
    plain_fit,
)
from fdisac_torch.estimation.moves import (
    clearances,
    fitted_from,
    gaps,
    half_widths,
    items_of,
    separations,
    with_one_fewer,
    with_one_more,
)
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import SignatureModel

MAX_COUNT = 16  # the search's time grows with its cube
# The chance that noise in one of N independent directions passes for a target. Less misses faint ones.
FALSE_TARGET = math.exp(-6)
# The network has learned how targets fade, so the likelihood overrules it only at these odds. Lower odds split more
# faint targets, and higher ones miss more targets outside its training.
NETWORK_ODDS = 100.0
# A move is tried where a quick estimate of its gain reaches this share of its penalty. Less costs time.
SCREENING = 0.3

# From a solution, the items [B] that a move improves, and their new solutions.
Move = Callable[[Solution], tuple[Tensor, list[Solution]]]


def countable_targets(model: SignatureModel) -> int:
    """The most targets that counting looks for. A ULA's covariance has 2N - 1 real numbers, and the floor takes one."""
    return max(1, min(MAX_COUNT, (2 * model.array.num_antennas - 2) // model.layout.per_target))


def as_points(observation: Observation) -> Observation:
    """The same, to be fitted without spreads."""
    model = observation.model
    return replace(observation, model=replace(model, layout=replace(model.layout, extended=False)))


def identifiable(observation: Observation, count: int) -> Observation:
    """`observation`, or `as_points` of it if its covariance has too few numbers for `count` spreads and the floor."""
    needed = observation.model.layout.per_target * count + 1
    fits = needed < 2 * observation.num_antennas or needed <= observation.model.array.degrees_of_freedom
    return observation if fits else as_points(observation)


@dataclass(frozen=True)
class Detail(Batch):
    """What a caller has no use for, so that the search does not spend its time there."""

    least_gap: Tensor  # [B], in radians: targets that are closer will be joined
    least_share: float  # of the strongest's power: a fainter target will be dropped, and is the last that is added


@dataclass(frozen=True)
class Search:
    """For one batch. `fewest` is what the caller knows of every item, and `learned` [B] the network's counts."""

    fewest: int = 0
    learned: Tensor | None = None
    detail: Detail | None = None

    def count(self, first: Solution) -> list[Solution]:
        """The best readings, as one solution for each group of items. `_as_points` has the last word."""
        solutions = [first]
        for move, repeats in ((self._add, True), (self._drop, True), (self._as_points, False)):
            solutions = [each for current in solutions for each in _descend(current, move, repeats)]
        return solutions

    def keep_count(self, first: Solution) -> list[Solution]:
        """The same where the number of targets is given."""
        return _descend(first, self._swap, False)

    def _price(self, current: Solution, count: int) -> Tensor:
        """The penalty [B] of target number `count`."""
        price = torch.full_like(
            current.observation.snapshots, math.log(current.observation.num_antennas / FALSE_TARGET)
        )
        if self.learned is None:
            return price
        # One that the network has seen need only gain what any three parameters would.
        is_seen, least = count <= self.learned[current.items], current.refined.layout.per_target / 2
        return (price + math.log(NETWORK_ODDS) * ~is_seen).masked_fill(
            is_seen & current.refined.regime.maybe_faded, least
        )

    def _must_have(self, current: Solution) -> Tensor:
        """The fewest targets [B]. Where the eigenvalues alone say that something is there, what it is comes second."""
        return current.observation.has_strong_signal.long().clamp(min=self.fewest)

    def _has_needless(self, refined: Refined) -> Tensor:
        """Which items [B] hold a target that is too faint for the caller."""
        power, share = refined.targets.power, 0 if self.detail is None else self.detail.least_share
        return (power[:, :, None] < share * power[:, None]).any((1, 2))

    def _where_to_add(self, current: Solution, price: Tensor) -> tuple[Tensor, Tensor]:
        """Which items [B] may gain their `price` by one more target, and in which directions [B, S] it may lie."""
        refined, uncertainty = current.refined, current.uncertainty
        enough, allowed = SCREENING * price / refined.regime.looks, uncertainty.point_gain >= 0
        may_split = (uncertainty.gap_gain > enough) | (uncertainty.misfit > MISFIT_LIMIT)
        if self.detail is not None and refined.count:
            gap, is_done = self.detail.least_gap[current.items], self._has_needless(refined)
            allowed = (clearances(refined) > gap[:, None] + refined.objective.model.half_beamwidth) & ~is_done[:, None]
            may_split &= (half_widths(refined).amax((1, 2)) > gap) & ~is_done
        return may_split | ((uncertainty.point_gain * allowed).amax(1) > enough), allowed

    def _add(self, current: Solution) -> tuple[Tensor, list[Solution]]:
        refined, count = current.refined, current.refined.count
        price, is_missed = self._price(current, count + 1), count < self._must_have(current)
        trying, allowed = self._where_to_add(current, price)
        trying = (trying | is_missed) & (count < countable_targets(refined.objective.model))
        if not trying.any():
            return trying, []
        # A peak that pays for itself, clear of every target, needs no split tried beside it.
        is_clear = refined.regime.looks * (current.uncertainty.point_gain * allowed).amax(1) > price
        is_clear &= self.detail is not None
        moved, solutions = torch.zeros_like(trying), []
        for chosen, first_start in ((trying & ~is_clear, 0), (trying & is_clear, -1)):
            for part in current.where(chosen):
                gap = None if self.detail is None else self.detail.least_gap[part.items]
                starts = with_one_more(part.refined, allowed[chosen])[:, first_start:]
                larger = part.resolved(_best(part.refined, starts, gap))
                wins = (_gain(part, larger) > price[chosen]) & (gap is None or gaps(larger.refined) > gap)
                moved[chosen] = wins = wins | is_missed[chosen]
                solutions += larger.where(wins)
        return moved, solutions

    def _drop(self, current: Solution) -> tuple[Tensor, list[Solution]]:
        refined, price = current.refined, self._price(current, current.refined.count)
        # That gain is with the others held still. Neighbours and the floor can take over, so it needs room to spare.
        trying = current.looks * current.uncertainty.weakest_gain < price / SCREENING**2
        if refined.count > 1:  # a gap of several beamwidths is too plain to pass for a fade
            trying |= gaps(refined) < 5 * refined.objective.model.half_beamwidth * (price > refined.layout.per_target)
        trying &= (refined.count > self._must_have(current)) & ~self._has_needless(refined)
        for part in current.where(trying):
            smaller = _best(part.refined, with_one_fewer(part.refined))
            wins = _cost(smaller, part.looks) - _cost(part.refined, part.looks) <= price[trying]
            return trying.masked_scatter(trying, wins), [each.resolved(smaller.take(wins)) for each in part.where(wins)]
        return trying, []

    def _swap(self, current: Solution) -> tuple[Tensor, list[Solution]]:
        """One more and one fewer in either order, where a fit misses a target, holds a needless one or mixes two."""
        refined, uncertainty, looks = current.refined, current.uncertainty, current.refined.regime.looks
        price = math.log(current.observation.num_antennas / FALSE_TARGET)
        trying = (looks * uncertainty.point_gain.amax(1) > price) & (refined.count > 0)
        if refined.count > 1:  # a lone target can only be in the wrong place
            trying |= (looks * uncertainty.weakest_gain < price) | _is_wide(refined, 1)
            trying |= gaps(refined) < refined.objective.model.half_beamwidth
        for part in current.where(trying):
            larger = _best(part.refined, with_one_more(part.refined))
            smaller = _best(part.refined, with_one_fewer(part.refined))
            starts = torch.cat([with_one_fewer(larger), with_one_more(smaller)], 1)
            rivals, each = fitted_from(part.refined, starts), items_of(starts)
            costs = _cost_if_all_real(Solution.of(each, part.observation.take(each), rivals), price)
            cost, best = _cheapest(costs, starts)
            wins = _cost_if_all_real(part, price) - cost > TOLERANCE
            chosen = rivals.take(best[wins])
            return trying.masked_scatter(trying, wins), [some.resolved(chosen) for some in part.where(wins)]
        return trying, []

    def _as_points(self, current: Solution) -> tuple[Tensor, list[Solution]]:
        """Coherent reflectors pay off only once all are in the fit, so points are added up to the most there can be."""
        observation = current.observation
        # So few snapshots do not show the noise, and then nothing says whether the clusters have left something.
        is_blind = (observation.snapshots <= FADING_LOOKS) & (observation.given_noise is None)
        trying = is_blind | (current.uncertainty.misfit > MISFIT_LIMIT) | _is_wide(current.refined, 1.5)
        trying &= self.detail is None  # a caller that joins neighbours would join the points again
        for part in current.where(trying):
            counts, readings = _best_points(part)
            solutions = []
            for count in counts[counts > 0].unique().tolist():
                [chosen], targets = part.where(counts == count), readings[count - 1].take(counts == count).targets
                final = identifiable(chosen.observation, count)
                solutions.append(Solution.solve(chosen.items, final, final.model.layout.pack(*targets)))
            return trying.masked_scatter(trying, counts > 0), solutions
        return trying, []


def _descend(current: Solution, move: Move, repeats: bool) -> list[Solution]:
    """`current` after a `move` wherever that lowers the cost, again and again if it `repeats`."""
    has_moved, moved = move(current)
    return (current.where(~has_moved) if moved else [current]) + [
        each for new in moved for each in (_descend(new, move, True) if repeats else [new])
    ]


def _cost(refined: Refined, looks: Tensor) -> Tensor:
    """J [B] without the penalty for each target. A target inside another is more often a bright spot of that one."""
    reach = half_widths(refined)
    is_nested = separations(refined) < reach[..., None, :].maximum(reach[..., None])
    # Spreads have a half-normal prior, whose two standard deviations a coarse stage covers, with a flat tail.
    unlikely = -math.log(FALSE_TARGET)
    widths = (2 * (reach / MAX_COARSE_SPREAD).square()).clamp(max=unlikely).sum((1, 2))
    return looks * refined.fit.cost + widths + unlikely * is_nested.all(1).triu(1).sum((1, 2))


def _gain(smaller: Solution, larger: Solution) -> Tensor:
    """The fall in `_cost` [B], under the richer reading's objective, which alone knows whether the signal has faded."""
    floor = smaller.refined.targets.floor.maximum(larger.refined.targets.floor)
    same = _best(larger.refined, smaller.refined.layout.with_floor(smaller.refined.fit.parameters, floor)[:, None])
    return _cost(same, larger.looks) - _cost(larger.refined, larger.looks)


def _cost_if_all_real(solution: Solution, price: float) -> Tensor:
    """`_cost` [B] where the count is given. A target that gains less than its `price` then pays the difference."""
    looks = solution.refined.regime.looks
    return _cost(solution.refined, looks) + (price - looks * solution.uncertainty.weakest_gain).clamp(min=0)


def _best(refined: Refined, starts: Tensor, least_gap: Tensor | None = None) -> Refined:
    """Each item's cheapest fit from `starts` [B, V, P], which all have one number of targets, with that gap [B]."""
    fits = fitted_from(refined, starts)
    costs = _cost(fits, fits.regime.looks)
    if least_gap is not None:
        costs = costs.masked_fill(gaps(fits) <= least_gap[items_of(starts)], torch.inf)
    return replace(refined, fit=fits.fit.take(_cheapest(costs, starts)[1]))


def _cheapest(costs: Tensor, starts: Tensor) -> tuple[Tensor, Tensor]:
    """Each item's lowest [B] of the `costs` [B V] of its `starts` [B, V, P], and its place among them all."""
    cost, variant = costs.nan_to_num(torch.inf).view(starts.shape[:2]).min(1)
    return cost, starts.shape[1] * torch.arange(len(starts), device=starts.device) + variant


def _is_wide(refined: Refined, times: float) -> Tensor:
    """Whether a target is that many `times` wider than a coarse stage looks, and so may be several. [B]"""
    return (half_widths(refined) > times * MAX_COARSE_SPREAD).any((1, 2))


def _best_points(current: Solution) -> tuple[Tensor, list[Refined]]:
    """The number of points [B] that beats the clusters, or 0, and the best points for each number from 1."""
    observation, size = current.observation, current.observation.num_antennas
    price, clusters = math.log(size / FALSE_TARGET), plain_fit(observation, current.refined.plain_parameters())[0]
    # A signal of rank r tells (N + r) / 2 points or more apart in more than one way.
    most = ((size + observation.signal_rank().clamp(min=1) - 1) // 2).clamp(max=min(size - 1, MAX_COUNT))
    points, nothing = as_points(observation), observation.scale.new_zeros(len(observation), clusters.layout.axes, 0)
    refined, _ = plain_fit(points, likelihood_start(points, nothing, nothing))
    counts, best = torch.zeros_like(most), torch.zeros_like(observation.scale)
    readings: list[Refined] = []
    while (len(readings) < most).any():
        refined, looks = plain_fit(points, _best(refined, with_one_more(refined)).fit.parameters)
        readings.append(refined)
        # A point has no spread to fit, which saves it what Akaike asks of a parameter.
        lead = _cost(clusters, looks) + price * clusters.count - _cost(refined, looks) - (price - 1) * refined.count
        is_explained = observation.stray_share(refined.targets.floor) < STRAY_LIMIT
        wins = (lead > best) & (len(readings) <= most) & is_explained
        counts, best = counts.masked_fill(wins, len(readings)), lead.where(wins, best)
        most = most.masked_fill(is_explained & (counts > 0) & ~wins, 0)
    return counts, readings
