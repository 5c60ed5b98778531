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


def smallest_gap(fit: Fit) -> Tensor:
    """The smallest gap [B] between the edges of two targets. It is negative where they overlap."""
    reach = half_widths(fit)
    gaps = (separations(fit) - reach[..., None, :] - reach[..., None]).amax(1)
    gaps = gaps.masked_fill(torch.eye(fit.count, dtype=torch.bool, device=gaps.device), math.inf)
    return torch.nn.functional.pad(gaps.flatten(1), (0, 1), value=math.inf).amin(1)
