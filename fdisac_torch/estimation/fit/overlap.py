"""The prior that objects do not overlap.

Over a few looks, a wide target with a second inside it fits about as well as two side by side. The prior settles
that, and many snapshots overrule it.
"""

import math

import torch
from torch import Tensor

from fdisac_torch.model import SignatureModel, with_slopes, wrapped

CLEARANCE = 1.0  # in half beamwidths, between two edges. Closer objects are one to a single covariance
OVERLAP_STD = 0.5  # in half beamwidths: about the error of an edge. Less would part targets that really overlap
SOFTENING = 0.05  # in half beamwidths. It is added to a spread in quadrature, whose slope in σ² has no bound at zero


def _overlap(model: SignatureModel, apart: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Along one axis, in standard deviations, of two targets so far `apart` with the variances `first` and `second`."""
    unit, scale = model.half_beamwidth, model.distribution.std * math.sqrt(3)
    reach = scale * ((first + (SOFTENING * unit) ** 2).sqrt() + (second + (SOFTENING * unit) ** 2).sqrt())
    return (reach + CLEARANCE * unit - apart.abs()) / (OVERLAP_STD * unit)


def overlap_residuals(model: SignatureModel, parameters: Tensor) -> tuple[Tensor, Tensor] | None:
    """How far each pair of targets overlaps [B, pairs], with the slopes [B, pairs, P]. None if no pair does."""
    layout = model.layout
    if not layout.extended or (count := layout.count(parameters)) < 2:
        return None
    _, centre, variance, _ = layout.split(parameters)
    first, second = torch.triu_indices(count, count, 1, device=parameters.device)
    pairs = (wrapped(centre[..., first] - centre[..., second], math.tau), variance[..., first], variance[..., second])
    depth, axis = _overlap(model, *pairs).min(1, keepdim=True)  # two targets are clear if they are on either axis
    if (depth <= 0).all():
        return None
    is_active = torch.zeros_like(pairs[0]).scatter_(1, axis, (depth > 0).to(depth.dtype))
    _, *slopes = with_slopes(lambda *each: _overlap(model, *each), *pairs)
    by_gap, by_first, by_second = ((each * is_active).mT[..., None] for each in slopes)  # [B, pairs, A, 1]
    first, second = (torch.eye(count, dtype=depth.dtype, device=depth.device)[each, None] for each in (first, second))
    by_centre, by_variance = by_gap * (first - second), by_first * first + by_second * second
    nothing = torch.zeros_like(by_centre[:, :, 0])
    return depth[:, 0].clamp(min=0), layout.join(nothing, by_centre, by_variance, nothing[..., 0])
