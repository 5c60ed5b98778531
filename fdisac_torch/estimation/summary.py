"""From a fit to an `Estimate`, in the caller's units."""

import math
from typing import cast

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import Start
from fdisac_torch.estimation.fit import Solution, capon_start
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.results import Estimate, axis_fields

# In standard deviations of their difference. A network that is further from the fit meant another target.
AGREEMENT = 4.0
# Of the network's stated error, as the prior's width. It has seen the same data as the fit, so its answer holds much of
# the likelihood already. More wastes what it knows of fading, and less what the fit knows of a close pair.
PRIOR_WIDTH = 0.3
# Times the fit's error. A network that states more has not learned the likelihood, so its prior is narrowed less.
POOR_NETWORK = 3.0
# In half beamwidths. The network sizes a point no better than this, and the limit fades out as a target fills the beam.
FINEST_SPREAD = 0.08


def summarize(solution: Solution, start: Start | None = None) -> Estimate:
    """The estimate of a fit, with its error bars. A `start` [whole batch] that knows its errors is a prior."""
    observation, refined, uncertainty = solution.observation, solution.refined, solution.uncertainty
    power, centre, spread, floor = refined.targets
    values, stds = torch.stack([centre, spread]), torch.stack([uncertainty.centre_std, uncertainty.spread_std])
    if start is not None and start.centre_std is not None and refined.layout.extended:
        values, stds = _posterior(values, stds, start.take(solution.items), solution)
    noise = observation.reported_noise
    if observation.given_noise is None:
        floor = floor + refined.regime.removed_noise
        noise = torch.where(refined.regime.faded, noise.minimum(floor), floor)
    return Estimate(
        **by_rising_angle(observation, power, values, stds, refined.layout.extended),
        num_targets=torch.full_like(refined.fit.iterations, refined.count),
        noise_power=noise * observation.scale,
        converged=refined.fit.converged,
        iterations=refined.fit.iterations,
        misfit=uncertainty.misfit,
    )


def unrefined(observation: Observation, start: Start) -> Estimate:
    """A coarse stage's answer alone, with Generalized Capon's powers."""
    power = observation.model.layout.unpack(capon_start(observation, start.centre, start.spread)).power
    values, zero = torch.stack([start.centre, start.spread]), torch.zeros_like(observation.scale, dtype=torch.long)
    return Estimate(
        **by_rising_angle(observation, power, values, torch.full_like(values, torch.nan)),
        num_targets=zero + power.shape[-1],
        noise_power=observation.reported_noise * observation.scale,
        converged=zero.bool(),
        iterations=zero,
        misfit=torch.full_like(observation.scale, torch.nan),
    )


def _posterior(values: Tensor, bars: Tensor, learned: Start, solution: Solution) -> tuple[Tensor, Tensor]:
    """The fit's centres and spreads [2, B, A, K] and their `bars`, with the network's answer as a Gaussian prior.

    The network has learned how targets fade, which the likelihood knows only roughly. So it counts only where the
    signal may have faded: on independent snapshots the likelihood is efficient, and stands alone.
    """
    if not 0 < (count := values.shape[-1]) <= learned.likely.shape[-1]:
        return values, bars
    applies, learned = solution.refined.regime.maybe_faded & (learned.likely.sum(-1) == count), learned.first(count)
    partner = learned.centre[:, :1].argsort(-1).gather(-1, values[0, :, :1].argsort(-1).argsort(-1))
    both = torch.stack(
        [learned.centre, learned.spread, cast(Tensor, learned.centre_std), cast(Tensor, learned.spread_std)]
    )
    (prior, prior_stds), stds = (
        both.gather(-1, partner.expand_as(both)).chunk(2),
        solution.uncertainty.own_stds.transpose(0, 1),
    )
    agrees = ((prior - values).abs() < AGREEMENT * stds.hypot(prior_stds)).all(0).all(1, keepdim=True)
    widths = prior_stds * (PRIOR_WIDTH * (prior_stds / (POOR_NETWORK * stds)).square()).clamp(PRIOR_WIDTH, 1)
    unit = solution.observation.model.half_beamwidth
    widths[1].clamp_(min=FINEST_SPREAD * unit * (1 - prior[1] / unit))
    share = (1 / (1 + (widths / stds).square())).nan_to_num(0.0)
    share = share * agrees * applies[:, None, None]
    # Both saw the same data, so their errors do not average out: a bar shrinks at most to the RMS of the two.
    return values.lerp(prior, share), bars.lerp(bars.hypot(prior_stds.minimum(bars)) / math.sqrt(2), share)


def by_rising_angle(
    observation: Observation, power: Tensor, values: Tensor, stds: Tensor, extended: bool = True
) -> dict[str, Tensor]:
    """The fields for each target, from received powers [B, K], and centres and spreads [2, B, A, K] with their stds."""
    model, (centre, spread), (centre_std, spread_std) = observation.model, values, stds
    kernels = observation.kernels
    traces = kernels.traces(centre, spread) if kernels else model.ray_weights(centre, spread) @ model.ray_traces()
    power = power * observation.scale[:, None] / traces
    centre = centre.sub((centre * (0.5 / math.pi)).round(), alpha=2 * math.pi)
    if not extended:
        spread, spread_std = torch.zeros_like(spread), torch.full_like(spread, torch.inf)
    columns, order = torch.stack([centre, spread, centre_std, spread_std]).rad2deg(), centre[:, :1].argsort(-1)
    return axis_fields(*columns.gather(-1, order.expand_as(columns))) | {"power": power.gather(-1, order[:, 0])}
