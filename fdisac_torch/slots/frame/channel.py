"""A frame that is a channel estimate, or an FMCW cube."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from fdisac_torch.slots.algebra import outer_mean, power_of, squared_norm, taper
from fdisac_torch.slots.frame.base import Frame, single_precision
from fdisac_torch.slots.frame.request import Request
from fdisac_torch.slots.frame.resource_grid import ResourceGrid
from fdisac_torch.slots.frame.virtual_array import WEAKEST_DIRECTION, ArrayPair, VirtualArray, VirtualSlot


@dataclass(frozen=True, kw_only=True)
class ChannelFrame(Frame):
    """A channel in white noise. It is zero wherever it is not `present` [P, S, Nr, Nt]."""

    present: Tensor
    uncancelled: float = 0.0  # the power that may be left of echoes that were taken out

    @classmethod
    def of(cls, channel: Tensor, request: Request) -> "ChannelFrame":
        """From the caller's [subcarrier, symbol, rx, tx]."""
        channel, unit = single_precision(request.ordered(channel), "channel")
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

    @property
    def covariance(self) -> Tensor:
        heard = self.heard.mT.flatten(1, 2)
        return outer_mean(heard, heard)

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
        powers = power_of(cells)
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
