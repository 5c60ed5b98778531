"""The proposal of points alone, which starts afresh where the others change one target at a time."""

from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import Start
from fdisac_torch.estimation.count.geometry import has_wider
from fdisac_torch.estimation.count.neighbours import all_larger
from fdisac_torch.estimation.count.score import CountPrior, score
from fdisac_torch.estimation.count.trials import NO_PRIOR, Pairs, best_of, under_likelihood_of
from fdisac_torch.estimation.fit import (
    MISFIT_LIMIT,
    STRAY_LIMIT,
    Fading,
    Fit,
    initial_parameters,
    minimize_likelihood,
    plain_likelihood,
    refine,
)
from fdisac_torch.estimation.observation import MAX_COUNT


def points(fit: Fit, prior: CountPrior) -> Pairs:
    """A new start from points alone, for coherent reflectors and for more sources than the array has spreads for."""
    if not prior.may_be_points:
        return
    observation = fit.observation
    # So few snapshots do not show the noise, and then nothing says whether the clusters have left something out.
    is_blind = (observation.snapshots <= 8) & (observation.given_noise is None)
    for part in fit.where(is_blind | (fit.misfit > MISFIT_LIMIT) | _may_hide_coherent_points(fit)):
        counts, chain = _chain_of_points(part)
        for count in counts[counts > 0].unique().tolist():
            incumbent = part.take(counts == count)
            extended = incumbent.observation.fit_for(count)
            start = extended.model.layout.pack(*chain[count].take(counts == count).targets)
            candidate = refine(incumbent.items, extended, start)
            yield under_likelihood_of(candidate, incumbent), candidate


def _may_hide_coherent_points(fit: Fit) -> Tensor:
    """Which items [B] have a target wider than a beam in a signal of rank one. One look shows no misfit within it."""
    if not fit.has_one_look.any():
        return fit.has_one_look
    may_hide = fit.has_one_look & has_wider(fit, fit.objective.model.half_beamwidth)
    return may_hide.masked_scatter(may_hide, fit.observation.take(may_hide).signal_rank() == 1)


def _chain_of_points(fit: Fit) -> tuple[Tensor, list[Fit]]:
    """The best number of points [B], or 0 if none explains the signal, and the fit of each number from 0.

    With coherent reflectors the likelihood improves only once all of them are in the model. So every count is tried
    until the signal is explained, and not only until one fails to help.
    """
    observation = fit.observation.as_points()
    size = observation.num_antennas
    # A signal of rank r can be written as (N + r) / 2 points or more in several ways.
    most = ((size + observation.signal_rank().clamp(min=1) - 1) // 2).clamp(max=min(size - 1, MAX_COUNT))
    nothing = Start.empty(observation)
    likelihood = replace(plain_likelihood(observation), looks=fit.fading.looks)
    minimum = minimize_likelihood(likelihood, initial_parameters(observation, nothing.centre, nothing.spread))
    no_noise = torch.zeros_like(observation.noise)
    chain = [Fit(fit.items, observation, likelihood, minimum, Fading.none(fit.fading.looks), no_noise)]
    counts = torch.zeros_like(most)
    lowest = torch.full_like(no_noise, torch.inf)
    while (len(chain) <= most).any():
        larger = best_of(chain[-1], all_larger(chain[-1]))
        larger = replace(larger, minimum=minimize_likelihood(likelihood, larger.parameters))
        chain.append(larger)
        is_explained = observation.stray_share(larger.targets.floor) < STRAY_LIMIT
        scores = score(larger, NO_PRIOR)
        wins = is_explained & (larger.count <= most) & (scores < lowest)
        counts = counts.masked_fill(wins, larger.count)
        lowest = scores.where(wins, lowest)
        most = most.masked_fill(is_explained & (counts > 0) & ~wins, 0)
    return counts, chain
