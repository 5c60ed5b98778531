"""What a fit leaves unexplained, direction by direction."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation.objectives import Objective
from fdisac_torch.model import manifold
from fdisac_torch.model.arrays import Array
from fdisac_torch.model.cache import cached_tables


@dataclass(frozen=True)
class Scan:
    """Whitened beams `W a` towards the grid's rays inside the searched sector."""

    angles: Tensor  # [S], radians
    beams: Tensor  # [B, N, S]
    response: Tensor  # [B, S]: aᴴ W a

    @classmethod
    def of(cls, objective: Objective, weight: Tensor) -> "Scan":
        """The scan under the weight W [B, N, N]."""
        angles, steering = _rays_inside(objective.model.array, objective.sector, weight.device)
        beams = weight @ steering.to(weight.dtype)
        return cls(angles, beams, (beams * steering.conj()).sum(-2).real)

    def share(self, matrices: Tensor) -> Tensor:
        """`aᴴ W M W a / aᴴ W a` [B, P, S] for matrices [B, P, N, N]. It is 1 for `M = W⁻¹`."""
        products = (matrices.to(self.beams.dtype).flatten(1, 2) @ self.beams).unflatten(1, matrices.shape[1:3])
        return products.mul_(self.beams.conj()[:, None]).sum(-2).real / self.response[:, None]


def deviance(ratio: Tensor) -> Tensor:
    """The log-likelihood that one look gains when a direction's modelled power is multiplied by `ratio`, to fit."""
    return ratio - 1 - ratio.log()


@cached_tables
def _rays_inside(array: Array, sector: tuple[float, float], device: torch.device) -> tuple[Tensor, Tensor]:
    size, (low, high) = manifold.grid_size(array), sector
    angles = low + torch.remainder(manifold.circle(size, device) - low, 2 * math.pi)
    inside = angles <= max(high, float(angles.min()))
    return angles[inside], manifold.steering_table(array, size, device)[inside].T.contiguous()
