"""The signature in azimuth and elevation under spherical waves.

An entry of Ψ then depends on both positions and not on their difference alone. So there are no lags to share, and the
sum runs over the whole grid of rays, which is far slower than `SpatialModel`.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model.spatial import SpatialModel, steering_on_grid

BLOCK_ENTRIES = 2**16  # So many entries of the steering table are summed at once, which bounds the memory.


@dataclass(frozen=True)
class SphericalModel(SpatialModel):
    """Its weights are those of the rays, over elevations and then azimuths."""

    @property
    def _steering(self) -> Tensor:
        return steering_on_grid(self.array, self._factors, self.gain.device).flatten(0, 1)

    def _by_azimuth(self, weights: Tensor) -> Tensor:
        return weights[..., None, :] * self.gain.view(len(self.gain), *[1] * (weights.ndim - 2), *self.gain.shape[1:])

    def _by_elevation(self, sums: Tensor, weights: Tensor) -> Tensor:
        return (sums * weights[..., None]).flatten(-2)

    def matrices(self, weights: Tensor) -> Tensor:
        size = self.array.num_antennas
        total = self._steering.new_zeros(*weights.shape[:-1], size, size)
        rays = max(1, BLOCK_ENTRIES // size)
        for steering, part in zip(self._steering.split(rays), weights.split(rays, -1), strict=True):
            total = total + (steering.T * part[..., None, :]) @ steering.conj()
        return total

    def ray_traces(self) -> Tensor:
        return torch.linalg.vecdot(self._steering, self._steering).real

    def unmixed(self) -> None:
        return None

    @property
    def entries_per_matrix(self) -> int:
        return 2 * (len(self._steering) + BLOCK_ENTRIES + self.array.num_antennas**2)
