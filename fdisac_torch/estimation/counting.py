"""How many targets there are.

Eigenvalue criteria such as AIC and MDL count a wide target several times. Here a target counts if it raises
the fading-aware likelihood by more than noise or fading would.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import Start
from fdisac_torch.estimation.fit import MISFIT_LIMIT, Solution, likelihood_start
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.rivals import (
    best_of,
    grow,
    has_neighbours,
    nesting_price,
    shrink,
    significant_gain,
    width_price,
)
from fdisac_torch.model import SignatureModel, manifold, never_compiled

MAX_COUNT = 16  # the search's time grows with its cube
# A fit with one more target is tried where one direction alone promises this share of the gain that it needs.
PROMISE_SHARE = 0.3
# The network has seen the same data and learned how targets fade, so the likelihood overrules its count only at
# these odds. Lower odds split more faint targets, and higher ones miss more targets outside its training.
NETWORK_ODDS = 100.0


@dataclass(frozen=True)
class Effort:
    """How hard counting looks. A caller that merges neighbours anyway has no use for telling them apart."""

    resolve: bool = True  # try splitting and merging targets, and reading them as points
    faintest: float = 0.0  # the share of an item's power below which no target is sought


def countable_targets(model: SignatureModel) -> int:
    """The most targets that counting looks for. A ULA's covariance has 2N - 1 real numbers, and the floor takes one."""
    return max(1, min(MAX_COUNT, (2 * model.array.num_antennas - 2) // model.layout.per_target))


def without_faint(observation: Observation, start: Start, share: float) -> Start:
    """`start`, in which only candidates whose Capon power reaches `share` of the strongest's are likely."""
    steering = manifold.working_vectors(
        observation.model.array, observation.model.array.towards(*start.centre.unbind(1))
    )
    passed = ((steering.conj() @ observation.loaded_inverse()) * steering).sum(-1).real
    power = steering.abs().square().sum(-1) / passed
    likely = start.likely & (power > share * power.amax(-1, keepdim=True))
    order = likely.long().argsort(dim=-1, descending=True, stable=True)
    centre, spread = (each.gather(-1, order[:, None].expand_as(each)) for each in (start.centre, start.spread))
    stds = (each if each is None else each.gather(-1, order[:, None]) for each in (start.centre_std, start.spread_std))
    return Start(centre, spread, likely.gather(-1, order), *stds)


def count_targets(observation: Observation, start: Start, effort: Effort) -> list[Solution]:
    """Search up and down from the likely candidates of `start`. Returns one solution for each group of items."""
    most, threshold = countable_targets(observation.model), significant_gain(observation.num_antennas)
    is_learned = start.centre_std is not None
    guess = start.likely.sum(-1).clamp(max=most)
    rising: dict[int, list[tuple[Tensor, Tensor]]] = defaultdict(list)
    falling: dict[int, list[tuple[Tensor, Tensor]]] = defaultdict(list)
    found: list[Solution] = []
    for count in guess.unique().tolist():
        items = (guess == count).nonzero()[:, 0]
        centre, spread = (each[items, :, :count] for each in (start.centre, start.spread))
        rising[count].append((items, likelihood_start(_part(observation, items), centre, spread)))

    def settle(current: Solution, count: int) -> None:
        needed = torch.full_like(current.worth, threshold)
        if is_learned:  # its targets stay unless they gain no more than any three parameters would
            vouched = current.refined.regime.maybe_faded & (count <= guess[current.items])
            needed = needed.masked_fill(vouched, current.refined.layout.per_target / 2)
        fewer, parameters = _one_fewer(current, needed, effort)
        found.extend(current.where(~fewer))
        falling[count - 1].append((current.items[fewer], parameters))

    for count in range(most + 1):
        for current in _solved(observation, rising[count]):
            more, parameters = _one_more(current, threshold + is_learned * math.log(NETWORK_ODDS), count < most, effort)
            rising[count + 1].append((current.items[more], parameters))
            for rest in current.where(~more):
                settle(rest, count)
    for count in range(most - 1, -1, -1):
        for current in _solved(observation, falling[count]):
            settle(current, count)
    return found


def _solved(observation: Observation, queue: list[tuple[Tensor, Tensor]]) -> list[Solution]:
    if not (queue := [entry for entry in queue if len(entry[0])]):
        return []
    items, starts = (torch.cat(parts) for parts in zip(*queue, strict=True))
    return [Solution.solve(items, _part(observation, items), starts)]


def _part(observation: Observation, items: Tensor) -> Observation:
    return observation if len(observation) == 1 else observation.take(items)


@never_compiled
def _one_more(current: Solution, needed: float, allowed: bool, effort: Effort) -> tuple[Tensor, Tensor]:
    """Which items [B] gain the `needed` log-likelihood from one more target, and their parameters with it."""
    uncertainty, refined = current.uncertainty, current.refined
    promise = refined.regime.looks * uncertainty.peak_gain.maximum(uncertainty.gap_gain)
    # The eigenvalues alone say that something is there. What it is comes second.
    is_missed = current.observation.has_strong_signal & (refined.count == 0)
    trying = ((promise > PROMISE_SHARE * needed) | (uncertainty.misfit > MISFIT_LIMIT) | is_missed) & allowed
    if not effort.resolve:
        is_notable = uncertainty.peak_power > effort.faintest * current.observation.num_antennas
        # A car and its image in a wall may read as one wide target. Only a strong echo shows the gap.
        is_wide = (width_price(refined) > 0) & (current.observation.noise < 2 * effort.faintest)
        trying = ((refined.regime.looks * uncertainty.peak_gain > needed) & is_notable | is_missed | is_wide) & allowed
    for part in current.where(trying):
        larger = Solution.solve(
            part.items,
            part.observation,
            replace(
                part.refined, fit=grow(part.refined, split=effort.resolve or bool(width_price(part.refined).any()))
            ).plain_parameters(),
        )
        floor = part.refined.targets.floor.maximum(larger.refined.targets.floor)
        same = best_of(larger.refined, refined.layout.with_floor(part.refined.fit.parameters, floor)[:, None])
        gain = (
            larger.worth * (same.cost - larger.refined.fit.cost)
            - nesting_price(larger.refined)
            + nesting_price(part.refined)
        )
        better = (gain > needed) | is_missed[trying]
        return trying.masked_scatter(trying, better), larger.refined.plain_parameters()[better]
    return trying, refined.fit.parameters[:0]


@never_compiled
def _one_fewer(current: Solution, needed: Tensor, effort: Effort) -> tuple[Tensor, Tensor]:
    """Which items [B] have a target that adds less than the `needed` [B] likelihood, and their parameters without."""
    refined, threshold = current.refined, significant_gain(current.observation.num_antennas)
    # That gain is with the others held still. Neighbours and the floor can take over, so it needs room to spare.
    trying = current.worth * current.uncertainty.weakest_gain < needed / (PROMISE_SHARE**2 if effort.resolve else 1)
    if refined.count > 1 and effort.resolve:
        trying |= has_neighbours(refined) & ((needed == threshold) | (nesting_price(refined) > 0))
    trying &= refined.count > current.observation.has_strong_signal.long()
    for part in current.where(trying):
        smaller = replace(part.refined, fit=shrink(part.refined, merge=effort.resolve))
        gain = (
            part.worth * (smaller.fit.cost - part.refined.fit.cost)
            - nesting_price(part.refined)
            + nesting_price(smaller)
        )
        needless = gain <= needed[trying]
        return trying.masked_scatter(trying, needless), smaller.plain_parameters()[needless]
    return trying, refined.fit.parameters[:0]
