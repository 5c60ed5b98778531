"""A slot's echoes over range and angle, for figures."""

import torch
from torch import Tensor

from fdisac_torch.model import LIGHT_SPEED_MPS, ULA
from fdisac_torch.slots.delays import taper
from fdisac_torch.slots.virtual_array import Correlator

ANGLES = 241
POINTS_PER_BIN = 2


def range_angle_map(
    received: Tensor, transmitted: Tensor, array: ULA, subcarrier_spacing_hz: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Angles [A] in degrees, ranges [D] in metres, and the matched filter's level [A, D] in dB at the best Doppler."""
    slot = Correlator(array, received, transmitted).correlate()
    size, device = len(slot.used), received.device
    angles = torch.linspace(*array.field_of_view, ANGLES, dtype=torch.float64, device=device)
    beams = slot.array.response(angles)
    beams = (beams / beams.norm(dim=-1, keepdim=True)).conj().to(slot.samples.dtype)
    by_delay = torch.fft.ifft(slot.samples * taper(size, device).float()[:, None, None], POINTS_PER_BIN * size, dim=0)
    level = angles.new_zeros(ANGLES, len(by_delay))
    for cell in torch.fft.fft(by_delay, 2 * by_delay.shape[1], dim=1).unbind(1):
        level = level.maximum((beams @ cell.T).abs())
    step_m = LIGHT_SPEED_MPS / (2 * len(by_delay) * slot.stride * subcarrier_spacing_hz)
    return angles.rad2deg(), step_m * torch.arange(len(by_delay), device=device), 20 * level.log10()
