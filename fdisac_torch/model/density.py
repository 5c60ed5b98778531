"""A cluster's density on one circle of rays, from its Fourier coefficients `e^{-jnθ} ψ(nσ)`."""

import math

import torch
from torch import Tensor

from fdisac_torch.model.cache import cached_tables
from fdisac_torch.model.compiling import compilable
from fdisac_torch.model.distributions import Distribution


@cached_tables
def _orders(modes: int, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """n [n], the phases [2, 1] that turn a cosine into each part of `e^{-jnθ}`, and `n` and `-n` [2, n]."""
    orders = torch.arange(modes + 1, dtype=torch.float64, device=device)
    return orders, orders.new_tensor([[0], [math.pi / 2]]), torch.stack([orders, -orders])


def density_series(distribution: Distribution, angle: Tensor, spread: Tensor, modes: int) -> Tensor:
    """The real and imaginary parts [..., 2, n] of the orders 0 to `modes`, for `angle` and `spread` [...]."""
    orders, quarter, _ = _orders(modes, angle.device)
    taper = distribution.characteristic(spread[..., None, None] * orders)
    return torch.addcmul(quarter, angle[..., None, None], orders).cos() * taper


@compilable
def density_series_and_slopes(distribution: Distribution, angle: Tensor, variance: Tensor, modes: int) -> Tensor:
    """`density_series` and its derivatives in θ and σ², [B, 3, K, 2, n], for `angle` and `variance` [B, K].

    Each order has its own argument of ψ, so one backward pass of autograd yields the slopes of the whole batch, for
    any distribution. Forward mode would do too, but its state is global and not thread-safe. The slope in θ is the
    factor `-jn`.
    """
    (orders, quarter, signed), spread = _orders(modes, angle.device), variance.detach().sqrt()[..., None, None]
    with torch.inference_mode(False), torch.enable_grad():
        argument = (spread * orders).requires_grad_()
        taper = distribution.characteristic(argument)
        [slope] = torch.autograd.grad(taper, argument, orders / (2 * spread))
    turn = torch.addcmul(quarter, angle.detach()[..., None, None], orders).cos_()
    series = turn * taper.detach()
    return torch.stack([series, series.flip(-2) * signed, turn * slope], 1)


def on_circle(series: Tensor, size: int) -> Tensor:
    """The weights [..., size] on `manifold.circle(size)` that have the coefficients `series` [..., 2, n]."""
    if series.numel() == 0:  # the FFT refuses an empty batch
        return series.new_zeros(*series.shape[:-2], size)
    return torch.fft.irfft(torch.complex(*series.unbind(-2)), size)
