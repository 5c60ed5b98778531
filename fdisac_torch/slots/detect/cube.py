"""The matched filter over delay and Doppler, and the best beam in each cell. Its outputs have unit noise.

Delay and Doppler are sampled twice a cell, so that a target between two cells loses little.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import torch
from scipy.special import gammainccinv
from torch import Tensor

from fdisac_torch.model import phasors
from fdisac_torch.slots.algebra import (
    BLOCK_ENTRIES,
    delay_atoms,
    in_blocks,
    power_of,
    squared_norm,
    taper,
    unit_vectors,
)
from fdisac_torch.slots.detect.beams import Beams
from fdisac_torch.slots.detect.thresholds import BOX_BINS, Thresholds
from fdisac_torch.slots.frame import ResourceGrid, VirtualSlot
from fdisac_torch.threads import in_parallel

FEW_DELAYS = 80  # For so many delays, one product each takes as long as an FFT for all delays.


@dataclass(frozen=True)
class Transform:
    """From a slot's samples to cells of delay and Doppler, with Hann windows if `tapered`."""

    grid: ResourceGrid
    tapered: bool

    @cached_property
    def delay_window(self) -> Tensor:
        """[P], of unit norm."""
        window = self._window(len(self.grid.used)) * self.grid.used
        return (window / window.norm()).float()

    @cached_property
    def dopplers(self) -> Tensor:
        """The Doppler of each row [F], in cycles per round."""
        cells = self.grid.cells
        return torch.fft.fftfreq(2 * cells if cells > 1 else 1, dtype=torch.float64, device=self.grid.used.device)

    def doppler_filters(self, dopplers: Tensor) -> Tensor:
        """Unit filters [K, rounds] for `dopplers` [K]. Where static clutter is removed, they pass none of it."""
        return unit_vectors(self._raw_filters(dopplers))

    def delay_energies(self, samples: Tensor) -> Tensor:
        """The energy [P] in each whole bin, over all of `samples` [rounds, turns M, P]."""
        window = self.delay_window

        def summed(rows: Tensor) -> Tensor:
            return torch.view_as_real(torch.fft.ifft(rows * window, norm="forward")).square_().sum((0, 1))

        return torch.stack(in_blocks(summed, samples)).sum(0).sum(-1)

    def by_delay(self, slot: VirtualSlot, delays: Tensor) -> Tensor:
        """[rounds, turns M, D] at `delays` [D], in half bins."""
        samples = slot.samples
        window = self.delay_window
        if len(delays) < FEW_DELAYS:
            atoms = delay_atoms(delays.double() / 2, len(window)).to(samples.dtype)
            return slot.along(atoms * window[:, None]).permute(1, 2, 0)
        out = samples.new_empty(*samples.shape[:-1], 2 * len(window))
        in_blocks(
            lambda part, rows: torch.fft.ifft(rows * window, part.shape[-1], norm="forward", out=part), out, samples
        )
        return out if delays.equal(torch.arange(out.shape[-1], device=out.device)) else out[..., delays]

    def by_doppler(self, series: Tensor) -> Tensor:
        """[F, ...] from `series` [rounds, ...]."""
        flat = series.flatten(1)
        # Uneven times need a matrix product, and for a short series it is also faster than an FFT.
        if not self.grid.is_even or len(series) <= 128:
            return (self._filters @ flat).unflatten(1, series.shape[1:])
        weights = self._weights.float()[:, None]
        gain = self.grid.round_gain.sqrt().float()[:, None]
        if self.grid.static_removed:
            flat = flat - gain * (weights * flat).sum(0) / (weights * gain).sum()
        cells = torch.fft.fft(flat * weights, len(self.dopplers), 0) / self._norms[:, None]
        cells[:1] = self.doppler_filters(self.dopplers[:1]).conj().to(flat.dtype) @ flat
        return cells.unflatten(1, series.shape[1:])

    @cached_property
    def _filters(self) -> Tensor:
        return self.doppler_filters(self.dopplers).conj_physical().to(torch.complex64)

    @cached_property
    def _norms(self) -> Tensor:
        return torch.cat([self._raw_filters(each).norm(dim=-1) for each in self.dopplers.split(256)]).float()

    @cached_property
    def _weights(self) -> Tensor:
        return self._window(len(self.grid.times)) * self.grid.round_gain.sqrt()

    def _raw_filters(self, dopplers: Tensor) -> Tensor:
        tones = phasors(dopplers.where(dopplers != 0, 1e-6)[:, None] * self.grid.times)
        if self.grid.static_removed:
            weights = self._weights * self.grid.round_gain.sqrt()
            tones = tones - (tones * weights).sum(-1, keepdim=True) / weights.sum()
        return tones * self._weights

    def _window(self, size: int) -> Tensor:
        window = taper(size, self.grid.used.device)
        return window if self.tapered else torch.ones_like(window)


