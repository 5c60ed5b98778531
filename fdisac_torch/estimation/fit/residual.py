"""What a fit leaves unexplained, direction by direction."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from fdisac_torch.estimation.backend import replaceable
from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.fit.objectives import Objective, weighted
from fdisac_torch.model import SignatureModel, manifold, trace, trace_of_product

# Above this misfit a fit is poor. A lower limit warns of plain fading, and a higher one misses a forgotten target.
MISFIT_LIMIT = 3.0
# The share of the signal that may fit no target. Chains that are off by 8° in phase and as much in gain reach it.
STRAY_LIMIT = 0.04
RAYS_PER_RIPPLE = 4.0  # Neighbouring directions of the scan see the same ripple.
LOWEST_RATIO = 0.05  # Subtracting the noise can leave a direction with no power at all.


@dataclass(frozen=True)
class Residual(Batch):
    """The fields are [B], except the last. A gain is in log-likelihood for one look."""

    misfit: Tensor  # The mean squared residual in standard deviations, on the targets or off them, whichever is worse.
    peak_gain: Tensor  # What a new point at the residual's highest peak would gain.
    gap_gain: Tensor  # What explaining the deepest gap within a target would gain.
    gap_place: Tensor  # Where that gap lies among the directions of the `Scan`.
    target_gains: Tensor  # [B, K], what each target gains, with the others held still.

    @property
    def weakest_gain(self) -> Tensor:
        """The least [B] of the `target_gains`. It is infinite where there is no target."""
        return torch.nn.functional.pad(self.target_gains, (0, 1), value=torch.inf).amin(-1)


@replaceable
def read_residual(objective: Objective, parameters: Tensor, noise: Tensor, looks: Tensor) -> Residual:
    """Scan the residual of `parameters` [B, P]. `noise` [B] is the part of the floor that is no signal.

    In each direction a, the ratio of the measured to the modelled power is `x = aᴴ W R̂ W a / aᴴ W a`. Where the model
    holds, x is a mean of L exponential variables, and `2 L (x − 1 − log x)` is about 1.
    """
    objective = objective.unmixed
    model = objective.model
    power, centre, spread, floor = model.layout.unpack(parameters)
    weights = model.ray_weights(centre, spread)
    targets = model.matrices(weights * (power / (weights @ model.ray_traces()))[..., None])
    white = model.white_noise(targets)
    covariance = targets.sum(1) + floor[:, None, None] * white
    weight = objective.weight(covariance)

    scanned = torch.stack([white.expand_as(covariance), objective.data - covariance], 1)
    white_share, ripple = Scan.of(objective, weight).share(scanned).unbind(1)
    ripple = ripple.nan_to_num(0.0)
    signal_share = (1.0 - noise[:, None] * white_share).clamp(0, 1)
    # The array's errors put some of the signal into the floor. A dip there is no gap in a target.
    target_share = (1.0 - floor[:, None] * white_share).clamp(0, 1)

    # The deviance also sees a gap in a target, where the squared ripple can be at most 1.
    on_target = signal_share.square()
    on_targets = _mean(2.0 * deviance((1.0 + ripple).clamp(min=LOWEST_RATIO)), on_target)
    elsewhere = _mean(ripple.square(), 1.0 - on_target)
    deepest_gap, gap_place = (ripple * target_share).min(-1)
    return Residual(
        looks * on_targets.maximum(elsewhere),
        deviance(1.0 + ripple.amax(-1).clamp(min=0)),
        deviance(1.0 + deepest_gap.clamp(LOWEST_RATIO - 1, 0)),
        gap_place,
        _target_gains(weighted(targets, weight)),
    )


def deviance(ratio: Tensor) -> Tensor:
    """The log-likelihood that one look gains if a modelled power is multiplied by `ratio`, so that it fits."""
    return ratio - 1.0 - ratio.log()


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    """The weighted mean [B] over the scan. One more ripple of zero keeps it small where few directions have weight."""
    return (weights * values).sum(-1) / (weights.sum(-1) + RAYS_PER_RIPPLE)


def _target_gains(targets: Tensor) -> Tensor:
    """Of the matrices `M = q² Ψ W` [B, K, N, N], each taken to have `(tr M)² / tr M²` equal eigenvalues."""
    total = trace(targets)
    squares = trace_of_product(targets, targets).clamp(min=1e-300)
    eigenvalue = (squares / total).clamp(max=1 - 1e-9)
    return total.square() / squares * deviance((1.0 - eigenvalue).reciprocal())


@dataclass(frozen=True)
class Scan:
    """The whitened beams `W a` towards the grid's rays inside the searched sector."""

    model: SignatureModel
    directions: Tensor  # [A, S], radians
    steering: Tensor  # [N, S]
    outers: Tensor | None  # The model's table of each `a aᴴ`, if it has one.
    weight: Tensor  # [B, N, N]

    @classmethod
    def of(cls, objective: Objective, weight: Tensor) -> "Scan":
        """The scan under the weight W [B, N, N]."""
        model = objective.model
        sector = objective.sector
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
