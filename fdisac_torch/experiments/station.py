"""The simulated station of an experiment: it designs beams and captures what comes back."""

import functools
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from fdisac_torch.beamforming import design_beamformer, illumination, si_power, user_rates
from fdisac_torch.experiments.settings import Settings, require_in_view
from fdisac_torch.model import ArrayLike, ShapedArray, distribution_named, from_db, watts
from fdisac_torch.simulation import (
    Draws,
    Leakage,
    Scene,
    Slots,
    draw_leakage,
    ensemble_covariance,
    even_precoder,
    independent_snapshots,
    sample_covariance,
    simulate_in_parts,
)

# Slots draw from the streams below this one.
HARDWARE_STREAM = 2**31
AIM_STREAM = HARDWARE_STREAM + 1


@dataclass(frozen=True)
class Capture:
    """All that a method may see of a batch of trials."""

    covariance: Tensor  # [B, N, N]
    tx_covariance: Tensor  # [N, N] or [B, N, N]
    slots: Slots | None

    def __len__(self) -> int:
        return len(self.covariance)

    @classmethod
    def joined(cls, parts: list["Capture"]) -> "Capture":
        """The covariances of several captures, each under one beam, as one batch."""
        if len(parts) == 1:
            return parts[0]
        beams = [each.tx_covariance.expand(len(each), -1, -1) for each in parts]
        return cls(torch.cat([each.covariance for each in parts]), torch.cat(beams), None)

    def first(self, count: int = 1) -> "Capture":
        """The first `count` trials."""
        return self._take(slice(count))

    def split(self, size: int) -> list["Capture"]:
        """The trials, `size` at a time."""
        return [self._take(slice(first, first + size)) for first in range(0, len(self), size)]

    def _take(self, part: slice) -> "Capture":
        beam = self.tx_covariance if self.tx_covariance.ndim == 2 else self.tx_covariance[part]
        slots = self.slots and Slots(self.slots.received[part], self.slots.transmitted[part])
        return Capture(self.covariance[part], beam, slots)


class Station:
    """One array with its users and its front end. The seed fixes the SI channel for all trials."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.scene = settings.scene
        self.array = settings.scene.known_array
        self.antennas = ShapedArray.of(self.array).base  # The users stand in their far field.
        self.has_leakage = self.antennas.positions is not None  # The SI channel follows from the antennas' places.
        self.tx_power_w = watts(settings.link.tx_power_dbm)
        self.users = settings.link.user_channels(self.antennas, self.scene.slot.wavelength_m, settings.device)
        self.even = even_precoder(self.antennas.num_antennas, self.tx_power_w, settings.device)
        self.angle_deg, self.spread_deg = (self.scene.column(n, settings.device) for n in ("angle_deg", "spread_deg"))

    @property
    def spread_scale(self) -> float:
        """Turns a true spread into that of the assumed distribution with the same variance."""
        return distribution_named(self.scene.distribution).std / self.settings.assumed_distribution.std

    @property
    def truth(self) -> tuple[Tensor, Tensor]:
        """The angles and spreads [K] in degrees that the methods should find."""
        return self.angle_deg, self.spread_scale * self.spread_deg

    @functools.cached_property
    def leakage(self) -> Leakage:
        draws = Draws(self.settings.seed, [0], self.settings.device, stream=HARDWARE_STREAM)
        return draw_leakage(self.settings.front_end, self.antennas, self.scene.slot.wavelength_m, draws)

    def design(self, angle_deg: ArrayLike, spread_deg: ArrayLike, *, heed_si: bool = True, **options: Any) -> Tensor:
        """The precoder [N, N] for targets believed to be at `angle_deg` and `spread_deg` [K]."""
        link, front_end = self.settings.link, self.settings.front_end
        if not self.has_leakage:
            require_in_view(self.array, link.user_angles_deg, "link.user_angles_deg")
        return design_beamformer(
            self.array.antennas,
            angle_deg,
            spread_deg,
            user_channels=self.users,
            min_rate=link.min_rate,
            user_noise_w=watts(link.user_noise_dbm),
            tx_power_w=self.tx_power_w,
            si_channel=self.leakage.known_residual if heed_si and self.has_leakage else None,
            si_limit_w=watts(front_end.si_limit_dbm) / from_db(front_end.design_margin_db),
            distribution=self.settings.assumed_distribution,
            reciprocal=self.scene.reciprocal,
            **options,
        ).precoder

    def configured_precoder(self, **options: Any) -> Tensor:
        """The even beam, or the one designed for the scene's targets, as the config asks. `options` go to `design`."""
        even = self.settings.beam == "even"
        return self.even if even else self.design(*self.truth, **options)

    def aimed_precoder(self, aim: int, **options: Any) -> Tensor:
        """The beam designed for the scene's targets, with the random errors that have the index `aim`."""
        draws = Draws(self.settings.seed, [aim], self.settings.device, stream=AIM_STREAM)
        errors = draws.each(lambda rng: rng.normal(0, self.settings.aim_error_deg, (2, len(self.angle_deg))))[0]
        angle, spread = torch.stack(self.truth) + errors
        return self.design(angle, spread.clamp(0, 90), **options)

    def capture(self, precoder: Tensor, trials: range, powers: Tensor | None = None, stream: int = 0) -> Capture:
        """One slot a trial under `precoder` [N, N] or [B, N, N]. `powers` [K] overrides the scene's SNR."""
        settings, beam = self.settings, precoder @ precoder.mH
        if settings.signal == "independent":
            draws = Draws(settings.seed, trials, settings.device, stream=stream)
            covariance = ensemble_covariance(self.scene, precoder, powers)
            snapshots = independent_snapshots(covariance, self.scene.slot.num_snapshots, draws)
            return Capture(sample_covariance(snapshots), beam, None)
        slots = simulate_in_parts(self.scene, precoder, settings.seed, trials, powers, stream)
        slots = self.leakage.receive(slots) if settings.full_chain else slots
        return Capture(slots.covariance(), beam, slots)

    def link_figures(self, precoder: Tensor) -> dict[str, Tensor]:
        """What `precoder` [..., N, N] achieves on the true channels, each [...]."""
        lit = illumination(
            self.array.antennas,
            precoder.conj() if self.scene.reciprocal else precoder,
            self.angle_deg,
            self.spread_deg,
            self.scene.distribution,
        )
        rates = user_rates(self.users, precoder, watts(self.settings.link.user_noise_dbm))
        highest_si = torch.full_like(lit[..., 0], torch.nan)
        if self.has_leakage:
            highest_si = si_power(self.leakage.residual, precoder).amax(-1)
        return {
            "illumination_db": 10 * (lit.amin(-1) / self.tx_power_w).log10(),
            "lowest_rate": rates.amin(-1) if len(self.users) else torch.full_like(lit[..., 0], torch.nan),
            "highest_si_dbm": 30 + 10 * highest_si.log10(),
            "radiated_dbm": 30 + 20 * torch.linalg.matrix_norm(precoder).log10(),
        }


def sensing_options(scene: Scene) -> dict[str, Any]:
    """What a station knows of itself, as keywords of `estimate_slot`."""
    return {
        "array": scene.array,
        "tx_array": scene.transmit_array,
        "reciprocal": scene.reciprocal,
        "subcarrier_spacing_hz": scene.slot.subcarrier_spacing_hz,
        "symbol_duration_s": scene.slot.symbol_duration_s,
    }
