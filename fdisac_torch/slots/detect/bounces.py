"""Paths that leave in one direction and return from another, which are no objects."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.model import manifold
from fdisac_torch.slots.algebra import delay_atoms, power_of, squared_norm, unit_vectors
from fdisac_torch.slots.detect.beams import Beams
from fdisac_torch.slots.detect.cube import Transform
from fdisac_torch.slots.detect.subtraction import Fitted
from fdisac_torch.slots.frame import ArrayPair, Frame, ResourceGrid, VirtualSlot

# A path and its reverse add in phase, which gives four times the leak of one, and the beams are a step off.
LEAK_MARGIN = 8.0
FALSE_BOUNCE = 1e-3  # the chance that noise on a crossed beam drops an object
CELLS_AT_ONCE = 32  # bounds the memory


@dataclass(frozen=True)
class BounceTest:
    """The virtual array sees such a path only through its sidelobes. The pairs of antennas see it in full."""

    frame: Frame
    rest: Frame | None  # `frame` less the strong echoes, if that has been worked out
    residual: VirtualSlot
    fitted: Fitted
    beams: Beams

    def __call__(self, delay: Tensor, doppler: Tensor, direction: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
        """Whether each cell [K] is only the sidelobe of such a path, and the strongest one's power over its own [K].

        An echo of the cell's own may come from up to `spread` beside its `direction`, both [K, A] in radians.
        """
        if self.frame.request.pair.tx.num_antennas == 1 or not len(delay):
            return torch.zeros_like(delay, dtype=torch.bool), torch.zeros_like(delay)
        parts = zip(*(each.split(CELLS_AT_ONCE) for each in (delay, doppler, direction, spread)), strict=True)
        is_bounced, share = zip(*(self._test(*each) for each in parts), strict=True)
        return torch.cat(is_bounced), torch.cat(share).double()

    @cached_property
    def _rest(self) -> Frame:
        return self.fitted.taken_from(self.frame, self.residual) if self.rest is None else self.rest

    @cached_property
    def _turned(self) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor]]:
        """Both arrays' steering towards every beam, and the noise in it."""
        steering = _steering(self.frame, self.frame.request.pair, self.beams.directions)
        return steering, self._noise(*steering)

    def _noise(self, rx: Tensor, tx: Tensor) -> tuple[Tensor, Tensor]:
        heard, sent = (each.to(rx.dtype) for each in self._rest.pair_noise)
        return manifold.quadratic_forms(rx, heard), manifold.quadratic_forms(tx.conj(), sent)

    def _test(self, delay: Tensor, doppler: Tensor, direction: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
        slot, fitted, pair = self.residual, self.fitted, self.frame.request.pair
        by_subcarrier, by_round, by_symbol = _waveforms(slot.grid, delay, doppler)
        series = slot.along(by_subcarrier) + torch.tensordot(by_subcarrier.mH @ fitted.by_subcarrier, fitted.series, 1)
        cells = slot.aligned((by_round.conj()[:, None] @ series)[:, 0], doppler)
        beam = slot.array.towards(*direction.T).to(cells.dtype)
        direct = (power_of(torch.linalg.vecdot(beam, cells)) / squared_norm(beam).clamp(min=1e-30))[:, None]

        # Each is the receive array's, then the transmit array's.
        own, glint = (_steering(self.frame, pair, each.T) for each in (direction, direction + spread))
        (turned, noise), own_noise = self._turned, self._noise(*own)
        departing, arriving = self._rest.pair_lines(by_subcarrier, by_symbol, *own)
        is_bounced, share = torch.zeros_like(delay, dtype=torch.bool), torch.zeros_like(direct[:, 0])
        for side, line in enumerate((arriving, departing)):
            unit = own_noise[1 - side][:, None] * noise[side] * direct
            crossed, sidelobe = (power_of(each @ turned[side].mH) for each in (line, own[side]))
            crossed = crossed / unit - math.log(len(turned[side]) / FALSE_BOUNCE) / direct
            excess = crossed - sidelobe * power_of(torch.linalg.vecdot(own[side], line))[:, None] / unit
            # The most that an echo from `glint` would leave on a crossed beam: the sine of the angle between the two.
            harmless = (1 - power_of(torch.linalg.vecdot(glint[side], own[side]))).clamp(min=0).sqrt()[:, None]
            is_bounced |= ((excess > harmless) & (LEAK_MARGIN * crossed * sidelobe > 1)).any(1)
            share = share.maximum(excess.amax(1))
        return is_bounced, share


class PathPowers(NamedTuple):
    """The power of one cell's channel along the best path of each kind, and the power of that whole channel."""

    stated: float  # Out and back in one direction, under the stated `reciprocal`.
    opposite: float  # The same under the opposite convention.
    bistatic: float  # Out in any direction, and back from any other.
    total: float


def path_powers(frame: Frame, delay: Tensor, doppler: Tensor, beams: Beams) -> PathPowers:
    """Those of the cell at `delay` and `doppler` [1], up to a common factor."""
    pair = frame.request.pair
    by_subcarrier, _, by_symbol = _waveforms(frame.grid, delay, doppler)
    channel = frame.pair_matrix(by_subcarrier * by_symbol.T)
    rx, tx = _steering(frame, pair, beams.directions)
    _, opposite_tx = _steering(frame, ArrayPair.of(pair.rx, pair.tx, not pair.reciprocal), beams.directions)
    departing = rx.conj() @ channel
    stated, opposite = (float(power_of(torch.linalg.vecdot(each, departing)).max()) for each in (tx, opposite_tx))
    # A single path is strongest in the receive beam that holds the most power, so only that one is searched.
    bistatic = float(power_of(tx.conj() @ departing[squared_norm(departing).argmax()]).max())
    return PathPowers(stated, opposite, bistatic, float(power_of(channel).sum()))


def _steering(frame: Frame, pair: ArrayPair, directions: Tensor) -> tuple[Tensor, Tensor]:
    """Unit vectors a [B, Nr] and b [B, Nt] towards `directions` [A, B], the second as correlating sees it."""
    rx, tx = pair.steering(*directions)
    return unit_vectors(rx).to(torch.complex64), unit_vectors(tx @ frame.beam).to(torch.complex64)


def _waveforms(grid: ResourceGrid, delay: Tensor, doppler: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each cell's tapered filter, over the subcarriers [P, K], the rounds [K, rounds] and the symbols [S, K]."""
    transform = Transform(grid, True)
    by_subcarrier = delay_atoms(delay, len(grid.used)) * transform.delay_window[:, None]
    by_round = transform.doppler_filters(doppler)
    return by_subcarrier.to(torch.complex64), by_round.to(torch.complex64), grid.over_symbols(by_round, doppler)
