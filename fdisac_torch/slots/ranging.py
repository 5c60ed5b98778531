"""A target's extent in delay, and the independent looks that this extent gives."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.slots.algebra import delay_atoms, orthonormal_span, squared_norm, taper

STEPS_PER_BIN = 8  # finer steps are lost in the fading
MAX_EDGES = 32  # of the first, coarse search for the two edges, whose cost is its square
BASIS_TOLERANCE = 1e-4  # of its largest eigenvalue: weaker directions hold more noise than echo
# The fit ignores what lies this far below the profile's peak, where no real target is a clean box.
PROFILE_FLOOR = 3e-3


@dataclass(frozen=True)
class DelayBasis:
    """An orthonormal basis, over the used subcarriers, of all echoes within one stretch of delay."""

    vectors: Tensor  # [P, J]
    delays: Tensor  # [D], in bins, finely spaced
    atoms: Tensor  # [J, D]: a unit echo at each delay
    probes: Tensor  # [T, J]: tapered delay bins, half a bin apart

    @classmethod
    def of(cls, stretch: range, used: Tensor) -> "DelayBasis":
        """The basis of the bins in `stretch`, given which subcarriers are `used` [P]."""
        steps = torch.arange(STEPS_PER_BIN * (len(stretch) - 1) + 1, dtype=torch.float64, device=used.device)
        delays = stretch.start + steps / STEPS_PER_BIN
        atoms = delay_atoms(delays, len(used)) * (used / used.sum().sqrt())[:, None]
        sparse = atoms[:, :: STEPS_PER_BIN // 2]
        vectors = orthonormal_span(sparse, BASIS_TOLERANCE)
        return cls(vectors, delays, vectors.mH @ atoms, (sparse * taper(len(used), used.device)[:, None]).mH @ vectors)

    def part(self, bins: range) -> tuple["DelayBasis", Tensor]:
        """The basis of some of the stretch's `bins`, counted from its first, and that basis [J, J'] within this one."""
        steps = slice(STEPS_PER_BIN * bins.start, STEPS_PER_BIN * (bins.stop - 1) + 1)
        inner = orthonormal_span(self.atoms[:, steps][:, :: STEPS_PER_BIN // 2], BASIS_TOLERANCE)
        probes = self.probes[2 * bins.start : 2 * bins.stop - 1] @ inner
        return DelayBasis(self.vectors @ inner, self.delays[steps], inner.mH @ self.atoms[:, steps], probes), inner

    def covariance(self, bins: range, energy: Tensor) -> Tensor:
        """[J, J] of rays in `bins`, given the `energy` in each of the stretch's bins."""
        places = torch.arange(2 * bins.start, 2 * bins.stop - 1, device=energy.device)
        atoms = self.atoms[:, places * (STEPS_PER_BIN // 2)]
        return (atoms * energy[places // 2] / 2) @ atoms.mH

    def extent(self, looks: Tensor, noise: float) -> slice:
        """The `delays` over which an even spread of rays best explains `looks` [J, channels].

        `noise` is its power summed over the channels. The cost is the likelihood of a fading profile, which is
        set by the edges and not, as a centroid is, by the strongest bin.
        """
        profile = squared_norm(self.probes @ looks)
        floor = noise * squared_norm(self.probes) + PROFILE_FLOOR * profile.max()
        profile = profile + PROFILE_FLOOR * profile.max()
        running = torch.nn.functional.pad((self.probes @ self.atoms).abs().square().T.cumsum(0), (0, 0, 1, 0))
        count = len(self.delays)
        step = -(-count // MAX_EDGES)
        places = torch.arange(0, count, step, device=looks.device)
        first, last = _best_box(running, profile, floor, places, places)
        nearby = torch.arange(-step, step + 1, max(1, step // 8), device=looks.device)
        first, last = _best_box(
            running, profile, floor, *((each + nearby).clamp(0, count - 1) for each in (first, last))
        )
        return slice(first, last + 1)

    def independent_looks(self, looks: Tensor, extent: slice) -> tuple[Tensor, Tensor]:
        """`looks` [D, J, M] turned so that they fade independently, and the share [J] of the energy due to each."""
        atoms = self.atoms[:, extent]
        shares, vectors = torch.linalg.eigh(atoms @ atoms.mH)
        return vectors.mH @ looks, shares.clamp(min=0) / shares.sum()


def _best_box(running: Tensor, profile: Tensor, floor: Tensor, firsts: Tensor, lasts: Tensor) -> tuple[int, int]:
    pairs = torch.cartesian_prod(firsts, lasts)
    pairs = pairs[pairs[:, 0] <= pairs[:, 1]]
    shape = (running[pairs[:, 1] + 1] - running[pairs[:, 0]]).clamp(min=0)
    level = (profile - floor).sum().clamp(min=1e-3 * float(floor.sum())) / shape.sum(-1, keepdim=True)
    for _ in range(3):
        mean = level * shape + floor
        level = level * (shape * profile / mean.square()).sum(-1, True) / (shape / mean).sum(-1, True)
    mean = level * shape + floor
    first, last = pairs[(mean.log() + profile / mean).sum(-1).argmin()].tolist()
    return first, last
