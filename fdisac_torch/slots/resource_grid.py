"""Which subcarriers and symbols a frame uses, and how its antennas share them."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

MIN_SUBCARRIERS = 8  # fewer leave no empty delays from which to tell an echo
# With less than this share of the median power, a subcarrier or a symbol counts as unused.
UNUSED_SHARE = 0.02
# A pattern that repeats an echo at another delay with this share of its energy makes that delay ambiguous.
ALIAS_SHARE = 0.2
# Delay wraps round, and this share of it is read as just below zero, where a timing error puts a near echo.
NEGATIVE_DELAYS = 1 / 32
# With its mean removed, a tone's frequency needs this many samples.
MIN_ROUNDS = 3


@dataclass(frozen=True)
class ResourceGrid:
    """The sparsest even grid [P, S] that holds what a frame uses.

    Antennas that take turns repeat after `turns` symbols, which are one round. Dopplers are in cycles a round, and
    delays are in bins: one over the bandwidth of the grid.
    """

    subcarriers: slice
    symbols: slice
    used: Tensor  # [P], bool
    symbol_gain: Tensor  # [S], of mean 1
    turns: int
    delay_period: float  # in bins: below P where antennas interleave their subcarriers
    concurrent: float  # the antennas that send on a used resource element, on average
    static_removed: bool

    @classmethod
    def of(cls, power: Tensor, remove_static: bool, name: str) -> "ResourceGrid":
        """The grid of the `power` [subcarrier, symbol, antenna] that the data called `name` sends."""
        total = power.sum(-1)
        subcarriers, symbols = _even_grid(_is_used(total.sum(1))), _even_grid(_is_used(total.sum(0)))
        active, total = power[subcarriers, symbols] > 0, total[subcarriers, symbols]
        used, turns = _is_used(total.sum(1)), _turns(active.any(0))
        if (count := int(used.sum())) < MIN_SUBCARRIERS:
            raise ValueError(f"{name} uses {count} subcarriers, and at least {MIN_SUBCARRIERS} are needed")
        whole = total.shape[1] // turns * turns
        symbols, total = slice(symbols.start, symbols.start + whole * symbols.step, symbols.step), total[used, :whole]
        gain = (total / total.mean(1, keepdim=True)).mean(0).double()
        concurrent = float(active.count_nonzero() / active.any(-1).count_nonzero())
        grid = cls(subcarriers, symbols, used, gain, turns, _delay_period(active, used), concurrent, remove_static)
        if remove_static and grid.used_rounds < MIN_ROUNDS:
            raise ValueError(
                f"the frame is too short to tell static from moving: each antenna sends in {grid.used_rounds} symbols, "
                f"and remove_static needs {MIN_ROUNDS}"
            )
        return grid

    @cached_property
    def round_gain(self) -> Tensor:
        """[rounds], of mean 1."""
        return self.symbol_gain.view(-1, self.turns).mean(1)

    @cached_property
    def used_rounds(self) -> int:
        return int(_is_used(self.round_gain).sum())

    @property
    def num_elements(self) -> int:
        """The resource elements on the used subcarriers."""
        return int(self.used.sum()) * len(self.symbol_gain)

    def signed(self, delay: Tensor) -> Tensor:
        """Delays in bins, wrapped so that they start just below zero."""
        shift = NEGATIVE_DELAYS * self.delay_period
        return torch.remainder(delay + shift, len(self.used)) - shift

    def unambiguous(self) -> Tensor:
        """Which delay bins [P] are no aliases of others."""
        bins = torch.arange(len(self.used), dtype=torch.float64, device=self.used.device)
        return self.signed(bins) < (1 - NEGATIVE_DELAYS) * self.delay_period

    def tones(self, dopplers: Tensor) -> Tensor:
        """What is left [rounds, D] of a unit ray at each of `dopplers` [D], scaled so that the noise is white."""
        weights = self.round_gain.sqrt()[:, None]
        times = torch.arange(len(weights), device=weights.device)[:, None]
        tones = weights * torch.exp(2j * math.pi * times * dopplers)
        return tones - weights * (weights * tones).mean(0) if self.static_removed else tones

    def surviving(self, size: int) -> Tensor:
        """The share [size] of a tone's energy that the removal of the static leaves, at the frequencies of an FFT."""
        mean = torch.fft.fft(self.round_gain, size).abs() / len(self.round_gain)
        return 1 - mean.square() * self.static_removed

    def without_static(self, values: Tensor) -> Tensor:
        """`values` [S, ...] less their mean over the rounds, in place, if the static is to be removed."""
        if self.static_removed:
            rounds = values.unflatten(0, (-1, self.turns))
            gain = self.round_gain.float().view(-1, *[1] * values.ndim)
            rounds.addcmul_(rounds.mean(0), gain, value=-1)
        return values


def _is_used(power: Tensor) -> Tensor:
    return power > UNUSED_SHARE * power[power > 1e-6 * power.max()].median()


def _even_grid(used: Tensor) -> slice:
    """The sparsest slice that reaches every true entry of `used`."""
    places = used.nonzero()[:, 0].tolist()
    return slice(places[0], places[-1] + 1, max(1, math.gcd(*(place - places[0] for place in places))))


def _turns(active: Tensor) -> int:
    """After how many symbols the set of sending antennas repeats, from `active` [S, Nt]. 1 if it is random."""
    sending = active.any(1)
    for turns in range(1, len(active) // 2 + 1):
        differs = (active[turns:] != active[:-turns]).any(1) & sending[turns:] & sending[:-turns]
        if not differs.any() and active[:turns].any(0).equal(active.any(0)):
            return turns
    # Each antenna has one spell, so the whole frame is one round.
    spells = active[0].long() + (active[1:] & ~active[:-1]).sum(0)
    return len(active) if spells.max() == 1 and not active.all(0).any() else 1


def _delay_period(active: Tensor, used: Tensor) -> float:
    """The smallest delay in bins at which the antennas' own patterns, `active` [P, S, Nt], repeat an echo."""
    size, columns = len(used), active[:, :: max(1, active.shape[1] // 16)].flatten(1).float()
    if columns[used].all():
        return size
    own = columns - used[:, None] * columns[used].mean(0)  # gaps that all antennas share are filled in later
    repeats = torch.fft.fft(own, 4 * size, dim=0).abs().square().sum(1) > ALIAS_SHARE * columns.sum(0).square().sum()
    return int(repeats.float().argmax()) / 4 if repeats.any() else size
