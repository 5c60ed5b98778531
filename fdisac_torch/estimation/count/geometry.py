"""The widths of a fit's targets, and the distances between them, in radians."""

import math

import torch
from torch import Tensor

from fdisac_torch.estimation.fit import Fit
from fdisac_torch.model import wrapped


def half_widths(fit: Fit) -> Tensor:
    """[B, A, K], of the uniform cluster that has each target's variance."""
    return fit.targets.spread * fit.objective.model.distribution.half_width


def has_wider(fit: Fit, half_width: float) -> Tensor:
    """Which items [B] have a target that exceeds `half_width` along any axis."""
    return (half_widths(fit) > half_width).any((1, 2))


def edges(fit: Fit) -> Tensor:
    """The low and high edges of all targets, [B, A, 2K], rising along each axis."""
    centre = fit.targets.centre
    reach = half_widths(fit)
    return torch.cat([centre - reach, centre + reach], -1).sort(-1).values


def separations(fit: Fit) -> Tensor:
    """How far apart each two centres lie, [B, A, K, K], the short way round."""
    centre = fit.targets.centre
    return wrapped(centre[..., None, :] - centre[..., None], math.tau).abs()


def close_pairs(fit: Fit, widest_gap: Tensor) -> Tensor:
    """Which pairs [B, K, K] have less than `widest_gap` [B] between their edges. Each pair is marked once."""
    reach = half_widths(fit)
    gaps = (separations(fit) - reach[..., None, :] - reach[..., None]).amax(1)
    return (gaps < widest_gap[:, None, None]).triu(1)


def distances_outside(fit: Fit, directions: Tensor) -> Tensor:
    """How far each of the `directions` [B, A, D] lies beyond each target's edge, [B, D, K]. Within, it is negative."""
    distance = wrapped(fit.targets.centre[:, :, None] - directions[..., None], math.tau).abs()
    return (distance - half_widths(fit)[:, :, None]).amax(1)


def nearest_target(fit: Fit, direction: Tensor) -> Tensor:
    """Marks [B, K] the target that each `direction` [B, A] lies deepest within, or least outside."""
    outside = distances_outside(fit, direction[..., None])[:, 0]
    return torch.nn.functional.one_hot(outside.argmin(1), fit.count).bool()
