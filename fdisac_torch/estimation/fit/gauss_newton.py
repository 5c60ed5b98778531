"""Batched Gauss-Newton with bounds, and with damping and convergence for each item."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.model import lu

MAX_ITERATIONS = 60  # A sound fit takes about ten, so this only ends a hopeless one.
# A fit gives up once its cost exceeds its goal by this many times `rᵀ H⁻¹ r`, which is twice the gain that the next
# step promises. The value is empirical: on random scenes, 3 already stops a fit that would have reached its goal.
HOPELESS = 5.0


class Damping(NamedTuple):
    """Marquardt's rule. The gain ratio is what a step gained over what it promised."""

    first: float = 1e-3  # The first step is nearly the undamped one.
    good_ratio: float = 0.75
    poor_ratio: float = 0.35
    fall: float = 4.0  # The damping is divided by this after a good step.
    rise: float = 2.0  # It is multiplied by this after a poor step, and is then at least `least`.
    least: float = 0.2
    failed_rise: float = 5.0  # These two do the same after a step that went uphill.
    failed_least: float = 0.5
    trusted: float = 100.0  # Above this damping, a small promise means that the fit is stuck, and it ends.
    most: float = 1e12


DAMPING = Damping()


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

    @property
    def moved(self) -> Callable[[Tensor, Tensor], Tensor]: ...

    def is_short(self, parameters: Tensor, moved: Tensor) -> Tensor: ...

    def bounds(self, parameters: Tensor) -> tuple[Tensor, Tensor]: ...

    def take(self, items: Tensor) -> Self: ...


@dataclass(frozen=True)
class Minimum(Batch):
    """Where each item ended."""

    parameters: Tensor  # [B, P]
    cost: Tensor  # [B]
    converged: Tensor  # [B]
    iterations: Tensor  # [B]


@dataclass(frozen=True)
class _Limits(Batch):
    """What stays the same over an item's iterations."""

    lowest: Tensor  # [B, P]
    highest: Tensor  # [B, P]
    tolerance: Tensor  # [B]
    misfit_tolerance: float
    goal: Tensor | None  # [B]


@dataclass(frozen=True)
class _State(Batch):
    """The best point so far, and the step proposed from it."""

    point: Tensor  # [B, P]
    local: Linearization
    damping: Tensor  # [B]
    trial: Tensor  # [B, P]
    promised: Tensor  # [B], twice what the trial should gain
    done: Tensor  # [B]


def minimize(
    objective: Problem,
    start: Tensor,
    tolerance: Tensor,
    *,
    misfit_tolerance: float = 0.0,
    fixed_step: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    goal: Tensor | None = None,
) -> Minimum:
    """Minimise from `start` [B, P]. Items leave the batch as they converge.

    Args:
        objective: what to minimise.
        start: the first parameters.
        tolerance: [B]. An item has converged when `rᵀ H⁻¹ r`, twice the gain that is left, falls below it. So short a
            step is then taken on trust.
        misfit_tolerance: adds this share of the item's misfit to the tolerance.
        fixed_step: the paper's ζ. Every step is then that share of the undamped one, and none is rejected.
        max_iterations: at ζ = 1; a smaller ζ is allowed proportionally more.
        goal: [B], a cost above which the answer is of no use. An item also ends once that is out of its reach.
    """
    limits = _Limits(*objective.bounds(start), tolerance, misfit_tolerance, goal)
    start = start.clamp(limits.lowest, limits.highest)
    active = torch.arange(len(start), device=start.device)
    # The start is judged as a step from an infinite cost, which lowers the damping once.
    damping = torch.full_like(tolerance, 0.0 if fixed_step else DAMPING.fall * DAMPING.first)
    unknown = torch.full_like(start, torch.nan)
    nowhere = Linearization(tolerance + torch.inf, unknown, unknown.diag_embed(), tolerance)
    state = _State(start, nowhere, damping, trial=start, promised=tolerance, done=active < 0)
    last = math.ceil(max_iterations / (fixed_step or 1))
    ended = []

    for iteration in range(1, last + 1):
        state = _advance(state, objective.linearize(state.trial), limits, objective.moved, fixed_step)
        num_done = len(active) if iteration == last else int(state.done.sum())
        if num_done:
            is_trusted = state.done & (state.promised < limits.tolerance) & objective.is_short(state.point, state.trial)
            point = state.trial.where(is_trusted[:, None], state.point)
            cost = state.local.cost.addcmul(state.promised, is_trusted, value=-0.5)
            fit = Minimum(point, cost, state.done, torch.full_like(active, iteration))
            if num_done == len(active):
                ended.append((active, fit))
                break
            leaving = state.done.nonzero()[:, 0]
            staying = (~state.done).nonzero()[:, 0]
            ended.append((active[leaving], fit.take(leaving)))
            objective = objective.take(staying)
            state = state.take(staying)
            limits = limits.take(staying)
            active = active[staying]
    if len(ended) == 1:
        return ended[0][1]
    order = torch.cat([items for items, _ in ended]).argsort()
    return Minimum(*(torch.cat(parts)[order] for parts in zip(*(vars(fit).values() for _, fit in ended), strict=True)))


