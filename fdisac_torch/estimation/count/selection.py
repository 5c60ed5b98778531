"""The one loop over proposals."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from fdisac_torch.estimation.count import proposals
from fdisac_torch.estimation.count.geometry import edges
from fdisac_torch.estimation.count.score import CountPrior, score
from fdisac_torch.estimation.fit import TOLERANCE, Fit, refine
from fdisac_torch.estimation.observation import MAX_COUNT

Proposal = Callable[[Fit, CountPrior], proposals.Pairs]

WHEN_COUNTING = (
    proposals.added,
    proposals.split,
    proposals.one_fewer,
    proposals.narrowed,
    proposals.points,
)
WHEN_GIVEN = (proposals.exchange, proposals.narrowed)
MAX_ROUNDS = MAX_COUNT + 4  # A round moves an item by one target, and it may need a few more to correct itself.
SAME_PLACE = 0.1  # In half beamwidths. Two fits whose edges are all this near each other have the same targets.


def select_count(fits: list[Fit], prior: CountPrior) -> list[Fit]:
    """Move each item to the first proposal that lowers its score, again and again until none does."""
    if prior.keeps_targets:
        return fits
    settled: list[Fit] = []
    earlier = list(fits)
    for index in range(MAX_ROUNDS):
        moved: list[Fit] = []
        for propose in _proposals(prior, is_first_round=index == 0):
            winners = [
                winner
                for fit in fits
                for incumbent, candidate in propose(fit, prior)
                for winner in candidate.where(score(candidate, prior) < score(incumbent, prior) - TOLERANCE)
            ]
            if winners:
                items = torch.cat([each.items for each in winners])
                fits = [rest for fit in fits for rest in fit.where(~torch.isin(fit.items, items))]
                moved += winners
        settled += fits
        refined = [refine(each.items, each.observation, each.plain_parameters(), prior.network) for each in moved]
        # Each comparison has its own number of looks, so an item can go round in a circle. It stops where it returns.
        returns = [(fit, _has_returned(fit, earlier)) for fit in refined]
        settled += [part for fit, has_returned in returns for part in fit.where(has_returned)]
        fits = [part for fit, has_returned in returns for part in fit.where(~has_returned)]
        earlier += fits
        if not fits:
            break
    return settled + fits


def _proposals(prior: CountPrior, is_first_round: bool) -> Sequence[Proposal]:
    """Those of one round, in the order in which they are tried."""
    if prior.is_given:
        return WHEN_GIVEN
    if prior.network is None or not is_first_round:
        return WHEN_COUNTING
    # A recount does not depend on the fit that it challenges, so one try is enough.
    return (partial(proposals.recounted, select=select_count), *WHEN_COUNTING)


def _has_returned(fit: Fit, earlier: list[Fit]) -> Tensor:
    """Which items [B] have the same targets as in one of the `earlier` fits."""
    has_returned = torch.zeros_like(fit.items, dtype=torch.bool)
    for other in earlier:
        if other.count == fit.count:
            ours, theirs = (fit.items[:, None] == other.items).nonzero().unbind(1)
            shifts = (edges(fit)[ours] - edges(other)[theirs]).abs()
            has_returned[ours] |= (shifts < SAME_PLACE * fit.objective.model.half_beamwidth).all((1, 2))
    return has_returned
