"""Gradients through the solver, by implicit differentiation at its optimum.

There the cost's gradient g vanishes, so a change of the data moves the parameters by `-H⁻¹ dg`, with H the cost's full
Hessian. No iteration has to be unrolled.
"""

from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.fit.fading import Fading, faded_likelihood, plain_likelihood
from fdisac_torch.estimation.fit.gauss_newton import Minimum, minimize
from fdisac_torch.estimation.fit.objectives import Likelihood, Objective
from fdisac_torch.estimation.fit.paper import paper_objective
from fdisac_torch.estimation.fit.refinement import TOLERANCE, Fit
from fdisac_torch.estimation.observation import Observation

# Of the usual tolerance. A gradient at a point that is not the optimum would be off by as much as the point.
TIGHTER = 1e-7


def differentiated(items: Tensor, observation: Observation, fit: Fit) -> Fit:
    """`fit`, solved again from its own answer, with parameters that carry gradients in `observation`.

    It keeps its number of looks, so that asking for gradients changes neither the likelihood nor its error bars.
    """
    # The copies are needed since `fit` was made in inference mode.
    fading = Fading(fit.fading.looks.clone(), fit.fading.variance.clone())
    tolerance = TIGHTER * TOLERANCE / fading.looks
    objective: Objective
    if isinstance(fit.objective, Likelihood):
        start = fit.plain_parameters().clone()
        floor = fit.layout.floor(start)
        if fit.is_faded.any():
            # The plain fit's floor caps the noise that fading removes, so it needs its gradient too.
            plain = minimize_differentiably(plain_likelihood(observation), start, tolerance)
            floor = fit.layout.floor(plain.parameters)
        objective, removed_noise = faded_likelihood(observation, floor, fading.looks)
        start = fit.layout.with_floor(start, floor - removed_noise)
    else:
        objective = paper_objective(observation)
        start = fit.parameters.clone()
        removed_noise = fit.removed_noise.clone()
    minimum = minimize_differentiably(objective, start, tolerance)
    return Fit(items, observation, objective, minimum, fading, removed_noise)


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
