"""Trial fits, by which a proposal brings a candidate and its incumbent under one likelihood."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from torch import Tensor

from fdisac_torch.estimation.count.neighbours import Neighbours
from fdisac_torch.estimation.count.score import CountPrior, score
from fdisac_torch.estimation.fit import Fit, Likelihood, minimize_likelihood

# An incumbent and a candidate for the same items, again and again.
Pairs = Iterator[tuple[Fit, Fit]]

RANKING_ITERATIONS = 10  # A neighbour that needs more is seldom the winner.
NO_PRIOR = CountPrior()


def best_of(fit: Fit, starts: Neighbours, prior: CountPrior = NO_PRIOR, goal: Tensor | None = None) -> Fit:
    """Each item's best fit from its `starts`, under the likelihood of `fit` without the network's prior.

    Starts that cannot reach the cost `goal` [B] are given up early.
    """
    owners, parameters = starts
    fit = replace(fit, objective=replace(cast(Likelihood, fit.objective), network=None))
    has_rivals = len(owners) > len(fit.items)
    repeated = fit.take(owners) if has_rivals else fit
    likelihood = cast(Likelihood, repeated.objective)
    goals = None if goal is None else goal[owners]
    minima = minimize_likelihood(likelihood, parameters, max_iterations=RANKING_ITERATIONS, goal=goals)
    if has_rivals:
        minima = minima.take(_lowest_of_each(owners, score(replace(repeated, minimum=minima), prior)))
    return replace(fit, minimum=minima)


def _lowest_of_each(owners: Tensor, scores: Tensor) -> Tensor:
    """The place [B] of each owner's lowest score, for `owners` and `scores` [V]. A score of NaN comes last."""
    by_score = scores.argsort(stable=True)
    by_owner = by_score[owners[by_score].argsort(stable=True)]
    sizes = owners.bincount()
    return by_owner[sizes.cumsum(0) - sizes]


def under_likelihood_of(judge: Fit, fit: Fit) -> Fit:
    """The targets of `fit`, fitted again under the likelihood of `judge`."""
    likelihood = replace(cast(Likelihood, judge.objective), model=fit.objective.model)
    start = fit.layout.with_floor(fit.parameters, fit.targets.floor.maximum(judge.targets.floor))
    minimum = minimize_likelihood(likelihood, start, max_iterations=RANKING_ITERATIONS)
    return replace(judge, observation=fit.observation, objective=likelihood, minimum=minimum)
