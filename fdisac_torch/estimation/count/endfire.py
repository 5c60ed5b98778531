"""The proposal for targets that reach past endfire, where a line array sees them folded back on themselves."""

import math

from fdisac_torch.estimation.count.geometry import half_widths
from fdisac_torch.estimation.count.neighbours import Neighbours
from fdisac_torch.estimation.count.score import CountPrior
from fdisac_torch.estimation.count.trials import Pairs, best_of
from fdisac_torch.estimation.fit import Fit

LEAST_FOLD = 0.5  # In half beamwidths. A smaller fold moves the angle by much less than its error bar.


def unfolded(fit: Fit, prior: CountPrior) -> Pairs:
    """Each folded target as a point in the same mean direction.

    At the distance d from endfire, a line array measures `cos d ≈ 1 − d²/2`. A cluster of half-width h then has the
    mean of a point at `√(d² + h²/3)`, and is hardly wider. The two are separate minima, so a fit that starts at one
    never finds the other.
    """
    model = fit.objective.model
    low, high = model.array.field_of_view
    if fit.count == 0 or not math.isclose(high - low, math.pi):
        return
    power, centre, spread, floor = fit.targets
    broadside = (low + high) / 2
    offset = centre[:, 0] - broadside
    half_width = half_widths(fit)[:, 0]
    is_folded = offset.abs() + half_width > math.pi / 2 + LEAST_FOLD * model.half_beamwidth
    if not is_folded.any():
        return
    distance = (math.pi / 2 - offset.abs()).hypot(half_width / math.sqrt(3))
    centre = centre.clone()
    centre[:, 0] = (broadside + offset.sign() * (math.pi / 2 - distance)).where(is_folded, centre[:, 0])
    spread = spread.clone()
    spread[:, 0].masked_fill_(is_folded, 0.0)
    start = fit.layout.pack(power, centre, spread, floor)
    is_tried = is_folded.any(1)
    for part in fit.where(is_tried):
        yield part, best_of(part, Neighbours.one_each(start[is_tried]))
