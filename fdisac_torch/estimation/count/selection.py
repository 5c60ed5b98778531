"""The one loop over proposals."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation.count import coherent, endfire, proposals
from fdisac_torch.estimation.count.close_calls import CloseCall, close_calls_of, uncertain_items
from fdisac_torch.estimation.count.geometry import edges
from fdisac_torch.estimation.count.score import CountPrior, score
from fdisac_torch.estimation.count.trials import Pairs
from fdisac_torch.estimation.fit import TOLERANCE, Fit, refine_near
from fdisac_torch.estimation.observation import MAX_COUNT, Observation
from fdisac_torch.model import Layout

Proposal = Callable[[Fit, CountPrior], Pairs]

RESHAPING = (proposals.narrowed, endfire.unfolded)
WHEN_COUNTING = (proposals.one_more, proposals.one_fewer, proposals.searched, *RESHAPING, coherent.points)
WHEN_GIVEN = (proposals.exchange, *RESHAPING)
MAX_ROUNDS = MAX_COUNT + 4  # A round moves an item by one target, and it may need a few more to correct itself.
SAME_PLACE = 0.1  # In half beamwidths. Two fits whose edges are all this near each other have the same targets.


class Selection(NamedTuple):
    """The outcome for a batch."""

    fits: list[Fit]  # Those with the lowest scores, in groups of items that have one count.
    uncertain: set[int]  # The places of the items for which another count scores almost as well.


def select_count(observation: Observation, fits: list[Fit], prior: CountPrior) -> Selection:
    """Move each item of `observation` to the first proposal that lowers its score, again and again until none does."""
    if prior.keeps_targets:
        return Selection(fits, set())
    close_calls: set[CloseCall] = set()
    settled: list[Fit] = []
    earlier = list(fits)
    for _ in range(MAX_ROUNDS):
        moved: list[Fit] = []
        for propose in WHEN_GIVEN if prior.is_given else WHEN_COUNTING:
            winners, fits = _challenge(fits, propose, prior, close_calls)
            moved += winners
        settled += fits
        # Each comparison has its own number of looks, so an item can go round in a circle. It stops where it returns.
        returns = [(fit, _has_returned(fit, earlier)) for fit in _refined_together(observation, moved, prior)]
        settled += [part for fit, has_returned in returns for part in fit.where(has_returned)]
        fits = [part for fit, has_returned in returns for part in fit.where(~has_returned)]
        earlier += fits
        if not fits:
            break
    settled += fits
    return Selection(settled, uncertain_items(settled, close_calls))


def _challenge(
    fits: list[Fit], propose: Proposal, prior: CountPrior, close_calls: set[CloseCall]
) -> tuple[list[Fit], list[Fit]]:
    """The candidates of one proposal that lower their items' scores, and the `fits` of all other items.

    The comparisons that could have gone either way are added to `close_calls`.
    """
    winners: list[Fit] = []
    for fit in fits:
        for incumbent, candidate in propose(fit, prior):
            gain = score(incumbent, prior) - score(candidate, prior)
            winners += candidate.where(gain > TOLERANCE)
            close_calls |= close_calls_of(incumbent, candidate, gain)
    if not winners:
        return [], fits
    items = torch.cat([each.items for each in winners])
    return winners, [rest for fit in fits for rest in fit.where(~torch.isin(fit.items, items))]


def _refined_together(observation: Observation, winners: list[Fit], prior: CountPrior) -> list[Fit]:
    """The `winners` at the minimum of the whole objective.

    Those that have the same kind and number of targets become one fit, since a step of a few items costs as much as a
    step of one.
    """
    groups: dict[tuple[Layout, int], list[Fit]] = {}
    for each in winners:
        groups.setdefault((each.layout, each.count), []).append(each)
    fits = []
    for (layout, _), group in groups.items():
        items = torch.cat([each.items for each in group])
        part = group[0].observation if len(group) == 1 else observation.take(items).with_spreads(layout.extended)
        parameters = torch.cat([each.plain_parameters() for each in group])
        fits.append(refine_near(items, part, parameters, prior.network))
    return fits


def _has_returned(fit: Fit, earlier: list[Fit]) -> Tensor:
    """Which items [B] have the same targets as in one of the `earlier` fits."""
    has_returned = torch.zeros_like(fit.items, dtype=torch.bool)
    for other in earlier:
        if other.count == fit.count:
            ours, theirs = (fit.items[:, None] == other.items).nonzero().unbind(1)
            shifts = (edges(fit)[ours] - edges(other)[theirs]).abs()
            has_returned[ours] |= (shifts < SAME_PLACE * fit.objective.model.half_beamwidth).all((1, 2))
    return has_returned
