"""The two front ends, for two signals and for a channel. Each turns one frame into a `VirtualSlot`."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from fdisac_torch.estimation import noise_from_eigenvalues
from fdisac_torch.model import LIGHT_SPEED_MPS, plus_identity
from fdisac_torch.slots.algebra import BLOCK_ENTRIES, outer_mean, squared_norm, taper
from fdisac_torch.slots.echoes import Echo, synthesize
from fdisac_torch.slots.request import Request
from fdisac_torch.slots.resource_grid import ResourceGrid
from fdisac_torch.slots.static import cancel_static
from fdisac_torch.slots.virtual_array import WEAKEST_DIRECTION, ArrayPair, VirtualArray, VirtualSlot

# Cancelling is trusted to leave no more than this share of an echo. A rig's own errors are of that order too.
UNCANCELLED = 0.01
# Echoes are cancelled once their energy, spread over the frame, is this share of the noise of one element.
SELF_NOISE_LIMIT = 0.5


class NoDataError(ValueError):
    """A frame is all zero or not finite."""


class Frame(ABC):
    """One frame on its grid, without its static part if that was asked for. Powers are in its own unit."""

    request: Request
    grid: ResourceGrid
    power_unit: float  # |α|² = 1 in the caller's units
    noise_unit: float  # a power of 1 in the caller's units
    antenna_powers: Tensor  # [Nr]
    noise: float  # an antenna's
    total: float  # the power of all antennas, noise included
    tx_power: float  # of a resource element, relative to `beam`
    beam: Tensor  # [Nt, Nt]: `pair_matrix` sees a channel H as `H beam`

    @abstractmethod
    def correlate(self, pair: ArrayPair) -> VirtualSlot:
        """The frame as the virtual array of `pair` sees it."""

    @abstractmethod
    def pair_matrix(self, waveform: Tensor) -> Tensor:
        """The channel [Nr, Nt] of every pair of antennas that goes with `waveform` [P, S], up to a factor."""

    @abstractmethod
    def static_share(self) -> float:
        """The share of the received power that `remove_static` would take."""

    def without_self_noise(self, slot: VirtualSlot, echoes: list[Echo]) -> VirtualSlot | None:
        """`slot` without the noise that `echoes` spread over it, or None if they spread little."""
        return None

    @property
    def bin_m(self) -> float:
        """The range of one delay bin."""
        bandwidth = len(self.grid.used) * self.grid.subcarriers.step * self.request.subcarrier_spacing_hz
        return LIGHT_SPEED_MPS / (2 * bandwidth)

    @property
    def round_hz(self) -> float:
        """The Doppler of one cycle a round."""
        return 1 / (self.request.symbol_duration_s * self.grid.symbols.step * self.grid.turns)


class SignalFrame(Frame):
    """The whitened matched filter of `received` [P, S, Nr] and `transmitted` [P, S, Nt]."""

    def __init__(self, received: Tensor, transmitted: Tensor, request: Request) -> None:
        received, rx_unit = _single_precision(request.ordered(received), "received")
        transmitted, tx_unit = _single_precision(request.ordered(transmitted).to(received.device), "transmitted")
        power = transmitted.real.square().addcmul_(transmitted.imag, transmitted.imag)
        self.request, self.grid = request, ResourceGrid.of(power, request.remove_static, "transmitted")
        grid, part = self.grid, (self.grid.subcarriers, self.grid.symbols)
        self.received, self.transmitted = (
            request.without_offset(received)[part].contiguous(),
            transmitted[part].contiguous(),
        )
        power = power[part].sum(-1)

        # The fit of the static takes a share of the noise, and of each mover the part that the data makes look like it.
        taken, self._kept = 0.0, 1.0
        if request.remove_static:
            self.received, taken, rank = cancel_static(self.received, self.transmitted, grid)
            self._kept = 1 - taken * (1 - 1 / min(rank, grid.concurrent))
        self._noise_gain = self._kept / (1 - taken)

        # Dividing by each subcarrier's power keeps a boosted pilot from drawing ghosts in delay.
        equalizer = torch.where(grid.used, 1 / power.mean(1), 0)[:, None]
        self.reference, self.weight = self.transmitted * equalizer[..., None], power * equalizer.square()
        filled = len(grid.used) / int(grid.used.sum())
        self.beam = outer_mean(self.transmitted, self.reference) * filled
        self._reference_covariance = outer_mean(self.reference, self.reference) * filled
        self._heard = self._covariance(self.received)

        eigenvalues, snapshots = torch.linalg.eigvalsh(self._heard), self.weight.sum() ** 2 / self.weight.square().sum()
        self.total, self.antenna_powers = float(eigenvalues.sum()), self._heard.diagonal().real
        level = self.total / len(eigenvalues) or 1.0
        self.noise = level * float(
            noise_from_eigenvalues(eigenvalues[None] / level, snapshots.double()[None] * (1 - taken))
        )
        self.power_unit, self.noise_unit = (rx_unit / tx_unit / self._kept) ** 2, rx_unit**2 / (1 - taken)
        self.tx_power = float((self.weight * power).sum() / self.weight.sum())

    def correlate(self, pair: ArrayPair) -> VirtualSlot:
        return self._matched(pair, self.received, self._heard)

    def pair_matrix(self, waveform: Tensor) -> Tensor:
        return outer_mean(self.received, self.reference * waveform[..., None])

    def static_share(self) -> float:
        try:
            rest, taken, _ = cancel_static(self.received, self.transmitted, self.grid)
        except ValueError:  # the frame is too short to tell
            return math.nan
        return 1 - float(self._covariance(rest).trace().real) / (1 - taken) / self.total

    def without_self_noise(self, slot: VirtualSlot, echoes: list[Echo]) -> VirtualSlot | None:
        if sum(echo.energy for echo in echoes) < SELF_NOISE_LIMIT * self.grid.num_elements:
            return None
        array, dtype = slot.array, slot.samples.dtype
        waveforms, vectors = synthesize(self.grid, echoes)
        weights = vectors @ array.to_probes
        channel = (waveforms @ weights.flatten(1).to(dtype)).view(*self.received.shape[:2], -1)
        channel.mul_(self.transmitted @ array.tx_probes.T.to(dtype))
        residual = self.received - channel @ array.rx_probes.to(dtype)
        clean = self._matched(array.pair, residual, self._covariance(residual) + UNCANCELLED * self._heard)
        restored = weights @ (array.gram @ clean.array.whitener.T) * self.grid.symbol_gain[:, None]
        clean.samples.flatten(1).addmm_(waveforms, restored.flatten(1).to(dtype))
        return clean

    def _covariance(self, received: Tensor) -> Tensor:
        return outer_mean(received * self.weight[..., None], received) / self.weight.mean()

    def _matched(self, pair: ArrayPair, received: Tensor, heard: Tensor) -> VirtualSlot:
        # The symbols' randomness spreads each echo over all delays and Dopplers, so R_y stands where σ² I would.
        rounding = 10 * WEAKEST_DIRECTION * heard.diagonal().real.mean() + 1e-11
        array = VirtualArray(
            pair, self.beam, plus_identity(heard * self._noise_gain, rounding), self._reference_covariance
        )
        rx, tx, whitener = (
            each.to(received.dtype).resolve_conj() for each in (array.rx_probes.conj(), array.tx_probes, array.whitener)
        )
        # Subcarriers lie last in memory: the products are then wide, and the FFT over them needs no copy.
        samples = received.new_empty(received.shape[1], array.num_antennas, len(received))
        symbols = max(1, BLOCK_ENTRIES // (len(received) * len(rx)))
        blocks = (each.split(symbols) for each in (received.permute(1, 2, 0), self.reference.permute(1, 2, 0), samples))
        for heard_part, sent_part, out in zip(*blocks, strict=True):
            torch.matmul(whitener, (tx @ sent_part).conj_physical_().mul_(rx @ heard_part), out=out)
        return VirtualSlot(array, self.grid.without_static(samples).permute(2, 0, 1), self.grid)


class ChannelFrame(Frame):
    """A `channel` [P, S, Nr, Nt] in white noise, zero where it was not measured."""

    def __init__(self, channel: Tensor, request: Request) -> None:
        channel, unit = _single_precision(request.without_offset(request.ordered(channel)), "channel")
        measured = (channel != 0).any(-2)
        self.request, self.grid = request, ResourceGrid.of(measured.float(), request.remove_static, "channel")
        part = (self.grid.subcarriers, self.grid.symbols)
        self.channel, self.measured = channel[part].contiguous(), measured[part]
        if request.remove_static:
            self.channel -= self._static()
        self.antenna_powers = squared_norm(self.channel[::4]).mean((0, 1))
        self.beam = self.measured[self.grid.used].double().mean((0, 1)).diag().to(torch.complex128)
        # As if one resource element's measurements were a signal of unit power from each antenna that it holds.
        self.tx_power, size = 1.0, channel.shape[-2]
        self.total = float(squared_norm(self.channel.flatten(2)).double().sum()) / self.grid.num_elements
        self.noise = self._noise_level()
        self.power_unit, self.noise_unit = unit**2, unit**2 / float(self.beam.trace().real)
        self._heard = (self.noise + UNCANCELLED * self.total / size + 1e-11) / float(self.beam.trace().real)

    def correlate(self, pair: ArrayPair) -> VirtualSlot:
        identity = torch.eye(self.channel.shape[-2], dtype=torch.complex128, device=self.beam.device)
        array = VirtualArray(pair, self.beam, self._heard * identity, self.beam)
        probes = torch.einsum("mk,kr,kt->rtm", array.whitener, array.rx_probes.conj(), array.tx_probes.conj())
        return VirtualSlot(array, self.channel.flatten(2) @ probes.flatten(0, 1).to(self.channel.dtype), self.grid)

    def pair_matrix(self, waveform: Tensor) -> Tensor:
        return torch.tensordot(waveform.conj(), self.channel, 2).to(torch.complex128)

    def static_share(self) -> float:
        return float(self._static().norm() / self.channel.norm()) ** 2 if self.grid.used_rounds > 1 else math.nan

    def _static(self) -> Tensor:
        """Each entry's mean over the symbols that measured it."""
        measured = self.measured[:, :, None]
        return self.channel.sum(1, keepdim=True) / measured.sum(1, keepdim=True).clamp(min=1) * measured

    def _noise_level(self) -> float:
        """From the median of the delay-Doppler map, most of which is empty. A few pairs of antennas are enough."""
        size, symbols, receivers, senders = self.channel.shape
        device = self.channel.device
        window = taper(size, device)[:, None] * taper(symbols, device)
        window = (window / (window * self.grid.used[:, None]).norm()).float()
        cells = torch.fft.fft2(self.channel[:, :, :: -(-receivers // 2)] * window[..., None, None], dim=(0, 1))
        return float(cells.abs().square().reshape(-1, senders).median(0).values.sum()) / math.log(2)


def _single_precision(values: Tensor, name: str) -> tuple[Tensor, float]:
    """A copy of `values` as complex64 with a largest part of 1, and that part in the caller's unit."""
    values = values.resolve_conj() if values.is_complex() else values.to(torch.complex128)
    unit = max(abs(float(each)) for each in torch.aminmax(torch.view_as_real(values)))
    if not math.isfinite(unit):
        raise NoDataError(f"{name} contains NaN or infinite values")
    if unit == 0:
        raise NoDataError(f"{name} is all zero")
    return (values * (1 / unit)).to(torch.complex64).contiguous(), unit
