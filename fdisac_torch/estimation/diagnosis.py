"""Saying when an answer cannot be trusted, and naming the likely cause with its cure."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import torch

from fdisac_torch.estimation.faults import ghost_faults, rig_faults
from fdisac_torch.estimation.fit import MISFIT_LIMIT
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.results import Estimate, ModelMismatchWarning, Result, Status, by_axis

# A faded target that is wider than this is more often the mark of scrambled phases than an object.
SCRAMBLED_SPREAD_DEG = 20.0
# Of the median antenna's power. A chain below it is worth a closer look.
WEAK_CHAIN = 0.7

POOR_FIT = (
    "the model does not explain the data (misfit {:.1f}, where about 1 is expected): check the number of targets, "
    "the calibration, the array's geometry and order, and the noise power. Among clutter or leakage, use "
    "estimate_slot with remove_static=True"
)
MAX_WARNINGS = 5  # kinds in one call. `status` marks every item
LOST = "the data is all zero or not finite, as a lost frame is, so it has no answer"


@torch.no_grad()
def diagnose(observation: Observation, found: Estimate) -> list[str | None]:
    """For each item, why its answer `found` is in doubt, or None."""
    causes: list[str | None] = [None] * len(observation)
    powers = observation.antenna_powers
    is_wide = (found.spread_deg > SCRAMBLED_SPREAD_DEG).any(-1)
    # A fault shows as misfit, as a weak chain, or as targets that are there only to absorb it.
    suspect = (found.misfit > MISFIT_LIMIT / 2) | (powers.amin(-1) < WEAK_CHAIN * powers.median(-1).values)
    suspect = (suspect | is_wide | (found.num_targets > 1)).nonzero()[:, 0]
    if len(suspect):
        centre, *_ = by_axis(found, observation.model.layout.axes)
        faults = rig_faults(observation.take(suspect), is_wide[suspect])
        ghosts = ghost_faults(observation.model.array, centre[suspect].deg2rad(), found.power[suspect])
        for item, fault, ghost, misfit in zip(
            suspect.tolist(), faults, ghosts, found.misfit[suspect].tolist(), strict=True
        ):
            causes[item] = fault or ghost or (None if misfit <= MISFIT_LIMIT else POOR_FIT.format(misfit))
    return causes


def with_status(found: Result, causes: Sequence[str | None]) -> Result:
    """`found` [B], marked as doubtful where there is a cause."""
    status = [Status.OK if cause is None else Status.LOST if cause == LOST else Status.DOUBTFUL for cause in causes]
    return replace(found, status=found.num_targets.new_tensor(status))


def warn_of(causes: Sequence[str | None], unit: str, stacklevel: int) -> None:
    """Warn once for each kind of cause, and say which of several items have it."""
    kinds: dict[str, list[int]] = defaultdict(list)
    for item, cause in enumerate(causes):
        if cause is not None:
            kinds[re.sub(r"-?\d+\.\d+", "", cause)].append(item)  # the same but for measured numbers
    for items in sorted(kinds.values(), key=len, reverse=True)[:MAX_WARNINGS]:
        where = "" if len(causes) == 1 else f"in {len(items)} of {len(causes)} {unit}s, such as {unit} {items[0]}, "
        warnings.warn(f"{where}{causes[items[0]]}", ModelMismatchWarning, stacklevel=stacklevel + 1)
