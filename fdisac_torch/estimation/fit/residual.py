"""What a fit leaves unexplained, direction by direction."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from fdisac_torch.estimation.fit.objectives import Objective, weighted
from fdisac_torch.model import SignatureModel, manifold


@dataclass(frozen=True)
class Scan:
    """The whitened beams `W a` towards the grid's rays inside the searched sector."""

    model: SignatureModel
    directions: Tensor  # [A, S], radians
    steering: Tensor  # [N, S]
    outers: Tensor | None  # the model's table of them
    weight: Tensor  # [B, N, N]

    @classmethod
    def of(cls, objective: Objective, weight: Tensor) -> "Scan":
        """The scan under the weight W [B, N, N]."""
        model, sector = objective.model, objective.sector
        directions, steering = model.rays_inside(sector)
        return cls(model, directions, steering.to(weight.dtype), model.outers_inside(sector), weight)

    @cached_property
    def response(self) -> Tensor:
        """`aᴴ W a` [B, S]."""
        if self.outers is None:
            return manifold.quadratic_forms(self.steering.T, self.weight)
        return self.model.as_rows(self.weight) @ self.outers.T

    def share(self, matrices: Tensor) -> Tensor:
        """`aᴴ W M W a / aᴴ W a` [B, P, S] for matrices [B, P, N, N]. It is 1 for `M = W⁻¹`."""
        if self.outers is not None:
            forms = self.model.as_rows(weighted(weighted(matrices, self.weight).mH, self.weight)) @ self.outers.T
            return forms / self.response[:, None]
        beams = self.weight @ self.steering
        products = (matrices.to(beams.dtype).flatten(1, 2) @ beams).unflatten(1, matrices.shape[1:3])
        return products.mul_(beams.conj()[:, None]).sum(-2).real / self.response[:, None]

    def power_at(self, place: Tensor, excess: Tensor) -> Tensor:
        """The received power [B] of the point at each `place` [B] that raises its direction's share by `excess`."""
        return excess * self.steering[:, place].abs().square().sum(0) / self.response.gather(-1, place[:, None])[:, 0]


def deviance(ratio: Tensor) -> Tensor:
    """The log-likelihood that one look gains when a direction's modelled power is multiplied by `ratio`, to fit."""
    return ratio - 1 - ratio.log()
