"""The paper's own refinement, `refine="wls"`: Gauss-Newton on `tr((R R̂⁻¹ - I)²)`."""

import torch
from torch import Tensor

from fdisac_torch.estimation.fit.fading import estimate_fading
from fdisac_torch.estimation.fit.gauss_newton import minimize
from fdisac_torch.estimation.fit.initial import capon_powers
from fdisac_torch.estimation.fit.objectives import WeightedLeastSquares
from fdisac_torch.estimation.fit.refinement import Fit
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import lu, plus_identity

# In squared standard deviations. It is finer than the likelihood's, since a fixed step leaves most of itself.
FINE_TOLERANCE = 5e-3
# Noise that is added in turn before the objective itself is fitted, as shares of the largest eigenvalue.
BLURS = (1e-1, 1e-2, 1e-3)


def paper_objective(observation: Observation, blur: float = 0.0) -> WeightedLeastSquares:
    """The objective, with the floor held at the noise. A singular R̂ is loaded, and any R̂ by `blur · λ_max`."""
    is_singular = torch.linalg.eigvalsh(observation.covariance)[:, 0] < 1e-3 * observation.noise
    loading = is_singular * observation.loading.maximum(observation.noise) + blur * observation.eigenvalues[:, -1]
    data = plus_identity(observation.covariance, loading)
    floor = observation.reported_noise + loading
    return WeightedLeastSquares(observation.model, data, floor, floor, observation.sector, lu.inverse(data))


def refine_wls(
    items: Tensor, observation: Observation, centre: Tensor, spread: Tensor, fixed_step: float | None
) -> Fit:
    """Minimise from `centre` and `spread` [B, A, K], with damped steps or with the paper's fixed step ζ."""
    layout = observation.model.layout
    tolerance = FINE_TOLERANCE / observation.snapshots
    power = capon_powers(observation, observation.model.signatures(centre, spread))
    start = layout.pack(power, centre, spread, observation.noise)
    # Any bright part of a strong target is a narrow minimum. Added noise hides these until the fit spans the target.
    for blur in () if fixed_step else BLURS:
        start = minimize(paper_objective(observation, blur), start, tolerance, misfit_tolerance=1e-4).parameters
    objective = paper_objective(observation)
    misfit_tolerance = FINE_TOLERANCE / observation.num_antennas**2
    minimum = minimize(objective, start, tolerance, misfit_tolerance=misfit_tolerance, fixed_step=fixed_step)
    fading = estimate_fading(observation, layout.with_floor(minimum.parameters, observation.reported_noise))
    loading = objective.lowest_floor - observation.reported_noise
    return Fit(items, observation, objective, minimum, fading, -loading)
