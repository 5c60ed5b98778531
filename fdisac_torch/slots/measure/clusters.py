"""What is measured of each cluster of rays."""

from dataclasses import dataclass, fields

import torch
from torch import Tensor

from fdisac_torch.estimation import Batch


@dataclass(frozen=True)
class Clusters(Batch):
    """Fitted clusters of rays: whole objects, or pieces of them. Angles are [K, A] in degrees, and the rest [K]."""

    centre: Tensor
    spread: Tensor
    centre_std: Tensor
    spread_std: Tensor
    power: Tensor  # q², in the frame's own unit
    energy: Tensor  # over the noise
    delay: Tensor  # in bins
    delay_spread: Tensor
    delay_std: Tensor
    doppler: Tensor  # in cycles a round
    doppler_spread: Tensor
    echo: Tensor  # the index of its echo, whose fit the next three describe
    misfit: Tensor
    converged: Tensor
    iterations: Tensor
    is_plain: Tensor  # Whether it was fitted with plane waves at the carrier.

    def __len__(self) -> int:
        return len(self.energy)

    @classmethod
    def joined(cls, parts: list["Clusters"]) -> "Clusters":
        """All clusters of one or more `parts`."""
        return cls(*(torch.cat([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @classmethod
    def none(cls, axes: int, device: torch.device) -> "Clusters":
        """Those of an empty frame."""
        empty = torch.zeros(0, axes, dtype=torch.float64, device=device)
        real, whole = empty[:, 0], empty[:, 0].long()
        return cls(*[*[empty] * 4, *[real] * 7, whole, real, whole, whole, whole.bool()])
