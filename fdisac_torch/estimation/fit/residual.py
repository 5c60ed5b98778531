"""What a fit leaves unexplained, direction by direction."""

from dataclasses import dataclass

from torch import Tensor

from fdisac_torch.estimation.fit.objectives import Objective


@dataclass(frozen=True)
class Scan:
    """Whitened beams `W a` towards the grid's rays inside the searched sector."""

    directions: Tensor  # [A, S], radians
    steering: Tensor  # [N, S]
    beams: Tensor  # [B, N, S]
    response: Tensor  # [B, S]: aᴴ W a

    @classmethod
    def of(cls, objective: Objective, weight: Tensor) -> "Scan":
        """The scan under the weight W [B, N, N]."""
        directions, steering = objective.model.rays_inside(objective.sector)
        beams = weight @ steering.to(weight.dtype)
        return cls(directions, steering, beams, (beams * steering.conj()).sum(-2).real)

    def share(self, matrices: Tensor) -> Tensor:
        """`aᴴ W M W a / aᴴ W a` [B, P, S] for matrices [B, P, N, N]. It is 1 for `M = W⁻¹`."""
        products = (matrices.to(self.beams.dtype).flatten(1, 2) @ self.beams).unflatten(1, matrices.shape[1:3])
        return products.mul_(self.beams.conj()[:, None]).sum(-2).real / self.response[:, None]

    def power_at(self, place: Tensor, excess: Tensor) -> Tensor:
        """The received power [B] of the point at each `place` [B] that raises its direction's share by `excess`."""
        return excess * self.steering[:, place].abs().square().sum(0) / self.response.gather(-1, place[:, None])[:, 0]


def deviance(ratio: Tensor) -> Tensor:
    """The log-likelihood that one look gains when a direction's modelled power is multiplied by `ratio`, to fit."""
    return ratio - 1 - ratio.log()
