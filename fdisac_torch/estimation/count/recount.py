"""A second count, for a wide target of the network's that may be a row of targets.

Such a row passes for one target that fades deeply. A single cut leaves it so, and gains too little to win. The FFT
stage starts from the brightest peaks instead, and the rest of the row then stands out in the residual.
"""

from dataclasses import replace

from fdisac_torch.estimation.coarse import fft_start
from fdisac_torch.estimation.count.geometry import has_wider
from fdisac_torch.estimation.count.proposals import Pairs, under_likelihood_of
from fdisac_torch.estimation.count.score import CountPrior
from fdisac_torch.estimation.count.selection import challenge, select_count
from fdisac_torch.estimation.fit import Fit, initial_parameters, refine

# In half beamwidths. A narrower target is seldom a row: on random scenes, 3.5 takes longer and counts no better.
ROW_HALF_WIDTH = 5.0


def recount_rows(fits: list[Fit], prior: CountPrior) -> tuple[list[Fit], list[Fit]]:
    """The FFT stage's final answers for the items that prove to be rows, and the `fits` of all other items."""
    if prior.network is None or prior.is_given or prior.keeps_targets:
        return [], fits
    return challenge(fits, _counted_from_fft, prior)


def _counted_from_fft(fit: Fit, prior: CountPrior) -> Pairs:
    """The proposal of the FFT stage's own answer, where that has more targets."""
    for part in fit.where(has_wider(fit, ROW_HALF_WIDTH * fit.objective.model.half_beamwidth)):
        # These fits are numbered by their places in `part`.
        starts = [
            refine(places, group, initial_parameters(group, targets.centre, targets.spread))
            for places, group, targets in fft_start(part.observation, None).groups(part.observation)
        ]
        for found in select_count(part.observation, starts, replace(prior, network=None)):
            if found.count > fit.count:
                incumbent = part.take(found.items)
                candidate = replace(found, items=incumbent.items)
                yield under_likelihood_of(candidate, incumbent), candidate
