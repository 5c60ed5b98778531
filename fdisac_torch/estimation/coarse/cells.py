"""The axis along which the network sees an array: equal cells, each about a quarter of a beamwidth."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model import Array, cached_tables

# More would part closer targets, at a cost in time. Stored weights depend on it.
CELLS_PER_BEAM = 4


@dataclass(frozen=True)
class CellAxis:
    """A position from -1 to 1 across the field of view: even in the sine for a line of elements, else in the angle."""

    beams: int
    middle: float = 0.0  # In radians.
    half_view: float = math.pi / 2
    is_line: bool = True

    @property
    def cells(self) -> int:
        return CELLS_PER_BEAM * self.beams

    def position(self, angle: Tensor) -> Tensor:
        """The positions of angles in radians."""
        offset = angle - self.middle
        return offset.sin() / math.sin(self.half_view) if self.is_line else offset / self.half_view

    def angle(self, position: Tensor) -> Tensor:
        """The inverse of `position`."""
        offset = (position * math.sin(self.half_view)).asin() if self.is_line else position * self.half_view
        return self.middle + offset

    def cells_per_radian(self, angle: Tensor) -> Tensor:
        """At angles in radians."""
        if not self.is_line:
            return torch.full_like(angle, self.cells / (2 * self.half_view))
        return (angle - self.middle).cos() * (self.cells / (2 * math.sin(self.half_view)))


def even_positions(count: int, device: torch.device) -> Tensor:
    """The centres [count] of equal cells that cover -1 to 1."""
    return (2 * torch.arange(count, dtype=torch.float64, device=device) + 1) / count - 1


@cached_tables
def cell_axis(array: Array) -> CellAxis:
    """The axis of `array`."""
    if array.half_wave_elements:
        return CellAxis(array.half_wave_elements)
    low, high = array.field_of_view
    steering = array.response(torch.linspace(low, high, 8 * array.num_modes() + 8, dtype=torch.float64, device="cpu"))
    steering = steering / steering.norm(dim=-1, keepdim=True)
    # The steering vector turns through π / √3 in one beamwidth of a ULA.
    turned = torch.linalg.vecdot(steering[:-1], steering[1:]).abs().clamp(max=1).acos().sum()
    is_line = array.positions is not None and high - low < math.pi + 1e-6
    return CellAxis(max(2, round(float(turned) * math.sqrt(3) / math.pi)), (low + high) / 2, (high - low) / 2, is_line)
