"""Leakage and clutter: the least-squares fit of one static MIMO channel to a whole frame.

Data symbols spread a static return over every Doppler, so a mean over the symbols cannot remove it. A slot is too
short to fix a channel on each subcarrier alone, so the channel is held to the delays that static returns can have.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from fdisac_torch.model import NR_SYMBOL_STRETCH
from fdisac_torch.slots.algebra import in_blocks, inner, outer_mean, product, squared_norm, taper
from fdisac_torch.slots.clean.delay_space import DelaySpace, delay_space
from fdisac_torch.slots.frame import ResourceGrid

# So many bins guard the cyclic prefix and each static return beyond it. Each bin absorbs a little of every moving
# target.
GUARD_BINS = 2
# Conjugate gradients end when a step removes less than this share of what is left.
LAST_STEP = 1e-2
SEARCHES = 3  # So many searches look for static returns beyond the cyclic prefix. Each reaches 30 dB further down.
# The fit may use this share of the frame's resource elements. A larger one would absorb most of each moving target.
LARGEST_FIT = 0.6


@dataclass(frozen=True)
class StaticModel:
    """The space of all signals that a static channel can produce from what was sent. A channel is [P, rank, Nr]."""

    grid: ResourceGrid
    mixing: Tensor  # [Nt, rank]: from the antennas to the streams
    streams: Tensor  # [P, S, rank]: uncorrelated and of unit power, since a beam would slow the iteration
    gram: Tensor  # [P, rank, rank]
    bins: frozenset[int]  # The delays that the channel may have.

    @classmethod
    def of(cls, sent: Tensor, grid: ResourceGrid) -> "StaticModel":
        """For `sent` [P, S, Nt], with the delays of the cyclic prefix."""
        sent = sent if grid.used.all() else sent * grid.used[:, None, None]
        powers, directions = torch.linalg.eigh(outer_mean(sent, sent))
        kept = powers > 1e-6 * powers[-1]
        mixing = (directions[:, kept].conj() / powers[kept].sqrt()).to(sent.dtype)
        streams = product(sent, mixing)
        prefix = min(len(sent) * grid.subcarriers.step * (NR_SYMBOL_STRETCH - 1), grid.delay_period)
        bins = frozenset(round(grid.origin) + each for each in range(-GUARD_BINS, math.ceil(prefix) + GUARD_BINS + 1))
        model = cls(grid, mixing, streams, product(streams.mH, streams), bins)
        if model.share > LARGEST_FIT:
            symbols = streams.shape[1]
            raise ValueError(
                f"the frame is too short to separate moving targets from static clutter: "
                f"it has {symbols} symbols, and with "
                f"{streams.shape[2]} streams remove_static needs {math.ceil(model.share / LARGEST_FIT * symbols)}"
            )
        return model

    @cached_property
    def space(self) -> DelaySpace:
        """The space of delays in which its channels lie."""
        return delay_space(self.bins, self.grid.used.cpu().numpy().tobytes(), self.streams.device)

    @property
    def share(self) -> float:
        """The share of the noise that the fit absorbs."""
        return self.streams.shape[2] * min(self.space.basis.shape[1], self.grid.delay_period) / self.grid.num_elements

    def fit(self, received: Tensor) -> tuple["StaticModel", Tensor]:
        """The model with any further delays that `received` [P, S, Nr] shows, and its channel."""
        model = self
        correlation = product(self.streams.mH, received)
        energy = self._energy(received)
        channel = torch.zeros_like(correlation)
        for search in range(1, SEARCHES + 1):
            step, energy = model._solve(correlation, energy)
            channel += step
            correlation.baddbmm_(self.gram, step, alpha=-1)
            wider = replace(model, bins=model.bins | _static_delays(correlation, self.grid))
            if wider.bins == model.bins or search == SEARCHES or wider.share > LARGEST_FIT:
                break
            model = wider
        return model, channel

    def without(self, received: Tensor, channel: Tensor | None = None) -> Tensor:
        """`received` less that `channel`, or else less the one that fits it best."""
        if channel is None:
            channel, _ = self._solve(product(self.streams.mH, received), self._energy(received))
        rest = received.clone()
        in_blocks(lambda out, streams, part: out.baddbmm_(streams, part, alpha=-1), rest, self.streams, channel)
        return rest

    def _energy(self, received: Tensor) -> float:
        return float(squared_norm(received.flatten(1))[self.grid.used].double().sum())

    @cached_property
    def _on_nodes(self) -> tuple[Tensor, Tensor]:
        """The basis [K, D] and the gram [K, rank, rank], which give the same normal equations as all subcarriers."""
        basis, nodes, weights = self.space
        gram = self.gram
        if weights is not None:
            parts = product(weights, torch.view_as_real(gram).flatten(1))
            gram = torch.view_as_complex(parts.unflatten(1, (*gram.shape[1:], 2)))
        return basis[nodes], gram

    def _solve(self, correlation: Tensor, energy: float) -> tuple[Tensor, float]:
        """By conjugate gradients, the channel that solves `gram channel = correlation`, and the energy left."""
        basis = self.space.basis
        rows, gram = self._on_nodes
        residual = inner(basis, correlation.flatten(1))
        taps = torch.zeros_like(residual)
        direction = residual.clone()
        norm = _dot(residual, residual)
        rounding = 1e-12 * energy
        for _ in range(basis.shape[1] if norm else 0):  # About five iterations are usual.
            image = rows.mH @ torch.bmm(gram, (rows @ direction).view(len(rows), *correlation.shape[1:])).flatten(1)
            length = norm / _dot(direction, image)
            taps.add_(direction, alpha=length)
            residual.sub_(image, alpha=length)
            removed = length * norm
            previous = norm
            norm = _dot(residual, residual)
            energy -= removed
            # Single precision blurs what is left, so the smallest credible amount stands in for it.
            if removed < max(LAST_STEP * (energy - 1e6 * rounding), rounding) or not norm:
                break
            direction = residual.add(direction, alpha=norm / previous)
        return product(basis, taps).view_as(correlation), energy


def _dot(left: Tensor, right: Tensor) -> float:
    """The real inner product of two matrices. Their rows' sums are added in double precision."""
    products = torch.view_as_real(left) * torch.view_as_real(right)
    return float(products.sum((1, 2)).sum(dtype=torch.float64))


def _static_delays(correlation: Tensor, grid: ResourceGrid) -> set[int]:
    """The bins, with their guards, of what the `correlation` [P, rank, Nr] still shows above the noise."""
    size = len(correlation)
    pairs = correlation.flatten(1)
    profile = squared_norm(torch.fft.ifft(pairs * taper(size, pairs.device).float()[:, None], dim=0))
    # What stays behind is spread over the frame as noise, so only a return that rivals the noise is worth a fit.
    found = profile > (2 + 20 / pairs.shape[1] ** 0.5) * profile[profile > 0].median().nan_to_num()
    delays = found.nonzero()[:, 0].double()
    bins = (grid.signed(delays[grid.is_unambiguous(delays)]) + grid.origin).round().long().tolist()
    return {each + offset for each in bins for offset in range(-GUARD_BINS, GUARD_BINS + 1)}
