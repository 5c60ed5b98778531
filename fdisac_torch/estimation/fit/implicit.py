"""Gradients through the solver, by implicit differentiation at its optimum.

There the cost's gradient g vanishes, so a change of the data moves the parameters by `-H⁻¹ dg`, with H the cost's full
Hessian. No iteration has to be unrolled.
"""

from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.fit.gauss_newton import Fit, minimize
from fdisac_torch.estimation.fit.objectives import Objective

# Of the usual tolerance. A gradient at a point that is not the optimum would be off by as much as the point.
TIGHTER = 1e-7


def minimize_differentiably(objective: Objective, start: Tensor, tolerance: Tensor, **_: float) -> Fit:
    """`minimize`, with parameters that carry the gradient of the optimum in whatever `objective` was made from.

    A parameter at a bound moves with that bound, so a fixed one gives it no gradient.
    """
    with torch.no_grad():
        fit = minimize(objective, start.detach(), TIGHTER * tolerance)
    lowest, highest = objective.bounds(fit.parameters)
    at_lowest, at_highest = fit.parameters <= lowest, fit.parameters >= highest
    nudge = torch.zeros_like(fit.parameters, requires_grad=True)
    point = torch.where(at_lowest, lowest, torch.where(at_highest, highest, fit.parameters))
    [gradient] = torch.autograd.grad(objective.cost(point + nudge).sum(), nudge, create_graph=True)
    rows = [torch.autograd.grad(each.sum(), nudge, retain_graph=True)[0] for each in gradient.unbind(1)]
    hessian = torch.stack(rows, 1)
    scale = hessian.diagonal(dim1=1, dim2=2).abs().clamp(min=1e-30).rsqrt().masked_fill(at_lowest | at_highest, 0)
    inverse = (
        scale[:, None]
        * torch.linalg.pinv(hessian * scale[:, None] * scale[..., None], hermitian=True, rtol=1e-10)
        * scale[..., None]
    )
    return replace(fit, parameters=point - (inverse @ (gradient - gradient.detach())[..., None])[..., 0])
