"""The options of `estimate_slot` and `estimate_channel`, checked."""

import math
import os
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation import array_for, check_coarse, searched_sector, warn_of_aliasing
from fdisac_torch.model import (
    LIGHT_SPEED_MPS,
    NR_SYMBOL_STRETCH,
    Array,
    OneAntenna,
    check_array,
    checks,
    distribution_named,
)
from fdisac_torch.slots.virtual_array import ArrayPair

MAX_SLOT_ANTENNAS = 256  # the static channel then takes 400 MB
# A car's bright spots lie within this gap of each other. A wider one would also join people who walk side by side.
DEFAULT_MERGE_M = 2.0
# The radial speeds within one object: a walker's limbs, or the two ends of a passing car.
OBJECT_SPEED_SPAN_MPS = 3.0
ASSUMED_CARRIER_HZ = 28e9  # turns that span into hertz when no carrier is given


@dataclass(frozen=True)
class Request:
    """What the caller said of the radio, and what is asked for."""

    pair: ArrayPair
    count: int | None
    distribution: str
    sector: tuple[float, float]
    subcarrier_spacing_hz: float
    symbol_duration_s: float
    remove_static: bool
    carrier_hz: float | None
    fft_order: bool
    range_offset_m: float
    merge_m: float
    coarse: str
    weights: str | os.PathLike[str] | None
    compile: bool

    @classmethod
    def checked(
        cls,
        name: str,
        num_rx: int,
        num_tx: int,
        *,
        reciprocal: bool,
        subcarrier_spacing_hz: float = 120e3,
        num_targets: int | None = None,
        array: Array | None = None,
        tx_array: Array | None = None,
        symbol_duration_s: float | None = None,
        distribution: str = "uniform",
        sector_deg: tuple[float, float] | None = None,
        remove_static: bool = False,
        carrier_hz: float | None = None,
        subcarrier_order: str = "rising",
        range_offset_m: float = 0.0,
        merge_m: float = DEFAULT_MERGE_M,
        coarse: str = "fft",
        weights: str | os.PathLike[str] | None = None,
        compile: bool = False,
    ) -> "Request":
        """The keywords of `estimate_slot`, for data called `name` with these numbers of antennas."""
        checks.whole_number(num_rx, f"the number of receive antennas in {name}", 2, MAX_SLOT_ANTENNAS)
        checks.whole_number(num_tx, "the number of transmit antennas", 1, MAX_SLOT_ANTENNAS)
        checks.one_of(subcarrier_order, "subcarrier_order", ("rising", "fft"))
        checks.one_of(remove_static, "remove_static", (True, False))
        checks.one_of(compile, "compile", (True, False))
        check_coarse(coarse, weights)
        rx = array_for(array, num_rx, name)
        pair = ArrayPair(rx, _tx_array(tx_array, rx, num_tx), bool(reciprocal))
        warn_of_aliasing(pair)
        spacing = checks.positive_number(subcarrier_spacing_hz, "subcarrier_spacing_hz")
        duration = NR_SYMBOL_STRETCH / spacing if symbol_duration_s is None else symbol_duration_s
        return cls(
            pair,
            None if num_targets is None else checks.whole_number(num_targets, "num_targets", 0, num_rx + num_tx - 2),
            distribution_named(distribution).name,
            searched_sector(sector_deg, pair),
            spacing,
            checks.positive_number(duration, "symbol_duration_s"),
            bool(remove_static),
            None if carrier_hz is None else checks.finite_number(carrier_hz, "carrier_hz", 1e3),
            subcarrier_order == "fft",
            checks.finite_number(range_offset_m, "range_offset_m"),
            checks.finite_number(merge_m, "merge_m", 0),
            coarse,
            weights,
            bool(compile),
        )

    @property
    def mps_per_hz(self) -> float:
        """The radial speed of one hertz of Doppler. NaN without a carrier."""
        return LIGHT_SPEED_MPS / (2 * (self.carrier_hz or math.nan))

    @property
    def object_doppler_hz(self) -> float:
        """How far apart the Dopplers of one object may lie."""
        return OBJECT_SPEED_SPAN_MPS * 2 * (self.carrier_hz or ASSUMED_CARRIER_HZ) / LIGHT_SPEED_MPS

    def ordered(self, values: Tensor) -> Tensor:
        """`values` [subcarrier, ...] by rising frequency."""
        return torch.fft.fftshift(values, 0) if self.fft_order else values

    def without_offset(self, values: Tensor) -> Tensor:
        """`values` [subcarrier, ...], by rising frequency, without the delay of the cables."""
        if not self.range_offset_m:
            return values
        cycles = 2 * self.range_offset_m / LIGHT_SPEED_MPS * self.subcarrier_spacing_hz
        turn = torch.exp(2j * math.pi * cycles * torch.arange(len(values), dtype=torch.float64, device=values.device))
        return values * turn.to(values.dtype).view(-1, *[1] * (values.ndim - 1))


def _tx_array(tx_array: Array | None, rx: Array, size: int) -> Array:
    if tx_array is not None:
        check_array(tx_array, "tx_array")
        if tx_array.num_antennas != size:
            raise ValueError(f"tx_array has {tx_array.num_antennas} antennas, but {size} transmit in the data")
        return tx_array
    if size not in (1, rx.num_antennas):
        raise ValueError(f"{size} antennas transmit and {rx.num_antennas} receive, so tx_array must be given")
    return OneAntenna() if size == 1 else rx
