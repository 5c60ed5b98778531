"""Starts for the neighbours of a fit: those with one target more, and those with one fewer."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation.count.geometry import half_widths, separations
from fdisac_torch.estimation.fit import Fit, Scan, model_covariance
from fdisac_torch.estimation.observation import MIN_NOISE
from fdisac_torch.model import wrapped


class Neighbours(NamedTuple):
    """V starts for the items of a fit. Each item has at least one. If none has more, they are in the items' order."""

    owners: Tensor  # [V], the item that each start belongs to.
    parameters: Tensor  # [V, P]

    @classmethod
    def one_each(cls, parameters: Tensor) -> "Neighbours":
        """The starts `parameters` [B, P]."""
        return cls(torch.arange(len(parameters), device=parameters.device), parameters)

    def joined(self, other: "Neighbours") -> "Neighbours":
        """These starts and the `other` ones, which are for the same items."""
        return Neighbours(*map(torch.cat, zip(self, other, strict=True)))


def gathered(fit: Fit, kinds: list[tuple[Tensor, Callable[[Fit], Neighbours]]]) -> Neighbours:
    """The starts of several `kinds`, so that they can be fitted as one batch. Each kind marks [B] its own items."""
    owners = []
    parameters = []
    for is_tried, kind in kinds:
        for part in fit.where(is_tried):
            starts = kind(part)
            owners.append(is_tried.nonzero()[starts.owners, 0])
            parameters.append(starts.parameters)
    rising, order = torch.cat(owners).sort(stable=True)
    return Neighbours(rising, torch.cat(parameters)[order])


def all_larger(fit: Fit) -> Neighbours:
    """Each target split along each axis, and a new target at the residual's highest peak."""
    every_target = torch.ones_like(fit.targets.power, dtype=torch.bool)
    return with_one_split(fit, every_target).joined(with_one_added(fit))


def all_smaller(fit: Fit) -> Neighbours:
    """Each target dropped, and each merged with the nearest of those at higher angles."""
    angle = fit.targets.centre[:, 0]
    rank = _on_the_turn_of(angle[:, :1], angle).argsort(-1).argsort(-1)
    is_higher = rank[:, None] > rank[..., None]
    distance = separations(fit).square().sum(1).masked_fill(~is_higher, torch.inf)
    is_nearest = torch.zeros_like(is_higher).scatter_(-1, distance.argmin(-1, keepdim=True), True)
    is_itself = rank[:, None] == rank[..., None]
    return with_one_fewer(fit, is_itself | (is_nearest & is_higher))


def with_one_fewer(fit: Fit, is_tried: Tensor) -> Neighbours:
    """A start for each pair in `is_tried` [B, K, K], with the two merged. A target paired with itself is dropped."""
    owners, kept, gone = is_tried.nonzero().unbind(1)
    rows = torch.arange(len(owners), device=owners.device)
    power, centre, _, floor = (each[owners] for each in fit.targets)
    centre = _on_the_turn_of(centre[rows, :, kept, None], centre)
    reach = half_widths(fit)[owners]
    low = centre - reach
    high = centre + reach

    lost_power = power[rows, gone]
    power[rows, kept] += lost_power
    low[rows, :, kept] = low[rows, :, kept].minimum(low[rows, :, gone])
    high[rows, :, kept] = high[rows, :, kept].maximum(high[rows, :, gone])
    # The floor takes over the power of a dropped target.
    floor = floor + (kept == gone) * lost_power / fit.observation.num_antennas

    places = torch.arange(fit.count - 1, device=owners.device)
    others = places + (places >= gone[:, None])
    low, high = (each.take_along_dim(others[:, None], -1) for each in (low, high))
    spread = (high - low) / (2 * fit.objective.model.distribution.half_width)
    return Neighbours(owners, fit.layout.pack(power.gather(-1, others), (low + high) / 2, spread, floor))


def _on_the_turn_of(reference: Tensor, angles: Tensor) -> Tensor:
    """The `angles` [..., K], each within half a turn of `reference` [..., 1]. On a ring they may lie turns apart."""
    return angles - math.tau * ((angles - reference) / math.tau).round()


def with_one_added(fit: Fit) -> Neighbours:
    """The start with a narrow target at the residual's highest peak."""
    objective = fit.objective
    weight = objective.weight(model_covariance(objective.model, fit.parameters))
    scan = Scan.of(objective, weight)
    ratio, place = scan.share(objective.data[:, None])[:, 0].nan_to_num(1.0).clamp(min=1.001).max(-1)
    new_power = scan.power_at(place, ratio - 1).clamp(min=MIN_NOISE)
    new_centre = scan.directions.T[place]
    new_spread = torch.full_like(new_centre, objective.model.half_beamwidth / 4)
    power, centre, spread, floor = fit.targets
    pairs = ((power, new_power), (centre, new_centre), (spread, new_spread))
    power, centre, spread = (torch.cat([old, new[..., None]], -1) for old, new in pairs)
    return Neighbours.one_each(fit.layout.pack(power, centre, spread, floor))


def with_one_split(fit: Fit, is_tried: Tensor, cut: Tensor | None = None) -> Neighbours:
    """A start for each target in `is_tried` [B, K] and each axis, with the target cut in two along that axis.

    The cut lies in the middle, or as near to the direction `cut` [B, A] as leaves each part half a beam wide.
    """
    owners, axis, parent = is_tried[:, None].expand_as(fit.targets.centre).nonzero().unbind(1)
    power, centre, spread, floor = (each[owners] for each in fit.targets)
    rows = torch.arange(len(owners), device=owners.device)
    half_beamwidth = fit.objective.model.half_beamwidth
    reach = half_widths(fit)[owners, axis, parent].clamp(min=half_beamwidth / 4)
    lower_share = torch.full_like(reach, 0.5)
    if cut is not None:
        room = (reach - half_beamwidth).clamp(min=0)
        offset = wrapped(cut[owners, axis] - centre[rows, axis, parent], math.tau)
        lower_share += offset.clamp(-room, room) / (2 * reach)

    # The upper part is a copy of the target. Both then shrink to their shares, and move apart.
    power = torch.cat([power, power[rows, parent, None]], -1)
    centre, spread = (torch.cat([each, each[rows, :, parent, None]], -1) for each in (centre, spread))
    for place, share, side in ((parent, lower_share, -1), (-1, 1 - lower_share, 1)):
        power[rows, place] *= share
        spread[rows, axis, place] *= share
        centre[rows, axis, place] += side * reach * (1 - share)
    return Neighbours(owners, fit.layout.pack(power, centre, spread, floor))
