"""Cancelling leakage and clutter: the least-squares fit of one static MIMO channel to a whole frame.

Data symbols spread a static return over every Doppler, so a mean over the symbols cannot remove it. A slot is too
short to fix a channel on each subcarrier alone, so the channel is held to the delays that static returns can have.
"""

import math
from functools import lru_cache

import torch
from torch import Tensor

from fdisac_torch.model import NR_SYMBOL_STRETCH
from fdisac_torch.slots.algebra import delay_atoms, orthonormal_span, outer_mean, squared_norm, taper
from fdisac_torch.slots.resource_grid import ResourceGrid

# In bins, around the cyclic prefix and any static return beyond it. Each more takes a little of every mover.
GUARD_BINS = 2
# Of the delay basis, relative to its largest eigenvalue. It lets a static return stand 70 dB above the noise.
BASIS_TOLERANCE = 1e-7
# Conjugate gradients end when a step removes less than this share of what is left.
LAST_STEP = 2e-3
MAX_STEPS = 40  # about six are usual
SEARCHES = 3  # for static returns beyond the prefix; each sees 30 dB further down
# Of the frame's resource elements. A larger fit would take most of each mover with it.
LARGEST_FIT = 0.6


def cancel_static(received: Tensor, transmitted: Tensor, grid: ResourceGrid) -> tuple[Tensor, float, int]:
    """`received` [P, S, Nr] less the static channel from `transmitted` [P, S, Nt], both complex64 and on `grid`.

    Also returns the share of the noise that the fit took with it, and the number of streams that were sent.
    """
    streams = _whitened(transmitted * grid.used[:, None, None] if not grid.used.all() else transmitted)
    size, rank = len(streams), streams.shape[-1]
    adjoint = streams.mH.contiguous().resolve_conj()
    gram, correlation = adjoint @ streams, adjoint @ received
    prefix = min(size * grid.subcarriers.step * (NR_SYMBOL_STRETCH - 1), grid.delay_period)
    bins = set(range(-GUARD_BINS, math.ceil(prefix) + GUARD_BINS + 1))
    energy, channel = float(squared_norm(received)[grid.used].double().sum()), torch.zeros_like(correlation)

    def basis_of(delays: set[int]) -> tuple[Tensor, float]:
        basis = _delay_basis(tuple(sorted(delays)), tuple(grid.used.tolist()), streams.device)
        return basis, rank * min(basis.shape[1], grid.delay_period) / grid.num_elements

    basis, share = basis_of(bins)
    if share > LARGEST_FIT:
        raise ValueError(
            f"the frame is too short to tell static from moving: it has {streams.shape[1]} symbols, and with "
            f"{rank} streams remove_static needs {math.ceil(share / LARGEST_FIT * streams.shape[1])}"
        )
    for search in range(1, SEARCHES + 1):
        step, energy = _conjugate_gradients(basis, gram, correlation, energy)
        channel += step
        correlation -= gram @ step
        beyond = _static_delays(correlation, grid) - bins
        if not beyond or search == SEARCHES or basis_of(bins | beyond)[1] > LARGEST_FIT:
            break
        bins |= beyond
        basis, share = basis_of(bins)
    return torch.baddbmm(received, streams, channel, alpha=-1), share, rank


def _whitened(transmitted: Tensor) -> Tensor:
    """Uncorrelated streams of unit power [P, S, rank]: a beam would otherwise slow the iteration."""
    powers, directions = torch.linalg.eigh(outer_mean(transmitted, transmitted))
    kept = powers > 1e-6 * powers[-1]
    return transmitted @ (directions[:, kept].conj() / powers[kept].sqrt()).to(transmitted.dtype)


@lru_cache(maxsize=8)
def _delay_basis(bins: tuple[int, ...], used: tuple[bool, ...], device: torch.device) -> Tensor:
    """An orthonormal basis [P, D], over the used subcarriers, of every delay within `bins`."""
    delays = torch.tensor([each + half for each in bins for half in (-0.25, 0.25)], dtype=torch.float64, device=device)
    atoms = delay_atoms(delays, len(used)) * torch.tensor(used, device=device)[:, None]
    return orthonormal_span(atoms, BASIS_TOLERANCE).to(torch.complex64)


def _conjugate_gradients(basis: Tensor, gram: Tensor, correlation: Tensor, energy: float) -> tuple[Tensor, float]:
    """The channel [P, rank, Nr] within `basis` that solves `gram channel = correlation`, and the energy left."""
    adjoint = basis.mH.contiguous().resolve_conj()

    def on_subcarriers(taps: Tensor) -> Tensor:
        return (basis @ taps).view_as(correlation)

    residual = adjoint @ correlation.flatten(1)
    taps, direction, norm = torch.zeros_like(residual), residual.clone(), _dot(residual, residual)
    rounding = 1e-12 * energy
    for _ in range(MAX_STEPS if norm else 0):
        image = adjoint @ (gram @ on_subcarriers(direction)).flatten(1)
        length = norm / _dot(direction, image)
        taps.add_(direction, alpha=length)
        residual.sub_(image, alpha=length)
        removed, previous, norm = length * norm, norm, _dot(residual, residual)
        energy -= removed
        # Single precision blurs what is left, so the smallest credible amount stands in for it.
        if removed < max(LAST_STEP * (energy - 1e6 * rounding), rounding) or not norm:
            break
        direction = residual.add(direction, alpha=norm / previous)
    return on_subcarriers(taps), energy


def _dot(left: Tensor, right: Tensor) -> float:
    return float((torch.view_as_real(left) * torch.view_as_real(right)).sum(dtype=torch.float64))


def _static_delays(correlation: Tensor, grid: ResourceGrid) -> set[int]:
    """The bins, with their guards, of what the `correlation` [P, rank, Nr] still shows above the noise."""
    size, pairs = len(correlation), correlation.flatten(1)
    profile = squared_norm(torch.fft.ifft(pairs * taper(size, pairs.device).float()[:, None], dim=0))
    # What stays behind is spread over the frame as noise, so only a return that rivals the noise is worth a fit.
    found = (
        profile > (2 + 20 / pairs.shape[1] ** 0.5) * profile[profile > 0].median().nan_to_num()
    ) & grid.unambiguous()
    bins = grid.signed(found.nonzero()[:, 0].double()).round().long().tolist()
    return {each + offset for each in bins for offset in range(-GUARD_BINS, GUARD_BINS + 1)}
