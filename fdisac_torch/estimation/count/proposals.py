"""The other sets of targets that a fit is compared with.

A proposal yields pairs of an incumbent and a candidate for some items, both fitted under one likelihood. As in an
F-test, that likelihood has the looks of the richer model, since a model that lacks a target mistakes it for fading.
Proposals decide nothing. They skip the items that have no hope of winning, and only to save time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import LEAST_DARK_WIDTH, MAX_COARSE_SPREAD, Start, is_half_dark
from fdisac_torch.estimation.count.geometry import close_pairs, half_widths, has_wider, nearest_target
from fdisac_torch.estimation.count.neighbours import (
    Neighbours,
    all_larger,
    all_smaller,
    with_one_added,
    with_one_fewer,
    with_one_split,
)
from fdisac_torch.estimation.count.score import CountPrior, detection_threshold, score
from fdisac_torch.estimation.fit import (
    MISFIT_LIMIT,
    STRAY_LIMIT,
    TYPICAL_LOOKS,
    Fading,
    Fit,
    Likelihood,
    initial_parameters,
    minimize_likelihood,
    plain_likelihood,
    refine,
)
from fdisac_torch.estimation.observation import MAX_COUNT

Pairs = Iterator[tuple[Fit, Fit]]

# A proposal is tried where a quick estimate of its gain is within these factors of the threshold.
PEAK_SCREEN = 0.6
GAP_SCREEN = 0.3  # A gap spans several directions, and the estimate sees only the deepest.
WEAK_SCREEN = 5.0  # The other targets and the floor can take over much of what a target gains.
# In half beamwidths. A gap this wide may gain nothing, and each further half beamwidth gains about 1 in each look.
WIDEST_FADE = 2.0
RANKING_ITERATIONS = 10  # A neighbour that needs more is seldom the winner.
NO_PRIOR = CountPrior()


def added(fit: Fit, prior: CountPrior) -> Pairs:
    """A new target at the residual's highest peak."""
    has_peak = fit.fading.looks * fit.residual.peak_gain > PEAK_SCREEN * _next_penalty(fit, prior)
    if prior.faintest_share and fit.count:
        has_peak &= fit.targets.power.amin(1) > prior.faintest_share * fit.targets.power.amax(1)
    if fit.count < max(prior.fewest, 1):  # `least_count` is never more than this.
        has_peak |= fit.count < prior.least_count(fit)
    return _grown(fit, has_peak, with_one_added)


def split(fit: Fit, prior: CountPrior) -> Pairs:
    """The target that has the deepest gap, cut in two."""
    if fit.count:
        yield from _grown(fit, has_gap(fit, prior), _split_at_the_gap)


def _split_at_the_gap(fit: Fit) -> Neighbours:
    directions, _ = fit.objective.model.rays_inside(fit.objective.sector)
    return with_one_split(fit, nearest_target(fit, directions.T[fit.residual.gap_place]))


def has_gap(fit: Fit, prior: CountPrior) -> Tensor:
    """Which items [B] have a gap within a target that another target might explain."""
    # An unexplained gap passes for deep fading, so the fit's own looks would understate its gain.
    looks = fit.fading.looks.maximum(fit.observation.snapshots.clamp(max=TYPICAL_LOOKS))
    return looks * fit.residual.gap_gain > GAP_SCREEN * _next_penalty(fit, prior)


def _next_penalty(fit: Fit, prior: CountPrior) -> Tensor:
    """What one more target would have to gain, [B]."""
    return prior.penalties(fit, fit.count + 1)[:, -1]


def _grown(fit: Fit, is_promising: Tensor, starts: Callable[[Fit], Neighbours]) -> Pairs:
    """The best of the `starts` that have one target more."""
    if fit.count >= fit.observation.most_targets:
        return
    for part in fit.where(is_promising):
        larger = _best_of(part, starts(part))
        candidate = refine(part.items, part.observation, larger.plain_parameters())
        yield under_likelihood_of(candidate, part), candidate


