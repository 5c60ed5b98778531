"""Batched Gauss-Newton with bounds, and with damping and convergence for each item."""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch

MAX_ITERATIONS = 60  # a sound fit takes about ten, so this only ends a hopeless one
FIRST_DAMPING = 1e-3  # Marquardt's usual start: nearly the plain step


@dataclass(frozen=True)
class Linearization(Batch):
    """An objective near one point: the step that Gauss-Newton takes solves `curvature Δ = descent`."""

    cost: Tensor  # [B]
    descent: Tensor  # [B, P], the paper's r
    curvature: Tensor  # [B, P, P], the paper's H
    misfit: Tensor  # [B], tr(((R̂ - R) W)²)


class Problem(Protocol):
    """A batch of things to minimise. The solver asks nothing about what the parameters [B, P] mean."""

    def linearize(self, parameters: Tensor) -> Linearization: ...

    def moved(self, parameters: Tensor, step: Tensor) -> Tensor: ...

    def bounds(self, parameters: Tensor) -> tuple[Tensor, Tensor]: ...

    def take(self, items: Tensor) -> Self: ...


@dataclass(frozen=True)
class Fit(Batch):
    """Where each item ended."""

    parameters: Tensor  # [B, P]
    cost: Tensor  # [B]
    converged: Tensor  # [B]
    iterations: Tensor  # [B]


def minimize(
    objective: Problem,
    start: Tensor,
    tolerance: Tensor,
    *,
    misfit_tolerance: float = 0.0,
    fixed_step: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Fit:
    """Minimise from `start` [B, P]. Items leave the batch as they converge.

    Args:
        objective: what to minimise.
        start: the first parameters.
        tolerance: [B]. An item has converged when `rᵀ H⁻¹ r`, twice the gain that is left, falls below it.
        misfit_tolerance: adds this share of the item's misfit to the tolerance.
        fixed_step: the paper's ζ. Every step is then that share of the undamped one, and none is rejected.
        max_iterations: at ζ = 1; a smaller ζ is allowed proportionally more.
    """
    lowest, highest = objective.bounds(start)
    point = start.clamp(lowest, highest)
    local = objective.linearize(point)
    damping = torch.full_like(tolerance, 0.0 if fixed_step else FIRST_DAMPING)
    active = torch.arange(len(start), device=start.device)
    fit = Fit(point.clone(), local.cost.clone(), torch.zeros_like(active, dtype=torch.bool), torch.zeros_like(active))
    last = math.ceil(max_iterations / (fixed_step or 1))

    for iteration in range(1, last + 1):
        blocked = torch.where(local.descent < 0, point <= lowest, point >= highest)
        step = damped_step(local, blocked, damping)
        promised = (step * local.descent).sum(-1)
        done = promised * (1 + damping.clamp(max=100)) < tolerance.add(local.misfit, alpha=misfit_tolerance)

        if iteration == last or done.any():
            fit.parameters[active], fit.cost[active] = point, local.cost
            fit.converged[active], fit.iterations[active] = done, iteration
            if iteration == last or done.all():
                break
            keep = (~done).nonzero()[:, 0]
            objective, local = objective.take(keep), local.take(keep)
            active, point, step, lowest, highest, damping, tolerance, promised = (
                each[keep] for each in (active, point, step, lowest, highest, damping, tolerance, promised)
            )

        trial = objective.moved(point, step * fixed_step if fixed_step else step).clamp_(lowest, highest)
        tried = objective.linearize(trial)
        gain_ratio = (2 * (local.cost - tried.cost) / promised).nan_to_num(-1.0)
        accepted = tried.cost.isfinite() if fixed_step else gain_ratio > 0
        damping = damping if fixed_step else _next_damping(damping, gain_ratio)
        if not accepted.all():
            trial = torch.where(accepted[:, None], trial, point)
            tried = Linearization(
                torch.where(accepted, tried.cost, local.cost),
                torch.where(accepted[:, None], tried.descent, local.descent),
                torch.where(accepted[:, None, None], tried.curvature, local.curvature),
                torch.where(accepted, tried.misfit, local.misfit),
            )
        point, local = trial, tried
    return fit


def damped_step(local: Linearization, blocked: Tensor, damping: Tensor) -> Tensor:
    """Solve `(H + λ diag H) Δ = r` for the parameters that are not `blocked` by a bound. Returns Δ [B, P]."""
    scale = local.curvature.diagonal(dim1=-2, dim2=-1).clamp(min=1e-30).rsqrt().masked_fill(blocked, 0)
    system = local.curvature * scale[:, None] * scale[:, :, None]
    system.diagonal(dim1=-2, dim2=-1).copy_(1 + 1e-12 + damping[:, None])
    return (torch.linalg.solve_ex(system, local.descent * scale).result * scale).nan_to_num(0.0, 0.0, 0.0)


def _next_damping(damping: Tensor, gain_ratio: Tensor) -> Tensor:
    """Damp more after a step that gained much less than it promised, and less after a good one."""
    if gain_ratio.min() > 0.75:  # the usual case, in fewer operations
        return damping / 4
    raised = torch.where(gain_ratio > 0, (2 * damping).clamp(min=0.2), (5 * damping).clamp(min=0.5))
    return torch.where(gain_ratio < 0.35, raised.clamp(max=1e12), torch.where(gain_ratio > 0.75, damping / 4, damping))
