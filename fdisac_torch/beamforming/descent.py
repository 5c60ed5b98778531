"""Any differentiable cost of the precoder under the paper's limits, by an augmented Lagrangian.

With the limits as `g(W) ≤ 0`, each round minimises `f(W) + Σ max(0, z + ρ g)² / 2ρ` by L-BFGS, and then sets the
multipliers z to `max(0, z + ρ g)`. The limits are convex, so what the last round leaves of a violation is removed by
projecting onto them. The cost need not be convex, and the answer is a local minimum near the start.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from fdisac_torch.beamforming.interior import solve_by_structure
from fdisac_torch.beamforming.link import ScaledLink

Cost = Callable[[Tensor], Tensor]

PENALTIES = (3.0, 10.0, 30.0, 100.0)  # ρ in each round, for a cost whose first gradient has a norm of 1.
STEPS_PER_ROUND = 30  # Five times as many lower the CRB by about 1% more.
# A cost of `W Wᴴ` has no slope in a column that is zero. So every column starts with at least this much.
LEAST_AMPLITUDE = 0.01


def descend(cost: Cost, start: np.ndarray, link: ScaledLink) -> np.ndarray | None:
    """A W [N, N] within the limits of `link` that lowers `cost` from `start`. None if the projection fails."""
    size = len(start)
    excess = _excess_of(link)
    point = (start + LEAST_AMPLITUDE * np.eye(size)).view(np.float64).ravel()
    scale = 1 / max(float(np.linalg.norm(_with_gradient(point, cost)[1])), 1e-300)
    multipliers = torch.zeros_like(excess(torch.from_numpy(start)))
    for penalty in PENALTIES:

        def lagrangian(beam: Tensor, multipliers: Tensor = multipliers, penalty: float = penalty) -> Tensor:
            pressure = (multipliers + penalty * excess(beam)).clamp(min=0)
            return scale * cost(beam) + pressure.square().sum() / (2 * penalty)

        options = {"maxiter": STEPS_PER_ROUND, "ftol": 0.0, "gtol": 1e-5}
        point = minimize(_with_gradient, point, (lagrangian,), "L-BFGS-B", jac=True, options=options).x
        reached = point.view(np.complex128).reshape(size, size)
        multipliers = (multipliers + penalty * excess(torch.from_numpy(reached))).clamp(min=0)
    return solve_by_structure(np.full(size, 1 / size), link, reached)


def _with_gradient(point: np.ndarray, cost: Cost) -> tuple[float, np.ndarray]:
    """The cost and its gradient at `point`, which holds the real and imaginary parts of W in turn."""
    size = round((len(point) / 2) ** 0.5)
    parts = torch.tensor(point.reshape(size, size, 2), device="cpu", requires_grad=True)
    value = cost(torch.view_as_complex(parts))
    [gradient] = torch.autograd.grad(value, parts)
    return value.item(), gradient.numpy().ravel()


def _excess_of(link: ScaledLink) -> Cost:
    """`g(W)`: the power, each chain's SI and each user's rate, as in `interior`. Their slopes are about 1."""
    served = np.flatnonzero(link.sinr > 0)
    si, users, root = map(torch.from_numpy, (link.si, link.users[served], np.sqrt(link.sinr[served])))
    own = torch.from_numpy(np.eye(link.si.shape[1])[served])
    si_scale = 1 / si.norm(dim=1).clamp(min=1)
    rate_scale = root.clamp(max=1) / users.norm(dim=1)

    def excess(beam: Tensor) -> Tensor:
        heard = users @ beam
        interference = (1 + _squares(heard * (1 - own))).sqrt()
        shortfall = interference - (heard * own).sum(1).real / root
        return torch.cat([_squares(beam).sum()[None] - 1, si_scale * (_squares(si @ beam) - 1), rate_scale * shortfall])

    return excess


def _squares(rows: Tensor) -> Tensor:
    return torch.view_as_real(rows).square().sum((1, 2))
