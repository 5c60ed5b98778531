"""From the parameters η to the covariance `R(η) = Σ q² Ψ(θ, σ) + floor · I`, and to its slopes.

Two steps are nonlinear, and autograd differentiates both: the density's Fourier series in θ and σ², and the
normalisation `q² = p / tr Ψ` of the received power p. The rest is linear in each of those results. So the sums over the
rays and over the targets are applied by hand, to values and slopes alike.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdisac_torch.model import MIN_SPREAD, SignatureModel, plus_identity, with_slopes


def model_covariance(model: SignatureModel, parameters: Tensor) -> Tensor:
    """`R(η)` [B, N, N] for `parameters` [B, P]."""
    power, centre, spread, floor = model.layout.unpack(parameters)
    weights = model.ray_weights(centre, spread)
    weights = weights * (power / (weights @ model.ray_traces()))[..., None]
    return plus_identity(model.matrices(weights.sum(1)), floor)


def covariance_and_slopes(model: SignatureModel, parameters: Tensor) -> tuple[Tensor, Tensor]:
    """`R(η)` [B, N, N] and its derivative in each parameter [B, P, N, N]."""
    layout = model.layout
    log_power, centre, variance, log_floor = layout.split(parameters)

    # The rays' weights, then their slopes in θ and σ², along axis 1.
    weights = model.ray_weights_and_slopes(centre, variance)
    # The least spread must stand for a true point, from which a covariance without noise would tell it apart.
    weights[:, 0].sub_(weights[:, -layout.axes :].sum(1), alpha=MIN_SPREAD**2)
    weights = weights[:, : layout.per_target]
    traces = weights @ model.ray_traces()

    # The floor comes last, as one more power that is divided by 1.
    log_powers = torch.cat([log_power, log_floor[:, None]], 1)
    scale, (by_log_power, by_trace) = with_slopes(_normalised, log_powers, pad(traces[:, 0], (0, 1), value=1.0))

    values = weights[:, :1]
    scale_slopes = torch.cat([by_log_power[:, None, :-1], by_trace[:, None, :-1] * traces[:, 1:]], 1)
    slopes = values * scale_slopes[..., None]
    slopes[:, 1:].addcmul_(weights[:, 1:], scale[:, None, :-1, None])
    matrices = model.matrices(torch.cat([scale[:, None, :-1] @ values[:, 0], slopes.flatten(1, 2)], 1))
    white = model.white_noise(matrices)
    covariance = torch.addcmul(matrices[:, 0], scale[:, -1:, None], white)
    return covariance, torch.cat([matrices[:, 1:], by_log_power[:, -1:, None, None] * white], 1)


def _normalised(log_power: Tensor, trace: Tensor) -> Tensor:
    """`q² = p / tr Ψ`."""
    return log_power.exp() / trace
