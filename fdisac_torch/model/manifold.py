"""Manifold separation, `a(θ) = G v(θ)`, and the basis in which an array's matrices are held.

A mirrored array's steering vector reversed is its own conjugate. The unitary map `U a = Re a + Im a` then makes
every steering vector, and every Ψ, real, which cuts the cost of a matrix product by four. Other arrays
keep the antenna basis. "Working basis" means whichever applies.
"""

import math

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from fdisac_torch.model.arrays import Array
from fdisac_torch.model.cache import cached_tables

# A larger `outer_table` leaves the processor's cache, and is then slower than two matrix products.
MAX_OUTER_ENTRIES = 2**19


def circle(size: int, device: torch.device) -> Tensor:
    """The FFT's angles [size] in radians, `2π i / size`, wrapped into [-π, π)."""
    return 2 * math.pi * torch.fft.fftfreq(size, dtype=torch.float64, device=device)


def grid_size(array: Array) -> int:
    """Points on the circle that integrate `ρ (aᴴ R_x a) a aᴴ`, with four steering factors, exactly."""
    return 2 * int(next_fast_len(array.num_modes(4) + 1, real=True))


@cached_tables
def sampling_matrix(array: Array, device: torch.device) -> Tensor:
    """The paper's G [N, 2Q+1]: the Fourier coefficients of each antenna's response, for orders -Q to Q."""
    modes = array.num_modes()
    series = torch.fft.fft(array.response(circle(4 * modes + 2, device)), dim=0, norm="forward")
    return series[torch.arange(-modes, modes + 1, device=device)].T


@cached_tables
def steering_table(array: Array, size: int, device: torch.device) -> Tensor:
    """`G v(φ)` [size, N] on `circle(size)` by one FFT of G, in the working basis."""
    modes = array.num_modes()
    series = torch.zeros(size, array.num_antennas, dtype=torch.complex128, device=device)
    series.index_add_(0, torch.arange(-modes, modes + 1, device=device) % size, sampling_matrix(array, device).T)
    return working_vectors(array, torch.fft.ifft(series, dim=0, norm="forward")).contiguous()


def working_vectors(array: Array, steering: Tensor) -> Tensor:
    """Steering vectors [..., N] in the working basis."""
    return steering.real + steering.imag if array.mirrored else steering


def to_working_basis(array: Array, matrix: Tensor) -> Tensor:
    """`U M Uᴴ` of complex matrices [..., N, N]."""
    return _turn(matrix, 0.5j) if array.mirrored else matrix


def to_antenna_basis(array: Array, matrix: Tensor) -> Tensor:
    """`Uᴴ M U` [..., N, N], complex."""
    return _turn(matrix.to(torch.complex128), -0.5j) if array.mirrored else matrix


def _turn(matrix: Tensor, factor: complex) -> Tensor:
    half = matrix.add(matrix.flip(-2), alpha=2 * factor)
    return half.sub(half.flip(-1), alpha=2 * factor).mul_(0.5)


def visible_part(array: Array, matrix: Tensor) -> Tensor:
    """The part of working-basis matrices that the model can match: for a ULA, the forward-backward average."""
    return matrix.real.contiguous() if array.mirrored else matrix


def quadratic_forms(steering: Tensor, matrix: Tensor) -> Tensor:
    """`aᴴ M a` [..., S] for steering vectors [S, N] and Hermitian matrices [..., N, N]."""
    return (matrix @ steering.T).mul_(steering.mH).sum(-2).real


def outer_table(steering: Tensor, most_entries: int = MAX_OUTER_ENTRIES) -> Tensor | None:
    """`a aᴴ` of each steering vector [S, N] as a real row, for `as_rows`. None where it would be too large."""
    if steering.numel() * steering.shape[1] > most_entries:
        return None
    return as_rows(steering[:, :, None] * steering[:, None].conj())


def as_rows(matrices: Tensor) -> Tensor:
    """Hermitian matrices [..., N, N] as real rows [..., N²], whose dot product is `tr(A B)`."""
    return (matrices.real + matrices.imag if matrices.is_complex() else matrices).flatten(-2)


def from_rows(rows: Tensor, array: Array) -> Tensor:
    """The inverse of `as_rows`, in the working basis of `array`."""
    mixed = rows.unflatten(-1, (array.num_antennas, array.num_antennas))
    return mixed if array.mirrored else torch.complex(mixed + mixed.mT, mixed - mixed.mT) / 2
