"""What a coarse stage hands to the fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.observation import Observation


@dataclass(frozen=True)
class NetworkAnswer(Batch):
    """The targets that the network sees, the likeliest first. Angles are [B, C], in radians."""

    count: Tensor  # [B]
    log_odds: Tensor  # That each target is there.
    centre: Tensor
    spread: Tensor
    centre_std: Tensor  # The errors that the network states. They are infinite where it states none.
    spread_std: Tensor
    least_spread_std: Tensor  # The prior trusts no spread more finely than this, whatever its weight.
    weight: float  # That of its term in the objective, as calibrated after training.


@dataclass(frozen=True)
class Start(Batch):
    """Candidate targets in radians, the likeliest first."""

    centre: Tensor  # [B, A, C]
    spread: Tensor  # [B, A, C]
    likely: Tensor  # [B, C], whether the stage counts the candidate as a target.
    network: NetworkAnswer | None = None
    fixes_count: bool = False  # A user's own start also gives the number of targets.

    @classmethod
    def empty(cls, observation: Observation) -> "Start":
        """No candidates for any item."""
        nothing = observation.scale.new_zeros(len(observation), observation.model.layout.axes, 0)
        return cls(nothing, nothing, nothing[:, 0].bool())

    def with_at_least(self, count: int) -> "Start":
        """The same, with the first `count` candidates taken as targets."""
        if count == 0:
            return self
        likely = self.likely.clone()
        likely[:, :count] = True
        return replace(self, likely=likely)

    def groups(self, observation: Observation) -> list[tuple[Tensor, Observation, "Start"]]:
        """The batch, split by the number of likely targets: each group's places, its data, and those targets."""
        counts = self.likely.sum(-1)
        distinct = sorted(set(counts.tolist()))
        if len(distinct) == 1:
            [count] = distinct
            items = torch.arange(len(observation), device=counts.device)
            return [(items, observation.fit_for(count), self._first(count))]
        groups = []
        for count in distinct:
            items = (counts == count).nonzero()[:, 0]
            groups.append((items, observation.take(items).fit_for(count), self._first(count).take(items)))
        return groups

    def _first(self, count: int) -> "Start":
        """The first `count` candidates alone."""
        if count == self.likely.shape[1]:
            return Start(self.centre, self.spread, self.likely)
        return Start(self.centre[..., :count], self.spread[..., :count], self.likely[:, :count])


# Maps a batch and its number of targets, or None if that is unknown, to a start.
CoarseStage = Callable[[Observation, int | None], Start]
