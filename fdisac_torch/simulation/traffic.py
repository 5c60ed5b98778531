"""Streets drawn at random: one frame's objects, or the traffic of a whole drive."""

import math
from dataclasses import dataclass

import numpy as np

from fdisac_torch.simulation.drive import Mover
from fdisac_torch.simulation.scene import Target


@dataclass(frozen=True)
class Kind:
    """A kind of road user."""

    size_m: tuple[float, float, float]  # width, length and height
    speed_mps: tuple[float, float]  # the lowest and the highest
    rcs_db: float  # over a car's
    limbs_mps: float
    share: float  # of the traffic


KINDS = (
    Kind((1.8, 4.4, 1.5), (6.0, 13.0), 0.0, 0.0, 0.45),  # a car
    Kind((2.5, 12.0, 3.1), (5.0, 10.0), 6.0, 0.0, 0.1),  # a bus
    Kind((0.6, 1.8, 1.7), (3.0, 7.0), -6.0, 0.5, 0.15),  # a cyclist
    Kind((0.5, 0.5, 1.7), (1.0, 1.8), -10.0, 1.0, 0.3),  # a walker
)
LANES_M = (-3.5, 0.0, 3.5, 7.0, 10.5)  # along x
ATTEMPTS = 200  # to place one more object clear of the others


def _kind(rng: np.random.Generator) -> Kind:
    return KINDS[rng.choice(len(KINDS), p=[each.share for each in KINDS])]


def random_targets(rng: np.random.Generator, count: int, levels_db: tuple[float, float]) -> list[Target]:
    """Up to `count` objects of any kind, place, heading and level, which do not touch and are not at rest."""
    targets: list[Target] = []
    taken: list[tuple[np.ndarray, float]] = []
    for _ in range(ATTEMPTS):
        kind, angle, distance = _kind(rng), math.radians(rng.uniform(-55, 55)), rng.uniform(10, 80)
        place, (width, length, _) = distance * np.array([math.sin(angle), math.cos(angle)]), kind.size_m
        aspect = math.radians(rng.uniform(-45, 45))  # from the line of sight
        if len(targets) == count or any(
            np.linalg.norm(place - other) < length / 2 + reach + 3 for other, reach in taken
        ):
            continue
        along, across = (
            math.hypot(a * math.cos(aspect), b * math.sin(aspect)) / 2 for a, b in ((length, width), (width, length))
        )
        speed = rng.choice([-1, 1]) * rng.uniform(*kind.speed_mps) * math.cos(aspect)
        spread = math.degrees(math.atan(across / distance))
        targets.append(
            Target(math.degrees(angle), spread, distance, along, float(speed), rng.uniform(*levels_db), kind.limbs_mps)
        )
        taken.append((place, length / 2))
    return targets


def random_traffic(rng: np.random.Generator, count: int, seconds: float) -> list[Mover]:
    """Up to `count` objects that never touch. The first is a car that turns, the second stops, and any other may."""
    movers: list[Mover] = []
    times = np.linspace(0, seconds, 25)
    for _ in range(ATTEMPTS):
        if len(movers) == count:
            break
        kind, way = KINDS[0] if len(movers) < 2 else _kind(rng), rng.choice([-1, 1])
        does = len(movers) if len(movers) < 2 else rng.integers(5)
        mover = Mover(
            (float(rng.choice(LANES_M)), rng.uniform(12, 60)),
            (0.0, way * rng.uniform(kind.speed_mps[0], kind.speed_mps[1] if does > 1 else np.mean(kind.speed_mps))),
            kind.size_m,
            kind.rcs_db,
            kind.limbs_mps,
            manoeuvre_s=rng.uniform(0.1, 0.3) * seconds,
            turn_deg=-90.0 * way * (does == 0),
            wait_s=rng.uniform(0.1, 0.3) * seconds if does == 1 else None,
        )
        route = np.array([mover.place(each) for each in times])
        is_in_view = ((route[:, 1] > np.maximum(8, 0.6 * np.abs(route[:, 0]))) & (route[:, 1] < 65)).all()
        gaps = (
            np.abs(route - [other.place(each) for each in times]) - np.add(mover.size_m, other.size_m)[:2] / 2
            for other in movers
        )
        if is_in_view and all((gap.max(1) > 1.5).all() for gap in gaps):
            movers.append(mover)
    return movers
