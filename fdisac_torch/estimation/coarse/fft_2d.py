"""The coarse stage in azimuth and elevation: Capon's null spectrum as a two-dimensional Fourier series.

One FFT gives the series, and a zero-padded one evaluates it on a fine grid, averaged over a small cluster.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import max_pool2d, pad

from fdisac_torch.estimation.coarse.fft import MAX_COARSE_SPREAD
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import (
    SignatureModel,
    circles_of,
    density_series,
    is_in_front,
    manifold,
    on_circle,
    quadratic_forms_on_grid,
)

# Of the largest eigenvalue. Less loading breaks a faded target into several peaks, and more merges neighbours.
PEAK_LOADING = 3e-3
NUM_SPREADS = 8  # So many are tried on each axis, up to MAX_COARSE_SPREAD.
RISE = 2.0  # A target reaches as far as the spectrum's mean over it stays within this factor of its lowest.
PATH_POINTS = 12  # So many points between two peaks are searched for the dip that parts them.


def null_spectrum(observation: Observation) -> Tensor:
    """`aᴴ R̂⁻¹ a / aᴴ a` [B, E, Z] on the MST's grid of rays, loaded, and about 1 where there is only noise."""
    array = observation.model.array
    weight = observation.noise_filter(1, PEAK_LOADING * observation.eigenvalues[:, -1])
    weight = manifold.to_antenna_basis(array, weight)
    identity = torch.eye(weight.shape[-1], dtype=weight.dtype, device=weight.device)[None]
    forms = quadratic_forms_on_grid(array, torch.cat([weight, identity]), 2)
    gain = forms[-1]
    least_gain = 1e-3 * float(gain.max())
    spectrum = forms[:-1] / gain.clamp(min=least_gain)
    # A direction in which the elements are deaf must not pass for a null.
    return spectrum.where(gain >= least_gain, spectrum + 1)


def fine_map(
    observation: Observation, spectrum: Tensor, blur: float, size: int | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """Azimuths [Z'] and elevations [E'] in view, and `spectrum` there in dB below 1, averaged over ± `blur` radians."""
    model = observation.model
    device = spectrum.device
    _, rows, columns = spectrum.shape
    sizes = [max(size or 0, 2 * each) // 2 * 2 for each in (rows, columns)]
    series = torch.fft.fftshift(torch.fft.rfft2(spectrum, norm="forward"), 1)
    row_orders = torch.arange(rows, device=device)[:, None] - rows // 2
    column_orders = torch.arange(series.shape[2], device=device)
    series = series * torch.sinc(blur / math.pi * row_orders) * torch.sinc(blur / math.pi * column_orders)
    series = torch.fft.ifftshift(pad(series, (0, 0, *[(sizes[0] - rows) // 2] * 2)), 1)
    values = torch.fft.irfft2(series, sizes, norm="forward")
    places = []
    for count, (low, high) in zip(reversed(sizes), model.views(observation.sector), strict=True):
        first = math.ceil(low * count / (2 * math.pi))
        last = min(math.floor(high * count / (2 * math.pi)), first + count - 1)
        places.append(torch.arange(first, max(first, last) + 1, device=device))
    azimuth, elevation = (
        2 * math.pi * each.double() / count for each, count in zip(places, reversed(sizes), strict=True)
    )
    levels = -10 * values[:, places[1] % sizes[0]][:, :, places[0] % sizes[1]].clamp(min=1e-12).log10()
    return azimuth, elevation, levels * is_in_front(model.array.elements[0], azimuth, elevation[:, None])


def display_map(observation: Observation) -> tuple[Tensor, Tensor, Tensor]:
    """`fine_map` of the null spectrum, every half degree."""
    return fine_map(observation, null_spectrum(observation), 0.0, 720)


def fft_2d_candidates(observation: Observation, count: int, fft_size: int | None) -> tuple[Tensor, Tensor, Tensor]:
    """Centres and spreads [B, 2, count] of the most prominent peaks, and their prominence [B, count] in dB."""
    model = observation.model
    spectrum = null_spectrum(observation)
    azimuth, elevation, levels = fine_map(observation, spectrum, model.half_beamwidth / 3, fft_size)
    is_peak = levels == max_pool2d(levels, 3, 1, 1)
    heights, index = levels.where(is_peak, levels - 1000).flatten(1).topk(min(2 * count + 8, levels[0].numel()))
    places = torch.stack([index // len(azimuth), index % len(azimuth)]).double()

    # A peak stands out by the dip on the straight way to each higher one, and at most by its own height.
    steps = torch.linspace(0, 1, PATH_POINTS, dtype=places.dtype, device=places.device)
    rows, columns = torch.lerp(places[..., None, None], places[:, :, None, :, None], steps).round().long()
    dips = levels.flatten(1).gather(1, (rows * len(azimuth) + columns).flatten(1)).view_as(rows).amin(-1)
    is_higher = torch.ones_like(dips[0], dtype=torch.bool).tril(-1)
    prominence, chosen = (heights - dips.masked_fill(~is_higher, 0).amax(-1)).topk(count)
    index = index.gather(1, chosen)
    centre = torch.stack([azimuth[index % len(azimuth)], elevation[index // len(azimuth)]], 1)
    return centre, _spreads(model, spectrum, centre), prominence.clamp(min=0)


def _spreads(model: SignatureModel, spectrum: Tensor, centre: Tensor) -> Tensor:
    """The largest cluster [B, 2, K] about each centre that stays within the spectrum's null."""
    spreads = torch.linspace(0, 1, NUM_SPREADS + 1, dtype=centre.dtype, device=centre.device)[1:] * MAX_COARSE_SPREAD
    across, up = (
        on_circle(density_series(model.distribution, centre[:, axis, :, None], spreads, modes), size)
        for axis, (modes, size) in enumerate(circles_of(model.array, 2))
    )
    means = (up @ spectrum[:, None] @ across.mT).flatten(2)
    is_within = means <= RISE * means.amin(-1, keepdim=True).abs()
    area = (spreads[:, None] * spreads).flatten().where(is_within, 0.0)
    best = area.argmax(-1)
    return torch.stack([spreads[best % NUM_SPREADS], spreads[best // NUM_SPREADS]], 1)
