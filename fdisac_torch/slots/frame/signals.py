"""A frame of two signals: what was received, and what was sent."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from fdisac_torch.captures import is_clipped
from fdisac_torch.estimation import Cause, noise_from_eigenvalues
from fdisac_torch.model import plus_identity
from fdisac_torch.slots.algebra import add_product, in_blocks, outer_mean, power_of, scaled, squared_norm
from fdisac_torch.slots.frame.base import Frame, has_real_samples, single_precision
from fdisac_torch.slots.frame.noise import DelayNoise, measured_noise
from fdisac_torch.slots.frame.request import Request
from fdisac_torch.slots.frame.resource_grid import NoDataError, ResourceGrid
from fdisac_torch.slots.frame.virtual_array import WEAKEST_DIRECTION, ArrayPair, VirtualArray
from fdisac_torch.slots.frame.virtual_slot import VirtualSlot

# Cancelling is trusted to leave no more than this share of an echo. A rig's own errors are of that order too.
UNCANCELLED = 1e-3
# Echoes are cancelled once their energy, spread over the frame, is this share of the noise of one element.
SELF_NOISE_LIMIT = 0.5
# Multipath below this level over the noise, in its strongest direction, is not worth a second round of cancelling.
LOUD_REST = 5.0


@dataclass(frozen=True)
class Sent:
    """What was sent, and what the received signal is correlated with."""

    values: Tensor  # [P, S, Nt]
    unit: float
    used: Tensor  # [P]

    @cached_property
    def _power(self) -> Tensor:
        return squared_norm(self.values)

    @cached_property
    def _equalizer(self) -> Tensor:
        # Dividing by each subcarrier's power keeps a boosted pilot from drawing ghosts in delay.
        return torch.where(self.used, 1 / self._power.mean(1).clamp(min=1e-12), 0)[:, None]

    @cached_property
    def reference(self) -> Tensor:
        """[P, S, Nt]."""
        return scaled(self.values, self._equalizer)

    @cached_property
    def weight(self) -> Tensor:
        """The power [P, S] of `reference`."""
        return self._power * self._equalizer.square()

    @property
    def mean_power(self) -> float:
        """Of a resource element, under `weight`."""
        return float((self.weight * self._power).sum() / self.weight.sum())

    @cached_property
    def beam(self) -> Tensor:
        """The mean [Nt, Nt] of `x rᴴ`."""
        return outer_mean(self.values, self.reference) / self.used.double().mean()

    @cached_property
    def reference_covariance(self) -> Tensor:
        """The mean [Nt, Nt] of `r rᴴ`."""
        return outer_mean(self.reference, self.reference) / self.used.double().mean()


@dataclass(frozen=True, kw_only=True)
class SignalFrame(Frame):
    """What was received, beside what was sent. Correlating is the whitened matched filter."""

    sent: Sent
    # The fit of the static channel absorbs a share of the noise. It also absorbs the part of each moving target that
    # the data symbols make look static.
    noise_kept: float = 1.0
    echo_kept: float = 1.0
    # It applies that fit to anything else that has the shape of `heard`.
    without_static: Callable[[Tensor], Tensor] | None = None
    uncancelled: Tensor | float = 0.0  # [Nr, Nr]: what may be left of echoes that were taken out

    @classmethod
    def of(cls, received: Tensor, transmitted: Tensor, request: Request) -> "SignalFrame":
        """From the caller's [subcarrier, symbol, antenna]."""
        received, unit = single_precision(request.ordered(received), "received")
        transmitted, sent_unit = single_precision(request.ordered(transmitted).to(received.device), "transmitted")
        power = power_of(transmitted)
        grid = ResourceGrid.of(power, request, "transmitted", transmitted)
        heard, sent = (each[grid.subcarriers, grid.symbols].contiguous() for each in (received, transmitted))
        frame = cls(request=request, grid=grid, heard=heard, unit=unit, sent=Sent(sent, sent_unit, grid.used))
        if frame.is_unmodulated:  # The received samples are then those of a radar's converter.
            doubts = Cause.CLIPPING if is_clipped(heard) else Cause(0)
            frame = replace(frame, is_real=has_real_samples(heard), doubts=doubts)
        if not (is_zero := heard == 0).any():
            return frame
        # Noise is never zero, so a zero stands for a lost sample, unless its antenna is dead or there is no noise.
        is_lost = (is_zero & ~is_zero.all(1).all(0)).any(-1) & frame.is_sent
        if is_lost.sum() >= frame.is_sent.sum() / 2:
            raise NoDataError("most of received is zero where something was sent")
        return frame.left_out(is_lost) if is_lost.any() else frame

    @property
    def is_unmodulated(self) -> bool:
        first, second = self.grid.used.nonzero()[:2, 0]
        return bool(torch.isclose(self.sent.values[first], self.sent.values[second]).all())

    @property
    def is_sent(self) -> Tensor:
        return self.sent.weight > 0

    def _masked(self, kept: Tensor) -> Self:
        sent = replace(self.sent, values=self.sent.values * kept[..., None])
        return replace(self, heard=self.heard * kept[..., None], sent=sent)

    @cached_property
    def covariance(self) -> Tensor:
        return outer_mean(self.heard, self.heard, self.sent.weight) / self.sent.weight.mean()

    @property
    def antenna_powers(self) -> Tensor:
        return self.covariance.diagonal().real

    @cached_property
    def noise(self) -> float:
        eigenvalues = torch.linalg.eigvalsh(self.covariance)
        weight = self.sent.weight
        snapshots = weight.sum() ** 2 / weight.square().sum() * self.noise_kept
        level = float(eigenvalues.mean()) or 1.0
        return level * float(noise_from_eigenvalues(eigenvalues[None] / level, snapshots.double()[None]))

    @property
    def beam(self) -> Tensor:
        return self.sent.beam

    @property
    def units(self) -> tuple[float, float, float]:
        power_unit = (self.unit / self.sent.unit / self.echo_kept) ** 2
        return power_unit, self.unit**2 / self.noise_kept, self.sent.mean_power

    @cached_property
    def pair_noise(self) -> tuple[Tensor, Tensor]:
        # The symbols' randomness spreads each echo over all delays and Dopplers, so R_y stands where σ² I would.
        covariance = self.covariance + self.uncancelled
        rounding = 10 * WEAKEST_DIRECTION * covariance.diagonal().real.mean() + 1e-11
        return plus_identity(covariance * (self.echo_kept / self.noise_kept), rounding), self.sent.reference_covariance

    def correlate(self, pair: ArrayPair) -> VirtualSlot:
        array = VirtualArray(pair, self.beam, *self.pair_noise)
        received = self.heard
        rx, tx, whitener = (
            each.to(received.dtype).resolve_conj() for each in (array.rx_probes.conj(), array.tx_probes, array.whitener)
        )
        # Subcarriers lie last in memory: the products are then wide, and the FFT over them needs no copy.
        samples = received.new_empty(received.shape[1], array.num_antennas, len(received))
        in_blocks(
            lambda out, heard, sent: torch.matmul(whitener, (tx @ sent).conj_physical_().mul_(rx @ heard), out=out),
            samples,
            received.permute(1, 2, 0),
            self.sent.reference.permute(1, 2, 0),
        )
        return VirtualSlot(array, self.grid.by_round(samples), self.grid, self._noise_over_delay())

    def _noise_over_delay(self) -> DelayNoise:
        """Data symbols spread any noise evenly over the delays. A code that all subcarriers share does not."""
        grid = self.grid
        if not self.is_unmodulated:
            return DelayNoise.white(len(grid.used), grid.num_elements, self.heard.device)
        decoded = (self.heard * self.sent.reference.sum(-1, keepdim=True).conj()).unflatten(1, (-1, grid.turns)).sum(2)
        noise = measured_noise(decoded, grid.used)
        # The array is whitened against all that was heard, of which only the noise has this profile.
        heard = float(power_of(decoded[grid.used]).mean().clamp(min=1e-30))
        profile = noise.over_delay.by_delay * (noise.level / heard)
        return replace(noise.over_delay, by_delay=profile + (1 - profile.mean()).clamp(min=0))

    def pair_matrix(self, waveform: Tensor) -> Tensor:
        return outer_mean(self.heard, self.sent.reference, waveform).to(waveform.dtype)

    def pair_lines(self, by_subcarrier: Tensor, by_symbol: Tensor, rx: Tensor, tx: Tensor) -> tuple[Tensor, Tensor]:
        def lines(heard: Tensor, sent: Tensor, turned: Tensor) -> tuple[Tensor, Tensor]:
            heard = heard.flatten(0, 1)
            sent = sent.flatten(0, 1)
            # The few cells lie along the rows, since BLAS is several times slower on a few columns.
            waveform = (turned.T.contiguous()[:, :, None] * by_symbol.T.contiguous()[:, None]).flatten(1)
            departing = ((rx.conj() @ heard.T).conj_physical_().mul_(waveform) @ sent).conj()
            arriving = (tx @ sent.T).mul_(waveform).conj_physical_() @ heard
            return departing, arriving

        departing, arriving = zip(*in_blocks(lines, self.heard, self.sent.reference, by_subcarrier), strict=True)
        return torch.stack(departing).sum(0), torch.stack(arriving).sum(0)

    def has_self_noise(self, energy: float) -> bool:
        return energy > SELF_NOISE_LIMIT * self.grid.num_elements

    def without(self, array: VirtualArray, by_subcarrier: Tensor, weights: Tensor) -> Self:
        tx = array.tx_probes.T.to(weights.dtype)
        rx = (array.rx_probes / -self.echo_kept).to(weights.dtype)

        def subtract(out: Tensor, sent: Tensor, turned: Tensor) -> None:
            out.flatten(0, 1).addmm_((turned @ weights.flatten(1)).view(-1, len(rx)).mul_(sent.flatten(0, 1) @ tx), rx)

        rest = self.heard.clone()
        in_blocks(subtract, rest, self.sent.values, by_subcarrier, growth=len(rx) / rx.shape[1])
        # The fit of the static channel had absorbed a part of these echoes, so that part has now been subtracted twice.
        rest = rest if self.without_static is None else self.without_static(rest)
        return replace(self, heard=rest, uncancelled=UNCANCELLED * self.covariance)

    def correlate_around(self, pair: ArrayPair, by_subcarrier: Tensor, by_symbol: Tensor) -> VirtualSlot:
        levels, directions = torch.linalg.eigh(self.covariance)
        loud = directions[:, levels > 2 * self.noise].to(self.heard.dtype)
        sent = self.sent.values
        count = by_symbol.shape[1]
        # Each unknown of the fit absorbs a share of the residual, so the fit pays only in a strong and long enough
        # frame.
        is_long = 4 * count * sent.shape[2] < sent[..., 0].numel()
        if levels[-1] < LOUD_REST * self.noise or sent.shape[2] == 1 or not is_long:
            return self.correlate(pair)

        def seen_in(sent: Tensor, heard: Tensor, turned: Tensor) -> Tensor:
            return turned.mH @ (heard[..., None] * sent.conj_physical()[:, :, None]).flatten(1)

        def echo_in(sent: Tensor, turned: Tensor) -> Tensor:
            return ((turned @ series).view(*sent.shape[:2], -1, sent.shape[2]) * sent[:, :, None]).sum(-1)

        heard = self.heard @ loud.conj()
        size = loud.shape[1]
        seen = torch.stack(in_blocks(seen_in, sent, heard, by_subcarrier, growth=size)).sum(0)
        seen = (by_symbol.mH[:, None] @ seen.unflatten(1, (len(by_symbol), -1)))[:, 0]
        gram = (by_subcarrier.mH @ by_subcarrier) * (by_symbol.mH @ by_symbol)
        channels = (torch.linalg.pinv(gram, rtol=1e-3, hermitian=True) @ seen).unflatten(1, (size, -1))
        channels = channels @ torch.linalg.pinv(self.sent.beam, rtol=1e-3, hermitian=True).to(sent.dtype)
        series = (by_symbol.T[:, :, None] * channels.flatten(1)[:, None]).flatten(1)
        echo = torch.cat(in_blocks(echo_in, sent, by_subcarrier, growth=size))
        length = torch.vdot(echo.flatten(), heard.flatten()).real / squared_norm(echo.flatten()).clamp(min=1e-30)
        rest = self.heard.clone()
        echo = echo if self.without_static is None else self.without_static(echo)
        add_product(rest.flatten(0, 1), echo.flatten(0, 1), -length * loud.T)
        slot = replace(self, heard=rest).correlate(pair)
        seen = slot.array.seen_of(loud @ channels * (length * self.echo_kept))
        return slot.add(by_subcarrier, by_symbol.T[:, :, None] * seen[:, None])
