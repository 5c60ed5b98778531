"""What Gauss-Newton minimises. Both objectives have the paper's normal equations, with different weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.fit.gauss_newton import Linearization
from fdisac_torch.estimation.fit.overlap import overlap_residuals
from fdisac_torch.estimation.observation import Kernels
from fdisac_torch.model import MIN_SPREAD, SignatureModel, TrustRegion, pairwise_traces, plus_identity, trace_of_product


def covariance_and_slopes(model: SignatureModel, parameters: Tensor) -> tuple[Tensor, Tensor]:
    """`R(η)` [B, N, N] and its derivative in each parameter [B, P, N, N]."""
    log_power, centre, variance, log_floor = model.layout.split(parameters)
    weights = model.ray_weights_and_slopes(centre, variance)
    # The least spread must stand for a true point, from which a covariance without noise would tell it apart.
    weights[:, 0].sub_(weights[:, -model.layout.axes :].sum(1), alpha=MIN_SPREAD**2)
    weights = weights[:, : model.layout.per_target]
    traces = weights @ model.ray_traces()
    # R holds `power Ψ / tr Ψ`, which is its own slope in the log power. The others follow by the quotient rule.
    weights = weights * (log_power[:, None].exp() / traces[:, :1])[..., None]
    weights[:, 1:].addcmul_(weights[:, :1], (traces[:, 1:] / traces[:, :1])[..., None], value=-1)
    targets = model.matrices(weights.flatten(1, 2))
    floor = log_floor[:, None, None].exp() * model.white_noise(targets)
    return targets[:, : centre.shape[-1]].sum(1) + floor, torch.cat([targets, floor[:, None]], 1)


def model_covariance(model: SignatureModel, parameters: Tensor) -> Tensor:
    """`R(η)` [B, N, N] alone."""
    power, centre, spread, floor = model.layout.unpack(parameters)
    weights = model.ray_weights(centre, spread)
    return plus_identity(model.matrices((weights * (power / (weights @ model.ray_traces()))[..., None]).sum(1)), floor)


def weighted(slopes: Tensor, weight: Tensor) -> Tensor:
    """`∂R W` [B, P, N, N], as one product an item."""
    return (slopes.to(weight.dtype).flatten(1, 2) @ weight).view(slopes.shape)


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

    def cost(self, parameters: Tensor) -> Tensor:
        """The cost [B] alone, which autograd can differentiate twice."""
        return self.weight_and_cost(model_covariance(self.model, parameters))[1]

    @property
    def unmixed(self) -> "Objective":
        """The same up to a constant, in the basis where its slopes cost least."""
        return self

    @property
    def moved(self) -> TrustRegion:
        """Gives the parameters after a step, held to where the linearisation can be trusted."""
        return TrustRegion(self.model.layout, self.model.half_beamwidth)

    def bounds(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The lowest and highest values [B, P] of such `parameters`."""
        layout, floors = self.model.layout, torch.stack([self.lowest_floor, self.highest_floor])
        return layout.bounds(layout.count(parameters), self.model.views(self.sector), floors)


@dataclass(frozen=True)
class Likelihood(Objective):
    """`log det R + tr(R⁻¹ R̂)`, whose weight is `R(η)⁻¹`. It needs no inverse of R̂, so one snapshot is enough.

    The prior against overlap joins it as one more residual, weighed against the number of `looks` [B].
    """

    looks: Tensor
    kernels: Kernels | None = None

    def cost(self, parameters: Tensor) -> Tensor:
        prior = overlap_residuals(self.model, parameters)
        return super().cost(parameters) + (0 if prior is None else prior[0].square().sum(1) / (2 * self.looks))

    def linearize(self, parameters: Tensor) -> Linearization:
        local = Objective.linearize(self.unmixed, parameters)
        if (prior := overlap_residuals(self.model, parameters)) is None:
            return local
        residual, slopes = prior[0] / self.looks[:, None].sqrt(), prior[1] / self.looks[:, None, None].sqrt()
        descent = local.descent - (slopes * residual[..., None]).sum(1)
        return Linearization(
            local.cost + residual.square().sum(1) / 2, descent, local.curvature + slopes.mT @ slopes, local.misfit
        )

    @property
    def unmixed(self) -> "Likelihood":
        return self._unmixed or self  # caching `self` would make a cycle, which keeps its tensors alive

    @cached_property
    def _unmixed(self) -> "Likelihood | None":
        if (found := self.model.unmixed()) is None:
            return None
        return replace(self, model=found[0], data=found[1] @ self.data @ found[1].mH)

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
