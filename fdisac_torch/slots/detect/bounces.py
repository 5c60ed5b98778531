"""Paths that leave in one direction and return from another, which are no objects."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from fdisac_torch.model import manifold
from fdisac_torch.slots.algebra import delay_atoms, squared_norm
from fdisac_torch.slots.detect.cube import Beams, Transform
from fdisac_torch.slots.detect.subtraction import Fitted
from fdisac_torch.slots.frame import ArrayPair, Frame, ResourceGrid, VirtualSlot

# A path and its reverse add in phase, which gives four times the leak of one, and the beams are a step off.
LEAK_MARGIN = 8.0
# In half beamwidths: how far from its peak the bright part of a wide object may lie. Less would drop such objects.
GLINT = 2 / 3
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

    def __call__(self, delay: Tensor, doppler: Tensor, beam: Tensor) -> tuple[Tensor, Tensor]:
        """Whether each cell [K] is only the sidelobe of such a path, and the strongest one's power over its own [K]."""
        if self.frame.request.pair.tx.num_antennas == 1 or not len(delay):
            return torch.zeros_like(beam, dtype=torch.bool), torch.zeros_like(delay)
        parts = zip(*(each.split(CELLS_AT_ONCE) for each in (delay, doppler, beam)), strict=True)
        is_bounced, share = zip(*(self._test(*each) for each in parts), strict=True)
        return torch.cat(is_bounced), torch.cat(share).double()

    @cached_property
    def _rest(self) -> Frame:
        return self.fitted.taken_from(self.frame, self.residual) if self.rest is None else self.rest

    def _test(self, delay: Tensor, doppler: Tensor, beam: Tensor) -> tuple[Tensor, Tensor]:
        slot, fitted, (rx, tx) = self.residual, self.fitted, _steering(self.frame, self.frame.request.pair, self.beams)
        by_subcarrier, by_round, by_symbol = _waveforms(slot.grid, delay, doppler)
        series = (by_subcarrier.mH @ slot.samples.flatten(0, 1).T).addmm_(
            by_subcarrier.mH @ fitted.by_subcarrier, fitted.series.flatten(1)
        )
        cells = slot.aligned((by_round.conj()[:, None] @ series.unflatten(1, slot.samples.shape[:2]))[:, 0], doppler)
        direct = (cells * self.beams.vectors[beam].conj()).sum(1).abs().square()

        departing, arriving = self._rest.pair_lines(by_subcarrier, by_symbol, rx[beam], tx[beam])
        heard, sent = (each.to(rx.dtype) for each in self._rest.pair_noise)
        rx_noise, tx_noise = manifold.quadratic_forms(rx, heard), manifold.quadratic_forms(tx.conj(), sent)
        is_bounced, share = torch.zeros_like(beam, dtype=torch.bool), torch.zeros_like(direct)
        step = GLINT * self.beams.half_width / math.sqrt(len(self.beams.directions))  # on each axis
        beside = replace(self.beams, directions=self.beams.directions[:, beam] + step)
        rx_beside, tx_beside = _steering(self.frame, self.frame.request.pair, beside)
        for line, turned, glint, noise in (
            (departing, tx, tx_beside, rx_noise[beam, None] * tx_noise),
            (arriving, rx, rx_beside, tx_noise[beam, None] * rx_noise),
        ):
            crossed, sidelobe = (squared_norm((each @ turned.mH)[..., None]) for each in (line, turned[beam]))
            own = sidelobe * crossed.gather(1, beam[:, None]) / noise / direct[:, None]  # what is left of its own echo
            crossed = (crossed / noise - math.log(len(rx) / FALSE_BOUNCE)) / direct[:, None]
            # The most that an echo from `glint` would leave on a crossed beam: the sine of the angle between the two.
            harmless = (1 - torch.linalg.vecdot(glint, turned[beam]).abs().square()).clamp(min=0).sqrt()[:, None]
            is_bounced |= ((crossed - own > harmless) & (LEAK_MARGIN * crossed * sidelobe > 1)).any(1)
            share = share.maximum((crossed - own).amax(1))
        return is_bounced, share


def convention_powers(frame: Frame, delay: Tensor, doppler: Tensor, beams: Beams) -> tuple[float, float]:
    """The power of one cell in its best direction, under the stated `reciprocal` and under the opposite."""
    pair, (by_subcarrier, _, by_symbol) = frame.request.pair, _waveforms(frame.grid, delay, doppler)
    channel = frame.pair_matrix(by_subcarrier * by_symbol.T)
    ours, theirs = (
        float(((rx.conj() @ channel) * tx.conj()).sum(1).abs().max()) ** 2
        for rx, tx in (
            _steering(frame, each, beams) for each in (pair, ArrayPair.of(pair.rx, pair.tx, not pair.reciprocal))
        )
    )
    return ours, theirs


def _steering(frame: Frame, pair: ArrayPair, beams: Beams) -> tuple[Tensor, Tensor]:
    """Unit vectors a [B, Nr] and b [B, Nt], the second as correlating sees it."""
    rx, tx = pair.steering(*beams.directions)
    rx, tx = (each / each.norm(dim=-1, keepdim=True).clamp(min=1e-150) for each in (rx, tx @ frame.beam))
    return rx.to(torch.complex64), tx.to(torch.complex64)


def _waveforms(grid: ResourceGrid, delay: Tensor, doppler: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each cell's tapered filter, over the subcarriers [P, K], the rounds [K, rounds] and the symbols [S, K]."""
    transform = Transform(grid, True)
    by_subcarrier = delay_atoms(delay, len(grid.used)) * transform.delay_window[:, None]
    by_round = transform.doppler_filters(doppler)
    return by_subcarrier.to(torch.complex64), by_round.to(torch.complex64), grid.over_symbols(by_round, doppler)
