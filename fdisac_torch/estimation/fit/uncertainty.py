"""Error bars that allow for fading, and how well the model explains the data."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.fit.objectives import Likelihood, covariance_and_slopes, weighted
from fdisac_torch.estimation.fit.refinement import Refined
from fdisac_torch.estimation.fit.residual import Scan, deviance
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import pairwise_traces, plus_identity, trace

# A sound fit gives about 1. Lower limits warn of plain fading, and higher ones miss a forgotten target.
MISFIT_LIMIT = 3.0
# The share of the signal that may fit no target. Chains that are off by 8° in phase and as much in gain reach it.
STRAY_LIMIT = 0.04
PRIOR_LOOKS = 3.5  # the looks of a target a few metres deep. Fewer widen a narrow target's error bars
# The number of rays is taken as this over the deviance of the deepest gap, which fits simulated clusters of 5 to 20.
# One covariance cannot tell more rays from thirty, and assuming more would narrow the bars of a real car.
RAYS_PER_GAP, FEWEST_RAYS, MOST_RAYS = 3.0, 3, 30


class Rule(NamedTuple):
    """How a residual is read."""

    prior_residuals: float = 2.5  # a narrow target leaves too few to measure L, so these are assumed, showing the next
    prior_looks: float = PRIOR_LOOKS
    rays_per_residual: float = 4.0  # neighbouring rays of the grid see the same ripple
    lowest_ratio: float = 0.05  # subtracting the noise can leave a direction with no power at all


RULE = Rule()


class Evidence(NamedTuple):
    """What a fit's slopes and residual show. `Uncertainty` describes all but the first."""

    stds: Tensor  # [B, P], of the parameters
    signal_looks: Tensor
    misfit: Tensor
    point_gain: Tensor
    gap_gain: Tensor
    weakest_gain: Tensor


@dataclass(frozen=True)
class Uncertainty(Batch):
    """How far to trust a fit."""

    centre_std: Tensor  # [B, A, K], radians
    spread_std: Tensor  # [B, A, K], radians
    own_stds: Tensor  # [B, 2, A, K]: both, less the error of few rays, which any estimator of the same data shares
    signal_looks: Tensor  # [B]: L, as the residual shows it
    misfit: Tensor  # [B]: the residual over what noise and fading explain
    # In log-likelihood a look: what a point in each direction of the `Scan` would add [B, S], what the deepest gap
    # within a target costs [B], and what the least of the targets adds [B].
    point_gain: Tensor
    gap_gain: Tensor
    weakest_gain: Tensor


def evidence(refined: Refined, loads: Tensor, snapshots: Tensor) -> Evidence:
    """The sandwich covariance `H⁻¹ Var(r) H⁻¹`, where R̂ varies as R over T snapshots and as the signal over L looks.

    The total and the signal are R plus `loads` [B, 2] on its diagonal.
    """
    objective, regime = refined.objective.unmixed, refined.regime
    if isinstance(objective, Likelihood) and objective.kernels is not None:
        return Evidence(*objective.kernels.evidence(refined, loads, snapshots))
    covariance, slopes = covariance_and_slopes(objective.model, refined.fit.parameters)
    weight, _ = objective.weight_and_cost(covariance)
    loaded = covariance[:, None] + loads[..., None, None] * objective.model.white_noise(covariance)
    matrices = torch.cat([slopes, loaded, (objective.data - covariance)[:, None]], 1)
    products, shares = weighted(matrices[:, :-1], weight), Scan.of(objective, weight).share(matrices)
    jacobian, total, signal = products[:, :-2], products[:, -2], products[:, -1]
    curvature, of_total, of_signal = map(
        pairwise_traces, (jacobian, weighted(jacobian, total), weighted(jacobian, signal))
    )
    inverse = _inverse(curvature)
    looks = _signal_looks(shares, inverse, snapshots)
    score_variance = of_total / snapshots[:, None, None] + of_signal * (regime.maybe_faded / looks)[:, None, None]
    ripple, squares = shares[:, -1].nan_to_num(0.0), curvature.diagonal(dim1=1, dim2=2)[:, : refined.count]
    return Evidence(
        (inverse @ score_variance @ inverse).diagonal(dim1=-2, dim2=-1).abs().sqrt(),
        looks,
        _misfit(shares, regime.looks),
        deviance(1 + ripple.clamp(min=0)),
        deviance(1 + (ripple * shares[:, -2].clamp(0, 1)).amin(-1).clamp(RULE.lowest_ratio - 1, 0)),
        _weakest_gain(trace(jacobian[:, : refined.count]), squares.clamp(min=1e-300)),
    )


