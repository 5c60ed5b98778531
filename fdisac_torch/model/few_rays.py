"""A few rays whose outer products make that of every ray on the grid.

The grid is fine enough for `(aᴴ R_x a) a aᴴ`, which has four steering factors. Once the gain is in the weights, only
`a aᴴ` is left, and far fewer samples interpolate that exactly.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.model import manifold
from fdisac_torch.model.arrays import ULA, Array
from fdisac_torch.model.cache import cached_tables
from fdisac_torch.model.density import series_maps
from fdisac_torch.model.geometry import phasors

MAX_TABLE_ENTRIES = 2**22  # A table of outer products takes a quarter of the work of forming them, and at most 32 MB.
BEAMS_AT_ONCE = 4  # While so many beams' maps are built, the work stays in the processor's cache.


class FewRays(NamedTuple):
    """L rays in the working basis."""

    interpolation: Tensor  # [S, L]: the weights that give each grid ray's `a aᴴ`
    steering: Tensor  # [L, N]


class FewRayMaps(NamedTuple):
    """The few rays, and how a density's series gives their weights under each beam."""

    rays: Tensor  # [L, N]
    maps: Tensor  # [beams, L, n, 2]. They are large, so all parts of a batch share them.
    beam: Tensor  # [B or 1], which map serves each item.


@cached_tables
def few_rays(array: Array, device: torch.device) -> FewRays:
    """The fewest rays that the array's structure allows."""
    size = manifold.grid_size(array)
    if line := array.even_line:
        interpolation, sines = _along_a_line(line.num_elements, line.spacing, size, device)
        steering = ULA(line.num_elements).response(sines.asin())
        steering = steering if line.matrix is None else steering @ line.matrix.to(device).T
    elif elements := array.half_wave_elements:
        interpolation, sines = _along_a_line(elements, 0.5, size, device)
        steering = array.response(sines.asin())
    else:
        interpolation, steering = _round_the_circle(array, size, device)
    return FewRays(interpolation, manifold.working_vectors(array, steering))


@cached_tables
def few_outers(array: Array, device: torch.device) -> Tensor | None:
    """The `manifold.outer_table` of those rays, or None where it would be too large."""
    return manifold.outer_table(few_rays(array, device).steering, MAX_TABLE_ENTRIES)


def few_ray_maps(array: Array, gain: Tensor, modes: int) -> FewRayMaps:
    """The maps under each beam's `gain` [B, S] on the grid, for series of the orders up to `modes`."""
    interpolation, rays = few_rays(array, gain.device)
    maps = gain.new_empty(len(gain), len(rays), modes + 1, 2)
    for gains, block in zip(gain.split(BEAMS_AT_ONCE), maps.split(BEAMS_AT_ONCE), strict=True):
        block.copy_(series_maps(gains, interpolation, modes))
    return FewRayMaps(rays, maps, torch.arange(len(maps), device=maps.device))


@cached_tables
def _along_a_line(elements: int, spacing: float, size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The interpolation, and the sines [2n − 1] at which a half-wavelength line has those rays.

    For any mixture of n evenly spaced elements, `a aᴴ` is a Fourier series in the phase between two neighbours.
    """
    lags = torch.arange(1 - elements, elements, dtype=torch.float64, device=device)
    sines = 2 * lags / len(lags)
    phases = 2 * spacing * manifold.circle(size, device).sin()
    on_grid, sampled = (phasors(each[:, None] * lags / 2) for each in (phases, sines))
    return (on_grid @ sampled.mH).real.contiguous() / len(lags), sines


def _round_the_circle(array: Array, size: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The interpolation and the rays of any array, whose `a aᴴ` is a Fourier series in the angle."""
    orders = array.num_modes(2) + 1
    places = torch.arange(2 * orders, device=device)
    steering = array.response(places.double() * math.pi / orders)
    series = torch.fft.rfft(torch.eye(len(places), dtype=torch.float64, device=device), norm="forward")
    interpolation = torch.fft.irfft(series[:, :orders], size, norm="forward").T
    # A line along x has the same response behind it, at π − θ, so half of the rays are enough.
    behind = (orders - places) % len(places)
    if not torch.allclose(steering, steering[behind], rtol=0, atol=1e-11 * float(steering.abs().max())):
        return interpolation.contiguous(), steering
    interpolation = interpolation + interpolation[:, behind] * (places != behind)
    return interpolation[:, places <= behind], steering[places <= behind]
