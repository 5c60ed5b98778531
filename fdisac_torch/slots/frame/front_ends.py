"""The two kinds of frame: two signals, or a channel. Each can be correlated into a `VirtualSlot`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from fdisac_torch.estimation import Cause, noise_from_eigenvalues
from fdisac_torch.model import LIGHT_SPEED_MPS, plus_identity
from fdisac_torch.slots.algebra import in_blocks, outer_mean, squared_norm, taper
from fdisac_torch.slots.frame.request import ASSUMED_CARRIER_HZ, Request
from fdisac_torch.slots.frame.resource_grid import ResourceGrid
from fdisac_torch.slots.frame.virtual_array import WEAKEST_DIRECTION, ArrayPair, VirtualArray, VirtualSlot

DEEPEST_OBJECT_M = 25.0  # echoes that fill more range are clutter
# Cancelling is trusted to leave no more than this share of an echo. A rig's own errors are of that order too.
UNCANCELLED = 1e-3
# Echoes are cancelled once their energy, spread over the frame, is this share of the noise of one element.
SELF_NOISE_LIMIT = 0.5
# Over the noise, in the loudest direction. Multipath that stays below it is not worth a second round of cancelling.
LOUD_REST = 5.0


class NoDataError(ValueError):
    """A frame is all zero or not finite."""


@dataclass(frozen=True, kw_only=True)
class Frame(ABC):
    """One frame on its grid, in single precision. Powers are in its own unit."""

    request: Request
    grid: ResourceGrid
    heard: Tensor  # [P, S, Nr] received, or [P, S, Nr, Nt] of a channel
    unit: float  # an amplitude of 1 in `heard`, in the caller's unit
    missing_share: float = 0.0
    # What cleaning has found: the static channel [P, ...], whether it drifted, and what could not be mended.
    static: Tensor | None = None
    is_steadied: bool = False
    doubts: Cause = Cause(0)  # noqa: RUF009

    @property
    def bin_m(self) -> float:
        """The range of one delay bin."""
        spacing = self.grid.subcarriers.step * float(self.request.options.subcarrier_spacing_hz)
        return LIGHT_SPEED_MPS / (2 * len(self.grid.used) * spacing)

    @property
    def round_mps(self) -> float:
        """The radial speed of one cycle a round. Without a carrier it is a guess."""
        return LIGHT_SPEED_MPS / (2 * float(self.request.options.carrier_hz or ASSUMED_CARRIER_HZ) * self.grid.round_s)

    def range_m(self, delay: Tensor) -> Tensor:
        """The range of a `delay` in bins."""
        return self.grid.signed(delay) * self.bin_m

    @property
    @abstractmethod
    def antenna_powers(self) -> Tensor:
        """[Nr] of a resource element, noise included."""

    @property
    @abstractmethod
    def noise(self) -> float:
        """The noise in one antenna's power."""

    @property
    @abstractmethod
    def beam(self) -> Tensor:
        """[Nt, Nt]: correlating sees a channel H as `H beam`."""

    @property
    @abstractmethod
    def units(self) -> tuple[float, float, float]:
        """A ray's `|α|² = 1` and a noise of 1 in the caller's units, and the power sent, relative to `beam`."""

    @property
    @abstractmethod
    def is_sent(self) -> Tensor:
        """Which resource elements [P, S] hold a measurement."""

    def left_out(self, spoilt: Tensor) -> Self:
        """The frame without the `spoilt` resource elements [P, S]."""
        kept, share = self.is_sent & ~spoilt, float(spoilt.sum() / self.is_sent.sum())
        gain = self.grid.symbol_gain * kept.sum(0) / self.is_sent.sum(0).clamp(min=1)
        return replace(
            self._masked(kept),
            grid=replace(self.grid, symbol_gain=gain / gain.mean()),
            missing_share=self.missing_share + (1 - self.missing_share) * share,
        )

    @abstractmethod
    def _masked(self, kept: Tensor) -> Self: ...

    @abstractmethod
    def correlate(self, pair: ArrayPair) -> VirtualSlot:
        """The frame as the virtual array of `pair` sees it."""

    @abstractmethod
    def pair_matrix(self, waveform: Tensor) -> Tensor:
        """The channel [Nr, Nt] of every pair of antennas that goes with `waveform` [P, S], up to a factor."""

    @abstractmethod
    def pair_lines(self, by_subcarrier: Tensor, by_symbol: Tensor, rx: Tensor, tx: Tensor) -> tuple[Tensor, Tensor]:
        """`aᴴ H` [K, Nt] and `H b*` [K, Nr] of the channel H behind each of K waveforms.

        A waveform is a column of `by_subcarrier` [P, K] times one of `by_symbol` [S, K]. `rx` [K, Nr] and `tx` [K, Nt]
        are its a and b.
        """

    @property
    @abstractmethod
    def pair_noise(self) -> tuple[Tensor, Tensor]:
        """The covariances [Nr, Nr] and [Nt, Nt] whose Kronecker product is the noise of H under a unit waveform."""

    @abstractmethod
    def has_self_noise(self, energy: float) -> bool:
        """Whether echoes of that `energy` over the noise spread enough of it over all cells to hide others."""

    @abstractmethod
    def without(self, array: VirtualArray, by_subcarrier: Tensor, weights: Tensor) -> Self:
        """The frame less a channel: `by_subcarrier` [P, J] times `weights` [J, S, K] of the array's probes."""

    def correlate_around(self, pair: ArrayPair, by_subcarrier: Tensor, by_symbol: Tensor) -> VirtualSlot:
        """`correlate`, without the self-noise of whatever channel goes with each of a few waveforms."""
        return self.correlate(pair)

    def virtual_array(self, pair: ArrayPair) -> VirtualArray:
        """That of `pair`, under this frame's beam and noise."""
        return VirtualArray(pair, self.beam, *self.pair_noise)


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
        return self.values * self._equalizer[..., None]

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
    # The fit of the static takes a share of the noise, and of each mover the part that the data makes look like it.
    noise_kept: float = 1.0
    echo_kept: float = 1.0
    without_static: Callable[[Tensor], Tensor] | None = None  # that fit, for anything else of the shape of `heard`
    uncancelled: Tensor | float = 0.0  # [Nr, Nr]: what may be left of echoes that were taken out

    @classmethod
    def of(cls, received: Tensor, transmitted: Tensor, request: Request) -> "SignalFrame":
        """From the caller's [subcarrier, symbol, antenna]."""
        received, unit = _single_precision(request.ordered(received), "received")
        transmitted, sent_unit = _single_precision(request.ordered(transmitted).to(received.device), "transmitted")
        power = transmitted.real.square().addcmul_(transmitted.imag, transmitted.imag)
        grid = ResourceGrid.of(power, request, "transmitted")
        heard, sent = (each[grid.subcarriers, grid.symbols].contiguous() for each in (received, transmitted))
        frame = cls(request=request, grid=grid, heard=heard, unit=unit, sent=Sent(sent, sent_unit, grid.used))
        if not (is_zero := heard == 0).any():
            return frame
        # Noise is never zero, so a zero stands for a lost sample, unless its antenna is dead or there is no noise.
        is_lost = (is_zero & ~is_zero.all(1).all(0)).any(-1) & frame.is_sent
        return frame.left_out(is_lost) if 0 < is_lost.sum() < frame.is_sent.sum() / 2 else frame

    @property
    def is_sent(self) -> Tensor:
        return self.sent.weight > 0

    def _masked(self, kept: Tensor) -> Self:
        sent = replace(self.sent, values=self.sent.values * kept[..., None])
        return replace(self, heard=self.heard * kept[..., None], sent=sent)

    @cached_property
    def _covariance(self) -> Tensor:
        return outer_mean(self.heard * self.sent.weight[..., None], self.heard) / self.sent.weight.mean()

    @property
    def antenna_powers(self) -> Tensor:
        return self._covariance.diagonal().real

    @cached_property
    def noise(self) -> float:
        eigenvalues, weight = torch.linalg.eigvalsh(self._covariance), self.sent.weight
        snapshots, level = weight.sum() ** 2 / weight.square().sum() * self.noise_kept, float(eigenvalues.mean()) or 1.0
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
        covariance = self._covariance + self.uncancelled
        rounding = 10 * WEAKEST_DIRECTION * covariance.diagonal().real.mean() + 1e-11
        return plus_identity(covariance * (self.echo_kept / self.noise_kept), rounding), self.sent.reference_covariance

    def correlate(self, pair: ArrayPair) -> VirtualSlot:
        array, received = self.virtual_array(pair), self.heard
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
        return VirtualSlot(array, self.grid.by_round(samples), self.grid)

    def pair_matrix(self, waveform: Tensor) -> Tensor:
        return outer_mean(self.heard, self.sent.reference * waveform[..., None]).to(waveform.dtype)

    def pair_lines(self, by_subcarrier: Tensor, by_symbol: Tensor, rx: Tensor, tx: Tensor) -> tuple[Tensor, Tensor]:
        def lines(heard: Tensor, sent: Tensor, turned: Tensor) -> tuple[Tensor, Tensor]:
            heard, sent, waveform = (each.flatten(0, 1) for each in (heard, sent, turned[:, None] * by_symbol))
            arriving = heard.mH @ (sent @ tx.T).mul_(waveform)
            return (sent.mH @ (heard @ rx.mH).mul_(waveform.conj_physical_())).T, arriving.mH

        departing, arriving = zip(*in_blocks(lines, self.heard, self.sent.reference, by_subcarrier), strict=True)
        return torch.stack(departing).sum(0), torch.stack(arriving).sum(0)

    def has_self_noise(self, energy: float) -> bool:
        return energy > SELF_NOISE_LIMIT * self.grid.num_elements

    def without(self, array: VirtualArray, by_subcarrier: Tensor, weights: Tensor) -> Self:
        tx, rx = array.tx_probes.T.to(weights.dtype), (array.rx_probes / -self.echo_kept).to(weights.dtype)

        def subtract(out: Tensor, sent: Tensor, turned: Tensor) -> None:
            out.flatten(0, 1).addmm_((turned @ weights.flatten(1)).view(-1, len(rx)).mul_(sent.flatten(0, 1) @ tx), rx)

        rest = self.heard.clone()
        in_blocks(subtract, rest, self.sent.values, by_subcarrier, growth=len(rx) / rx.shape[1])
        # The fit of the static took a part of these echoes, which is now in excess.
        rest = rest if self.without_static is None else self.without_static(rest)
        return replace(self, heard=rest, uncancelled=UNCANCELLED * self._covariance)

    def correlate_around(self, pair: ArrayPair, by_subcarrier: Tensor, by_symbol: Tensor) -> VirtualSlot:
        levels, directions = torch.linalg.eigh(self._covariance)
        loud = directions[:, levels > 2 * self.noise].to(self.heard.dtype)
        sent, count = self.sent.values, by_symbol.shape[1]
        # Each unknown of the fit takes its share of what is left, so the frame must be loud and long enough.
        is_long = 4 * count * sent.shape[2] < sent[..., 0].numel()
        if levels[-1] < LOUD_REST * self.noise or sent.shape[2] == 1 or not is_long:
            return self.correlate(pair)

        def seen_in(sent: Tensor, heard: Tensor, turned: Tensor) -> Tensor:
            return turned.mH @ (heard[..., None] * sent.conj_physical()[:, :, None]).flatten(1)

        def echo_in(sent: Tensor, turned: Tensor) -> Tensor:
            return ((turned @ series).view(*sent.shape[:2], -1, sent.shape[2]) * sent[:, :, None]).sum(-1)

        heard, size = self.heard @ loud.conj(), loud.shape[1]
        seen = torch.stack(in_blocks(seen_in, sent, heard, by_subcarrier, growth=size)).sum(0)
        seen = (by_symbol.mH[:, None] @ seen.unflatten(1, (len(by_symbol), -1)))[:, 0]
        gram = (by_subcarrier.mH @ by_subcarrier) * (by_symbol.mH @ by_symbol)
        channels = (torch.linalg.pinv(gram, rtol=1e-3, hermitian=True) @ seen).unflatten(1, (size, -1))
        channels = channels @ torch.linalg.pinv(outer_mean(sent, sent), rtol=1e-3, hermitian=True).to(sent.dtype)
        series = (by_symbol.T[:, :, None] * channels.flatten(1)[:, None]).flatten(1)
        echo = torch.cat(in_blocks(echo_in, sent, by_subcarrier, growth=size))
        length = torch.vdot(echo.flatten(), heard.flatten()).real / squared_norm(echo.flatten()).clamp(min=1e-30)
        rest = torch.addmm(self.heard.flatten(0, 1), echo.flatten(0, 1), -length * loud.T).view_as(self.heard)
        slot = replace(self, heard=rest if self.without_static is None else self.without_static(rest)).correlate(pair)
        seen = slot.array.seen_of(loud @ channels * (length * self.echo_kept))
        return slot.add(by_subcarrier, by_symbol.T[:, :, None] * seen[:, None])


