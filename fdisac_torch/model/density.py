"""A cluster's density on one circle of rays, from its Fourier coefficients `e^{-jnθ} ψ(nσ)`."""

import math

import torch
from torch import Tensor

from fdisac_torch.model.cache import cached_tables
from fdisac_torch.model.distributions import Distribution
from fdisac_torch.model.slopes import with_slopes


@cached_tables
def _orders(modes: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """n [n], and the phases [2, 1] that turn a cosine into each part of `e^{-jnθ}`."""
    orders = torch.arange(modes + 1, dtype=torch.float64, device=device)
    return orders, orders.new_tensor([[0], [math.pi / 2]])


def _factors(distribution: Distribution, angle: Tensor, spread: Tensor, modes: int) -> tuple[Tensor, Tensor]:
    """The two parts of the turn `e^{-jnθ}` [..., 2, n], and the taper `ψ(nσ)` [..., 1, n]."""
    orders, quarter = _orders(modes, angle.device)
    return torch.addcmul(quarter, angle, orders).cos(), distribution.characteristic(spread * orders)


def density_series(distribution: Distribution, angle: Tensor, spread: Tensor, modes: int) -> Tensor:
    """The real and imaginary parts [..., 2, n] of the orders 0 to `modes`, for `angle` and `spread` [...]."""
    turn, taper = _factors(distribution, angle[..., None, None], spread[..., None, None], modes)
    return turn * taper


def density_series_and_slopes(distribution: Distribution, angle: Tensor, variance: Tensor, modes: int) -> Tensor:
    """`density_series` and its derivatives in θ and σ², [B, 3, ..., 2, n], for `angle` and `variance` [B, ...]."""
    shape = angle.shape
    (turn, taper), (by_angle, by_variance) = with_slopes(
        lambda mean, squared: _factors(distribution, mean, squared.sqrt(), modes),
        angle.view(*shape, 1, 1).expand(*shape, 2, modes + 1),
        variance.view(*shape, 1, 1).expand(*shape, 1, modes + 1),
    )
    return torch.stack([turn * taper, by_angle * taper, turn * by_variance], 1)


def on_circle(series: Tensor, size: int) -> Tensor:
    """The weights [..., size] on `manifold.circle(size)` that have the coefficients `series` [..., 2, n]."""
    if series.numel() == 0:  # The FFT refuses an empty batch.
        return series.new_zeros(*series.shape[:-2], size)
    return torch.fft.irfft(torch.complex(*series.unbind(-2)), size)


def series_maps(gain: Tensor, table: Tensor, modes: int) -> Tensor:
    """`on_circle`, each `gain` [B, S] and a `table` [S, L] over the circle's rays as one real map, [B, L, n, 2].

    The last two axes are those of a series: its orders up to `modes`, and their real and imaginary parts.
    """
    series = torch.fft.rfft(gain[:, None] * table.T.contiguous())[..., : modes + 1]
    maps = torch.view_as_real(series) * (2 / len(table))
    maps[:, :, 0] /= 2  # Only the orders above zero also stand for their negatives.
    return maps
