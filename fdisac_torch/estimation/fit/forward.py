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
    weights[:, :1].sub_(weights[:, -layout.axes :].sum(1, keepdim=True), alpha=MIN_SPREAD**2)
    weights = weights[:, : layout.per_target]
    values, weight_slopes = weights.tensor_split([1], 1)
    trace, trace_slopes = (weights @ model.ray_traces()).tensor_split([1], 1)

    # The floor comes last, as one more power that is divided by 1.
    log_powers = torch.cat([log_power, log_floor.unsqueeze(1)], 1).unsqueeze(1)
    scales, (by_log_powers, by_traces) = with_slopes(_normalised, log_powers, pad(trace, (0, 1), value=1.0))
    scale, floor = scales.tensor_split([-1], 2)
    by_log_power, by_log_floor = by_log_powers.tensor_split([-1], 2)

    scale_slopes = torch.cat([by_log_power, by_traces[..., :-1] * trace_slopes], 1)
    slopes = values * scale_slopes.unsqueeze(-1)
    slopes[:, 1:].addcmul_(weight_slopes, scale.unsqueeze(-1))
    signal = scale.bmm(values.squeeze(1))

    # The floor's slope takes the place of the signal once that is used, which spares a copy of all the others.
    matrices = model.matrices(torch.cat([slopes.flatten(1, 2), signal], 1))
    white = model.white_noise(matrices)
    covariance = torch.addcmul(matrices[:, -1], floor, white)
    matrices[:, -1] = by_log_floor * white
    return covariance, matrices


def _normalised(log_power: Tensor, trace: Tensor) -> Tensor:
    """`q² = p / tr Ψ`."""
    return log_power.exp() / trace
