"""Which parts are no objects: paths that did not go straight out and back, and what cancelling leaves."""

from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation import MAX_COARSE_SPREAD
from fdisac_torch.slots.echoes import Echo
from fdisac_torch.slots.fitting import Part
from fdisac_torch.slots.frames import Frame
from fdisac_torch.slots.virtual_array import ArrayPair

# A path that bounced shows in its own direction only through sidelobes, which are 13 dB down or more.
BOUNCE_RATIO = 10.0
# Near broadside both conventions agree. Once the other explains this much more, the angle is wrong by a beamwidth.
CONVENTION_RATIO = 1.5
LONGEST_OBJECT_M = 12.0  # a bus
DIFFUSE_SHARE = 0.03  # two more bounces cost more than this, and an object longer than a bus would be brighter


def pair_channel(frame: Frame, echo: Echo, signature: Tensor | None = None) -> Tensor:
    """The channel [Nr, Nt] of the echo's strongest look, or of the strongest that has the `signature` [M, M]."""
    looks = (echo.looks if signature is None else echo.looks @ signature.T).flatten(0, 1)
    look = (looks @ torch.linalg.eigh(looks.mH @ looks).eigenvectors[:, -1]).view(echo.looks.shape[:2])
    waveform = echo.basis.vectors @ (echo.over_symbols(frame.grid) @ look).T
    return frame.pair_matrix(waveform.to(torch.complex64))


def beam_powers(frame: Frame, channel: Tensor, pair: ArrayPair, directions: Tensor) -> Tensor:
    """The energy [arrival, departure] of `channel` along each pair of `directions` [A, D]."""
    rx, tx = pair.steering(*directions)
    rx, tx = (each / each.norm(dim=-1, keepdim=True).clamp(min=1e-150) for each in (rx, tx @ frame.beam))
    return (rx.conj() @ channel @ tx.mH).abs().square()


def is_bounced(frame: Frame, part: Part, directions: Tensor) -> bool:
    """Whether a part is only the trace of a path that left in one direction and came back from another."""
    own = part.centre.deg2rad()[:, None] + part.spread.deg2rad()[:, None] * directions.new_tensor([-0.7, 0, 0.7])
    channel = pair_channel(frame, part.echo, part.signature)
    powers = beam_powers(frame, channel, frame.request.pair, torch.cat([own, directions], 1))
    direct, crossed = powers.diagonal(), powers[:3].amax(0).maximum(powers[:, :3].amax(1))
    # A stronger neighbour's sidelobes cross too, but never outshine that neighbour.
    return bool(((crossed > BOUNCE_RATIO * direct[:3].max()) & (crossed > direct)).any())


def is_drift(frame: Frame, part: Part) -> bool:
    """Whether a part is what cancelling leaves of a leakage that drifts: in the station's own cell, nearly at rest."""
    distance = float(frame.grid.signed(part.centre.new_tensor(part.delay)))
    return frame.request.remove_static and abs(distance) < 1 and abs(part.doppler) * len(frame.grid.round_gain) < 0.5


def is_diffuse(frame: Frame, part: Part, strongest: float) -> bool:
    """Whether a part is a smear of paths between objects: faint beside the `strongest` energy, and wider than any."""
    spread, distance = float(part.spread.max().deg2rad()), part.delay * frame.bin_m
    is_wide = spread > MAX_COARSE_SPREAD and 2 * spread * distance > LONGEST_OBJECT_M
    return bool(frame.request.merge_m) and is_wide and part.energy < DIFFUSE_SHARE * strongest


def has_other_convention(frame: Frame, echo: Echo, directions: Tensor) -> bool:
    """Whether the echo is clearly better explained with the opposite of `reciprocal`."""
    pair, channel = frame.request.pair, pair_channel(frame, echo)
    ours, other = (
        beam_powers(frame, channel, each, directions).diagonal().max()
        for each in (pair, replace(pair, reciprocal=not pair.reciprocal))
    )
    return bool(other > CONVENTION_RATIO * ours)
