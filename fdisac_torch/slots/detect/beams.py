"""The matched filter over angle."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model import DISTRIBUTIONS, cached_tables
from fdisac_torch.slots.algebra import BLOCK_ENTRIES, unit_vectors
from fdisac_torch.slots.frame import ArrayPair, VirtualArray

# Some beam of the screen passes this share of any echo. With a smaller share, more noise gets through the screen.
COVER = 0.8


@dataclass(frozen=True)
class Beams:
    """Directions that cover the field of view, several to a beamwidth."""

    directions: Tensor  # [A, B], radians
    vectors: Tensor  # [B, M], of unit norm
    screen: Tensor  # A few of those beams, which are enough to rule an echo out.
    half_width: float  # In radians.

    @classmethod
    def of(cls, array: VirtualArray) -> "Beams":
        """The beams of `array`."""
        if array.num_antennas == 1:  # One element hears all directions alike.
            vectors = torch.ones(1, 1, dtype=torch.complex64, device=array.whitener.device)
            return cls(vectors.real.double().new_zeros(array.axes, 1), vectors, vectors, math.pi)
        directions, vectors, half_width = _unit_beams(array)
        return cls(directions, vectors, vectors[_screen(array.pair, vectors.device)], half_width)

    def may_reach(self, cells: Tensor, level: float) -> Tensor:
        """Which `cells` [K, M] may have that `level` in some beam."""
        return torch.cat([each.amax(0) for each in _in_parts(cells, self.screen)]) >= COVER * level

    def best(self, cells: Tensor) -> tuple[Tensor, Tensor]:
        """The highest power [K] and its beam [K], for `cells` [K, M]."""
        power, beam = zip(*(each.max(0) for each in _in_parts(cells, self.vectors)), strict=True)
        return torch.cat(power), torch.cat(beam).int()


@cached_tables
def _unit_beams(array: VirtualArray) -> tuple[Tensor, Tensor, float]:
    model = array.model(DISTRIBUTIONS["uniform"])
    directions, steering = model.rays_inside(array.field_of_view)
    vectors = unit_vectors(steering.T).to(torch.complex64)
    return directions, vectors.contiguous(), model.half_beamwidth


@cached_tables
def _screen(pair: ArrayPair, device: torch.device) -> Tensor:
    """The places of few beams that `COVER` all in white noise, chosen greedily."""
    rx, tx = (torch.eye(each.num_antennas, dtype=torch.complex128, device=device) for each in (pair.rx, pair.tx))
    vectors = _unit_beams(VirtualArray(pair, tx, rx, tx))[1]
    is_close = torch.cat([each > COVER for each in _in_parts(vectors, vectors)], 1).fill_diagonal_(True)
    covered = is_close.sum(1)
    chosen = []
    while covered.any():
        chosen.append(int(covered.argmax()))
        (new,) = is_close[chosen[-1]].nonzero().T
        covered -= is_close[:, new].sum(1)
        is_close[:, new] = False
    return covered.new_tensor(chosen)


def _in_parts(cells: Tensor, vectors: Tensor) -> Iterator[Tensor]:
    """`|wᴴ z|²` [B, k] of some `cells` at a time. Real products give the two parts in rows that are quick to add."""
    rows = torch.view_as_real(torch.cat([vectors, 1j * vectors])).flatten(1)
    for each in torch.view_as_real(cells).flatten(1).split(max(1, BLOCK_ENTRIES // len(vectors))):
        real, imaginary = (rows @ each.T).chunk(2)
        yield real.square().addcmul_(imaginary, imaginary)
        del real, imaginary  # The next product can then take their memory.
