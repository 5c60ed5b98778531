"""Each group of peaks as an echo: its own part of the frame, free of the others."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model import wrapped
from fdisac_torch.slots.algebra import delay_atoms, squared_norm
from fdisac_torch.slots.detect import Detections
from fdisac_torch.slots.frame import Frame
from fdisac_torch.slots.group.delays import STEPS_PER_BIN, DelayBasis, delay_basis
from fdisac_torch.slots.group.dopplers import Band, Tones, find_bands
from fdisac_torch.slots.group.links import FAINT_PART, Extents, linked, speed_gap

WIDEST_BLUR = math.radians(3)  # more would link people whom a small array cannot part again
MARGIN_BINS = 3.0  # around a group's peaks, for the parts of an object that have faded below the threshold


@dataclass(frozen=True)
class Echo:
    """Everything in one band of Doppler and one stretch of delay. It may hold several objects that differ in angle."""

    basis: DelayBasis
    first_delay: float  # in bins: that of the basis's first step
    steps: tuple[int, int]  # of the basis, between which the peaks lie
    band: Band
    tones: Tones
    looks: Tensor  # [D, J, M]: through the band's filters and in `basis`, in unit white noise
    energy: float  # over the noise
    beam: Tensor  # [M], that of its strongest peak
    multipath: float  # the share of it that came over two directions
    peak: int  # the strongest of its group

    @property
    def edges(self) -> list[float]:
        """The first and last delay of its peaks, in bins."""
        return [self.first_delay + each / STEPS_PER_BIN for each in self.steps]


def echoes_of(frame: Frame, found: Detections) -> list[Echo]:
    """The echoes of the direct peaks, the strongest first."""
    (kept,), grid = found.is_direct.nonzero().T, frame.grid
    peaks, samples = found.peaks.take(kept), found.residual.samples
    if not len(peaks):
        return []
    direction = found.beams.directions.T[peaks.beam]
    places = (peaks.delay, peaks.delay_spread, peaks.doppler, peaks.doppler_spread)
    # A peak places its rays only to a part of a cell. What is linked too readily here is parted again when measured.
    half_width = found.beams.half_width
    blur = min(half_width, max(half_width / 4, WIDEST_BLUR)) + half_width * peaks.energy.rsqrt()
    extents = Extents(
        peaks.energy, direction, blur[:, None].expand_as(direction), *places[:3], places[3] + 0.25 / len(grid.times)
    )
    groups = linked(frame, extents)
    spans = [_span(group, peaks.energy, places, len(grid.used)) for group in groups]

    used = grid.used.cpu().numpy().tobytes()
    bases = [delay_basis(math.ceil(2 * (span[1] + MARGIN_BINS)), used, samples.device) for span in spans]
    firsts = [
        span[0] - (basis.atoms.shape[1] - 1) / (2 * STEPS_PER_BIN) for span, basis in zip(spans, bases, strict=True)
    ]
    shifts = delay_atoms(peaks.delay.new_tensor(firsts), len(grid.used)).to(samples.dtype)
    project = torch.cat([basis.vectors * shift[:, None] for basis, shift in zip(bases, shifts.T, strict=True)], 1)
    # What is left after subtracting all echoes, with the group's own put back.
    sizes, group_of = [basis.vectors.shape[1] for basis in bases], torch.full_like(found.peaks.beam, -1)
    for index, group in enumerate(groups):
        group_of[kept[group]] = index
    is_own = torch.repeat_interleave(group_of.new_tensor(sizes))[:, None] == group_of[found.fitted.owner]
    own = torch.tensordot(project.mH @ found.fitted.by_subcarrier * is_own, found.fitted.series, 1)
    series = (own + found.residual.along(project)).to(torch.complex128)

    echoes = []
    for group, span, basis, first, part in zip(groups, spans, bases, firsts, series.split(sizes), strict=True):
        middle, reach = basis.atoms.shape[1] // 2, round(STEPS_PER_BIN * span[1])
        steps, tones = (middle - reach, middle + reach), Tones.around(grid, *span[2:])
        energy, peak = float(peaks.energy[group].sum()), int(kept[group[0]])
        bands = find_bands(part.transpose(0, 1).flatten(1), tones, grid, speed_gap(frame))
        for band in bands or [_lone_tone(found, peak, part, tones)]:
            aligned = found.residual.aligned(part[None], peaks.delay.new_tensor([band.doppler]))[0]
            looks = (band.filters @ aligned).transpose(0, 1)
            if len(bands) > 1:
                energy = max(1.0, float(squared_norm(looks).sum()) - looks.numel())
            echoes.append(
                Echo(
                    basis,
                    first,
                    steps,
                    band,
                    tones,
                    looks,
                    energy,
                    found.beams.vectors[found.peaks.beam[peak]],
                    float(found.multipath[peak]),
                    peak,
                )
            )
    return sorted(echoes, key=lambda echo: -echo.energy)


def _span(group: list[int], energy: Tensor, places: tuple[Tensor, ...], size: int) -> tuple[float, float, float, float]:
    """The centre and half-width of a group in delay, and in Doppler, without its faintest peaks."""
    notable = [each for each in group if energy[each] >= FAINT_PART**2 * energy[group[0]]]
    span = []
    for centre, spread, period in zip(places[::2], places[1::2], (size, 1), strict=True):
        offsets, spread = wrapped(centre[notable] - centre[group[0]], period), spread[notable]
        low, high = float((offsets - spread).min()), float((offsets + spread).max())
        span += [float(centre[group[0]]) + (low + high) / 2, (high - low) / 2]
    return span[0], min(span[1], size / 2 - MARGIN_BINS - 1), span[2], span[3]


def _lone_tone(found: Detections, peak: int, series: Tensor, tones: Tones) -> Band:
    """The Doppler of an echo that shows only in its peak's beam, from its `series` [J, rounds, turns M]."""
    aligned = found.residual.aligned(series[None], found.peaks.doppler[peak, None])[0]
    spectrum = tones.spectrum((aligned @ found.beams.vectors[found.peaks.beam[peak]].conj().to(series.dtype)).T)
    best = int(spectrum.argmax())
    return Band(tones.at_peak(spectrum.tolist(), best), 0.0, tones.units[best, None].conj(), float(tones.norms[best]))