def one_fewer(fit: Fit, prior: CountPrior) -> Pairs:
    """A weak target dropped, or two close ones merged."""
    if fit.count == 0:
        return
    # This is the last target's penalty for each look.
    penalty = prior.penalties(fit, fit.count)[:, -1] / fit.fading.looks
    is_tried = (fit.residual.target_gains < WEAK_SCREEN * penalty[:, None]).diag_embed()
    if fit.count > 1:
        is_tried |= close_pairs(fit, (WIDEST_FADE + penalty) * fit.objective.model.half_beamwidth)
    if not is_tried.any():
        return
    is_doubtful = is_tried.any((1, 2)) & (fit.count > prior.least_count(fit))
    for part in fit.where(is_doubtful):
        # A candidate with a higher cost than this loses, however narrow its targets are.
        goal = (score(part, prior) - prior.penalties(part, fit.count - 1).sum(1)) / part.fading.looks
        yield part, _best_of(part, with_one_fewer(part, is_tried[is_doubtful]), goal=goal)


def exchange(fit: Fit, prior: CountPrior) -> Pairs:
    """One more and one fewer, in either order. That keeps the count, and frees a fit from a poor local minimum."""
    if fit.count == 0:
        return
    threshold = detection_threshold(fit)
    is_doubtful = fit.fading.looks * fit.residual.peak_gain > threshold
    if fit.count > 1:  # A lone target can only be in the wrong place.
        half_beamwidth = torch.full_like(fit.fading.looks, fit.objective.model.half_beamwidth)
        is_doubtful |= fit.fading.looks * fit.residual.weakest_gain < threshold
        is_doubtful |= close_pairs(fit, half_beamwidth).any((1, 2))
        is_doubtful |= has_wider(fit, MAX_COARSE_SPREAD)  # So wide a target may be several.
    for part in fit.where(is_doubtful):
        larger = _best_of(part, all_larger(part))
        smaller = _best_of(part, all_smaller(part))
        yield part, _best_of(part, all_smaller(larger).joined(all_larger(smaller)), prior)


def narrowed(fit: Fit, prior: CountPrior) -> Pairs:
    """Wide targets cut down to their brighter halves.

    The part of a target that lies outside the transmit beam changes no covariance. So at a beam's edge, a narrow target
    and a wide one that reaches into the dark fit alike. A fit can drift from the first to the second, and only the
    width prior can choose.
    """
    model = fit.objective.model
    if fit.count == 0 or not fit.layout.extended or fit.layout.axes > 1:
        return
    if model.has_even_beam and model.array.even_spacing:  # Such a line has no element pattern to darken a direction.
        return
    half_width = half_widths(fit)
    if not (half_width > LEAST_DARK_WIDTH).any():
        return
    power, centre, spread, floor = fit.targets
    shift = half_width / 2
    halves = model.ray_weights(torch.cat([centre - shift, centre + shift], 2), spread.repeat(1, 1, 2) / 2)
    low, high = (halves @ model.ray_traces())[:, None].chunk(2, 2)
    is_cut = is_half_dark(half_width, low, high)
    if not is_cut.any():
        return
    centre = centre.where(~is_cut, centre + shift * (high - low).sign())
    start = fit.layout.pack(power, centre, spread.where(~is_cut, spread / 2), floor)
    is_tried = is_cut.any(2)[:, 0]
    for part in fit.where(is_tried):
        yield part, _best_of(part, Neighbours.one_each(start[is_tried]))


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
        larger = _best_of(chain[-1], all_larger(chain[-1]))
        larger = replace(larger, minimum=minimize_likelihood(likelihood, larger.parameters))
        chain.append(larger)
        is_explained = observation.stray_share(larger.targets.floor) < STRAY_LIMIT
        scores = score(larger, NO_PRIOR)
        wins = is_explained & (larger.count <= most) & (scores < lowest)
        counts = counts.masked_fill(wins, larger.count)
        lowest = scores.where(wins, lowest)
        most = most.masked_fill(is_explained & (counts > 0) & ~wins, 0)
    return counts, chain


def _best_of(fit: Fit, starts: Neighbours, prior: CountPrior = NO_PRIOR, goal: Tensor | None = None) -> Fit:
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
