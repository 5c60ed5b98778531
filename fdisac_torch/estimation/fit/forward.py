"""From the parameters η to the covariance `R(η) = Σ q² Ψ(θ, σ) + floor · I`, and to its slopes.

Autograd differentiates every nonlinear step: the two factors `e^{-jnθ}` and `ψ(nσ)` of the density's Fourier series,
and the normalisation `q² = p / tr Ψ` of the received power p. R is linear in each of those results, and in the floor.
So only their products and the sums over rays and targets are applied by hand, to values and slopes alike.
"""

import torch
from torch import Tensor

from fdisac_torch.estimation.fit.reuse import reusable
from fdisac_torch.model import MIN_SPREAD, SignatureModel, plus_identity, with_slopes


def model_covariance(model: SignatureModel, parameters: Tensor) -> Tensor:
    """`R(η)` [B, N, N] for `parameters` [B, P]."""
    power, centre, spread, floor = model.layout.unpack(parameters)
    weights = model.ray_weights(centre, spread)
    weights = weights * (power / (weights @ model.ray_traces()))[..., None]
    return plus_identity(model.matrices(weights.sum(1)), floor)


def covariance_and_slopes(model: SignatureModel, parameters: Tensor) -> tuple[Tensor, Tensor]:
    """`R(η)` [B, N, N] and its derivative in each parameter [B, P, N, N]."""
    matrices = model.matrices(_slopes_and_signal(model, parameters))
    # The solver changes the floor by a share of itself. R is linear in that share, so the slope is the floor's matrix.
    floor = model.layout.floor(parameters).view(-1, 1, 1) * model.white_noise(matrices)
    covariance = matrices[:, -1] + floor
    matrices[:, -1] = floor  # It takes the place of the signal, which spares a copy of all the other slopes.
    return covariance, matrices


@reusable
def _slopes_and_signal(model: SignatureModel, parameters: Tensor) -> Tensor:
    """Weights on the rays [B, P, S]. Each row is the slope in one parameter of a target, and the last is the signal."""
    layout = model.layout
    log_power, centre, variance, _ = layout.split(parameters)

    # The rays' weights, then their slopes in θ and σ², along axis 1.
    weights = model.ray_weights_and_slopes(centre, variance)
    # The least spread must stand for a true point, from which a covariance without noise would tell it apart.
    weights[:, :1].sub_(weights[:, -layout.axes :].sum(1, keepdim=True), alpha=MIN_SPREAD**2)
    weights = weights[:, : layout.per_target]
    traces = weights @ model.ray_traces()
    [scale], [by_log_power, by_trace] = with_slopes(_normalised, log_power, traces[:, 0])

    # Each slope is that of the scale q² times the weights, plus the scale times that of the weights.
    values, weight_slopes = weights.tensor_split([1], 1)
    scale_slopes = by_trace.unsqueeze(1) * traces
    scale_slopes[:, 0] = by_log_power
    slopes = values * scale_slopes.unsqueeze(-1)
    slopes[:, 1:].addcmul_(weight_slopes, scale[:, None, :, None])
    signal = scale.unsqueeze(1).bmm(values.squeeze(1))
    return torch.cat([slopes.flatten(1, 2), signal], 1)


def _normalised(log_power: Tensor, trace: Tensor) -> list[Tensor]:
    """`q² = p / tr Ψ`."""
    return [log_power.exp() / trace]
