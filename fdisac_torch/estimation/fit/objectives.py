"""What Gauss-Newton minimises. Both objectives have the paper's normal equations, with different weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.fit.forward import covariance_and_slopes, model_covariance
from fdisac_torch.estimation.fit.gauss_newton import Linearization
from fdisac_torch.estimation.fit.priors import NetworkPrior, Residuals, overlap_residuals
from fdisac_torch.model import SignatureModel, TrustRegion, identity_like, pairwise_traces, trace_of_product


def weighted(matrices: Tensor, weight: Tensor) -> Tensor:
    """`M W` [B, P, N, N] for `matrices` [B, P, N, N] and `weight` [B, N, N], as one product for each item."""
    return torch.bmm(matrices.to(weight.dtype).flatten(1, 2), weight).view_as(matrices)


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

    def weight(self, covariance: Tensor) -> Tensor:
        """W alone."""
        return self.weight_and_cost(covariance)[0]

    def linearize(self, parameters: Tensor) -> Linearization:
        """`H = tr(∂R W ∂R W)` and `r = tr((R̂ - R) W ∂R W)` at `parameters` [B, P]."""
        cost, products = self._cost_and_products(parameters)
        return Linearization(cost, products[:, :-1, -1], products[:, :-1, :-1], products[:, -1, -1])

    def _cost_and_products(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The cost [B], and the weighted products [B, P + 1, P + 1] of the slopes and then the residual."""
        # One name serves all three steps, so that each frees the large tensor before it.
        covariance, matrices = covariance_and_slopes(self.model, parameters)
        weight, cost = self.weight_and_cost(covariance)
        matrices = torch.cat([matrices, (self.data - covariance).unsqueeze(1)], 1)
        matrices = weighted(matrices, weight)
        return cost, pairwise_traces(matrices)

    def cost(self, parameters: Tensor) -> Tensor:
        """The cost [B] alone, which autograd can differentiate twice."""
        return self.weight_and_cost(model_covariance(self.model, parameters))[1]

    @property
    def unmixed(self) -> "Objective":
        """The same up to a constant, in the basis where its slopes cost least."""
        return self

    @cached_property
    def moved(self) -> TrustRegion:
        """Gives the parameters after a step, held to where the linearisation can be trusted."""
        return TrustRegion(self.model.layout, self.model.half_beamwidth)

    def is_short(self, parameters: Tensor, moved: Tensor) -> Tensor:
        """Whether the step [B] from `parameters` to `moved` may be taken without a look at its cost."""
        return self.moved.is_short(parameters, moved)

    def bounds(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The lowest and highest values [B, P] of such `parameters`."""
        layout = self.model.layout
        floors = torch.stack([self.lowest_floor, self.highest_floor])
        return layout.bounds(layout.count(parameters), self.model.views(self.sector), floors)


@dataclass(frozen=True)
class Likelihood(Objective):
    """The objective for one look, `J / L = log det R + tr(R⁻¹ R̂) + priors / L`.

    The first two terms are the negative log-likelihood of a Gaussian snapshot, and their weight is `R(η)⁻¹`. They need
    no inverse of R̂, so one snapshot is enough.
    """

    looks: Tensor  # L [B]
    network: NetworkPrior | None = None

    def cost(self, parameters: Tensor) -> Tensor:
        squares = sum(each.values.square().sum(1) for each in self._priors(parameters))
        return super().cost(parameters) + squares / (2 * self.looks)

    def linearize(self, parameters: Tensor) -> Linearization:
        cost, products = self.unmixed._cost_and_products(parameters)
        misfit = products[:, -1, -1]
        for prior in self._priors(parameters):
            rows = torch.cat([prior.slopes, -prior.values.unsqueeze(-1)], -1)
            added = torch.bmm(rows.mT, rows) / self.looks.view(-1, 1, 1)
            cost = cost.add(added[:, -1, -1], alpha=0.5)
            products = products + added
        return Linearization(cost, products[:, :-1, -1], products[:, :-1, :-1], misfit)

    def _priors(self, parameters: Tensor) -> list[Residuals]:
        overlap = overlap_residuals(self.model, parameters)
        network = None if self.network is None else self.network.residuals(parameters)
        return [each for each in (overlap, network) if each is not None]

    @property
    def unmixed(self) -> "Likelihood":
        return self._unmixed or self  # Caching `self` would make a cycle, which keeps its tensors alive.

    @cached_property
    def _unmixed(self) -> "Likelihood | None":
        if (found := self.model.unmixed()) is None:
            return None
        model, unmixing = found
        return replace(self, model=model, data=unmixing @ self.data @ unmixing.mH)

    def weight_and_cost(self, covariance: Tensor) -> tuple[Tensor, Tensor]:
        root, failed = torch.linalg.cholesky_ex(covariance)
        weight = _inverse_from(root)
        log_determinant = 2.0 * root.diagonal(dim1=-2, dim2=-1).real.log().sum(-1)
        cost = log_determinant + trace_of_product(weight, self.data)
        return weight, cost.masked_fill(failed > 0, torch.inf)

    def weight(self, covariance: Tensor) -> Tensor:
        return _inverse_from(torch.linalg.cholesky_ex(covariance).L)


def _inverse_from(root: Tensor) -> Tensor:
    """`(C Cᴴ)⁻¹` [B, N, N] for Cholesky's factor C. Unlike `cholesky_inverse`, it raises nothing if C is singular."""
    whitener = torch.linalg.solve_triangular(root, identity_like(root), upper=False)
    return whitener.mH.bmm(whitener)


@dataclass(frozen=True)
class WeightedLeastSquares(Objective):
    """The paper's `tr((R R̂⁻¹ - I)²)`, halved, whose weight is `R̂⁻¹`."""

    inverse: Tensor  # [B, N, N]

    def weight_and_cost(self, covariance: Tensor) -> tuple[Tensor, Tensor]:
        residual = (self.data - covariance) @ self.inverse
        return self.inverse, trace_of_product(residual, residual) / 2
