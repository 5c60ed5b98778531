"""A fit together with what it was fitted to and how far it can be trusted."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.fit.fading import FADING_LOOKS, is_faded, judge_fading
from fdisac_torch.estimation.fit.gauss_newton import minimize
from fdisac_torch.estimation.fit.refinement import (
    FINE_TOLERANCE,
    TOLERANCE,
    Refined,
    Regime,
    plain_likelihood,
    refine_ml,
)
from fdisac_torch.estimation.fit.uncertainty import PRIOR_LOOKS, Uncertainty, assess
from fdisac_torch.estimation.observation import Observation


@dataclass(frozen=True)
class Solution(Batch):
    """Some items of a batch, all with one number of targets."""

    items: Tensor  # [B], their places in the whole batch
    observation: Observation
    refined: Refined
    uncertainty: Uncertainty

    @classmethod
    def of(cls, items: Tensor, observation: Observation, refined: Refined) -> "Solution":
        """`refined`, assessed."""
        return cls(items, observation, refined, assess(observation, refined))

    @classmethod
    def solve(cls, items: Tensor, observation: Observation, start: Tensor) -> "Solution":
        """The `ml` refinement from the parameters `start` [B, P]."""
        return cls.of(items, observation, refine_ml(observation, start))

    def resolved(self, refined: Refined) -> "Solution":
        """The same items, refined again from another reading of them."""
        return self.solve(self.items, self.observation, refined.plain_parameters())

    def where(self, chosen: Tensor) -> list["Solution"]:
        """The `chosen` [B] items as one solution, or as none if there are none."""
        return [self] if chosen.all() else [self.take(chosen)] if chosen.any() else []

    @property
    def looks(self) -> Tensor:
        """How many independent looks [B] the likelihood has: T, or FADING_LOOKS, less where the fading is deep."""
        measured = FADING_LOOKS * self.uncertainty.signal_looks.clamp(1, PRIOR_LOOKS) / PRIOR_LOOKS
        return torch.where(self.refined.regime.faded, measured, self.observation.snapshots)


def plain_fit(observation: Observation, start: Tensor) -> tuple[Refined, Tensor]:
    """The fit of independent snapshots from `start` [B, P], and its looks [B]: T, or one if the signal has faded."""
    objective, snapshots, zero = (
        plain_likelihood(observation),
        observation.snapshots,
        torch.zeros_like(observation.scale),
    )
    fit = minimize(objective, start, TOLERANCE / snapshots, misfit_tolerance=FINE_TOLERANCE)
    looks = torch.where(
        is_faded(judge_fading(observation, objective, fit.parameters)), FADING_LOOKS / PRIOR_LOOKS, snapshots
    )
    return Refined(fit, objective, Regime(zero, snapshots.clamp(max=FADING_LOOKS), zero)), looks
