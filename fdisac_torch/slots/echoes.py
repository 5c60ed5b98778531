"""Parting a slot into echoes: one for each stretch of delay and each Doppler within it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation import prominent_peaks
from fdisac_torch.slots.delays import DelayProfile, delay_atoms, fit_delays
from fdisac_torch.slots.ranging import DelayBasis
from fdisac_torch.slots.virtual_array import VirtualSlot, even_grid

DOPPLER_STEPS_PER_CELL = 512
# In cells of one over the slot's length. Parting closer Dopplers would cost more in noise than it gains.
CLOSEST_DOPPLERS = 0.15
MAX_DOPPLERS = 4
# A second Doppler must stand this far above the noise's largest eigenvalue, and reach this share of the first.
NOISE_EDGE_MARGIN = 1.25
WEAKEST_DOPPLER = 1e-3


@dataclass(frozen=True)
class Echo:
    """Everything at one Doppler in one stretch of delay. It may hold several targets that differ in angle."""

    basis: DelayBasis
    doppler: float  # in cycles a symbol
    looks: Tensor  # [J, M] in `basis`, summed over the symbols, in unit white noise
    by_symbol: Tensor  # [J, S, M], less the other Dopplers
    gain: float  # a ray of gain α puts the energy `gain |α|² ‖response‖²` into `looks`

    @property
    def energy(self) -> float:
        """Above the noise."""
        return float(self.looks.norm()) ** 2 - self.looks.numel()


def find_echoes(slot: VirtualSlot, profile: DelayProfile, stretches: list[range]) -> list[Echo]:
    """The echoes in `stretches`, the strongest first."""
    device, echoes = slot.used.device, []
    bases = [DelayBasis.of(stretch, slot.used) for stretch in stretches]
    if len(stretches) > 1:
        bins = torch.tensor([place for stretch in stretches for place in stretch], device=device)
        owner = torch.tensor(
            [index for index, each in enumerate(stretches) for _ in range(2 * len(each))], device=device
        )
        atoms, gains = fit_delays(slot, bins, profile.energy)
    for index, basis in enumerate(bases):
        project = basis.vectors.mH.to(slot.samples.dtype)
        data = project @ slot.samples.flatten(1)
        if len(stretches) > 1:
            data -= project @ (atoms * (owner != index)) @ gains
        by_symbol = data.to(torch.complex128).unflatten(1, slot.samples.shape[1:])
        echoes += _by_doppler(slot, basis, by_symbol / slot.symbol_gain.sqrt().clamp(min=1e-3)[:, None])
    return sorted(echoes, key=lambda echo: -echo.energy)


def synthesize(slot: VirtualSlot, echoes: list[Echo]) -> Tensor:
    """The samples [P, S, M] that `echoes` explain, as if every symbol had a gain of 1."""
    symbols, by_symbol = len(slot.symbol_gain), []
    for echo in echoes:
        tone = delay_atoms(slot.symbol_gain.new_tensor([-echo.doppler * symbols]), symbols)
        by_symbol.append(echo.looks[:, None] * tone * math.sqrt(int(slot.used.sum()) / echo.gain))
    vectors = torch.cat([echo.basis.vectors for echo in echoes], 1)
    return (vectors.to(slot.samples.dtype) @ torch.cat(by_symbol).flatten(1).to(slot.samples.dtype)).view_as(
        slot.samples
    )


def _by_doppler(slot: VirtualSlot, basis: DelayBasis, by_symbol: Tensor) -> list[Echo]:
    dopplers = _dopplers(by_symbol.transpose(0, 1).flatten(1), slot)
    symbols = by_symbol.shape[1]
    tones = slot.symbol_gain.sqrt()[:, None] * delay_atoms(-dopplers * symbols, symbols)
    unmix = torch.linalg.pinv(tones)
    amplitudes, noise = unmix @ by_symbol, unmix.norm(dim=1)
    residual = by_symbol - tones @ amplitudes
    return [
        Echo(
            basis,
            float(dopplers[index]),
            amplitudes[:, index] / noise[index],
            residual + tones[:, index, None] * amplitudes[:, index, None],
            float(slot.used.sum() / noise[index] ** 2),
        )
        for index in range(len(dopplers))
    ]


def _dopplers(series: Tensor, slot: VirtualSlot) -> Tensor:
    """MUSIC over the symbols, for `series` [S, channels]. Targets fade apart, so each has its own eigenvalue."""
    symbols, channels = series.shape
    vectors, values, _ = torch.linalg.svd(series, full_matrices=False)
    edge = NOISE_EDGE_MARGIN * (math.sqrt(symbols) + math.sqrt(channels) + 1) ** 2
    strong = int((values.square() > edge + WEAKEST_DOPPLER * values[0] ** 2).sum())
    for rank in range(min(strong, MAX_DOPPLERS, int(slot.used_symbols.sum()) // 2), 1, -1):
        frequencies, alignment = doppler_spectrum(vectors[:, :rank], slot)
        null_spectrum = (1 - alignment / symbols).clamp(min=1e-15)
        index, prominence = prominent_peaks(-null_spectrum.log()[None], rank, 2 * MAX_DOPPLERS, periodic=True)
        found = frequencies[index[0]].sort().values
        apart = torch.diff(found, append=found[:1] + 1).min() * symbols > CLOSEST_DOPPLERS
        if apart and prominence.min() > 0 and null_spectrum[index].max() < 0.5:
            return found
    frequencies, alignment = doppler_spectrum(vectors[:, :1], slot)
    return frequencies[alignment.argmax()][None]


def doppler_spectrum(series: Tensor, slot: VirtualSlot) -> tuple[Tensor, Tensor]:
    """Frequencies in cycles a symbol, and the periodogram summed over the channels of `series` [S, channels]."""
    symbols = len(series)
    # Symbols at a regular stride cannot tell a Doppler from its aliases, so only the smallest are offered.
    grid = even_grid(slot.used_symbols)
    series = (series * slot.symbol_gain.sqrt()[:, None])[grid]
    lags = torch.fft.ifft(torch.fft.fft(series, 2 * symbols, dim=0).abs().square().sum(1))[:symbols]
    size = DOPPLER_STEPS_PER_CELL * symbols
    return torch.fft.fftfreq(size, grid.step, dtype=torch.float64, device=series.device), torch.fft.hfft(lags, size)
