"""The paper's coarse stage: `‖ΓΨ‖²` for every angle and spread, from one table Υ of ray pairs.

The tables `υ₂ = aᴴ ΓᴴΓ a'` and `υ₃ = a'ᴴ a` are 2-D FFTs of `Gᴴ ΓᴴΓ G` and `Gᴴ G`. The FFT is linear, so it is
applied to G once for each array, and each covariance then costs only the band of Υ that a target can cover.
"""

import math
from typing import NamedTuple

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from fdisac_torch.estimation.backend import replaceable
from fdisac_torch.estimation.coarse.peaks import Spectrum, deepest_minima, lit_compactness
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import DISTRIBUTIONS, Array, Distribution, SignatureModel, cached_tables, manifold

MAX_COARSE_SPREAD = math.radians(10)  # This is the paper's range. The table's cost grows with it.
MIN_FFT_SIZE = 512  # This keeps 15 steps of spread on small arrays.
# Kernels other than the box cost an FFT each, so only this many spreads are tried.
NUM_KERNELS = 10
# Tables are built for a few items at a time, so that they stay in the processor's cache.
TABLE_ENTRIES = 2**18


def default_fft_size(array: Array) -> int:
    """About ten angles a beamwidth."""
    return max(MIN_FFT_SIZE, 2 * manifold.grid_size(array))


def fft_spectrum(
    model: SignatureModel, weight: Tensor, sector: tuple[float, float], fft_size: int | None = None
) -> Spectrum:
    """The spectrum for `weight = ΓᴴΓ` [B, N, N] in the working basis, over the angles of `sector`."""
    beam = _beam_tables(model, sector, fft_size or default_fft_size(model.array))
    projected = projected_norms(beam, weight, model.distribution)
    spreads = beam.half_widths * beam.step
    return Spectrum(projected.div_(beam.norm).clamp_(min=1e-300), beam.compactness, beam.angles, spreads)


class BeamTables(NamedTuple):
    """The tables that depend on the array and the beam alone. A band is [B or 1, rays, width]."""

    step: float
    angles: Tensor
    half_widths: Tensor  # In steps of the grid.
    steering: Tensor
    overlap: Tensor  # The band of Υ₃.
    gain: Tensor  # [B or 1, rays]
    lit_overlap: Tensor  # The band of Υ₁ ⊙ Υ₃.
    norm: Tensor  # ‖Ψ‖², [B or 1, angles, spreads]
    compactness: Tensor


@replaceable
def projected_norms(beam: BeamTables, weight: Tensor, distribution: Distribution) -> Tensor:
    """`‖ΓΨ‖²` [B, angles, spreads], as sums over the band of the paper's table Υ."""
    band = _band(beam.steering, weight, beam.overlap.shape[1])[:, : len(beam.overlap)]
    return _sums(band.mul_(beam.lit_overlap).real, distribution, beam.half_widths)


@cached_tables
def _beam_tables(model: SignatureModel, sector: tuple[float, float], size: int) -> BeamTables:
    step = 2 * math.pi / size
    device = model.gain.device
    first = math.ceil(sector[0] / step - 1e-9)
    last = max(first, min(math.floor(sector[1] / step + 1e-9), first + size - 1))
    margin = math.ceil(MAX_COARSE_SPREAD * model.distribution.reach / step)
    rays = range(first - margin, last + margin + 1)
    width = 2 * margin + 1
    if model.distribution is DISTRIBUTIONS["uniform"]:
        half_widths = torch.arange(margin + 1, dtype=torch.float64, device=device)
        # A box of 2h + 1 rays has the variance of a uniform density of this half-width.
        half_widths = (half_widths * (half_widths + 1)).sqrt()
    else:
        shares = torch.linspace(0, 1, NUM_KERNELS, dtype=torch.float64, device=device) ** 1.5
        half_widths = shares * MAX_COARSE_SPREAD / step

    steering, overlap = _geometry(model.array, size, rays, width, device)
    gain = model.gain_on_circle(size).detach()[:, torch.arange(rays[0], rays[-1] + 1, device=device) % size]
    pair_gain = gain[..., None] * _padded(gain, width).unfold(-1, width, 1)[:, : len(rays)]
    lit_overlap = pair_gain * overlap.conj()
    traces = pair_gain * (overlap[:, :1] * _padded(overlap[:, 0], width).unfold(0, width, 1)[: len(rays)]).real
    norm = _sums((overlap * lit_overlap).real, model.distribution, half_widths)
    trace_squared = _sums(traces, model.distribution, half_widths)
    angles = torch.arange(first, last + 1, dtype=torch.float64, device=device) * step
    compactness = lit_compactness((norm / trace_squared).clamp(1e-6, 1), model, angles, half_widths * step)
    # The kernels read these along the angles.
    overlap = overlap.T.contiguous().T
    compactness = compactness.mT.contiguous().mT
    norm = (norm + 1e-300).mT.contiguous().mT
    return BeamTables(step, angles, half_widths, steering, overlap, gain, lit_overlap, norm, compactness)


