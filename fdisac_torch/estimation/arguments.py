"""Checks of the arguments that the entry points share."""

import warnings
from typing import Protocol

from fdisac_torch.model import MAX_ANTENNAS, ULA, AliasingWarning, Array, check_array, checks


def array_for(array: Array | None, size: int, data_name: str) -> Array:
    """`array`, or a half-wavelength ULA for None, checked against data of `size` antennas."""
    if not 2 <= size <= MAX_ANTENNAS:
        raise ValueError(f"{data_name} must be of 2 to {MAX_ANTENNAS} antennas, got {size}")
    if array is None:
        return ULA(size)
    check_array(array)
    if array.num_antennas != size:
        raise ValueError(f"array has {array.num_antennas} antennas, but {data_name} has {size}")
    return array


class Aperture(Protocol):
    """One array, or a receive and a transmit array together."""

    @property
    def field_of_view(self) -> tuple[float, float]: ...

    @property
    def aliasing(self) -> str | None: ...


def warn_of_aliasing(aperture: Aperture, stacklevel: int = 5) -> None:
    """Warn where an aperture is used and not where an array is made, since a second array may resolve its lobes."""
    if aperture.aliasing:
        warnings.warn(aperture.aliasing, AliasingWarning, stacklevel=stacklevel)


def searched_sector(sector_deg: tuple[float, float] | None, array: Aperture) -> tuple[float, float]:
    """The angles to search in radians: `sector_deg` within the field of view."""
    low, high = array.field_of_view
    if sector_deg is None:
        return low, high
    edges = checks.real_tensor(sector_deg, "sector_deg").deg2rad()
    if edges.shape != (2,) or max(low, float(edges[0])) >= min(high, float(edges[1])):
        raise ValueError(f"sector_deg must be (lowest, highest) and overlap the field of view, got {sector_deg!r}")
    return max(low, float(edges[0])), min(high, float(edges[1]))


def check_coarse(coarse: str, weights: object) -> None:
    """Refuse an unknown coarse stage, and weights for one that has none."""
    checks.one_of(coarse, "coarse", ("fft", "nn"))
    if weights is not None and coarse != "nn":
        raise ValueError('weights applies only with coarse="nn"')
