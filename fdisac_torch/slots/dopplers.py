"""The Dopplers within a stretch of delay, in cycles a round. A cell is one over the frame's length."""

import math
from typing import Any

import torch
from torch import Tensor

from fdisac_torch.slots.algebra import squared_norm
from fdisac_torch.slots.resource_grid import ResourceGrid

STEPS_PER_CELL = 256  # of the search. Finer steps are lost in the noise below 50 dB
# In cells. Parting closer Dopplers would cost more in noise than it gains.
CLOSEST_DOPPLERS = 0.15
MAX_DOPPLERS = 16  # in one stretch, which bounds the time
# A second Doppler must stand this far above the noise's largest eigenvalue, and reach this share of the first.
NOISE_EDGE_MARGIN = 1.25
WEAKEST_DOPPLER = 1e-3
# In cells. One object's spread of speeds shows as tones that are no further apart than this.
WIDEST_GAP = 2.0


def find_dopplers(series: Tensor, grid: ResourceGrid) -> Tensor:
    """MUSIC over the rounds, for `series` [rounds, channels]. Targets fade apart, so each has its own eigenvalue."""
    rounds, channels = series.shape
    vectors, energies = _principal(series)
    # A real receiver's noise is higher near strong clutter, and then the bulk of the eigenvalues shows it.
    noise = max(1.0, float(energies.median()) / max(rounds, channels))
    edge = NOISE_EDGE_MARGIN * noise * (math.sqrt(rounds) + math.sqrt(channels) + 1) ** 2
    strong = int((energies > edge + WEAKEST_DOPPLER * energies[0]).sum())
    if (rank := min(strong, MAX_DOPPLERS, (grid.used_rounds - grid.static_removed) // 2)) > 1:
        frequencies, alignment = doppler_spectrum(vectors[:, :rank], grid)
        null_spectrum = (1 - alignment).clamp(min=1e-15)
        is_peak = (alignment > alignment.roll(1)) & (alignment >= alignment.roll(-1)) & (null_spectrum < 0.5)
        found: list[float] = []
        for doppler in frequencies[is_peak][null_spectrum[is_peak].argsort()].tolist():
            if all(abs(wrapped(doppler - other)) * rounds > CLOSEST_DOPPLERS for other in found):
                found.append(doppler)
        if len(found) > 1:
            return frequencies.new_tensor(sorted(found[:rank]))
    frequencies, alignment = doppler_spectrum(vectors[:, :1], grid)
    return frequencies[alignment.argmax()][None]


def wrapped(doppler: Any) -> Any:
    """A Doppler, or a tensor of them, within half a cycle of zero."""
    return (doppler + 0.5) % 1 - 0.5


def _principal(series: Tensor) -> tuple[Tensor, Tensor]:
    """The left singular vectors of `series` and their energies, the strongest first, from its smaller Gram matrix."""
    if len(series) <= series.shape[1]:
        energies, vectors = torch.linalg.eigh(series @ series.mH)
    else:
        energies, mixtures = torch.linalg.eigh(series.mH @ series)
        vectors = series @ mixtures / energies.clamp(min=1e-30).sqrt()
    return vectors.flip(1), energies.flip(0)


def doppler_spectrum(series: Tensor, grid: ResourceGrid) -> tuple[Tensor, Tensor]:
    """Frequencies, and the energy of `series` [rounds, channels] along the unit tone at each.

    Removing the static also takes each mover's mean, so the tones lose theirs too. Else slow movers would read fast.
    """
    rounds, size = len(series), STEPS_PER_CELL * len(series)
    series = series * grid.round_gain.sqrt()[:, None]
    lags = torch.fft.ifft(squared_norm(torch.fft.fft(series, 2 * rounds, dim=0)))[:rounds]
    spectrum = torch.fft.hfft(lags, size) / (rounds * grid.surviving(size).clamp(min=1e-9))
    if grid.static_removed:  # nothing is left of a tone at zero, so its neighbours stand in
        spectrum[0] = (spectrum[1] + spectrum[-1]) / 2
    return torch.fft.fftfreq(size, dtype=torch.float64, device=series.device), spectrum


def group_dopplers(dopplers: Tensor, span: float, rounds: int) -> list[list[int]]:
    """The indices of rising `dopplers`, in runs whose neighbours are close enough, `span`, to be one object."""
    gaps = dopplers.diff(prepend=dopplers[-1:] - 1)
    starts = (gaps > min(span, WIDEST_GAP / rounds)).nonzero()[:, 0].tolist() or [int(gaps.argmax())]
    ends = [*starts[1:], starts[0] + len(dopplers)]
    return [[index % len(dopplers) for index in range(start, end)] for start, end in zip(starts, ends, strict=True)]
