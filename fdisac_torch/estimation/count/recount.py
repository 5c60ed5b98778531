"""A second count, where the network may have missed several targets at once.

The loop adds one target at a time, which does not always help. A row of targets passes for one that fades deeply, and a
single cut leaves it so. The FFT stage starts from the peaks instead, and the rest then stands out in the residual.
"""

import math
from dataclasses import replace

from fdisac_torch.estimation.coarse import Start, fft_start
from fdisac_torch.estimation.count.geometry import has_wider
from fdisac_torch.estimation.count.proposals import Pairs, has_gap, under_likelihood_of
from fdisac_torch.estimation.count.score import CountPrior
from fdisac_torch.estimation.count.selection import challenge, select_count
from fdisac_torch.estimation.fit import MISFIT_LIMIT, Fit, initial_parameters, refine

# These two are half-widths in half beamwidths.
NARROWEST_ROW = math.sqrt(2)  # Three points that stand half a beamwidth apart have the variance of such a target.
WIDEST_TRUSTED = 5.0  # On random scenes, a wider target can hide others that show neither as a gap nor as peaks.


def recount_from_fft(fits: list[Fit], prior: CountPrior) -> tuple[list[Fit], list[Fit]]:
    """The FFT stage's final answers for the items where they win, and the `fits` of all other items."""
    if prior.network is None or prior.is_given or prior.keeps_targets:
        return [], fits
    return challenge(fits, _recounted, prior)


def _recounted(fit: Fit, prior: CountPrior) -> Pairs:
    """The proposal, for very wide targets, and where the FFT stage has more peaks than one new target would explain."""
    half_beamwidth = fit.objective.model.half_beamwidth
    is_very_wide = has_wider(fit, WIDEST_TRUSTED * half_beamwidth)
    may_be_row = has_wider(fit, NARROWEST_ROW * half_beamwidth) & has_gap(fit, prior)
    # The search takes time, so a fit that looks sound is spared it.
    is_searched = is_very_wide | may_be_row | (fit.misfit > MISFIT_LIMIT)
    for searched in fit.where(is_searched):
        start = fft_start(searched.observation, None)
        is_tried = is_very_wide[is_searched] | (start.likely.sum(1) > fit.count + 1)
        for part in searched.where(is_tried):
            yield from _counted_from(start.take(is_tried), part, prior)


def _counted_from(start: Start, fit: Fit, prior: CountPrior) -> Pairs:
    """The answers that the count reaches from `start` without the network, where they have more targets than `fit`."""
    # These fits are numbered by their places in `fit`.
    first_fits = [
        refine(places, group, initial_parameters(group, targets.centre, targets.spread))
        for places, group, targets in start.groups(fit.observation)
    ]
    for found in select_count(fit.observation, first_fits, replace(prior, network=None)):
        if found.count > fit.count:
            incumbent = fit.take(found.items)
            candidate = replace(found, items=incumbent.items)
            yield under_likelihood_of(candidate, incumbent), candidate
