"""Parting a frame into echoes: one for each stretch of delay and each band of Doppler within it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from fdisac_torch.model import plus_identity
from fdisac_torch.slots.algebra import squared_norm
from fdisac_torch.slots.delays import DelayProfile, delay_filters, local_profile, split_into_stretches
from fdisac_torch.slots.dopplers import NOISE_EDGE_MARGIN, find_dopplers, group_dopplers, wrapped
from fdisac_torch.slots.ranging import DelayBasis
from fdisac_torch.slots.resource_grid import ResourceGrid
from fdisac_torch.slots.virtual_array import VirtualSlot


@dataclass(frozen=True)
class Echo:
    """Everything in one band of Doppler and one stretch of delay. It may hold several targets that differ in angle."""

    basis: DelayBasis
    doppler: float  # in cycles a round
    shapes: Tensor  # [rounds, D]: how each of its Doppler looks turns over the frame, the strongest first
    looks: Tensor  # [D, J, M] in `basis`, in unit white noise
    by_round: Tensor  # [J, rounds, M], less the other Dopplers
    gain: float  # a ray of gain α puts the energy `gain |α|² ‖response‖²` into `looks`

    @cached_property
    def energy(self) -> float:
        """Above the noise."""
        return float(self.looks.norm()) ** 2 - self.looks.numel()

    def by_delay(self, passed: Tensor | None = None) -> Tensor:
        """The looks as [J, channels], through the spatial filter `passed` [M, C] if given."""
        return (self.looks if passed is None else self.looks @ passed).transpose(0, 1).flatten(1)

    def over_symbols(self, grid: ResourceGrid) -> Tensor:
        """`shapes` on the frame's symbols, [S, D], as if every symbol had a gain of 1."""
        by_round = self.shapes / grid.round_gain.sqrt().clamp(min=1e-3)[:, None]
        return (by_round[:, None] * _within_round(grid, self.doppler)[:, None]).flatten(0, 1)


def find_echoes(slot: VirtualSlot, profile: DelayProfile, stretches: list[range], doppler_span: float) -> list[Echo]:
    """The echoes in `stretches`, the strongest first. Dopplers within `doppler_span` of each other may be one echo."""
    grid, device = slot.grid, slot.samples.device
    if not stretches:
        return []
    bases = [DelayBasis.of(stretch, grid.used) for stretch in stretches]
    project = torch.cat([basis.vectors for basis in bases], 1).mH.to(slot.samples.dtype)
    sizes = [basis.vectors.shape[1] for basis in bases]
    if len(stretches) > 1:  # each stretch loses what the others leak into it
        bins = torch.tensor([place for stretch in stretches for place in stretch], device=device)
        atoms, filters = delay_filters(slot, bins, profile.energy)
        own = torch.block_diag(
            *(atoms.real.new_ones(size, 2 * len(each)) for size, each in zip(sizes, stretches, strict=True))
        )
        project = project - (project @ atoms * (1 - own)) @ filters
    data = (project @ slot.samples.flatten(1)).to(torch.complex128)
    data = data.unflatten(1, (-1, grid.turns, slot.samples.shape[-1]))
    data = data / grid.round_gain.sqrt().clamp(min=1e-3)[:, None, None]
    echoes = [
        echo
        for basis, part in zip(bases, data.split(sizes), strict=True)
        for echo in _by_doppler(grid, basis, part, doppler_span)
    ]
    return sorted(echoes, key=lambda echo: -echo.energy)


def synthesize(grid: ResourceGrid, echoes: list[Echo]) -> tuple[Tensor, Tensor]:
    """The samples that `echoes` explain, as if every symbol had a gain of 1: vectors [P, J] times gains [J, S, M]."""
    gains = [torch.einsum("sd,djm->jsm", echo.over_symbols(grid), echo.looks) for echo in echoes]
    return torch.cat([echo.basis.vectors for echo in echoes], 1).to(torch.complex64), torch.cat(gains)