@dataclass(frozen=True, kw_only=True)
class ChannelFrame(Frame):
    """A channel in white noise. It is zero wherever it is not `present` [P, S, Nr, Nt]."""

    present: Tensor
    uncancelled: float = 0.0  # the power that may be left of echoes that were taken out

    @classmethod
    def of(cls, channel: Tensor, request: Request) -> "ChannelFrame":
        """From the caller's [subcarrier, symbol, rx, tx]."""
        channel, unit = _single_precision(request.ordered(channel), "channel")
        # Noise changes every measured tone. One that stays the same is what a driver wrote into an unused one.
        is_constant = (channel == channel[:, :1]).flatten(1).all(1) & channel.flatten(1).any(1)
        is_constant &= channel.shape[1] > 1 and bool(is_constant.float().mean() < 0.5)
        present = channel.index_fill_(0, is_constant.nonzero()[:, 0], 0) != 0
        grid = ResourceGrid.of(present.any(2).float(), request, "channel")
        heard, present = (each[grid.subcarriers, grid.symbols].contiguous() for each in (channel, present))
        measured = int(grid.used.sum()) * float(present[grid.used].any(-1).float().mean())
        missing = 1 - measured / int(grid.used.sum() + is_constant.sum())
        return cls(request=request, grid=grid, heard=heard, unit=unit, present=present, missing_share=missing)

    @property
    def is_sent(self) -> Tensor:
        return self.present.flatten(2).any(2)

    def _masked(self, kept: Tensor) -> Self:
        return replace(self, heard=self.heard * kept[..., None, None], present=self.present & kept[..., None, None])

    @cached_property
    def antenna_powers(self) -> Tensor:
        return squared_norm(self.heard).sum((0, 1)).double() / self.grid.num_elements

    @cached_property
    def noise(self) -> float:
        """From the median of the delay-Doppler map, most of which is empty. A few pairs of antennas are enough."""
        size, symbols, receivers, senders = self.heard.shape
        window = taper(size, self.heard.device)[:, None] * taper(symbols, self.heard.device)
        some = self.heard[:, :, self.antenna_powers.argsort()[receivers // 2 - 1 : receivers // 2 + 1]]
        window = (window / (window * self.grid.used[:, None]).norm()).float()
        cells = torch.fft.fft2(some * window[..., None, None], dim=(0, 1))
        powers = squared_norm(cells[..., None])
        by_delay = powers.flatten(1).median(1).values
        has_noise = by_delay >= 1e-2 * by_delay.quantile(0.75)  # a filter may have emptied a part of the delays
        return float(powers[has_noise].reshape(-1, senders).median(0).values.sum()) / math.log(2)

    @cached_property
    def beam(self) -> Tensor:
        return self.present.any(2)[self.grid.used].double().mean((0, 1)).diag().to(torch.complex128)

    @property
    def units(self) -> tuple[float, float, float]:
        # As if one resource element's measurements were a signal of unit power from each antenna that it holds.
        return self.unit**2, self.unit**2 / float(self.beam.trace().real), 1.0

    @property
    def pair_noise(self) -> tuple[Tensor, Tensor]:
        noise = self.noise + 10 * WEAKEST_DIRECTION * float(self.antenna_powers.mean()) + self.uncancelled + 1e-13
        identity = torch.eye(self.heard.shape[2], dtype=torch.complex128, device=self.heard.device)
        return noise / self.beam.trace().real * identity, self.beam

    def correlate(self, pair: ArrayPair) -> VirtualSlot:
        array = self.virtual_array(pair)
        probes = torch.einsum("mk,kr,kt->mrt", array.whitener, array.rx_probes.conj(), array.tx_probes.conj())
        samples = probes.flatten(1).to(self.heard.dtype) @ self.heard.flatten(2).permute(1, 2, 0)
        return VirtualSlot(array, self.grid.by_round(samples), self.grid)

    def pair_matrix(self, waveform: Tensor) -> Tensor:
        return torch.tensordot(waveform.conj(), self.heard, 2)

    def pair_lines(self, by_subcarrier: Tensor, by_symbol: Tensor, rx: Tensor, tx: Tensor) -> tuple[Tensor, Tensor]:
        by_time = (by_subcarrier.mH @ self.heard.flatten(1)).unflatten(1, (len(by_symbol), -1))
        channels = (by_symbol.mH[:, None] @ by_time).view(len(rx), *self.heard.shape[2:])
        return (rx.conj()[:, None] @ channels)[:, 0], (channels @ tx.conj()[..., None])[..., 0]

    def has_self_noise(self, energy: float) -> bool:
        # Gaps spread an echo, unless they are those of unused subcarriers or of senders that wait their turn.
        present = self.present[self.grid.used]
        return energy > 0 and bool((present.any(0).any(1, keepdim=True) & ~present).any())

    def without(self, array: VirtualArray, by_subcarrier: Tensor, weights: Tensor) -> Self:
        probes = (array.rx_probes[:, :, None] * array.tx_probes[:, None]).flatten(1).to(weights.dtype)
        channel = (by_subcarrier @ (weights @ probes).flatten(1)).view_as(self.heard)
        rounding = 10 * WEAKEST_DIRECTION * float(self.antenna_powers.mean())
        return replace(self, heard=self.heard - channel.mul_(self.present), uncancelled=rounding)


def _single_precision(values: Tensor, name: str) -> tuple[Tensor, float]:
    """A copy of `values` as complex64 with a largest part of 1, and that part in the caller's unit."""
    values = values.resolve_conj() if values.is_complex() else values.to(torch.complex128)
    unit = max(abs(float(each)) for each in torch.aminmax(torch.view_as_real(values)))
    if not math.isfinite(unit):
        raise NoDataError(f"{name} contains NaN or infinite values")
    if unit == 0:
        raise NoDataError(f"{name} is all zero")
    return (values * (1 / unit)).to(torch.complex64).contiguous(), unit