def _sums(band: Tensor, distribution: Distribution, half_widths: Tensor) -> Tensor:
    """Of a symmetric table's `band`, under the density at each centre and spread, [B, centres, spreads]."""
    if distribution is DISTRIBUTIONS["uniform"]:
        return _box_sums(band).abs()
    sums = _kernel_sums(band, distribution, half_widths).abs()
    # An FFT spreads the rounding errors of the largest sums over all, and those must not pass for minima.
    return sums + 1e-15 * sums.amax(-2, keepdim=True)


@cached_tables
def _geometry(array: Array, size: int, rays: range, width: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The steering vectors of `rays`, padded for `_band`, and the band of `aᴴ a'` [rays, width]."""
    indices = torch.arange(rays[0], rays[-1] + 1, device=device) % size
    steering = _padded(manifold.steering_table(array, size, device)[indices].T, width).T.contiguous()
    identity = torch.eye(array.num_antennas, dtype=steering.dtype, device=device)
    return steering, _band(steering, identity[None], width)[0, : len(rays)].contiguous()


def _padded(values: Tensor, width: int) -> Tensor:
    return torch.nn.functional.pad(values, (0, 2 * width))


def _band(steering: Tensor, weight: Tensor, width: int) -> Tensor:
    """`a_iᴴ W a_(i+d)` for `d < width`, [B, nearly all rows, width], as products of short blocks of rays."""
    batch, size, _ = weight.shape
    height = max(1, width // 4)
    right = steering.unfold(0, height + width, height)
    left = steering[: len(right) * height].conj() @ weight.transpose(0, 1).flatten(1)
    blocks = left.view(-1, height * batch, size) @ right
    row = height + width
    diagonals = blocks.as_strided((batch, len(blocks), height, width), (row, blocks.stride(0), row * batch + 1, 1))
    return diagonals.flatten(1, 2)


def _box_sums(band: Tensor) -> Tensor:
    """Sums of a symmetric table over every box on its diagonal, [B, centres, half-widths], at constant cost each.

    Running sums stay inside the band, so a strong target does not cost a distant weak one its digits.
    """
    batch, rows, width = band.shape
    # A hook is the first row and the first column of the box that starts at a ray.
    hooks = band.cumsum(-1).mul_(2).sub_(band[..., :1])
    # A box is the sum of the hooks that end where it ends, and those lie on an anti-diagonal.
    hooks = torch.nn.functional.pad(hooks, (0, 0, width - 1, 0))
    nested = hooks.as_strided((batch, rows, width), (hooks.stride(0), width, width - 1), width - 1)
    by_end = nested.flip(-1).cumsum_(-1).contiguous()  # [last ray, size - 1]
    margin = width // 2
    return by_end.as_strided((batch, rows - 2 * margin, margin + 1), (rows * width, width, width + 2), margin * width)


def _kernel_sums(band: Tensor, distribution: Distribution, spreads: Tensor) -> Tensor:
    """The same sums weighted by the density, [B, centres, spreads]: one FFT correlation along each diagonal."""
    _, rows, width = band.shape
    length = int(next_fast_len(rows, real=True))
    offsets = torch.arange(width, device=band.device) - width // 2
    diagonals = torch.fft.rfft(band, length, 1).transpose(0, 1)
    sums = []
    for spread in spreads:
        density = distribution.shape(offsets / spread.clamp(min=1e-3))
        pairs = density[:, None] * torch.nn.functional.pad(density, (0, width - 1)).unfold(0, width, 1)
        pairs[:, 1:] *= 2
        kernel = torch.fft.rfft(pairs, length, 0).conj()
        sums.append(torch.fft.irfft((diagonals @ kernel[..., None])[..., 0].T, length)[:, : rows - width + 1])
    return torch.stack(sums, -1)


def fft_candidates(observation: Observation, count: int, fft_size: int | None = None) -> tuple[Tensor, Tensor, Tensor]:
    """The deepest minima with Zoubir's `Γ = R̂⁻¹`: centres and spreads [B, 1, count], and prominences in dB."""
    model = observation.model
    sector = observation.sector
    size = fft_size or default_fft_size(model.array)
    band = (sector[1] - sector[0]) * 2 * MAX_COARSE_SPREAD * model.distribution.reach * (size / (2 * math.pi)) ** 2
    at_once = max(1, int(TABLE_ENTRIES / max(band, size)))
    weights = observation.noise_filter(2)
    found = []
    for first in range(0, len(observation), at_once):
        block = slice(first, first + at_once)
        spectrum = fft_spectrum(model.take(block), weights[block], sector, size)
        found.append(deepest_minima(spectrum, count, observation.num_antennas))
    angle, spread, prominence = found[0] if len(found) == 1 else map(torch.cat, zip(*found, strict=True))
    return angle[:, None], spread[:, None], prominence


def display_spectrum(observation: Observation) -> tuple[Tensor, Tensor, Tensor]:
    """The first item's spectrum, finely sampled: angles [A] and spreads [Σ] in degrees, and levels [A, Σ] in dB."""
    first = observation.take(slice(1))
    size = max(2048, default_fft_size(first.model.array))
    spectrum = fft_spectrum(first.model, first.noise_filter(2), first.sector, size)
    return spectrum.angles.rad2deg(), spectrum.spreads.rad2deg(), -5 * spectrum.cost[0].log10()
