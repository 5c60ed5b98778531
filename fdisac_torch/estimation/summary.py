"""From a fit to an `Estimate`, in the caller's units."""

import math

import torch
from torch import Tensor

from fdisac_torch.estimation.backend import replaceable
from fdisac_torch.estimation.coarse import Start
from fdisac_torch.estimation.fit import ErrorBars, Fit, capon_powers
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.results import Estimate, axis_fields
from fdisac_torch.model import SignatureModel, wrapped


def summarize(fit: Fit, bars: ErrorBars) -> Estimate:
    """The estimate of a fit. Its angles and spreads are the fit's own."""
    observation = fit.observation
    power, centre, spread, floor = fit.targets
    noise = observation.reported_noise
    if observation.given_noise is None:
        floor = floor + fit.removed_noise
        # Under fading the floor also holds what the targets leave, so the eigenvalues know the noise better.
        noise = torch.where(fit.is_faded, noise.minimum(floor), floor)
    return Estimate(
        **_by_rising_angle(observation, power, centre, spread, bars),
        num_targets=torch.full_like(fit.minimum.iterations, fit.count),
        noise_power=noise * observation.scale,
        converged=fit.minimum.converged,
        iterations=fit.minimum.iterations,
        misfit=fit.misfit.detach(),
    )


def unrefined(observation: Observation, start: Start) -> Estimate:
    """A coarse stage's answer alone, with Generalized Capon's powers."""
    power = capon_powers(observation, observation.model.signatures(start.centre, start.spread))
    unknown = torch.full_like(start.centre, torch.nan)
    zero = torch.zeros_like(observation.scale, dtype=torch.long)
    return Estimate(
        **_by_rising_angle(observation, power, start.centre, start.spread, ErrorBars(unknown, unknown)),
        num_targets=zero + power.shape[-1],
        noise_power=observation.reported_noise * observation.scale,
        converged=zero.bool(),
        iterations=zero,
        misfit=torch.full_like(observation.scale, torch.nan),
    )


def _by_rising_angle(
    observation: Observation, power: Tensor, centre: Tensor, spread: Tensor, bars: ErrorBars
) -> dict[str, Tensor]:
    """The fields that have one value for each target, from the received `power` [B, K] and angles [B, A, K]."""
    power = power * observation.scale[:, None] / signature_traces(observation.model, centre, spread)
    centre = wrapped(centre, math.tau)
    spread_std = bars.spread
    if not observation.model.layout.extended:
        spread = torch.zeros_like(spread)
        spread_std = torch.full_like(spread, torch.inf)
    columns = torch.stack([centre, spread, bars.centre, spread_std]).rad2deg()
    if power.shape[-1] > 1:
        order = centre[:, :1].argsort(-1)
        columns = columns.gather(-1, order.expand_as(columns))
        power = power.gather(-1, order[:, 0])
    centre, spread, centre_std, spread_std = columns.unbind()
    # The error bars have no gradients, but the stack has tied them to the graph of the angles.
    return axis_fields(centre, spread, centre_std.detach(), spread_std.detach()) | {"power": power}


@replaceable
def signature_traces(model: SignatureModel, centre: Tensor, spread: Tensor) -> Tensor:
    """`tr Ψ` [B, K], for `centre` and `spread` [B, A, K]."""
    return model.ray_weights(centre, spread) @ model.ray_traces()
