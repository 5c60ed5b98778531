"""What Gauss-Newton minimises. Both objectives have the paper's normal equations, with different weights.

A parameter vector is [log power × K, θ × K, σ² × K, log floor]. The power is the received one, `q² tr Ψ`,
which unlike q² does not swing as a target crosses the edge of the beam.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation.observation import MIN_NOISE, Batch
from fdisac_torch.model.covariance import SignatureModel, pairwise_traces, plus_identity, trace_of_product
from fdisac_torch.model.crb import MIN_SPREAD

MAX_SPREAD = math.radians(45)
LOG_POWER_RANGE = (math.log(MIN_NOISE / 100), math.log(1e5))
# A step shrinks a power by at most this factor, so an overshoot cannot erase a target.
LARGEST_DROP = 20.0


def pack(power: Tensor, angle: Tensor, spread: Tensor, floor: Tensor) -> Tensor:
    """Parameters [..., 3K+1] from power, angle and spread [..., K] and the floor [...]."""
    return torch.cat([power.log(), angle, spread.clamp(min=MIN_SPREAD).square(), floor.log()[..., None]], -1)


def unpack(parameters: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Power, angle and spread [..., K] and the floor [...] from parameters [..., 3K+1]."""
    log_power, angle, variance = parameters[..., :-1].tensor_split(3, -1)
    return log_power.exp(), angle, variance.sqrt(), parameters[..., -1].exp()


def covariance_and_slopes(model: SignatureModel, parameters: Tensor) -> tuple[Tensor, Tensor]:
    """`R(η)` [B, N, N] and its derivative in each parameter [B, 3K+1, N, N]."""
    log_power, angle, variance = parameters[:, :-1].tensor_split(3, -1)
    weights = model.ray_weights_and_slopes(angle, variance)
    traces = weights @ model.ray_traces()
    weights = weights * (log_power.exp()[:, None] / traces[:, :1])[..., None]
    weights[:, 1:] -= weights[:, :1] * (traces[:, 1:] / traces[:, :1])[..., None]  # the quotient rule for Ψ / tr Ψ
    targets = model.matrices(weights.flatten(1, 2))
    floor = parameters[:, -1, None, None].exp() * torch.eye(targets.shape[-1], dtype=targets.dtype, device=angle.device)
    return targets[:, : angle.shape[-1]].sum(1) + floor, torch.cat([targets, floor[:, None]], 1)


def model_covariance(model: SignatureModel, parameters: Tensor) -> Tensor:
    """`R(η)` [B, N, N] alone."""
    power, angle, spread, floor = unpack(parameters)
    weights = model.ray_weights(angle, spread)
    return plus_identity(model.matrices((weights * (power / (weights @ model.ray_traces()))[..., None]).sum(1)), floor)


def weighted(slopes: Tensor, weight: Tensor) -> Tensor:
    """`∂R W` [B, P, N, N], as one product an item."""
    return (slopes.to(weight.dtype).flatten(1, 2) @ weight).view(slopes.shape)


@dataclass(frozen=True)
class Linearization(Batch):
    """An objective near one point: the step that Gauss-Newton takes solves `curvature Δ = descent`."""

    cost: Tensor  # [B]
    descent: Tensor  # [B, P], the paper's r
    curvature: Tensor  # [B, P, P], the paper's H
    misfit: Tensor  # [B], tr(((R̂ - R) W)²)


@dataclass(frozen=True)
class Objective(Batch):
    """A covariance to match, and the bounds of the search."""

    model: SignatureModel
    data: Tensor  # [B, N, N]
    lowest_floor: Tensor  # [B]
    highest_floor: Tensor  # [B]
    sector: tuple[float, float]

    def weight_and_cost(self, covariance: Tensor) -> tuple[Tensor, Tensor]:
        """The weight W [B, N, N] of the normal equations, and the cost [B], at the model's `covariance`."""
        raise NotImplementedError

    def linearize(self, parameters: Tensor) -> Linearization:
        """`H = tr(∂R W ∂R W)` and `r = tr((R̂ - R) W ∂R W)` at `parameters` [B, P]."""
        covariance, slopes = covariance_and_slopes(self.model, parameters)
        weight, cost = self.weight_and_cost(covariance)
        traces = pairwise_traces(weighted(torch.cat([slopes, (self.data - covariance)[:, None]], 1), weight))
        return Linearization(cost, traces[:, :-1, -1], traces[:, :-1, :-1], traces[:, -1, -1])

    def moved(self, parameters: Tensor, step: Tensor) -> Tensor:
        """`parameters` after `step`, held to where the linearisation can be trusted."""
        count = parameters.shape[-1] // 3
        angle, variance = parameters[:, count : 2 * count], parameters[:, 2 * count : -1]
        spread = variance.sqrt()
        reach = spread / 2 + self.model.half_beamwidth
        # R is linear in a power, so the step in its logarithm is really a relative change.
        result = parameters + step.clamp(min=1 / LARGEST_DROP - 1).log1p()
        result[:, count : 2 * count] = angle + step[:, count : 2 * count].clamp(-reach, reach)
        result[:, 2 * count : -1] = (variance + step[:, 2 * count : -1]).minimum((spread + reach).square())
        return result

    def bounds(self, count: int) -> tuple[Tensor, Tensor]:
        """The lowest and highest parameters [B, 3K+1] for `count` targets."""
        low, high = self.sector
        if high - low > 2 * math.pi - 1e-6:
            low, high = -math.inf, math.inf
        limits = self.lowest_floor.new_tensor([LOG_POWER_RANGE, (low, high), (MIN_SPREAD**2, MAX_SPREAD**2)])
        targets = limits.T.repeat_interleave(count, -1)[:, None].expand(-1, len(self.data), -1)
        floors = torch.stack([self.lowest_floor, self.highest_floor]).log()
        lowest, highest = torch.cat([targets, floors[..., None]], -1)
        return lowest, highest


@dataclass(frozen=True)
class Likelihood(Objective):
    """`log det R + tr(R⁻¹ R̂)`, whose weight is `R(η)⁻¹`. It needs no inverse of R̂, so one snapshot is enough."""

    def weight_and_cost(self, covariance: Tensor) -> tuple[Tensor, Tensor]:
        root, failed = torch.linalg.cholesky_ex(covariance)
        identity = torch.eye(root.shape[-1], dtype=root.dtype, device=root.device)
        whitener = torch.linalg.solve_triangular(root, identity, upper=False)
        weight = whitener.mH @ whitener
        cost = 2 * root.diagonal(dim1=-2, dim2=-1).real.log().sum(-1) + trace_of_product(weight, self.data)
        return weight, cost.masked_fill(failed > 0, torch.inf)


@dataclass(frozen=True)
class WeightedLeastSquares(Objective):
    """The paper's `tr((R R̂⁻¹ - I)²)`, halved, whose weight is `R̂⁻¹`."""

    inverse: Tensor  # [B, N, N]

    def weight_and_cost(self, covariance: Tensor) -> tuple[Tensor, Tensor]:
        residual = (self.data - covariance) @ self.inverse
        return self.inverse, trace_of_product(residual, residual) / 2
