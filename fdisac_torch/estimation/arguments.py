"""Checks of the arguments that the entry points share."""

import functools
import math
import warnings
from typing import Any, Protocol

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import Start
from fdisac_torch.model import MAX_ANTENNAS, ULA, AliasingWarning, Array, check_array, checks

LEAST_NOISE_SHARE = 1e-10  # Of the noise's largest eigenvalue. A smaller one is lost in the model's own error.


def array_for(array: Array | None, size: int, data_name: str) -> Array:
    """`array`, or a half-wavelength ULA for None, checked against data of `size` antennas."""
    if not 2 <= size <= MAX_ANTENNAS:
        raise ValueError(f"{data_name} must be of 2 to {MAX_ANTENNAS} antennas, got {size}")
    if array is None:
        return _half_wave(size)
    check_array(array)
    if array.num_antennas != size:
        inputs = "antennas" if array.antennas is array else "chains"
        raise ValueError(f"array has {array.num_antennas} {inputs}, but {data_name} has {size}")
    return array


_half_wave = functools.lru_cache(maxsize=16)(ULA)


def noise_whitener(noise_covariance: Any, size: int, device: torch.device) -> Tensor:
    """The matrix `Q^(−½)` [N, N] that makes the noise white, for its covariance Q scaled to a mean diagonal of 1."""
    noise = checks.covariance_matrices(noise_covariance, "noise_covariance", size, device).detach()
    if noise.numel() != size**2:
        raise ValueError(f"noise_covariance must be one matrix for the whole batch, got shape {list(noise.shape)}")
    values, vectors = torch.linalg.eigh(noise.view(size, size))
    if values[0] < LEAST_NOISE_SHARE * values[-1]:
        raise ValueError(
            f"noise_covariance is not positive definite: its smallest eigenvalue is {values[0] / values[-1]:.1g} of "
            "its largest. It must include the receivers' own noise, and average more snapshots than there are chains"
        )
    return (vectors * (values / values.mean()).rsqrt()) @ vectors.mH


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


def given_start(start: Any, shape: torch.Size, array: Array, count: int | None, device: torch.device) -> Start:
    """A user's `start` for a batch of that `shape`, as a flat one."""
    names = ["angle_deg", "spread_deg", "elevation_deg", "elevation_spread_deg"][: 2 * array.axes]
    if lacking := [name for name in names[:3] if not hasattr(start, name)]:
        raise ValueError(
            f"start must have {' and '.join(names[:3])}, and this {type(start).__name__} lacks {lacking[0]}"
        )
    fields = [
        torch.atleast_1d(checks.as_tensor(getattr(start, name, start.spread_deg), f"start.{name}")) for name in names
    ]
    size = fields[0].shape[-1]
    shapes = [list(each.shape) for each in fields]
    try:
        values = torch.stack([each.to(device).expand(*shape, size) for each in fields], -2)
        values = values.reshape(math.prod(shape), array.axes, 2, size)
        counts = torch.as_tensor(getattr(start, "num_targets", size), device=device).expand(shape).flatten()
    except RuntimeError:
        raise ValueError(f"start must be [..., K] for covariance's batch shape {list(shape)}, got {shapes}") from None
    likely = torch.arange(size, device=device) < counts[:, None]
    centre, spread = checks.real_tensor(values.where(likely[:, None, None], 0), "start").deg2rad().unbind(2)
    if (spread < 0).any():
        raise ValueError(f"start.spread_deg must not be negative, got {spread.min().rad2deg():g}")
    checks.whole_number(counts.max(), "the number of targets in start", 0, array.num_antennas - 1)
    if count is not None and (counts != count).any():
        raise ValueError(f"num_targets is {count}, but start has {int(counts[counts != count][0])} targets")
    return Start(centre, spread, likely, fixes_count=True)


def check_coarse(coarse: str, weights: object, network: object) -> None:
    """Refuse an unknown coarse stage, and weights or a network for one that has none."""
    checks.one_of(coarse, "coarse", ("fft", "nn"))
    for name, value in (("weights", weights), ("network", network)):
        if value is not None and coarse != "nn":
            raise ValueError(f'{name} applies only with coarse="nn"')
