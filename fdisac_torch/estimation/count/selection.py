"""The one loop over proposals."""

import torch

from fdisac_torch.estimation.count import proposals
from fdisac_torch.estimation.count.score import CountPrior, score
from fdisac_torch.estimation.fit import TOLERANCE, Fit, refine
from fdisac_torch.estimation.observation import MAX_COUNT

WHEN_COUNTING = (proposals.added, proposals.split, proposals.one_fewer, proposals.narrowed, proposals.points)
WHEN_GIVEN = (proposals.exchange, proposals.narrowed)
# Each comparison has its own number of looks, so in rare cases the proposals could go round in a circle.
MAX_ROUNDS = MAX_COUNT + 4


def select_count(fits: list[Fit], prior: CountPrior) -> list[Fit]:
    """Move each item to the first proposal that lowers its score, again and again until none does."""
    if prior.keeps_targets:
        return fits
    settled: list[Fit] = []
    for _ in range(MAX_ROUNDS):
        moved: list[Fit] = []
        for propose in WHEN_GIVEN if prior.is_given else WHEN_COUNTING:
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
        fits = [refine(each.items, each.observation, each.plain_parameters(), prior.network) for each in moved]
        if not fits:
            break
    return settled + fits
