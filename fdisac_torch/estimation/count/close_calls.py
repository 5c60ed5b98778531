"""The counts that could have gone either way, because one wide target and two close ones score almost alike.

The score is a negative log posterior, so the difference between two scores is the log of their odds. The search has
made these comparisons already, and nothing more is fitted here.
"""

import math
from itertools import product

from torch import Tensor

from fdisac_torch.estimation.count.geometry import distances_outside
from fdisac_torch.estimation.fit import Fit

CLEAR_ODDS = 10.0  # A comparison is a close call unless it gives one side these odds.

# An item's place in the batch, and a count of that item which narrowly won or lost.
CloseCall = tuple[int, int]


def close_calls_of(incumbent: Fit, candidate: Fit, gain: Tensor) -> set[CloseCall]:
    """Those of one comparison, in which `candidate` lowers the score by `gain` [B].

    Only a split counts, where each target of the richer fit lies within half a beamwidth of the poorer fit's targets.
    A new target elsewhere has a stated false-alarm rate, and noise nears its threshold far more often than it passes.
    """
    poorer, richer = sorted((incumbent, candidate), key=lambda fit: fit.count)
    if poorer.count in (0, richer.count):
        return set()
    is_narrow = gain.abs() < math.log(CLEAR_ODDS)
    if not is_narrow.any():
        return set()
    outside = distances_outside(poorer, richer.targets.centre).amin(-1)
    is_split = (outside < poorer.objective.model.half_beamwidth).all(1)
    return set(product(candidate.items[is_narrow & is_split].tolist(), (poorer.count, richer.count)))


def uncertain_items(fits: list[Fit], close_calls: set[CloseCall]) -> set[int]:
    """The places of the items whose final count, in `fits`, was a close call."""
    if not close_calls:
        return set()
    return {item for fit in fits for item in fit.items.tolist() if (item, fit.count) in close_calls}
