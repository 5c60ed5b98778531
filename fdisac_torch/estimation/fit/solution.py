"""A fit together with what it was fitted to and how far it can be trusted."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.fit.fading import FADING_LOOKS
from fdisac_torch.estimation.fit.refinement import Refined, refine_ml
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

    def where(self, chosen: Tensor) -> list["Solution"]:
        """The `chosen` [B] items as one solution, or as none if there are none."""
        return [self] if chosen.all() else [self.take(chosen)] if chosen.any() else []

    @property
    def worth(self) -> Tensor:
        """How many looks [B] a gain in likelihood is worth: T, or FADING_LOOKS, less where the fading is deep."""
        measured = FADING_LOOKS * self.uncertainty.signal_looks.clamp(1, PRIOR_LOOKS) / PRIOR_LOOKS
        return torch.where(self.refined.regime.faded, measured, self.observation.snapshots)
