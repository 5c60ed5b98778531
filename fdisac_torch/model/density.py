"""A cluster's density on one circle of rays, from its Fourier coefficients `e^{-jnθ} ψ(nσ)`."""

import math

import torch
from torch import Tensor

from fdisac_torch.model.distributions import Distribution


def density_series(distribution: Distribution, angle: Tensor, spread: Tensor, orders: Tensor) -> Tensor:
    """The coefficients [..., n, 2] at `orders` [n], as real and imaginary parts, for `angle` and `spread` [...]."""
    phasors = torch.cos(angle[..., None, None] * orders[:, None] + _quadrature(orders))
    return phasors * distribution.characteristic(spread[..., None] * orders)[..., None]


def density_series_and_slopes(distribution: Distribution, angle: Tensor, variance: Tensor, orders: Tensor) -> Tensor:
    """`density_series` and its derivatives in θ and σ², [B, 3, K, n, 2], for `angle` and `variance` [B, K].

    Each Fourier order gets its own copy of θ and σ², so one backward pass of autograd yields the whole
    Jacobian of the batch. Forward mode would do too, but its state is global and not thread-safe.
    """
    with torch.inference_mode(False), torch.enable_grad():
        orders = orders.clone() if orders.is_inference() else orders
        angles = angle.detach()[..., None, None].expand(*angle.shape, len(orders), 2).clone().requires_grad_()
        variances = variance.detach()[..., None].expand(*angle.shape, len(orders)).clone().requires_grad_()
        phasors = torch.cos(torch.addcmul(_quadrature(orders), angles, orders[:, None]))
        taper = distribution.characteristic(variances.sqrt() * orders)
        by_angle, by_variance = torch.autograd.grad(
            (phasors, taper), (angles, variances), (torch.ones_like(phasors), torch.ones_like(taper))
        )
    phasors, taper = phasors.detach(), taper.detach()[..., None]
    return torch.stack([phasors * taper, by_angle * taper, phasors * by_variance[..., None]], 1)


def on_circle(series: Tensor, size: int) -> Tensor:
    """The weights [..., size] on `manifold.circle(size)` that have the coefficients `series` [..., n, 2]."""
    if series.numel() == 0:  # the FFT refuses an empty batch
        return series.new_zeros(*series.shape[:-2], size)
    return torch.fft.irfft(torch.view_as_complex(series), size)


def _quadrature(like: Tensor) -> Tensor:
    """The two phases that make `cos(nθ + phase)` the real and the imaginary part of `e^{-jnθ}`."""
    return like.new_tensor([0.0, math.pi / 2])
