"""The users, and the limits that a beam must keep."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model import Array, checks


@dataclass(frozen=True)
class Link:
    """Line-of-sight users at one distance, each asking for `min_rate` in bit/s/Hz."""

    user_angles_deg: tuple[float, ...] = (-40.0, -20.0)
    user_distance_m: float = 50.0
    user_noise_dbm: float = -90.0
    min_rate: float = 0.5
    tx_power_dbm: float = 30.0

    def __post_init__(self) -> None:
        if not isinstance(self.user_angles_deg, list | tuple):
            raise ValueError(f"user_angles_deg must be a list, got {self.user_angles_deg!r}")
        angles = tuple(checks.finite_number(each, "user_angles_deg", -180, 180) for each in self.user_angles_deg)
        object.__setattr__(self, "user_angles_deg", angles)
        checks.positive_number(self.user_distance_m, "user_distance_m")
        checks.finite_number(self.user_noise_dbm, "user_noise_dbm", -300, 300)
        checks.finite_number(self.min_rate, "min_rate", 0)
        checks.finite_number(self.tx_power_dbm, "tx_power_dbm", -300, 300)

    def user_channels(self, array: Array, wavelength_m: float, device: torch.device) -> Tensor:
        """The paper's `√N β aᴴ(φ)` [U, N], where β is the free-space loss."""
        angles = torch.tensor(self.user_angles_deg, dtype=torch.float64, device=device)
        loss = wavelength_m / (4 * math.pi * self.user_distance_m)
        return math.sqrt(array.num_antennas) * loss * array.steering(angles).conj().resolve_conj()
