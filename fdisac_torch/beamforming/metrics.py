"""What a precoder achieves, in physical units."""

import torch
from torch import Tensor

from fdisac_torch.model import Array, ArrayLike, Distribution, target_covariance, trace_of_product


def user_rates(user_channels: Tensor, precoder: Tensor, user_noise_w: Tensor | float) -> Tensor:
    """`log₂(1 + SINR)` [..., U] in bit/s/Hz. Every other column of `precoder` [..., N, N] interferes."""
    heard = (user_channels @ precoder).abs().square()
    own = torch.eye(*heard.shape[-2:], dtype=torch.bool, device=heard.device)
    return torch.log2(1 + (heard * own).sum(-1) / ((heard * ~own).sum(-1) + user_noise_w))


def si_power(si_channel: Tensor, precoder: Tensor) -> Tensor:
    """The self-interference [..., N] in W at each receive chain."""
    return (si_channel @ precoder).abs().square().sum(-1)


def beampattern(array: Array, precoder: Tensor, angle_deg: ArrayLike) -> Tensor:
    """`N aᴴ R_x a` [A] at `angle_deg` [A]: the watts that an even beam would need to send as much that way."""
    return array.num_antennas * (array.steering(angle_deg).conj() @ precoder).abs().square().sum(-1)


def illumination(
    array: Array,
    precoder: Tensor,
    angle_deg: ArrayLike,
    spread_deg: ArrayLike,
    distribution: str | Distribution = "uniform",
) -> Tensor:
    """The mean of `beampattern` over each target's rays, [..., K] in W, for `precoder` [..., N, N]."""
    density = target_covariance(array, angle_deg, spread_deg, None, distribution)
    return array.num_antennas * trace_of_product(density, (precoder @ precoder.mH)[..., None, :, :])
