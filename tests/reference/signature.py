"""Ψ by direct integration and by the literal MST form, with the appendix's derivatives."""

import numpy as np
from scipy.special import jv


def steering(size, angle, spacing=0.5):
    offsets = np.arange(size) - (size - 1) / 2
    return np.exp(2j * np.pi * spacing * np.multiply.outer(np.sin(angle), offsets)) / np.sqrt(size)


def quadrature(distribution, nodes=600):
    """Offsets in spreads and their probabilities. Each side has its own rule, for the Laplacian's kink."""
    reach = {"uniform": 1, "gaussian": 9, "laplacian": 22}[distribution]
    x, w = np.polynomial.legendre.leggauss(nodes)
    x = reach * (x + 1) / 2
    density = {"uniform": np.ones_like(x), "gaussian": np.exp(-(x**2) / 2), "laplacian": np.exp(-np.sqrt(2) * x)}
    w = np.tile(w * density[distribution], 2)
    return np.concatenate([-x, x]), w / w.sum()


def weighted_rays(vectors, probabilities, beam):
    """Σ p (aᴴ R_x a) a aᴴ over the rows of `vectors`."""
    gain = np.einsum("rm,mn,rn->r", vectors.conj(), beam, vectors).real
    return (vectors.T * probabilities * gain) @ vectors.conj()


def by_integration(size, angle, spread, beam=None, distribution="uniform", spacing=0.5):
    offsets, probabilities = quadrature(distribution)
    vectors = steering(size, angle + spread * offsets, spacing)
    return weighted_rays(vectors, probabilities, np.eye(size) if beam is None else beam)


def characteristic(t, spread, distribution):
    """ψ(t) and its derivative in the spread."""
    x = t * spread
    if distribution == "uniform":
        return np.sinc(x / np.pi), (np.cos(x) - np.sinc(x / np.pi)) / spread
    if distribution == "gaussian":
        return np.exp(-(x**2) / 2), -t * x * np.exp(-(x**2) / 2)
    return 1 / (1 + x**2 / 2), -t * x / (1 + x**2 / 2) ** 2


def sampling_matrix(size, modes, spacing=0.5):
    """G, from the Jacobi-Anger expansion."""
    argument = 2 * np.pi * spacing * (np.arange(size) - (size - 1) / 2)
    return jv(np.arange(-modes, modes + 1), argument[:, None]) / np.sqrt(size)


def by_mst(size, angle, spread, beam, distribution="uniform", modes=30):
    """G D B Dᴴ Gᴴ, and its derivatives in the angle and in the spread."""
    g, orders = sampling_matrix(size, modes), np.arange(-modes, modes + 1)
    v = np.exp(1j * orders * angle)
    v_dot = 1j * orders * v
    inner = g.conj().T @ beam @ g
    entries = {}
    for lag in range(-2 * modes, 2 * modes + 1):  # Z^{i,j} depends on i - j alone
        z, z_dot = characteristic(lag + orders - orders[:, None], spread, distribution)
        lit = inner * z
        entries[lag] = (
            v.conj() @ lit @ v,
            v_dot.conj() @ lit @ v + v.conj() @ lit @ v_dot,
            v.conj() @ (inner * z_dot) @ v,
        )
    b, b_by_angle, b_by_spread = np.moveaxis(np.array([[entries[i - j] for j in orders] for i in orders]), -1, 0)
    d, d_dot = np.diag(v), np.diag(v_dot)
    by_angle = d_dot @ b @ d.conj() + d @ b_by_angle @ d.conj() + d @ b @ d_dot.conj()
    return tuple(g @ each @ g.conj().T for each in (d @ b @ d.conj(), by_angle, d @ b_by_spread @ d.conj()))


def in_space(positions, centre, spread, beam=None, distribution="uniform", nodes=60):
    """Ψ of a cluster in (azimuth, elevation), for elements at `positions` [N, 3], by quadrature on both axes."""
    offsets, probabilities = quadrature(distribution, nodes)
    azimuth, elevation = (each.ravel() for each in np.meshgrid(*(centre[i] + spread[i] * offsets for i in (0, 1))))
    towards = np.c_[np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
    vectors = np.exp(2j * np.pi * towards @ (positions - positions.mean(0)).T) / np.sqrt(len(positions))
    return weighted_rays(
        vectors, np.outer(probabilities, probabilities).ravel(), np.eye(len(positions)) if beam is None else beam
    )
