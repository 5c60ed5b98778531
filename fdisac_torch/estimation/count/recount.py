"""A second count, for a wide target of the network's that may be a row of targets.

Such a row passes for one target that fades deeply. A single cut leaves it so, and gains too little to win. The FFT
stage starts from the brightest peaks instead, and the rest of the row then stands out in the residual.
"""

from dataclasses import replace

from fdisac_torch.estimation.coarse import Start, fft_start
from fdisac_torch.estimation.count.geometry import has_wider
from fdisac_torch.estimation.count.proposals import Pairs, has_gap, under_likelihood_of
from fdisac_torch.estimation.count.score import CountPrior
from fdisac_torch.estimation.count.selection import challenge, select_count
from fdisac_torch.estimation.fit import Fit, initial_parameters, refine

# These two are widths in beams, and so half-widths in half beamwidths. Three targets in a row fill at least the first.
NARROWEST_ROW = 2.0
# On random scenes, a target wider than this can hide neighbours that show neither as a gap nor as peaks.
WIDEST_TRUSTED = 6.0


def recount_rows(fits: list[Fit], prior: CountPrior) -> tuple[list[Fit], list[Fit]]:
    """The FFT stage's final answers for the items that prove to be rows, and the `fits` of all other items."""
    if prior.network is None or prior.is_given or prior.keeps_targets:
        return [], fits
    return challenge(fits, _recounted, prior)


def _recounted(fit: Fit, prior: CountPrior) -> Pairs:
    """The proposal, for very wide targets and for those with a gap and with more peaks than one split would explain."""
    half_beamwidth = fit.objective.model.half_beamwidth
    has_room = has_wider(fit, NARROWEST_ROW * half_beamwidth)
    if not has_room.any():
        return
    is_very_wide = has_wider(fit, WIDEST_TRUSTED * half_beamwidth)
    is_searched = is_very_wide | (has_room & has_gap(fit, prior))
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