def _within_round(grid: ResourceGrid, doppler: float) -> Tensor:
    """How a ray's phase turns over the symbols of one round, [turns], of unit norm."""
    times = torch.arange(grid.turns, dtype=torch.float64, device=grid.used.device) / grid.turns
    return torch.exp(2j * math.pi * doppler * times) / math.sqrt(grid.turns)


def _by_doppler(grid: ResourceGrid, basis: DelayBasis, data: Tensor, span: float) -> list[Echo]:
    """The echoes in one stretch's `data` [J, rounds, turns, M]."""
    summed = data.sum(2) / math.sqrt(grid.turns)
    series = summed.transpose(0, 1).flatten(1)
    dopplers = find_dopplers(series, grid)
    tones, groups = (
        grid.tones(dopplers + 1e-5 * (dopplers == 0) * grid.static_removed),
        group_dopplers(dopplers, span, len(series)),
    )
    unmix, echoes = torch.linalg.pinv(tones), []
    amplitudes = unmix @ series
    energies = squared_norm(amplitudes) * squared_norm(tones.T)
    for group in groups:
        offsets = wrapped(dopplers[group] - dopplers[group[0]])
        doppler = wrapped(
            float(dopplers[group[0]] + (offsets * energies[group]).sum() / energies[group].sum().clamp(min=1e-300))
        )
        # Orthonormal filters that null the other groups, turned so that their outputs fade independently.
        filters = torch.linalg.qr(unmix[group].mH).Q.mH
        strengths, turn = torch.linalg.eigh((filters @ series) @ (filters @ series).mH)
        filters = turn.flip(1).mH @ filters
        shapes = tones[:, group] @ torch.linalg.inv(filters @ tones[:, group])
        kept = max(1, int((strengths > NOISE_EDGE_MARGIN * series.shape[1]).sum()))
        filters, shapes = filters[:kept], shapes[:, :kept]

        # Antennas that take turns see the target at different times, which its Doppler undoes.
        aligned = summed if grid.turns == 1 else _within_round(grid, doppler).conj() @ data
        others = [index for index in range(len(dopplers)) if index not in group]
        by_round = aligned - tones[:, others] @ (unmix[others] @ aligned)
        passed = squared_norm((filters @ tones[:, group]).T)
        gain = (
            float((passed * energies[group]).sum() / energies[group].sum().clamp(min=1e-300))
            * int(grid.used.sum())
            * grid.turns
        )
        echo = Echo(basis, doppler, shapes, (filters @ aligned).transpose(0, 1), by_round, gain)
        echoes += _by_delay(echo) if len(groups) > 1 else [echo]
    return echoes


def _by_delay(echo: Echo) -> list[Echo]:
    """A stretch that several Dopplers share is more than each one's own, which may also be several."""
    basis, looks = echo.basis, echo.by_delay()
    probes = basis.probes[::2] / basis.probes[::2].norm(dim=1, keepdim=True)
    profile = local_profile(squared_norm(probes @ looks) - looks.shape[1], looks.shape[1])
    runs = split_into_stretches(profile, periodic=False) or [range(len(probes))]
    parts = [basis.part(run) for run in runs]
    # The MMSE estimate of each run's share, so that a strong one does not leak into its neighbour.
    priors = [basis.covariance(run, profile.energy / looks.shape[1]) for run in runs]
    inverse = torch.linalg.inv(plus_identity(torch.stack(priors).sum(0), profile.energy.new_ones(())))
    echoes = []
    for (part, vectors), prior in zip(parts, priors, strict=True):
        project = vectors.mH - vectors.mH @ (torch.stack(priors).sum(0) - prior) @ inverse
        by_round = (project @ echo.by_round.flatten(1)).unflatten(1, echo.by_round.shape[1:])
        echoes.append(replace(echo, basis=part, looks=project @ echo.looks, by_round=by_round))
    return echoes
