"""The other sets of targets that a fit is compared with.

A proposal yields pairs of an incumbent and a candidate for some items, both fitted under one likelihood. As in an
F-test, that likelihood has the looks of the richer model, since a model that lacks a target mistakes it for fading.
Proposals decide nothing. They skip the items that have no hope of winning, and only to save time.
"""

import math

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import LEAST_DARK_WIDTH, MAX_COARSE_SPREAD, fft_start, is_half_dark
from fdisac_torch.estimation.count.geometry import close_pairs, half_widths, has_wider, nearest_target
from fdisac_torch.estimation.count.neighbours import (
    Neighbours,
    all_larger,
    all_smaller,
    gathered,
    with_one_added,
    with_one_fewer,
    with_one_split,
)
from fdisac_torch.estimation.count.score import CountPrior, detection_threshold, score
from fdisac_torch.estimation.count.trials import Pairs, best_of, under_likelihood_of
from fdisac_torch.estimation.fit import TYPICAL_LOOKS, Fit, initial_parameters, refine, refine_near, rules_out_fading

# A proposal is tried where a quick estimate of its gain is within these factors of the threshold.
PEAK_SCREEN = 0.6
GAP_SCREEN = 0.3  # A gap spans several directions, and the estimate sees only the deepest.
WEAK_SCREEN = 5.0  # The other targets and the floor can take over much of what a target gains.
# In half beamwidths. A gap this wide may gain nothing, and each further half beamwidth gains about 1 in each look.
WIDEST_FADE = 2.0
# In half beamwidths. Three points that stand half a beamwidth apart have the variance of a target with this half-width.
NARROWEST_ROW = math.sqrt(2)
NARROWEST_PARTED = 2.0  # In half beamwidths. Each part of such a target can be a beam wide.


def one_more(fit: Fit, prior: CountPrior) -> Pairs:
    """A new target at the residual's highest peak, or the target that has the deepest gap cut in two."""
    if fit.count >= fit.observation.most_targets:
        return
    kinds = [(_has_peak(fit, prior), with_one_added)]
    if fit.count:
        is_steady = _has_steady_gap(fit)
        kinds += [(is_steady, _split_at_the_gap), (~is_steady & _has_gap(fit, prior), _split_in_the_middle)]
    is_promising = torch.stack([is_tried for is_tried, _ in kinds]).any(0)
    for part in fit.where(is_promising):
        starts = gathered(part, [(is_tried[is_promising], kind) for is_tried, kind in kinds])
        candidate = refine_near(part.items, part.observation, best_of(part, starts).plain_parameters())
        yield under_likelihood_of(candidate, part), candidate


def _has_peak(fit: Fit, prior: CountPrior) -> Tensor:
    """Which items [B] have a peak in the residual that another target might explain, or must have another target."""
    has_peak = fit.fading.looks * fit.residual.peak_gain > PEAK_SCREEN * _next_penalty(fit, prior)
    if prior.faintest_share and fit.count:
        has_peak &= fit.targets.power.amin(1) > prior.faintest_share * fit.targets.power.amax(1)
    if fit.count < max(prior.fewest, 1):  # `least_count` is never more than this.
        has_peak |= fit.count < prior.least_count(fit)
    return has_peak


def _has_gap(fit: Fit, prior: CountPrior) -> Tensor:
    """Which items [B] have a gap within a target that another target might explain."""
    # An unexplained gap passes for deep fading, so the fit's own looks would understate its gain.
    looks = fit.fading.looks.maximum(fit.observation.snapshots.clamp(max=TYPICAL_LOOKS))
    return looks * fit.residual.gap_gain > GAP_SCREEN * _next_penalty(fit, prior)


def _has_steady_gap(fit: Fit) -> Tensor:
    """Which items [B] have a wide target with a gap, in a signal that does not fade.

    A shallow gap passes for fading, and so escapes `_has_gap`. A cut in the middle would not move to it either.
    """
    is_wide = has_wider(fit, NARROWEST_PARTED * fit.objective.model.half_beamwidth)
    if not is_wide.any():
        return is_wide
    has_gap = is_wide & (fit.observation.snapshots * fit.residual.gap_gain > GAP_SCREEN * detection_threshold(fit))
    if not has_gap.any():
        return has_gap
    return has_gap.masked_scatter(has_gap, rules_out_fading(fit.observation.take(has_gap)))


def _next_penalty(fit: Fit, prior: CountPrior) -> Tensor:
    """What one more target would have to gain, [B]."""
    return prior.penalties(fit, fit.count + 1)[:, -1]


def _split_in_the_middle(fit: Fit) -> Neighbours:
    """The start with two equal halves. Where a target fades, its deepest dip is more often a fade than the gap."""
    return with_one_split(fit, nearest_target(fit, _gap_direction(fit)))


def _split_at_the_gap(fit: Fit) -> Neighbours:
    gap = _gap_direction(fit)
    return with_one_split(fit, nearest_target(fit, gap), gap)


def _gap_direction(fit: Fit) -> Tensor:
    """The direction of the residual's deepest gap, [B, A] in radians."""
    directions, _ = fit.objective.model.rays_inside(fit.objective.sector)
    return directions.T[fit.residual.gap_place]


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
        yield part, best_of(part, with_one_fewer(part, is_tried[is_doubtful]), goal=goal)


def searched(fit: Fit, prior: CountPrior) -> Pairs:
    """The FFT stage's peaks, where the network has taken a row of targets for a wide one.

    Such a row passes for a target that fades deeply, and a single cut leaves it so. Only all its parts together win.
    """
    if prior.network is None:
        return
    is_wide = has_wider(fit, NARROWEST_ROW * fit.objective.model.half_beamwidth)
    if not is_wide.any():
        return
    for part in fit.where(is_wide & _has_gap(fit, prior)):
        for places, group, targets in fft_start(part.observation, None).groups(part.observation):
            if targets.centre.shape[-1] > fit.count + 1:  # One target more is left to `one_more`.
                incumbent = part.take(places)
                candidate = refine(incumbent.items, group, initial_parameters(group, targets.centre, targets.spread))
                yield under_likelihood_of(candidate, incumbent), candidate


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
        larger = best_of(part, all_larger(part))
        smaller = best_of(part, all_smaller(part))
        yield part, best_of(part, all_smaller(larger).joined(all_larger(smaller)), prior)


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
        yield part, best_of(part, Neighbours.one_each(start[is_tried]))
