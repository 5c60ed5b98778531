"""Error bars that allow for fading, and how well the model explains the data."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.fit.objectives import Likelihood, Objective, covariance_and_slopes, weighted
from fdisac_torch.estimation.fit.refinement import Refined
from fdisac_torch.estimation.fit.residual import Scan, deviance
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import pairwise_traces, plus_identity, trace

# A sound fit gives about 1. Lower limits warn of plain fading, and higher ones miss a forgotten target.
MISFIT_LIMIT = 3.0
# The share of the signal that may fit no target. Chains that are off by 8° in phase and as much in gain reach it.
STRAY_LIMIT = 0.04
# A narrow target leaves too few residuals to measure L, so this many more are assumed, showing PRIOR_LOOKS.
PRIOR_RESIDUALS = 2.5
PRIOR_LOOKS = 3.5  # the looks of a target a few metres deep. Fewer widen a narrow target's error bars
# The number of rays is taken as this over the deviance of the deepest gap, which fits simulated clusters of 5 to 20.
# One covariance cannot tell more rays from thirty, and assuming more would narrow the bars of a real car.
RAYS_PER_GAP, FEWEST_RAYS, MOST_RAYS = 3.0, 3, 30
# Neighbouring rays of the grid see the same ripple.
RAYS_PER_RESIDUAL = 4.0
# Subtracting the noise can leave a direction with no power at all.
LOWEST_RATIO = 0.05


@dataclass(frozen=True)
class Uncertainty(Batch):
    """How far to trust a fit."""

    centre_std: Tensor  # [B, A, K], radians
    spread_std: Tensor  # [B, A, K], radians
    own_stds: Tensor  # [B, 2, A, K]: both, less the error of few rays, which any estimator of the same data shares
    signal_looks: Tensor  # [B]: L, as the residual shows it
    misfit: Tensor  # [B]: the residual over what noise and fading explain
    # Each [B], in log-likelihood a look: what a point at the residual's peak would add, what the deepest gap within a
    # target costs, and what the least of the targets adds.
    peak_gain: Tensor
    gap_gain: Tensor
    weakest_gain: Tensor


def moments(objective: Objective, parameters: Tensor, loads: Tensor) -> tuple[Tensor, ...]:
    """The traces that `assess` needs, where the total and the signal are R plus `loads` [B, 2] on its diagonal.

    Returns:
        `tr(∂R W M W ∂R W M W)` [B, 3, P, P] for M as R, the total and the signal; the `Scan.share` [B, P + 3, S] of
        each slope, the total, the signal and the residual; and each target's `tr(q² Ψ W)` [B, K].
    """
    if isinstance(objective, Likelihood) and objective.kernels is not None:
        return objective.kernels.moments(objective, parameters, loads)
    covariance, slopes = covariance_and_slopes(objective.model, parameters)
    weight, loaded = objective.weight_and_cost(covariance)[0], [plus_identity(covariance, each) for each in loads.T]
    matrices = torch.cat([slopes, torch.stack([*loaded, objective.data - covariance], 1)], 1)
    products = weighted(matrices[:, :-1], weight)
    jacobian, total, signal = products[:, :-2], products[:, -2], products[:, -1]
    traces = [pairwise_traces(each) for each in (jacobian, weighted(jacobian, total), weighted(jacobian, signal))]
    own = trace(jacobian[:, : objective.model.layout.count(parameters)])
    return torch.stack(traces, 1), Scan.of(objective, weight).share(matrices), own


def assess(observation: Observation, refined: Refined) -> Uncertainty:
    """The sandwich covariance `H⁻¹ Var(r) H⁻¹`, where R̂ varies as R over T snapshots and as the signal over L looks."""
    objective, regime, snapshots = refined.objective, refined.regime, observation.snapshots
    _, _, spread, floor = refined.targets
    # A floor above the noise is array error, which more snapshots do not average away, so it counts as signal.
    loads = torch.stack([regime.removed_noise, -objective.lowest_floor.where(regime.faded, floor)], 1)
    traces, shares, own_traces = moments(objective, refined.fit.parameters, loads)
    curvature, of_total, of_signal = traces.unbind(1)
    inverse = _inverse(curvature)
    looks = _signal_looks(shares, inverse, snapshots)
    score_variance = of_total / snapshots[:, None, None] + of_signal * (regime.maybe_faded / looks)[:, None, None]
    stds = (inverse @ score_variance @ inverse).diagonal(dim1=-2, dim2=-1).abs().sqrt()
    _, centre_std, variance_std, _ = refined.layout.split(stds)

    # From σ² to σ by the slope, which has no bound at σ = 0. There, two stds reach the σ of σ² = 2 std.
    spread_std = (variance_std / (2 * spread)).minimum((variance_std / 2).sqrt())
    stray = observation.stray_share(floor + regime.removed_noise)
    misfit = _misfit(shares, regime.looks).maximum(MISFIT_LIMIT * stray / STRAY_LIMIT)
    ripple = shares[:, -1].nan_to_num(0.0)
    peak, gap = ripple.amax(-1).clamp(min=0), (ripple * shares[:, -2].clamp(0, 1)).amin(-1).clamp(LOWEST_RATIO - 1, 0)
    peak, gap = deviance(1 + torch.stack([peak, gap]))

    # Gaps within a faded target mean few rays, whose outermost two fall short of the cluster's edges.
    rays = (RAYS_PER_GAP / gap).clamp(FEWEST_RAYS, MOST_RAYS)[:, None, None]
    sampling = regime.faded[:, None, None] * spread * (2 / ((rays + 1) * (rays + 2))).sqrt()
    short = regime.faded[:, None, None] * spread * 2 / (rays + 1)
    weakest = _weakest_gain(own_traces, curvature.diagonal(dim1=1, dim2=2)[:, : refined.count].clamp(min=1e-300))
    own = torch.stack([centre_std, spread_std], 1)
    return Uncertainty(centre_std.hypot(sampling), spread_std.hypot(short), own, looks, misfit, peak, gap, weakest)


def _weakest_gain(total: Tensor, squares: Tensor) -> Tensor:
    """Roughly the likelihood a look [B] that the least target adds, from `tr M` and `tr M²` [B, K] of `M = q² Ψ W`."""
    gains = total.square() / squares * deviance(1 / (1 - (squares / total).clamp(max=1 - 1e-9)))
    return torch.nn.functional.pad(gains, (0, 1), value=torch.inf).amin(-1)


def _misfit(shares: Tensor, looks: Tensor) -> Tensor:
    """The mean squared residual in standard deviations [B], on the targets or off them, whichever is worse."""
    on, ripple = shares[:, -2].square().clamp(max=1), shares[:, -1]
    # The deviance also sees a gap in a target, where the squared residual can be at most 1.
    on_targets = (on * 2 * deviance((1 + ripple).clamp(min=LOWEST_RATIO))).sum(-1) / (on.sum(-1) + RAYS_PER_RESIDUAL)
    elsewhere = ((1 - on) * ripple.square()).sum(-1) / ((1 - on).sum(-1) + RAYS_PER_RESIDUAL)
    return looks * on_targets.maximum(elsewhere)


def _inverse(curvature: Tensor) -> Tensor:
    scale = curvature.diagonal(dim1=-2, dim2=-1).clamp(min=1e-30).rsqrt()
    outer = scale[:, None] * scale[:, :, None]
    return torch.linalg.inv_ex(plus_identity(curvature * outer, scale.new_tensor(1e-12))).inverse * outer


def _signal_looks(shares: Tensor, inverse_curvature: Tensor, snapshots: Tensor) -> Tensor:
    """L [B], from how much the power ripples across the targets, beyond what noise adds and the fit absorbs."""
    slopes, (total, signal, ripple) = shares[:, :-3], shares[:, -3:].unbind(1)
    unfitted = (1 - ((inverse_curvature @ slopes) * slopes).sum(1)).clamp(0, 1)
    focus = signal.square() / RAYS_PER_RESIDUAL
    seen = (focus * (ripple.square() - unfitted * total.square() / snapshots[:, None])).sum(-1).clamp(min=0)
    residuals = (focus * unfitted * signal.square()).sum(-1)
    return (residuals + PRIOR_RESIDUALS) / (seen + PRIOR_RESIDUALS / PRIOR_LOOKS)
