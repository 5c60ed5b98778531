"""What every kind of frame can do. Each can be correlated into a `VirtualSlot`."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from fdisac_torch.estimation import Cause
from fdisac_torch.model import LIGHT_SPEED_MPS, wrapped
from fdisac_torch.slots.algebra import in_blocks, power_of
from fdisac_torch.slots.frame.request import ASSUMED_CARRIER_HZ, Request
from fdisac_torch.slots.frame.resource_grid import NoDataError, ResourceGrid
from fdisac_torch.slots.frame.virtual_array import ArrayPair, VirtualArray
from fdisac_torch.slots.frame.virtual_slot import VirtualSlot

DEEPEST_OBJECT_M = 25.0  # Echoes that are deeper or wider than this are clutter.

# Between the speeds of two parts of one object, such as a body and a limb. More would join people who pass each other.
SPEED_GAP_MPS = 2.0


@dataclass(frozen=True, kw_only=True)
class Frame(ABC):
    """One frame on its grid, in single precision. Powers are in its own unit."""

    request: Request
    grid: ResourceGrid
    heard: Tensor  # [P, S, Nr] received, or [P, S, Nr, Nt] of a channel
    unit: float  # What an amplitude of 1 in `heard` is in the caller's unit.
    missing_share: float = 0.0
    is_real: bool = False  # Real samples show each echo twice, the second time mirrored in delay and Doppler.
    # What cleaning has found: the static channel [P, ...], whether it drifted, and what could not be corrected.
    static: Tensor | None = None
    is_steadied: bool = False
    doubts: Cause = Cause(0)  # noqa: RUF009

    @property
    def bin_m(self) -> float:
        """The range of one delay bin."""
        spacing = self.grid.subcarriers.step * float(self.request.options.subcarrier_spacing_hz)
        return LIGHT_SPEED_MPS / (2 * len(self.grid.used) * spacing)

    @property
    def bandwidth_hz(self) -> float:
        """From the lowest used subcarrier to the highest."""
        used = self.grid.used.nonzero()
        return (
            int(used[-1] - used[0] + 1) * self.grid.subcarriers.step * float(self.request.options.subcarrier_spacing_hz)
        )

    @property
    def round_mps(self) -> float:
        """The radial speed of one cycle a round. Without a carrier it is a guess."""
        return LIGHT_SPEED_MPS / (2 * float(self.request.options.carrier_hz or ASSUMED_CARRIER_HZ) * self.grid.round_s)

    @property
    def speed_gap(self) -> float:
        """`SPEED_GAP_MPS` in cycles per round. Without a carrier it is a guess, so resolved speeds stay apart."""
        gap = SPEED_GAP_MPS / self.round_mps
        return gap if self.request.options.carrier_hz else min(gap, 4 / self.grid.cells)

    def range_m(self, delay: Tensor) -> Tensor:
        """The range of a `delay` in bins."""
        return self.grid.signed(delay) * self.bin_m

    def is_in_range(self, delay: Tensor) -> Tensor:
        """Which delays in bins lie within the ranges that were asked for, and are no mirror images of others."""
        options = self.request.options
        distance = self.range_m(delay)
        is_inside = distance < (options.max_range_m or math.inf)
        if options.min_range_m is not None:
            is_inside &= distance >= options.min_range_m
        if self.is_real:
            is_inside &= wrapped(delay, len(self.grid.used)) >= 0
        return is_inside

    @property
    @abstractmethod
    def covariance(self) -> Tensor:
        """[Nr, Nr] of what was heard, up to a factor."""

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
    def is_unmodulated(self) -> bool:
        """Whether no data symbols lie on the subcarriers, which would spread a tone over all delays."""

    @property
    @abstractmethod
    def is_sent(self) -> Tensor:
        """Which resource elements [P, S] hold a measurement."""

    def left_out(self, spoilt: Tensor) -> Self:
        """The frame without the `spoilt` resource elements [P, S]."""
        kept = self.is_sent & ~spoilt
        share = float(spoilt.sum() / self.is_sent.sum())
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


def has_real_samples(values: Tensor) -> bool:
    """Whether `values` [P, S, ...] are real, up to the complex gain of each chain that a calibration applies."""
    some = values[:, :16].diff(dim=0)  # A strong leakage at a range of zero is a constant, and would pass for real.
    return bool(some.square().sum((0, 1)).abs().sum() > 0.999 * power_of(some).sum())


def single_precision(values: Tensor, name: str) -> tuple[Tensor, float]:
    """A copy of `values` as complex64 with a largest part of 1, and that part in the caller's unit."""
    values = values.resolve_conj() if values.is_complex() else values.to(torch.complex128)
    unit = max(abs(float(each)) for each in torch.aminmax(torch.view_as_real(values)))
    if not math.isfinite(unit):
        raise NoDataError(f"{name} contains NaN or infinite values")
    if unit == 0:
        raise NoDataError(f"{name} is all zero")
    single = values.new_empty(values.shape, dtype=torch.complex64)
    in_blocks(lambda out, rows: out.copy_(rows * (1 / unit)), single, values)  # No whole copy in double is made.
    return single, unit
