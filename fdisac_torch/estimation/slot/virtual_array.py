"""From a slot to the samples of a virtual array.

A ULA's channel `Σ α a aᴴ` is Toeplitz, so correlating what is received with what was sent gives 2N - 1 elements.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model.arrays import ULA, Array, modes_for, uniform_response
from fdisac_torch.model.cache import ShortLived

# A subcarrier with less than this share of the median power counts as unused.
UNUSED_SHARE = 0.02
# The slot is correlated in single precision, so directions this far below the strongest are rounding.
WEAKEST_DIRECTION = 1e-6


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


def correlate(array: ULA, received: Tensor, transmitted: Tensor) -> VirtualSlot:
    """The whitened matched filter of one slot. Both inputs are [P, S, N]."""
    (received, rx_unit), (transmitted, tx_unit) = _single_precision(received), _single_precision(transmitted)
    power = squared_norm(transmitted)
    mean_power = power.mean(1)
    used = mean_power > UNUSED_SHARE * mean_power[mean_power > 1e-6 * mean_power.max()].median()
    places = used.nonzero()[:, 0].tolist()
    stride = max(1, math.gcd(*(place - places[0] for place in places)))
    band = slice(places[0], places[-1] + 1, stride)
    received, transmitted, power, mean_power, used = (
        each[band] for each in (received, transmitted, power, mean_power, used)
    )

    # Dividing by each subcarrier's power keeps a boosted pilot from drawing ghosts in delay.
    equalizer = torch.where(used, 1 / mean_power, 0)[:, None]
    reference, elements = transmitted * equalizer[..., None], len(places) * received.shape[1]
    weight = power * equalizer.square()
    size, length = array.num_antennas, 2 * array.num_antennas
    identity = torch.eye(size, dtype=torch.complex128, device=received.device)
    gram = _lag_covariance(identity, _outer_sum(transmitted, reference) / elements)
    # The symbols' own randomness spreads each echo over all delays and Dopplers, so R_y stands where σ² I would.
    heard = _outer_sum(received * weight[..., None], received) / weight.sum()
    heard = heard + 10 * WEAKEST_DIRECTION * heard.diagonal().mean() * identity
    variances, directions = torch.linalg.eigh(_lag_covariance(heard, _outer_sum(reference, reference) / elements))
    kept = variances > WEAKEST_DIRECTION * variances[-1]
    whitener = (directions[:, kept] / variances[kept].sqrt()).mH

    lags = torch.arange(1 - size, size, dtype=torch.float64, device=received.device)
    dft = torch.exp(-2j * math.pi / length * lags[:, None] * torch.arange(length, device=received.device))
    forward, backward = dft[size - 1 :].to(torch.complex64), (dft.mH @ whitener.T / length).to(torch.complex64)
    samples = (received @ forward).mul_((reference @ forward).conj_physical_()) @ backward
    symbol_gain = (power * equalizer).sum(0).double()
    virtual = VirtualArray(array, whitener @ gram / size)
    return VirtualSlot(virtual, samples, used, symbol_gain / symbol_gain.mean(), stride, (rx_unit / tx_unit) ** 2)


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
