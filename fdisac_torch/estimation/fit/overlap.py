"""The prior that objects do not overlap.

Over a few looks, a wide target with a second inside it fits about as well as two side by side. The prior settles
that, and many snapshots overrule it.
"""

import math

import torch
from torch import Tensor

from fdisac_torch.model import SignatureModel, surely

CLEARANCE = 1.0  # in half beamwidths, between two edges. Closer objects are one to a single covariance
OVERLAP_STD = 0.5  # in half beamwidths: about the error of an edge. Less would part targets that really overlap


def overlap_residuals(model: SignatureModel, parameters: Tensor) -> tuple[Tensor, Tensor] | None:
    """How far each pair of targets overlaps in standard deviations [B, pairs], with the slopes [B, pairs, P].

    None if no pair does.
    """
    layout, scale = model.layout, model.distribution.std * math.sqrt(3)
    if not layout.extended or (count := layout.count(parameters)) < 2:
        return None
    _, centre, variance, _ = layout.split(parameters)
    first, second = torch.triu_indices(count, count, 1, device=parameters.device)
    spread, apart = variance.sqrt(), centre[..., first] - centre[..., second]
    depth, axis = (
        scale * (spread[..., first] + spread[..., second]) + CLEARANCE * model.half_beamwidth - apart.abs()
    ).min(1, keepdim=True)
    if surely(depth <= 0):
        return None
    unit, one_hot = (
        OVERLAP_STD * model.half_beamwidth,
        torch.eye(count, dtype=parameters.dtype, device=parameters.device),
    )
    active = (
        torch.zeros_like(apart).scatter_(1, axis, (depth > 0) / parameters.new_tensor(unit)).mT[..., None]
    )  # [B, pairs, A, 1]
    by_centre = active * apart.sign().mT[..., None] * (one_hot[second] - one_hot[first])[:, None]
    by_variance = (
        active * (one_hot[first] + one_hot[second])[:, None] * scale / (2 * spread.clamp(min=unit / 10))[:, None]
    )
    nothing = torch.zeros_like(by_centre[:, :, 0])
    return depth[:, 0].clamp(min=0) / unit, layout.join(nothing, by_centre, by_variance, nothing[..., 0])
