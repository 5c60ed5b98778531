"""From fitted parts to objects: a car's bright spots and a walker's limbs are one target."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.model import distribution_named
from fdisac_torch.slots.dopplers import WIDEST_GAP, wrapped
from fdisac_torch.slots.fitting import Part
from fdisac_torch.slots.frames import Frame

# A part with less than this share of its object's brightness is more often a reflection than an edge of it.
FAINT_PART = 0.1


def merge_parts(parts: list[Part], frame: Frame, resolution_deg: float) -> list[Part]:
    """One part for each group of neighbours in range, angle and Doppler, the strongest first."""
    parts = sorted(parts, key=lambda part: -part.energy)
    if len(parts) < 2 or not frame.request.merge_m:
        return parts
    groups: list[list[int]] = []
    for index, near in enumerate(_neighbours(parts, frame).tolist()):
        first, *others = [group for group in groups if any(near[each] for each in group)] or [[]]
        groups += [] if first else [first]
        first.append(index)
        # A faint part joins an object, but is no bridge between two.
        for group in (each for each in others if parts[index].energy > FAINT_PART * parts[each[0]].energy):
            first += group
            groups.remove(group)
    return sorted(
        (_joined([parts[each] for each in group], frame, resolution_deg) for group in groups),
        key=lambda part: -part.energy,
    )


def _columns(parts: list[Part], *names: str) -> list[Tensor]:
    return [parts[0].centre.new_tensor([getattr(part, name) for part in parts]) for name in names]


def _edge_scale(frame: Frame) -> float:
    """From a spread to the half-width of the uniform cluster with its variance."""
    return distribution_named(frame.request.distribution).std * math.sqrt(3)


def _neighbours(parts: list[Part], frame: Frame) -> Tensor:
    """Which pairs [K, K] have edges within `merge_m` of each other, and move alike."""
    delay, depth, doppler = _columns(parts, "delay", "delay_spread", "doppler")
    distance, depth = frame.grid.signed(delay) * frame.bin_m, depth * frame.bin_m
    centre, spread = (torch.stack([getattr(part, name) for part in parts]).deg2rad() for name in ("centre", "spread"))
    turn = 2 * math.pi * wrapped((centre[:, None] - centre) / (2 * math.pi))
    across = (turn.abs() - _edge_scale(frame) * (spread[:, None] + spread)).clamp(min=0).norm(dim=-1)
    along = ((distance[:, None] - distance).abs() - depth[:, None] - depth).clamp(min=0)
    # Close to the station, or with an unknown delay, a wide angle must not pass for a small gap.
    gap = along.hypot(across * ((distance[:, None] + distance) / 2).clamp(min=2 * frame.request.merge_m))
    span = frame.request.object_doppler_hz / frame.round_hz
    if frame.request.carrier_hz is None:  # the span in hertz is then a guess, so what the frame parts well stays apart
        span = min(span, 2 * WIDEST_GAP / len(frame.grid.round_gain))
    return (gap < frame.request.merge_m) & (wrapped(doppler[:, None] - doppler).abs() < span)


def _joined(group: list[Part], frame: Frame, resolution_deg: float) -> Part:
    """The strongest part, grown to the outer edges of the others."""
    strongest = max(group, key=lambda part: part.energy)
    if len(group) == 1:
        return strongest
    energy, power = sum(part.energy for part in group), sum(part.power for part in group)
    brightness = [part.energy / float((part.spread + resolution_deg).prod()) for part in group]
    group = [part for part, level in zip(group, brightness, strict=True) if level >= FAINT_PART * max(brightness)]
    centre, spread, centre_std, spread_std = (
        torch.stack([getattr(part, name) for part in group])
        for name in ("centre", "spread", "centre_std", "spread_std")
    )
    centre, scale = strongest.centre + 360 * wrapped((centre - strongest.centre) / 360), _edge_scale(frame)
    (low, first), (high, last) = (centre - scale * spread).min(0), (centre + scale * spread).max(0)
    delay, depth, doppler, weight = _columns(group, "delay", "delay_spread", "doppler", "energy")
    delay = frame.grid.signed(delay)
    near, far = float((delay - depth).min()), float((delay + depth).max())

    def at_the_edges(std: Tensor) -> Tensor:
        return std.gather(0, torch.stack([first, last])).square().mean(0).sqrt()

    return replace(
        strongest,
        centre=(low + high) / 2,
        spread=(high - low) / (2 * scale),
        centre_std=at_the_edges(centre_std),
        spread_std=at_the_edges(spread_std),
        power=power,
        energy=energy,
        delay=(near + far) / 2,
        delay_spread=(far - near) / 2,
        doppler=wrapped(strongest.doppler + float(wrapped(doppler - strongest.doppler) @ weight / weight.sum())),
    )
