"""From a prepared batch to its estimates: a coarse stage, counting, refinement and error bars."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import TrainedNetwork, fft_candidates, spectral_features, votes
from fdisac_torch.estimation.counting import count_targets, countable_targets
from fdisac_torch.estimation.fit import (
    Refined,
    assess,
    capon_start,
    halfway_back,
    likelihood_start,
    refine_ml,
    refine_wls,
)
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.results import Estimate
from fdisac_torch.estimation.rivals import repair
from fdisac_torch.model import SignatureModel

# Counting starts from the FFT minima that are this prominent, and finds fainter targets in the residual.
OBVIOUS_PEAK_DB = 4.0


@dataclass(frozen=True)
class Estimator:
    """The stages that an `Observation` goes through, for every front end."""

    trained: TrainedNetwork | None = None  # None is the FFT stage
    refine: str | None = "ml"
    fixed_step: float | None = None
    fft_size: int | None = None

    def candidates(self, observation: Observation, count: int) -> tuple[Tensor, Tensor, Tensor]:
        """The coarse stage's `count` best centres and spreads [B, A, count], and which [B, count] are obvious."""
        if self.trained is None:
            angle, spread, prominence = fft_candidates(observation, count, self.fft_size)
            return angle[:, None], spread[:, None], prominence > OBVIOUS_PEAK_DB
        cells = self.trained.network(spectral_features(observation))
        angle, spread, likely = votes.likeliest_targets(cells, count, observation.sector)
        return angle[:, None], spread[:, None], likely

    def coarse(self, observation: Observation, count: int) -> tuple[Tensor, Tensor]:
        """The coarse stage's centres and spreads [B, A, count], for a known number of targets."""
        if count == 0:
            nothing = observation.scale.new_zeros(len(observation), observation.model.layout.axes, 0)
            return nothing, nothing
        if self.trained is None:
            return self.candidates(observation, count)[:2]
        cells = self.trained.network(spectral_features(observation, count))
        angle, spread = votes.exactly(cells, count, observation.sector)
        return angle[:, None], spread[:, None]

    @torch.inference_mode()  # each of the many small operations then costs less
    def run(self, observation: Observation, count: int | None) -> list[tuple[Tensor, Estimate]]:
        """(items, their estimates) for groups that together hold the whole batch."""
        if count is None:
            angle, spread, obvious = self.candidates(observation, countable_targets(observation.model))
            groups = count_targets(observation, angle, spread, obvious.sum(-1))
            if self.refine == "ml":
                return [(items, self._conclude(observation.take(items), refined)) for items, refined in groups]
            return [
                (items[places], found)
                for items, refined in groups
                for places, found in self.run(observation.take(items), refined.count)
            ]

        everything = torch.arange(len(observation), device=observation.scale.device)
        angle, spread = self.coarse(observation, count)
        if self.refine is None:
            return [(everything, _unrefined(observation, angle, spread))]
        if self.refine == "wls":
            refined = refine_wls(observation, angle, spread, self.fixed_step)
            return [(everything, summarize(observation, refined))]
        refined = refine_ml(observation, likelihood_start(observation, angle, spread))
        groups = repair(observation, refined) if count else [(everything, refined)]
        if len(groups) == 1:  # the usual case, without copies
            return [(everything, self._conclude(observation, groups[0][1], (angle, spread)))]
        return [
            (items, self._conclude(observation.take(items), each, (angle[items], spread[items])))
            for items, each in groups
        ]

    def _conclude(
        self, observation: Observation, refined: Refined, start: tuple[Tensor, Tensor] | None = None
    ) -> Estimate:
        if self.trained is not None and refined.regime.faded.any():
            angle, spread = start or self.coarse(observation, refined.count)
            refined = halfway_back(refined, angle, spread, math.radians(self.trained.domain.max_spread_deg))
        return summarize(observation, refined)


def summarize(observation: Observation, refined: Refined) -> Estimate:
    """A fit in the caller's units, with its error bars."""
    power, angle, spread, floor = refined.targets
    uncertainty = assess(observation, refined)
    noise = observation.reported_noise
    if observation.given_noise is None:
        floor = floor + refined.regime.removed_noise
        noise = torch.where(refined.regime.faded, noise.minimum(floor), floor)
    return Estimate(
        *_by_angle(observation, power, angle, spread, uncertainty.centre_std, uncertainty.spread_std),
        num_targets=torch.full_like(refined.fit.iterations, angle.shape[-1]),
        noise_power=noise * observation.scale,
        converged=refined.fit.converged,
        iterations=refined.fit.iterations,
        misfit=uncertainty.misfit,
    )


def _unrefined(observation: Observation, angle: Tensor, spread: Tensor) -> Estimate:
    power = observation.model.layout.unpack(capon_start(observation, angle, spread)).power
    unknown, zero = torch.full_like(angle, torch.nan), torch.zeros_like(observation.scale, dtype=torch.long)
    return Estimate(
        *_by_angle(observation, power, angle, spread, unknown, unknown),
        num_targets=zero + angle.shape[-1],
        noise_power=observation.reported_noise * observation.scale,
        converged=zero.bool(),
        iterations=zero,
        misfit=torch.full_like(observation.scale, torch.nan),
    )


def _by_angle(
    observation: Observation, power: Tensor, angle: Tensor, spread: Tensor, angle_std: Tensor, spread_std: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    model: SignatureModel = observation.model
    power = power * observation.scale[:, None] / (model.ray_weights(angle, spread) @ model.ray_traces())
    angle, spread, angle_std, spread_std = (each[:, 0] for each in (angle, spread, angle_std, spread_std))
    angle = torch.where(angle.abs() > math.pi, torch.remainder(angle + math.pi, 2 * math.pi) - math.pi, angle)
    columns = torch.stack([angle.rad2deg(), spread.rad2deg(), power, angle_std.rad2deg(), spread_std.rad2deg()])
    angle, spread, power, angle_std, spread_std = columns.gather(-1, angle.argsort(-1).expand_as(columns))
    return angle, spread, power, angle_std, spread_std