def _advance(
    state: _State,
    tried: Linearization,
    limits: _Limits,
    moved: Callable[[Tensor, Tensor], Tensor],
    fixed_step: float | None,
) -> _State:
    """Keep the last trial where it gained, and propose the next."""
    point = state.trial
    local = tried
    gain_ratio = (2.0 * (state.local.cost - tried.cost) / state.promised).nan_to_num(-1.0)
    accepted = tried.cost.isfinite() if fixed_step else gain_ratio > 0.0
    damping = state.damping if fixed_step else _next_damping(state.damping, gain_ratio)
    if not accepted.all():
        point = torch.where(accepted[:, None], point, state.point)
        local = Linearization(
            torch.where(accepted, tried.cost, state.local.cost),
            torch.where(accepted[:, None], tried.descent, state.local.descent),
            torch.where(accepted[:, None, None], tried.curvature, state.local.curvature),
            torch.where(accepted, tried.misfit, state.local.misfit),
        )
    blocked = torch.where(local.descent < 0.0, point <= limits.lowest, point >= limits.highest)
    step = damped_step(local, blocked, damping)
    promised = (step * local.descent).sum(-1)
    tolerance = limits.tolerance.add(local.misfit, alpha=limits.misfit_tolerance)
    if limits.goal is not None:
        tolerance = tolerance.maximum((local.cost - limits.goal) / HOPELESS)
    done = promised * (1.0 + damping.clamp(max=DAMPING.trusted)) < tolerance
    trial = moved(point, step * fixed_step if fixed_step else step).clamp_(limits.lowest, limits.highest)
    return _State(point, local, damping, trial, promised, done)


def damped_step(local: Linearization, blocked: Tensor, damping: Tensor) -> Tensor:
    """Solve `(H + λ diag H) Δ = r` for the parameters that are not `blocked` by a bound. Returns Δ [B, P]."""
    scale = local.curvature.diagonal(dim1=-2, dim2=-1).clamp(min=1e-30).rsqrt().masked_fill(blocked, 0)
    system = local.curvature * scale[:, None] * scale[:, :, None]
    system.diagonal(dim1=-2, dim2=-1).copy_(1 + 1e-12 + damping[:, None])
    return (lu.solve(system, local.descent * scale) * scale).nan_to_num(0.0, 0.0, 0.0)


def _next_damping(damping: Tensor, gain_ratio: Tensor) -> Tensor:
    """Damp more after a step that gained much less than it promised, and less after a good one."""
    is_good = gain_ratio > DAMPING.good_ratio
    lowered = damping / DAMPING.fall
    if is_good.all():  # This is the usual case, and it needs fewer operations.
        return lowered
    after_poor = (DAMPING.rise * damping).clamp(min=DAMPING.least)
    after_failed = (DAMPING.failed_rise * damping).clamp(min=DAMPING.failed_least)
    raised = torch.where(gain_ratio > 0, after_poor, after_failed).clamp(max=DAMPING.most)
    return torch.where(gain_ratio < DAMPING.poor_ratio, raised, torch.where(is_good, lowered, damping))
