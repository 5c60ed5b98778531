"""Which things are parts of one object: those whose edges are near in space and in speed."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model import wrapped
from fdisac_torch.slots.frame import Frame

# Between the speeds of two parts, such as a body and a limb. More would join people who walk towards each other.
SPEED_GAP_MPS = 2.0
# A gap in range, in bins, that may be a fade within one rigid body: between two points, and at most between deep
# parts. More would join people in line.
FADE_BINS = (2.0, 3.5)
# A part with less than this share of its object's energy is more often a reflection than an edge of it.
FAINT_PART = 0.1


@dataclass(frozen=True)
class Extents:
    """Centres and half-widths. Angles are [K, A] in radians, and the rest [K], in bins and cycles a round."""

    energy: Tensor
    direction: Tensor
    direction_spread: Tensor
    delay: Tensor
    delay_spread: Tensor
    doppler: Tensor
    doppler_spread: Tensor


def linked(frame: Frame, things: Extents) -> list[list[int]]:
    """Groups of indices, each and all by falling energy."""
    merge_m, distance = float(frame.request.options.merge_m), frame.range_m(things.delay)

    def gaps(apart: Tensor, spread: Tensor) -> Tensor:
        return (apart.abs() - spread[:, None] - spread).clamp(min=0)

    along = gaps(distance[:, None] - distance, things.delay_spread * frame.bin_m)
    turn = gaps(wrapped(things.direction[:, None] - things.direction, 2 * math.pi), things.direction_spread)
    # Close to the station, or with an unknown delay, a wide angle must not pass for a small gap.
    across = turn.norm(dim=-1) * ((distance[:, None] + distance) / 2).clamp(min=2 * merge_m)
    speed = gaps(wrapped(things.doppler[:, None] - things.doppler), things.doppler_spread) / speed_gap(frame)
    is_near = along.hypot(across) < merge_m * (1 - speed.square()).clamp(min=0).sqrt()
    fade = (FADE_BINS[0] + things.delay_spread[:, None] + things.delay_spread).clamp(max=FADE_BINS[1]) * frame.bin_m
    is_rigid = (along < fade) & (across <= merge_m / 2) & (speed == 0)
    # What is faint and lies on an object is a wheel, a limb or a second bounce, whatever its speed.
    is_faint = things.energy[:, None] < FAINT_PART**1.5 * things.energy
    is_on = (along.hypot(across) < merge_m / 2) & is_faint
    return _components(is_near | is_rigid | is_on, things.energy)


def speed_gap(frame: Frame) -> float:
    """In cycles a round. Without a carrier it is a guess, so what the frame parts well stays apart."""
    gap = SPEED_GAP_MPS / frame.round_mps
    return gap if frame.request.options.carrier_hz else min(gap, 4 / len(frame.grid.times))


def _components(is_near: Tensor, energy: Tensor) -> list[list[int]]:
    """Single linkage, in which a faint part joins an object but is no bridge between two."""
    groups: list[list[int]] = []
    near, energies = is_near.tolist(), energy.tolist()
    for index in torch.argsort(energy, descending=True).tolist():
        # Nor does a faint part draw others in, or a trail of reflections would all join its object.
        first, *others = [
            group
            for group in groups
            if any(near[index][each] and energies[each] > FAINT_PART**2 * energies[group[0]] for each in group)
        ] or [[]]
        groups += [] if first else [first]
        first.append(index)
        for group in (each for each in others if energies[index] > FAINT_PART * energies[each[0]]):
            first += group
            groups.remove(group)
    return groups
