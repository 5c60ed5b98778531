"""A fixed number of Gauss-Newton steps, through which autograd reaches the start.

The optimum does not depend on the start, so implicit differentiation cannot train one. The point after K steps does.
"""

from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.fit.fading import faded_likelihood
from fdisac_torch.estimation.fit.gauss_newton import minimize
from fdisac_torch.estimation.fit.initial import initial_parameters
from fdisac_torch.estimation.fit.refinement import Fit, refine, tolerance_for
from fdisac_torch.estimation.observation import Observation


def unrolled(items: Tensor, observation: Observation, centre: Tensor, spread: Tensor, num_steps: int) -> Fit:
    """The fit after exactly `num_steps` damped steps from `centre` and `spread` [B, A, K].

    The steps minimise the usual objective without the network's term. A step that would go uphill is refused as usual,
    and still counts. The number of looks is that of the converged fit, so that many steps end at the usual answer.
    """
    layout = observation.model.layout
    start = initial_parameters(observation, centre, spread)
    with torch.no_grad():
        converged = refine(items, observation, start.detach())
    plain_floor = converged.targets.floor + converged.removed_noise
    likelihood, removed_noise = faded_likelihood(observation, plain_floor, converged.fading.looks)
    start = layout.with_floor(start, layout.floor(start) - removed_noise)

    # No gain is below a tolerance of zero, and the first iteration only evaluates the start.
    minimum = minimize(likelihood, start, torch.zeros_like(likelihood.looks), max_iterations=num_steps + 1)
    with torch.no_grad():
        last = minimize(likelihood, minimum.parameters, tolerance_for(likelihood.looks), max_iterations=1)
    minimum = replace(minimum, converged=last.converged, iterations=torch.full_like(items, num_steps))
    return Fit(items, observation, likelihood, minimum, converged.fading, removed_noise)
