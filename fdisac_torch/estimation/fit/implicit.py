"""Gradients through the solver, by implicit differentiation at its optimum.

There the cost's gradient g vanishes, so a change of the data moves the parameters by `-H⁻¹ dg`, with H the cost's full
Hessian. No iteration has to be unrolled.
"""

from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.fit.fading import Fading
from fdisac_torch.estimation.fit.gauss_newton import Minimum, minimize
from fdisac_torch.estimation.fit.objectives import Likelihood, Objective
from fdisac_torch.estimation.fit.paper import paper_objective
from fdisac_torch.estimation.fit.refinement import TOLERANCE, Fit, refine
from fdisac_torch.estimation.observation import Observation

# Of the usual tolerance. A gradient at a point that is not the optimum would be off by as much as the point.
TIGHTER = 1e-7


def differentiated(items: Tensor, observation: Observation, fit: Fit) -> Fit:
    """`fit`, solved again from its own answer, with parameters that carry gradients in `observation`."""
    tolerance = TIGHTER * TOLERANCE / fit.fading.looks.clone()

    def solver(objective: Objective, start: Tensor, _misfit_tolerance: float = 0.0) -> Minimum:
        return minimize_differentiably(objective, start, tolerance)

    # The copies are needed since `fit` was made in inference mode.
    if isinstance(fit.objective, Likelihood):
        return refine(items, observation, fit.plain_parameters().clone(), solver=solver)
    objective = paper_objective(observation)
    fading = Fading(fit.fading.looks.clone(), fit.fading.variance.clone())
    return Fit(
        items, observation, objective, solver(objective, fit.parameters.clone()), fading, fit.removed_noise.clone()
    )


def minimize_differentiably(objective: Objective, start: Tensor, tolerance: Tensor) -> Minimum:
    """`minimize`, with parameters that carry the gradient of the optimum in whatever `objective` was made from.

    A parameter at a bound moves with that bound, so a fixed one gives it no gradient.
    """
    with torch.no_grad():
        fit = minimize(objective, start.detach(), tolerance)
    lowest, highest = objective.bounds(fit.parameters)
    at_lowest = fit.parameters <= lowest
    at_highest = fit.parameters >= highest
    nudge = torch.zeros_like(fit.parameters, requires_grad=True)
    point = torch.where(at_lowest, lowest, torch.where(at_highest, highest, fit.parameters))
    [gradient] = torch.autograd.grad(objective.cost(point + nudge).sum(), nudge, create_graph=True)
    rows = [torch.autograd.grad(each.sum(), nudge, retain_graph=True)[0] for each in gradient.unbind(1)]
    hessian = torch.stack(rows, 1)
    scale = hessian.diagonal(dim1=1, dim2=2).abs().clamp(min=1e-30).rsqrt().masked_fill(at_lowest | at_highest, 0)
    outer = scale[:, None] * scale[..., None]
    inverse = outer * torch.linalg.pinv(hessian * outer, hermitian=True, rtol=1e-10)
    return replace(fit, parameters=point - (inverse @ (gradient - gradient.detach())[..., None])[..., 0])
