"""The proposal for targets that reach endfire, where a line array's likelihood has more than one minimum."""

import math

import torch
from torch import Tensor

from fdisac_torch.estimation.count.geometry import half_widths
from fdisac_torch.estimation.count.neighbours import Neighbours
from fdisac_torch.estimation.count.score import CountPrior
from fdisac_torch.estimation.count.trials import Pairs, best_of
from fdisac_torch.estimation.fit import Fit


def unfolded(fit: Fit, prior: CountPrior) -> Pairs:
    """Each target that reaches endfire as a point, at this end of the view or at the other.

    At the distance d from endfire, a line array measures `cos d ≈ 1 − d²/2`. A cluster of half-width h there has the
    mean of a point at `√(d² + h²/3)`, and looks hardly wider. At half a wavelength's spacing, the two ends look alike
    as well. A fit that starts in one of these minima never finds the others.
    """
    model = fit.objective.model
    low, high = model.array.field_of_view
    if fit.count == 0 or not math.isclose(high - low, math.pi):
        return
    broadside = (low + high) / 2
    # This screen runs in every call, so it adds the `half_widths` in place to save time.
    outer_edge = (fit.targets.centre - broadside).abs_().add_(fit.targets.spread, alpha=model.distribution.half_width)
    near_endfire = math.pi / 2 - model.half_beamwidth
    if float(outer_edge.max()) <= near_endfire:
        return
    is_at_endfire = outer_edge[:, 0] > near_endfire
    is_tried = is_at_endfire.any(1)
    for part in fit.where(is_tried):
        starts = _as_points(part, is_at_endfire[is_tried], broadside, side=1)
        if prior.may_change_ends:
            starts = starts.joined(_as_points(part, is_at_endfire[is_tried], broadside, side=-1))
        yield part, best_of(part, starts)


def _as_points(fit: Fit, is_chosen: Tensor, broadside: float, side: int) -> Neighbours:
    """The starts with the targets `is_chosen` [B, K] as points. `side` is 1 for their own end, or −1 for the other."""
    power, centre, spread, floor = fit.targets
    offset = centre - broadside
    distance = (math.pi / 2 - offset.abs()).hypot(half_widths(fit) / math.sqrt(3))
    point = broadside + side * offset.sign() * (math.pi / 2 - distance)
    is_azimuth = torch.arange(fit.layout.axes, device=centre.device)[:, None] == 0
    is_changed = is_chosen[:, None] & is_azimuth
    start = fit.layout.pack(power, point.where(is_changed, centre), spread.masked_fill(is_changed, 0.0), floor)
    return Neighbours.one_each(start)
