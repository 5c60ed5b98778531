"""From a slot to the samples of a virtual array.

A ULA's channel `Σ α a aᴴ` is Toeplitz, so correlating what is received with what was sent gives 2N - 1 elements.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model import ULA, Array, ShortLived, modes_for, uniform_response

# A subcarrier with less than this share of the median power counts as unused.
UNUSED_SHARE = 0.02
# The slot is correlated in single precision, so directions this far below the strongest are rounding.
WEAKEST_DIRECTION = 1e-6
# Cancelling is trusted to leave no more than this share of an echo.
UNCANCELLED = 0.01


class VirtualArray(Array, ShortLived):
    """The 2N - 1 elements as they look after the transmit beam and whitening, `mixing` [M, 2N - 1]."""

    def __init__(self, physical: ULA, mixing: Tensor) -> None:
        self.physical, self.mixing, self.num_antennas = physical, mixing, len(mixing)

    def response(self, angle: Tensor) -> Tensor:
        return uniform_response(self.mixing.shape[1], self.physical.spacing, angle) @ self.mixing.T

    def num_modes(self, factors: int = 1) -> int:
        # The beam is inside the response, so no product has more than two factors.
        return modes_for(min(factors, 2) * self.physical.spacing * (self.physical.num_antennas - 1), 1e-12)

    @property
    def field_of_view(self) -> tuple[float, float]:
        return self.physical.field_of_view


@dataclass(frozen=True)
class VirtualSlot:
    """A ray of gain α adds `α symbol_gain array.response(θ)`, turned by its delay and Doppler, to unit white noise."""

    array: VirtualArray
    samples: Tensor  # [P, S, M], complex64, from the first used subcarrier to the last
    used: Tensor  # [P], bool
    symbol_gain: Tensor  # [S], of mean 1
    stride: int  # subcarriers between samples: above 1 for a comb
    power_unit: float  # |α|² = 1 in the caller's units

    @property
    def used_symbols(self) -> Tensor:
        return self.symbol_gain > 1e-3


class Correlator:
    """The whitened matched filter of one slot. `received` and `transmitted` are [P, S, N]."""

    def __init__(self, array: ULA, received: Tensor, transmitted: Tensor) -> None:
        (received, rx_unit), (transmitted, tx_unit) = _single_precision(received), _single_precision(transmitted)
        power = squared_norm(transmitted)
        band, self.used = _occupied_band(power.mean(1))
        self.array, self.stride, self.power_unit = array, band.step, (rx_unit / tx_unit) ** 2
        self.received, self.transmitted, power = received[band], transmitted[band], power[band]

        # Dividing by each subcarrier's power keeps a boosted pilot from drawing ghosts in delay.
        equalizer = torch.where(self.used, 1 / power.mean(1), 0)[:, None]
        reference, elements = self.transmitted * equalizer[..., None], int(self.used.sum()) * power.shape[1]
        self.weight = power * equalizer.square()
        symbol_gain = (power * equalizer).sum(0).double()
        self.symbol_gain = symbol_gain / symbol_gain.mean()
        size = array.num_antennas
        self.identity = torch.eye(size, dtype=torch.complex128, device=power.device)
        self.gram = _lag_covariance(self.identity, _outer_sum(self.transmitted, reference) / elements)
        self.reference_covariance = _outer_sum(reference, reference) / elements

        # Correlating along the array is a product of spectra.
        lags = torch.arange(1 - size, size, dtype=torch.float64, device=power.device)
        self.dft = torch.exp(-1j * math.pi / size * lags[:, None] * torch.arange(2 * size, device=power.device))
        self.antenna_dft = self.dft[size - 1 :].to(torch.complex64)
        self.reference_spectrum = (reference @ self.antenna_dft).conj_physical_()

    def correlate(self) -> VirtualSlot:
        """The slot as the virtual array sees it."""
        return self._matched(self.received, self._covariance(self.received))

    def cancel(self, slot: VirtualSlot, fitted: Tensor) -> VirtualSlot:
        """`slot` again, without most of the noise that the echoes `fitted` [P, S, M] to it had spread over it."""
        size, to_lags = self.array.num_antennas, torch.linalg.pinv(slot.array.mixing, rtol=1e-4).T
        spectrum = (fitted @ (to_lags @ self.dft).to(fitted.dtype)).mul_(self.transmitted @ self.antenna_dft)
        residual = self.received - spectrum @ (self.antenna_dft.mH / (2 * size**2))
        clean = self._matched(residual, self._covariance(residual) + UNCANCELLED * self._covariance(self.received))
        restored = fitted @ (to_lags @ clean.array.mixing.T).to(fitted.dtype)
        clean.samples.addcmul_(restored, self.symbol_gain[:, None].float())
        return clean

    def _covariance(self, received: Tensor) -> Tensor:
        return _outer_sum(received * self.weight[..., None], received) / self.weight.sum()

    def _matched(self, received: Tensor, heard: Tensor) -> VirtualSlot:
        # The symbols' randomness spreads each echo over all delays and Dopplers, so R_y stands where σ² I would.
        heard = heard + 10 * WEAKEST_DIRECTION * heard.diagonal().mean() * self.identity
        variances, directions = torch.linalg.eigh(_lag_covariance(heard, self.reference_covariance))
        kept = variances > WEAKEST_DIRECTION * variances[-1]
        whitener = (directions[:, kept] / variances[kept].sqrt()).mH
        to_whitened = (self.dft.mH @ whitener.T / self.dft.shape[1]).to(torch.complex64)
        samples = (received @ self.antenna_dft).mul_(self.reference_spectrum) @ to_whitened
        virtual = VirtualArray(self.array, whitener @ self.gram / self.array.num_antennas)
        return VirtualSlot(virtual, samples, self.used, self.symbol_gain, self.stride, self.power_unit)


def _occupied_band(power: Tensor) -> tuple[slice, Tensor]:
    """The narrowest even grid that holds every used subcarrier, and which on it are used, from their `power` [P]."""
    used = power > UNUSED_SHARE * power[power > 1e-6 * power.max()].median()
    band = even_grid(used)
    return band, used[band]


def even_grid(used: Tensor) -> slice:
    """The sparsest slice that reaches every true entry of `used`."""
    places = used.nonzero()[:, 0].tolist()
    return slice(places[0], places[-1] + 1, max(1, math.gcd(*(place - places[0] for place in places))))


def squared_norm(vectors: Tensor) -> Tensor:
    """`‖v‖²` [...] of complex vectors [..., M]."""
    return torch.linalg.vector_norm(
        torch.view_as_real(vectors.resolve_conj().contiguous()).flatten(-2), dim=-1
    ).square_()


def _single_precision(values: Tensor) -> tuple[Tensor, float]:
    unit = float(torch.view_as_real(values).norm()) / math.sqrt(values.numel())
    return (values * (1 / unit)).to(torch.complex64).contiguous(), unit


def _outer_sum(left: Tensor, right: Tensor) -> Tensor:
    """`Σ l rᴴ` [N, N] over all resource elements."""
    return (right.flatten(0, 1).mH @ left.flatten(0, 1)).T.to(torch.complex128)


def _lag_covariance(received: Tensor, sent: Tensor) -> Tensor:
    """The covariance [2N - 1, 2N - 1] of `u_d = Σ_m y_m conj(x_{m-d})` for independent y and x."""
    shape = (2 * len(sent) - 1,) * 2
    return torch.fft.ifft2(torch.fft.fft2(received, shape) * torch.fft.fft2(sent.flip(0, 1).conj(), shape))
