"""Error bars that allow for fading, for a cluster's few rays, and for the ends of a parameter's range."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation.backend import replaceable
from fdisac_torch.estimation.fit.fading import TYPICAL_LOOKS
from fdisac_torch.estimation.fit.forward import covariance_and_slopes
from fdisac_torch.estimation.fit.objectives import Likelihood, Objective, weighted
from fdisac_torch.estimation.fit.refinement import Fit
from fdisac_torch.model import MAX_SPREAD, Layout, cached_tables, lu, pairwise_traces, plus_identity

# A faded target is one draw of so many rays. One covariance cannot count them, and more would suit no real car.
ASSUMED_RAYS = 30
NEAR_ENDFIRE = 1e-3  # In radians. At endfire itself, the slope in the angle is lost to rounding.


class ErrorBars(NamedTuple):
    """One standard deviation of each centre and spread, [B, A, K] in radians."""

    centre: Tensor
    spread: Tensor


class _Ranges(NamedTuple):
    """The ranges of the parameters. Those along each axis are [A, 1], in radians."""

    low: Tensor
    high: Tensor
    half_width: Tensor
    has_endfire: Tensor
    half_widest_spread: Tensor
    lowest_parameters: Tensor  # These two are [P]. Slopes are taken within them, and so never at endfire itself.
    highest_parameters: Tensor


def error_bars(fit: Fit) -> ErrorBars:
    """The error bars at the fit's answer: the likelihood's, blended with the network's where that is a prior."""
    model = fit.objective.model
    _, centre, spread, _ = fit.targets
    views = tuple(model.views(model.array.field_of_view))
    ranges = _ranges_of(views, fit.layout, fit.count, spread.device)

    parameters = fit.parameters.clamp(ranges.lowest_parameters, ranges.highest_parameters)
    loadings = torch.stack([fit.removed_noise, -fit.noise], 1)
    variances = torch.stack([fit.observation.snapshots.reciprocal(), fit.fading.variance], 1)
    _, centre_std, variance_std, _ = fit.layout.split(sandwich_stds(fit.objective, parameters, loadings, variances))

    # The slope from σ² to σ has no bound at zero. There, two bars reach the σ of two standard deviations of σ².
    spread_std = (variance_std / (2.0 * spread)).minimum((variance_std / 2.0).sqrt())
    to_endfire = (centre - ranges.low).minimum(ranges.high - centre).clamp(min=NEAR_ENDFIRE)
    near_endfire = _near_endfire(centre_std, to_endfire, spread, model.half_beamwidth)
    centre_std = near_endfire.where(ranges.has_endfire, centre_std)

    # However many looks there are, a slot has one draw of M rays, whose outermost two fall short of the edges.
    rays = ASSUMED_RAYS
    shortfall = fit.is_faded[:, None, None] * spread * (2 / (rays + 1))
    centre_std = centre_std.hypot(shortfall * math.sqrt((rays + 1) / (2 * rays + 4)))
    # In the spread that is a bias, which shows only once the fit resolves the edges. So it is a floor under the bar.
    spread_std = spread_std.maximum(shortfall)

    # Two bars need not reach farther than the whole range of a parameter.
    centre_std = centre_std.fmin(ranges.half_width)
    spread_std = spread_std.fmin(ranges.half_widest_spread)
    if not isinstance(fit.objective, Likelihood) or fit.objective.network is None:
        return ErrorBars(centre_std, spread_std)
    overconfidence = fit.fading.looks * variances.sum(1)
    # The network barely sees the number of looks, and states the errors of a typical one. With fewer, they grow.
    growth = (fit.fading.looks / TYPICAL_LOOKS).clamp(max=1).rsqrt()
    own_stds = torch.cat([centre_std, spread_std], 2)[:, 0]
    stds = fit.objective.network.blend(fit.parameters, own_stds, overconfidence, growth)
    return ErrorBars(*stds[:, None].chunk(2, 2))


@cached_tables
def _ranges_of(views: tuple[tuple[float, float], ...], layout: Layout, count: int, device: torch.device) -> _Ranges:
    low, high = torch.tensor(views, dtype=torch.float64, device=device).T[..., None]
    has_endfire = (high - low - math.pi).abs() < 1e-6
    margin = torch.full_like(low, NEAR_ENDFIRE).where(has_endfire, -math.inf)
    # Only the centres are limited, so all other parameters get infinite limits.
    unlimited = low.new_full((layout.per_target * count + 1,), math.inf)
    log_power, centre, variance, log_floor = layout.split(unlimited)
    lowest = layout.join(-log_power, (low + margin).expand_as(centre), -variance, -log_floor)
    highest = layout.join(log_power, (high - margin).expand_as(centre), variance, log_floor)
    return _Ranges(low, high, (high - low) / 2, has_endfire, torch.full_like(low, MAX_SPREAD / 2), lowest, highest)


def _near_endfire(std: Tensor, distance: Tensor, spread: Tensor, half_beamwidth: float) -> Tensor:
    """The bar of an angle at the `distance` d from endfire, given its linearised `std`. All are in radians.

    A line array measures `cos d ≈ 1 − d²/2`, so the error is Gaussian in d² and not in d. The bar is half of the larger
    change in d that two standard deviations of d² make. Far from endfire, that is `std` again.
    """
    square = distance.square()
    change = 4.0 * distance * std
    # Within the endfire lobe, angle and spread trade off freely. The target still cannot lie beyond that lobe.
    lobe = 2 * half_beamwidth + spread.square()
    change = torch.where(square < lobe, change.fmin(lobe), change)
    inwards = distance - (square - change).clamp(min=0).sqrt()
    outwards = (square + change).sqrt() - distance
    return inwards.maximum(outwards) / 2.0


@replaceable
def sandwich_stds(objective: Objective, parameters: Tensor, loadings: Tensor, variances: Tensor) -> Tensor:
    """The roots [B, P] of the diagonal of `H⁻¹ Var(r) H⁻¹`, which holds whatever the objective's weight W.

    R̂ fluctuates as two sample covariances: that of the whole R over T snapshots, and that of the signal over L looks.
    Each is `C = R + loading · I`, and adds `variance · tr(∂R W C W ∂R W C W)` to Var(r). `loadings` and `variances`
    are [B, 2].
    """
    objective = objective.unmixed
    covariance, jacobian = covariance_and_slopes(objective.model, parameters)
    weight = objective.weight(covariance)
    loaded = covariance[:, None] + loadings[..., None, None] * objective.model.white_noise(covariance)
    loaded = weighted(loaded, weight)
    jacobian = weighted(jacobian, weight)
    del covariance, weight  # They would otherwise set the peak of a batch's memory.
    of_whole, of_signal = (pairwise_traces(weighted(jacobian, each)) for each in loaded.unbind(1))
    descent_variance = of_whole * variances[:, :1, None] + of_signal * variances[:, 1:, None]
    inverse = _inverse(pairwise_traces(jacobian))
    return inverse.bmm(descent_variance).bmm(inverse).diagonal(dim1=-2, dim2=-1).abs().sqrt()


def _inverse(curvature: Tensor) -> Tensor:
    scale = curvature.diagonal(dim1=-2, dim2=-1).clamp(min=1e-30).rsqrt()
    outer = scale[:, None] * scale[:, :, None]
    return lu.inverse(plus_identity(curvature * outer, scale.new_tensor(1e-12))) * outer
