"""An array under spherical waves, over a band, or behind a matrix.

The MST needs only a response that is periodic in the angle. So each of these effects is another sampling matrix G, and
the estimator does not change.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.model import checks
from fdisac_torch.model.arrays import DEFAULT_TOLERANCE, Array, EvenLine, Tone, modes_for
from fdisac_torch.model.checks import ArrayLike
from fdisac_torch.model.geometry import direction, path_leads, phasors
from fdisac_torch.model.panels import SpatialArray
from fdisac_torch.model.units import LIGHT_SPEED_MPS

# A matrix with a larger condition number has chains that repeat each other to within the model's precision.
WORST_CONDITION = 1e6


@dataclass(frozen=True, eq=False, repr=False)
class ShapedArray(Array):
    """The result of `at_range`, `over_band` and `through`. Lengths are in wavelengths at the carrier.

    Its response is `a = M e / √N`, where `e_m = exp(j 2π ν (r − |r u − p_m|))` for the direction u, the range r, the
    antennas' positions p and the frequency ν in carriers. The waves meet the antennas first and the matrix M after,
    in whatever order the three methods were called.
    """

    base: Array  # The antennas under plane waves at the carrier.
    distance: float = math.inf  # r
    bandwidth: float = 0.0  # As a share of the carrier.
    matrix: Tensor | None = None  # M [chains, N], on the CPU.
    carrier_hz: float | None = None
    frequency: float = 1.0  # ν, which differs from 1 only in a band's tones.

    def __post_init__(self) -> None:
        object.__setattr__(self, "num_antennas", self.base.num_antennas if self.matrix is None else len(self.matrix))

    @staticmethod
    def of(array: Array) -> "ShapedArray":
        """`array` itself if it is shaped, and else the same array with no effect yet."""
        return array if isinstance(array, ShapedArray) else ShapedArray(array)

    def at_range(self, range_m: float, carrier_hz: float) -> Self:
        wavelength_m = LIGHT_SPEED_MPS / self._checked_carrier(carrier_hz, "at_range")
        aperture_m = 2 * self.radius * wavelength_m
        if checks.positive_number(range_m, "range_m") < aperture_m:
            raise ValueError(f"range_m is {range_m:g}, which lies inside the array's aperture of {aperture_m:.3g} m")
        return replace(self, distance=float(range_m) / wavelength_m, carrier_hz=float(carrier_hz))

    def over_band(self, bandwidth_hz: float, carrier_hz: float) -> Self:
        carrier = self._checked_carrier(carrier_hz, "over_band")
        bandwidth = checks.finite_number(bandwidth_hz, "bandwidth_hz", 0)
        if bandwidth > 2 * carrier:
            raise ValueError(
                f"bandwidth_hz is {bandwidth:g}, which is wider than twice the carrier of {carrier:g} Hz, "
                "so the band would reach below 0 Hz"
            )
        return replace(self, bandwidth=bandwidth / carrier, carrier_hz=carrier)

    def through(self, matrix: ArrayLike) -> Self:
        mixing = checks.complex_tensor(matrix, "matrix").detach().cpu().clone()
        size = self.num_antennas
        if mixing.ndim != 2 or mixing.shape[1] != size or not 2 <= len(mixing) <= size:
            raise ValueError(f"matrix must be [chains, {size}] with 2 to {size} chains, got shape {list(mixing.shape)}")
        if (rank := int(torch.linalg.matrix_rank(mixing, rtol=1 / WORST_CONDITION))) < len(mixing):
            raise ValueError(f"matrix has {len(mixing)} rows but rank {rank}; leave out the chains that repeat others")
        return replace(self, matrix=mixing if self.matrix is None else mixing @ self.matrix)

    def _checked_carrier(self, carrier_hz: float, method: str) -> float:
        if self.base.positions is None:
            raise ValueError(f"{method} needs the antennas' positions, which a MeasuredArray does not have")
        carrier = checks.finite_number(carrier_hz, "carrier_hz", 1e3)
        if self.carrier_hz is not None and not math.isclose(carrier, self.carrier_hz):
            raise ValueError(f"carrier_hz is {carrier:g}, but this array already has the carrier {self.carrier_hz:g}")
        return carrier

    def waves(
        self, angle: Tensor, elevation: Tensor | None, distance: Tensor | float, frequency: Tensor | float
    ) -> Tensor:
        """The response [..., chains] at any `distance` and `frequency`, which broadcast against `angle` [...]."""
        if self.base.positions is None:
            heard = self.base.towards(angle, elevation)
        else:
            towards = direction(angle, torch.zeros_like(angle) if elevation is None else elevation)
            leads = path_leads(self._positions.to(angle.device), towards, distance)
            ratio = frequency[..., None] if isinstance(frequency, Tensor) else frequency
            heard = phasors(ratio * leads) / math.sqrt(self.base.num_antennas)
        return heard if self.matrix is None else heard @ self.matrix.to(angle.device).T

    def towards(self, angle: Tensor, elevation: Tensor | None = None) -> Tensor:
        return self.waves(angle, elevation, self.distance, self.frequency)

    def response(self, angle: Tensor) -> Tensor:
        return self.towards(angle)

    def num_modes(self, factors: int = 1) -> int:
        if self.base.positions is None:
            return self.base.num_modes(factors)
        cycles = factors * self.radius * (self.frequency + self.bandwidth / 2)
        if self.is_plane_wave:
            return modes_for(cycles, self._tolerance)
        return _spherical_modes(cycles, self.radius / self.distance, self._tolerance)

    def tones(self, factors: int) -> list[Tone]:
        if not self.is_wideband:
            return super().tones(factors)
        nodes = band_nodes(factors * self.radius, self.bandwidth, self._tolerance)
        return [Tone(share, replace(self, bandwidth=0.0, frequency=frequency)) for share, frequency in nodes]

    @cached_property
    def radius(self) -> float:
        """How far the outermost antenna lies from the centre, or 0 if that is not known."""
        return 0.0 if self.base.positions is None else float(self._positions.norm(dim=1).max())

    @cached_property
    def _positions(self) -> Tensor:
        return self.base.elements[0]

    @property
    def _tolerance(self) -> float:
        return getattr(self.base, "tolerance", DEFAULT_TOLERANCE)

    @cached_property
    def antennas(self) -> Array:
        return self if self.matrix is None else replace(self, matrix=None)

    @property
    def is_plane_wave(self) -> bool:
        return self.distance == math.inf

    @property
    def is_wideband(self) -> bool:
        return self.bandwidth > 0

    @property
    def mirrored(self) -> bool:
        return self.base.mirrored and self.is_plane_wave and self.matrix is None

    @property
    def even_line(self) -> EvenLine | None:
        spacing = self.base.even_spacing
        if spacing is None or not self.is_plane_wave:
            return None
        return EvenLine(self.base.num_antennas, spacing * self.frequency, self.matrix)

    @property
    def even_spacing(self) -> float | None:
        line = self.even_line
        return None if line is None or line.matrix is not None or self.is_wideband else line.spacing

    @property
    def field_of_view(self) -> tuple[float, float]:
        return self.base.field_of_view

    @property
    def axes(self) -> int:
        return self.base.axes

    @cached_property
    def aliasing(self) -> str | None:
        return self.base.aliasing

    @cached_property
    def degrees_of_freedom(self) -> int:
        return min(self.num_antennas**2, self.base.degrees_of_freedom)

    @cached_property
    def elements(self) -> tuple[Tensor, Tensor | None]:
        return self.frequency * self._positions, self.matrix

    @cached_property
    def bare(self) -> Array:
        return self.base if self.frequency == 1 else SpatialArray(self.elements[0], tolerance=self._tolerance)

    # Tables are cached by the array, and a program may well make an equal one for each call.
    @cached_property
    def _key(self) -> tuple[object, ...]:
        matrix = None if self.matrix is None else self.matrix.numpy(force=True).tobytes()
        return self.base, self.distance, self.bandwidth, matrix, self.frequency

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ShapedArray) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        text = repr(self.base)
        if self.carrier_hz and not self.is_plane_wave:
            text += f".at_range({self.distance * LIGHT_SPEED_MPS / self.carrier_hz:g}, {self.carrier_hz:g})"
        if self.carrier_hz and self.is_wideband:
            text += f".over_band({self.bandwidth * self.carrier_hz:g}, {self.carrier_hz:g})"
        return text if self.matrix is None else f"{text}.through(<{len(self.matrix)} chains>)"


def band_nodes(cycles: float, bandwidth: float, tolerance: float) -> list[tuple[float, float]]:
    """The shares and the frequencies in carriers that average a phase of up to so many `cycles` over a band."""
    # Within the tolerance, that phasor is a polynomial of this degree, which Gauss's rule integrates exactly.
    degree = modes_for(cycles * bandwidth / 2, tolerance)
    nodes, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    return list(zip((weights / 2).tolist(), (1 + nodes * bandwidth / 2).tolist(), strict=True))


@lru_cache(maxsize=256)
def _spherical_modes(cycles: float, nearness: float, tolerance: float) -> int:
    """`modes_for` a spherical wave, whose range is the radius over `nearness`. It has no closed form."""
    size = 8 * modes_for(cycles, tolerance) + 256
    angle = torch.arange(size, dtype=torch.float64, device="cpu") * math.tau / size
    element = angle.new_tensor([[cycles, 0.0, 0.0]])
    wave = phasors(path_leads(element, direction(angle, 0 * angle), cycles / nearness))[:, 0]
    series = torch.fft.fft(wave, norm="forward").abs()[: size // 2]
    rounding = 1e-15 * (1 + cycles)  # This is the error of a phase of so many cycles.
    return max(modes_for(cycles, tolerance), int((series > max(tolerance / 10, rounding)).nonzero().max()))
