"""What a coarse stage hands to the fit."""

import math
from dataclasses import dataclass, replace

from torch import Tensor

from fdisac_torch.estimation.batch import Batch


@dataclass(frozen=True)
class Start(Batch):
    """Candidate targets in radians, the likeliest first. All are [B, A, C] but `likely`."""

    centre: Tensor
    spread: Tensor
    likely: Tensor  # [B, C]: whether the stage would count it
    centre_std: Tensor | None = None  # from a stage that knows its own errors
    spread_std: Tensor | None = None

    def unsure_above(self, widest: float) -> "Start":
        """The same, with no confidence in a target that is as wide as any that its stage knows."""
        stds = {
            name: getattr(self, name).masked_fill(self.spread > widest, math.inf)
            for name in ("centre_std", "spread_std")
        }
        return replace(self, **stds)

    def first(self, count: int) -> "Start":
        """The first `count` candidates."""
        return replace(self, **{name: each[..., :count] for name, each in vars(self).items() if each is not None})
