"""Saying when an answer cannot be trusted, and naming the likely cause with its cure."""

import torch

from fdisac_torch.estimation.causes import Cause, Diagnosis
from fdisac_torch.estimation.faults import ghost_faults, rig_faults
from fdisac_torch.estimation.fit import MISFIT_LIMIT
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.results import Estimate, by_axis

# A faded target that is wider than this is more often the mark of scrambled phases than an object.
SCRAMBLED_SPREAD_DEG = 20.0
# Of the median antenna's power. A chain below it is worth a closer look.
WEAK_CHAIN = 0.7


@torch.no_grad()
def diagnose(observation: Observation, found: Estimate) -> list[list[Diagnosis]]:
    """For each item, why its answer `found` is in doubt. The causes that it already holds stay."""
    causes = [[Diagnosis.of(cause) for cause in Cause(each)] if each else [] for each in found.causes.tolist()]
    powers = observation.antenna_powers
    is_wide = (found.spread_deg > SCRAMBLED_SPREAD_DEG).any(-1)
    # A fault shows as misfit, as a weak chain, or as targets that are there only to absorb it.
    suspect = (found.misfit > MISFIT_LIMIT / 2) | (powers.amin(-1) < WEAK_CHAIN * powers.median(-1).values)
    suspect = (suspect | is_wide | (found.num_targets > 1)).nonzero()[:, 0]
    if len(suspect):
        centre = by_axis(found, observation.model.layout.axes)[0][suspect].deg2rad()
        array = observation.model.array
        faults: list[Diagnosis | None] = [None] * len(suspect)
        ghosts = faults
        # Faults are known by what they do to antennas. Behind a matrix, a weak chain is only a beam aimed elsewhere.
        if array.antennas is array:
            faults = rig_faults(observation.take(suspect), centre, is_wide[suspect])
            ghosts = ghost_faults(array, centre, found.power[suspect])
        for item, fault, ghost, misfit in zip(
            suspect.tolist(), faults, ghosts, found.misfit[suspect].tolist(), strict=True
        ):
            if cause := fault or ghost or (None if misfit <= MISFIT_LIMIT else poor_fit(misfit)):
                causes[item].append(cause)
    return causes


def poor_fit(misfit: float) -> Diagnosis:
    """Of a fit whose misfit is above the limit, for no cause that can be named."""
    finding = f"the model does not explain the data (misfit {misfit:.1f}, where about 1 is expected)"
    return Diagnosis.of(Cause.POOR_FIT, finding)
