"""A frame's echoes over range, angle and Doppler, for figures."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.slots.algebra import taper
from fdisac_torch.slots.frames import Frame
from fdisac_torch.slots.resource_grid import MIN_SUBCARRIERS

ANGLES = 181  # a degree apart on a line array
ELEVATIONS = 29  # 5° apart, over which a panel's maps take the maximum
POINTS_PER_BIN = 2  # the figure interpolates between them


@dataclass(frozen=True)
class FrameMaps:
    """The matched filter in dB. Each map is the maximum over the axis that it leaves out."""

    angle_deg: Tensor  # [A]
    range_m: Tensor  # [D]
    doppler_hz: Tensor  # [F]
    range_angle: Tensor  # [A, D]
    range_doppler: Tensor  # [F, D]


def frame_maps(frame: Frame, farthest_m: float) -> FrameMaps:
    """The maps out to `farthest_m`."""
    slot = frame.correlate(frame.request.pair)
    (size, symbols, _), device, grid = slot.samples.shape, slot.samples.device, slot.grid
    angles = torch.linspace(*slot.array.field_of_view, ANGLES, dtype=torch.float64, device=device)
    heights = None if slot.array.axes == 1 else torch.linspace(-1.2, 1.2, ELEVATIONS).to(angles)[:, None]
    beams = slot.array.towards(angles, heights).reshape(-1, ANGLES, slot.array.num_antennas)
    beams = (beams / beams.norm(dim=-1, keepdim=True)).conj().to(slot.samples.dtype)
    shown = int(POINTS_PER_BIN * min(grid.delay_period, max(farthest_m / frame.bin_m, MIN_SUBCARRIERS)))
    window = (taper(size, device)[:, None] * taper(symbols, device)).float()[..., None]
    by_delay = torch.fft.ifft(slot.samples * window, POINTS_PER_BIN * size, dim=0)[:shown]
    rounds = max(64, POINTS_PER_BIN * symbols // grid.turns)
    rows = torch.arange(rounds, device=device) - rounds // 2
    by_angle, by_doppler = angles.new_zeros(ANGLES, shown), []
    for cell in torch.fft.fft(by_delay, rounds * grid.turns, dim=1)[:, rows].unbind(1):
        level = (beams @ cell.T).abs().amax(0) + 1e-20
        by_angle = by_angle.maximum(level)
        by_doppler.append(level.amax(0))
    ranges = frame.bin_m / POINTS_PER_BIN * torch.arange(shown, device=device)
    levels = (20 * each.log10() for each in (by_angle, torch.stack(by_doppler)))
    return FrameMaps(angles.rad2deg(), ranges, rows * frame.round_hz / rounds, *levels)
