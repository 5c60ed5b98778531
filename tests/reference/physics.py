"""Responses and signatures from exact path lengths in metres, by quadrature over the rays and the band."""

import numpy as np

LIGHT_SPEED = 299_792_458.0
CARRIER_HZ = 28e9
WAVELENGTH_M = LIGHT_SPEED / CARRIER_HZ


def response(positions, angle, elevation=0.0, range_m=np.inf, frequency_hz=CARRIER_HZ):
    """Unit-norm vectors [..., N] for `positions` [N, 3] in wavelengths at the carrier. Angles are in radians."""
    angle, elevation, frequency_hz = np.broadcast_arrays(angle, elevation, frequency_hz)
    towards = np.stack([np.cos(elevation) * np.sin(angle), np.cos(elevation) * np.cos(angle), np.sin(elevation)], -1)
    places = np.asarray(positions) * WAVELENGTH_M
    if np.all(np.isinf(range_m)):
        extra_m = -towards @ places.T
    else:
        distance = np.asarray(range_m)[..., None]
        extra_m = np.linalg.norm(distance[..., None] * towards[..., None, :] - places, axis=-1) - distance
    return np.exp(-2j * np.pi * frequency_hz[..., None] * extra_m / LIGHT_SPEED) / np.sqrt(len(places))


def signature(positions, target, beam=None, range_m=np.inf, bandwidth_hz=0.0, matrix=None):
    """Ψ of a uniform `target`: its angle and spread, then any elevation and its spread, in degrees."""
    angle, spread, elevation, height = np.radians([*target, 0, 0][:4])
    rules = [np.polynomial.legendre.leggauss(32 if each else 1) for each in (spread, height, bandwidth_hz)]
    across, up, along = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    weights = np.einsum("a,b,c->abc", *(each / 2 for _, each in rules)).ravel()
    frequency_hz = CARRIER_HZ + bandwidth_hz / 2 * along
    rays = response(positions, angle + spread * across, elevation + height * up, range_m, frequency_hz)
    rays = rays.reshape(len(weights), -1)
    if beam is not None:
        weights = weights * ((rays.conj() @ beam) * rays).sum(1).real
    rays = rays if matrix is None else rays @ matrix.T
    return (rays.T * weights) @ rays.conj()
