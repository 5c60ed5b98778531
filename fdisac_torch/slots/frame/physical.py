"""A frame's virtual array under spherical waves, or over the frame's band."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.model import Array, EvenLine, ShapedArray, ShortLived, SpatialArray, Tone, band_nodes, direction
from fdisac_torch.slots.frame.virtual_array import ArrayPair, VirtualArray

BAND_TOLERANCE = 1e-5  # An echo's floor hides a smaller error, and fewer tones save time.


@dataclass(frozen=True, eq=False)
class PhysicalArray(Array, ShortLived):
    """The same probes and whitening as `plain`, with the waves' exact paths. Lengths are in wavelengths."""

    plain: VirtualArray
    distance: float = math.inf
    bandwidth: float = 0.0  # As a share of the carrier.
    frequency: float = 1.0  # In carriers.

    def __post_init__(self) -> None:
        object.__setattr__(self, "num_antennas", self.plain.num_antennas)

    @cached_property
    def _arrays(self) -> tuple[ShapedArray, ShapedArray]:
        """The receive and the transmit array. A range that the user gave them stands."""
        rx, tx = map(ShapedArray.of, (self.plain.pair.rx, self.plain.pair.tx))
        rx, tx = (
            replace(each, distance=self.distance if each.is_plane_wave else each.distance, frequency=self.frequency)
            for each in (rx, tx)
        )
        return rx, tx

    def response(self, angle: Tensor) -> Tensor:
        return self.towards(angle)

    def towards(self, angle: Tensor, elevation: Tensor | None = None) -> Tensor:
        pair = ArrayPair(*self._arrays, self.plain.pair.reciprocal)
        return self.plain.seen_of_rays(*pair.steering(angle, elevation))

    def num_modes(self, factors: int = 1) -> int:
        # As for the plain array, the beam is inside the response.
        return sum(each.num_modes(min(factors, 2)) for each in self._arrays if each.radius > 0)

    def tones(self, factors: int) -> list[Tone]:
        radius = sum(each.radius for each in self._arrays)
        nodes = band_nodes(min(factors, 2) * radius, self.bandwidth, BAND_TOLERANCE)
        return [Tone(share, replace(self, bandwidth=0.0, frequency=frequency)) for share, frequency in nodes]

    @property
    def is_plane_wave(self) -> bool:
        return all(each.is_plane_wave for each in self._arrays)

    @property
    def is_wideband(self) -> bool:
        return self.bandwidth > 0

    @property
    def even_line(self) -> EvenLine | None:
        size = self.plain.half_wave_elements
        if size is None or not self.is_plane_wave:
            return None
        return EvenLine(size, self.frequency / 2, self.plain.elements[1])

    @property
    def elements(self) -> tuple[Tensor, Tensor]:
        positions, mixing = self.plain.elements
        return self.frequency * positions, mixing

    @cached_property
    def bare(self) -> Array:
        return SpatialArray(self.elements[0])

    @property
    def field_of_view(self) -> tuple[float, float]:
        return self.plain.field_of_view

    @property
    def axes(self) -> int:
        return self.plain.axes

    @property
    def degrees_of_freedom(self) -> int:
        return self.plain.degrees_of_freedom


class PlaneWaveErrors(NamedTuple):
    """What a plane wave at the carrier misses. Each field is [2, K]: first for the curvature, then for the squint."""

    share: Tensor  # Of the echo's energy. It is the variance of the phase error over the antennas and the band.
    spread: Tensor  # In radians, that of the uniform cluster which displaces as much energy in the same way.


def plane_wave_errors(pair: ArrayPair, centre: Tensor, distance: Tensor, bandwidth: float) -> PlaneWaveErrors:
    """For echoes from `centre` [K, A] in radians and `distance` [K] in wavelengths. Both arrays must have positions.

    A cluster of spread σ puts `g² σ² / 3` of its energy into the steering vector's slope, as squint does, and about
    `g⁴ σ⁴ / 56` into its curvature. Here g is the RMS slope of the antennas' phases in the angle.
    """
    angle, elevation = torch.nn.functional.pad(centre, (0, 1)).T[:2]
    towards = direction(angle, elevation)
    across = direction(angle + math.pi / 2, 0 * angle)
    curved, squinted, squared_slope = distance.new_zeros(3, len(distance))
    for array in map(ShapedArray.of, (pair.rx, pair.tx)):
        positions = array.base.elements[0].to(distance.device)
        along = towards @ positions.T
        if array.is_plane_wave:
            fresnel = (positions.square().sum(1) - along.square()) / (2 * distance[:, None])
            curved += (math.tau * fresnel).var(1, correction=0)
        squinted += (math.tau * along).var(1, correction=0) * bandwidth**2 / 12
        squared_slope += (math.tau * across @ positions.T).var(1, correction=0)
    spread = torch.stack([(56 * curved) ** 0.25, (3 * squinted).sqrt()]) * squared_slope.rsqrt()
    return PlaneWaveErrors(torch.stack([curved, squinted]), spread)