@dataclass(frozen=True)
class LevelMap:
    """The best beam in each cell of Doppler and delay that may hold an echo. Each is [F, D]."""

    by_delay: Tensor  # [rounds, turns M, D]: what it was made from, over the noise at each delay
    delays: Tensor  # [D]: the columns' places, in half bins
    power: Tensor  # The power in that beam. It is zero where the cell's energy or the screen rules an echo out.
    level: Tensor  # That power, or the excess energy over all antennas, in which a wide object fades less.
    box: Tensor  # The most power in that beam over `BOX_BINS` bins that contain the cell. It is zero under a taper.
    beam: Tensor
    doppler: Tensor  # Transmitters that take turns can tell apart Dopplers that differ by whole cycles per round.


def level_map(slot: VirtualSlot, transform: Transform, beams: Beams, delays: Tensor, limits: Thresholds) -> LevelMap:
    """The map at `delays` [D], in half bins. Only cells that pass the sieve and the screen get all beams."""
    by_delay = transform.by_delay(slot, delays).mul_(slot.noise.by_delay[delays].rsqrt())
    turns = slot.grid.turns
    rows = transform.dopplers
    halo = 2 * (BOX_BINS - 1)
    aliases = torch.fft.fftfreq(turns, 1 / turns, dtype=rows.dtype, device=rows.device).round()
    # Of two aliases that are equally far out, the one that stays within half a cycle a symbol.
    candidates = (rows + aliases[: turns if len(rows) > 1 else 1, None] + turns / 2) % turns - turns / 2
    width = max(8 * halo, 2 * BLOCK_ENTRIES // (len(rows) * by_delay.shape[1]))
    most_noise = float(gammainccinv(slot.array.num_antennas, 1e-4))

    def of_cells(cells: Tensor, dopplers: Tensor) -> tuple[Tensor, ...]:
        energy = squared_norm(cells)
        vectors = cells.flatten(0, 1)
        excess = energy - most_noise
        sieved = (energy.flatten() > limits.sieve).nonzero()[:, 0]
        kept = sieved[beams.may_reach(vectors.index_select(0, sieved), limits.lowest) | (excess.take(sieved) > 0)]
        power = torch.zeros_like(energy)
        beam = torch.zeros_like(energy, dtype=torch.int32)  # This map is large, and 64 bits would double it.
        power.view(-1)[kept], beam.view(-1)[kept] = beams.best(vectors[kept])
        level = power.maximum(excess)
        box = torch.zeros_like(energy)
        if not transform.tapered:  # A taper would correlate the bins.
            row, column = (level > limits.box / BOX_BINS).nonzero().T
            near = column[:, None] + torch.arange(-halo, halo + 1, 2, device=row.device)
            inside = near.clamp(0, cells.shape[1] - 1)
            passed = torch.linalg.vecdot(beams.vectors[beam[row, column], None], cells[row[:, None], inside])
            box[row, column] = (power_of(passed) * (inside == near)).unfold(1, BOX_BINS, 1).sum(-1).amax(1)
        return power, level, box, beam, dopplers[:, None].expand_as(power)

    def of_block(first: int) -> list[Tensor]:
        before = min(first, halo)
        cube = transform.by_doppler(by_delay[..., first - before : first + width + halo].mT)
        readings = (of_cells(slot.aligned(cube, each).contiguous(), each) for each in candidates)
        return [each[:, before : before + width] for each in reduce(_better, readings)]

    parts = in_parallel(of_block, range(0, max(1, len(delays)), width))
    return LevelMap(by_delay, delays, *(torch.cat(each, 1) for each in zip(*parts, strict=True)))


def _better(kept: tuple[Tensor, ...], alias: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
    """Of two aliased Dopplers, keep the slower unless the faster wins by one standard deviation of the noise."""
    wins = alias[0] > kept[0] + (2 * kept[0]).sqrt()
    return tuple(torch.where(wins, new, old) for old, new in zip(kept, alias, strict=True))