def assess(observation: Observation, refined: Refined) -> Uncertainty:
    """The `evidence`, with what the array's errors and a cluster's few rays add."""
    regime, (_, _, spread, floor) = refined.regime, refined.targets
    # A floor above the noise is array error, which more snapshots do not average away, so it counts as signal.
    loads = torch.stack([regime.removed_noise, -refined.objective.lowest_floor.where(regime.faded, floor)], 1)
    stds, looks, misfit, point_gain, gap_gain, weakest_gain = evidence(refined, loads, observation.snapshots)
    misfit = misfit.maximum(MISFIT_LIMIT / STRAY_LIMIT * observation.stray_share(floor + regime.removed_noise))
    _, centre_std, variance_std, _ = refined.layout.split(stds)
    # From σ² to σ by the slope, which has no bound at σ = 0. There, two stds reach the σ of σ² = 2 std.
    spread_std = (variance_std / (2 * spread)).minimum((variance_std / 2).sqrt())

    # Gaps within a faded target mean few rays, whose outermost two fall short of the cluster's edges.
    rays = (RAYS_PER_GAP / gap_gain).clamp(FEWEST_RAYS, MOST_RAYS)[:, None, None]
    short = regime.faded[:, None, None] * spread * 2 / (rays + 1)
    sampling = short * ((rays + 1) / (2 * rays + 4)).sqrt()
    bars = (centre_std.hypot(sampling), spread_std.hypot(short), torch.stack([centre_std, spread_std], 1))
    return Uncertainty(*bars, looks, misfit, point_gain, gap_gain, weakest_gain)


def _weakest_gain(total: Tensor, squares: Tensor) -> Tensor:
    """Roughly the likelihood a look [B] that the least target adds, from `tr M` and `tr M²` [B, K] of `M = q² Ψ W`."""
    gains = total.square() / squares * deviance(1 / (1 - (squares / total).clamp(max=1 - 1e-9)))
    return torch.nn.functional.pad(gains, (0, 1), value=torch.inf).amin(-1)


def _misfit(shares: Tensor, looks: Tensor) -> Tensor:
    """The mean squared residual in standard deviations [B], on the targets or off them, whichever is worse."""
    on, ripple = shares[:, -2].square().clamp(max=1), shares[:, -1]
    # The deviance also sees a gap in a target, where the squared residual can be at most 1.
    on_targets = (on * 2 * deviance((1 + ripple).clamp(min=RULE.lowest_ratio))).sum(-1) / (
        on.sum(-1) + RULE.rays_per_residual
    )
    elsewhere = ((1 - on) * ripple.square()).sum(-1) / ((1 - on).sum(-1) + RULE.rays_per_residual)
    return looks * on_targets.maximum(elsewhere)


def _inverse(curvature: Tensor) -> Tensor:
    scale = curvature.diagonal(dim1=-2, dim2=-1).clamp(min=1e-30).rsqrt()
    outer = scale[:, None] * scale[:, :, None]
    return torch.linalg.inv_ex(plus_identity(curvature * outer, scale.new_tensor(1e-12))).inverse * outer


def _signal_looks(shares: Tensor, inverse_curvature: Tensor, snapshots: Tensor) -> Tensor:
    """L [B], from how much the power ripples across the targets, beyond what noise adds and the fit absorbs."""
    slopes, (total, signal, ripple) = shares[:, :-3], shares[:, -3:].unbind(1)
    unfitted = (1 - ((inverse_curvature @ slopes) * slopes).sum(1)).clamp(0, 1)
    focus = signal.square() / RULE.rays_per_residual
    seen = (focus * (ripple.square() - unfitted * total.square() / snapshots[:, None])).sum(-1).clamp(min=0)
    residuals = (focus * unfitted * signal.square()).sum(-1)
    return (residuals + RULE.prior_residuals) / (seen + RULE.prior_residuals / RULE.prior_looks)
