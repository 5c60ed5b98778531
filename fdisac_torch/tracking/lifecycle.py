"""The initiator and the deleter: when a track begins, counts, waits and ends."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from fdisac_torch.tracking.association import CLEARANCE_M, LIMBS_MPS, lead
from fdisac_torch.tracking.extent import FIRST_SHAPE_STD_M, SMALLEST_M, box, outside
from fdisac_torch.tracking.kalman import CLIMBING, MODE_SHARES, POSITION_GATE, SPEED_GATE, SPEED_STD_MPS
from fdisac_torch.tracking.measurements import Measurements
from fdisac_torch.tracking.state import States
from fdisac_torch.tracking.table import norm, outer, unit

TRAFFIC_MPS = 8.0  # the standard deviation of a velocity in town, along each axis
MEMORY = 5  # frames over which sizes, strengths and innovations are averaged
CONFIRM_PROBABILITY = 0.9  # that a true track's innovations pass. Those of a path over two objects seldom do
ALIAS_ODDS = 20.0  # at which one reading of a wrapped speed has won. Higher odds confirm later
BLIND_MPS = 0.5  # what approaches more slowly may be removed with the static. A shorter frame is blind to more
# An object has travelled once its box has moved this far. Less takes a tree's wandering centre for a walker.
TRAVEL_M = 2.0
SETTLING_S = 1.0  # after which a walker has plainly left its place


def initiate(seen: Measurements, time_s: float, first_family: int = 0) -> States:
    """A tentative track for each measurement, and one more for each likely speed that would have wrapped to its own."""
    speeds = np.nan_to_num(seen.speed)[:, None] + seen.speed_period[:, None] * [0, -1, 1]
    rows, alias = np.nonzero((np.abs(speeds) < 5 * TRAFFIC_MPS) | [True, False, False])
    seen, speed, count = seen[rows], speeds[rows, alias], len(rows)
    # The prior on the velocity, after the radial speed alone.
    prior, towards = np.diag(np.square([TRAFFIC_MPS, TRAFFIC_MPS, CLIMBING * TRAFFIC_MPS])), -unit(seen.position)
    shared = towards @ prior * np.isfinite(seen.speed)[:, None]
    variance = (shared * towards).sum(1) + SPEED_STD_MPS**2
    covariance, zero = np.zeros((count, 6, 6)), np.zeros(count)
    covariance[:, :3, :3], covariance[:, 3:, 3:] = seen.covariance, prior - outer(shared) / variance[:, None, None]
    return States(
        mean=np.c_[seen.position, shared * (speed / variance)[:, None]],
        covariance=covariance,
        modes=np.tile(MODE_SHARES, (count, 1)),
        heading=unit(towards[:, :2]) * np.where(speed < 0, -1, 1)[:, None],
        shape=np.maximum(seen.extent, SMALLEST_M),
        shape_variance=np.tile(FIRST_SHAPE_STD_M**2, (count, 1)),
        size=seen.size,
        strength_db=seen.strength_db,
        origin=seen.position[:, :2],
        has_travelled=zero > 0,
        top_speed=np.abs(speed),
        born_s=zero + time_s,
        seen_s=zero + time_s,
        excused_s=zero,
        hits=seen.weight,
        misses=zero,
        innovation=zero,
        image_evidence=zero,
        family=first_family + rows,
        is_wrapped=alias > 0,
        score=-(speed**2) / (2 * variance) - np.log(ALIAS_ODDS) * (alias > 0),  # a radio is set for what it expects
        id=np.full(count, -1),
    )


def after_hit(states: States, seen: Measurements, innovation: np.ndarray, time_s: float) -> States:
    """The bookkeeping of detected tracks, row by row."""
    hits = states.hits + seen.weight
    share = 1 / np.clip(hits, 1, MEMORY)
    travel = norm(states.position[:, :2] - states.origin)
    return replace(
        states,
        size=states.size + share[:, None] * (seen.size - states.size),
        strength_db=states.strength_db + share * (seen.strength_db - states.strength_db),
        innovation=states.innovation + (innovation - states.innovation) / np.clip(hits - 1, 1, MEMORY),
        has_travelled=states.has_travelled | (travel > TRAVEL_M + box(states).min(1) / 2),
        origin=np.where(
            (hits <= MEMORY / 2 + 1)[:, None], states.position[:, :2], states.origin
        ),  # once it has settled
        hits=hits,
        misses=0 * hits,
        seen_s=0 * hits + time_s,
        excused_s=0 * hits,
    )


def after_miss(states: States, earlier: States, seconds: float, time_s: float) -> States:
    """Tracks that were predicted from `earlier` and not detected. What the static's removal hides is excused."""
    # The filter lags behind an object that brakes, which is then slower than it seems.
    blind_mps = BLIND_MPS + np.sqrt(SPEED_GATE) * SPEED_STD_MPS * (states.speed < states.top_speed / 2)
    is_blind = (np.abs(states.radial_speed) < blind_mps) & states.has_travelled & (states.hits >= 2 * MEMORY)
    doubt = np.sqrt(np.trace(earlier.covariance[:, 3:5, 3:5], axis1=1, axis2=2))
    # It has stopped, unless it is surely crossing the line of sight. It then stays where it is, and may start off.
    has_stopped = is_blind & (states.speed < blind_mps + np.minimum(doubt, BLIND_MPS))
    has_stopped |= stays_in_place(earlier, time_s)
    waiting = earlier.covariance * np.kron(np.diag([1, 0]), np.ones((3, 3))) + np.diag([0, 0, 0, 1, 1, CLIMBING**2])
    return replace(
        states,
        mean=np.where(has_stopped[:, None], earlier.mean * [1, 1, 1, 0, 0, 0], states.mean),
        covariance=np.where(has_stopped[:, None, None], waiting, states.covariance),
        misses=states.misses + 1,
        score=states.score - (POSITION_GATE + SPEED_GATE) / 2,
        excused_s=states.excused_s + is_blind * seconds,
    )


def confirm(states: States, confirm_after: int, time_s: float, next_id: int) -> States:
    """Give ids to the tracks that have enough hits, and whose speeds fit how they move or that stay in place."""
    degrees = 4 * np.clip(states.hits - 1, 1, MEMORY)
    is_consistent = (states.hits <= 1) | (states.innovation < 4 * chdtri(degrees, 1 - CONFIRM_PROBABILITY) / degrees)
    is_new = (
        (states.id < 0)
        & (states.hits >= confirm_after * (1 + states.is_wrapped))
        & (is_consistent | stays_in_place(states, time_s))
    )
    is_new &= (states.misses == 0) & (lead(states) > np.log(ALIAS_ODDS) * (confirm_after > 2))
    is_new &= ~_is_double(states, is_new)
    return replace(states, id=np.where(is_new, next_id + np.cumsum(is_new) - 1, states.id))


def survivors(states: States, time_s: float, coast_s: float, wait_s: float) -> States:
    """Without the tracks that have been missed for too long, and without doubles."""
    missed_s, lived_s = time_s - states.seen_s - states.excused_s, states.seen_s - states.born_s
    is_recent = (missed_s <= np.minimum(coast_s, np.where(lived_s > 0, lived_s, np.inf)) + 1e-9) & (
        states.excused_s <= wait_s
    )
    lives = (states.misses == 0) | (is_recent & ((states.id >= 0) | (states.misses <= 1)))
    has_lost = (states.id < 0) & (
        np.isin(states.family, states.family[states.id >= 0]) | (lead(states) < -2 * np.log(ALIAS_ODDS))
    )
    return states[lives & ~has_lost & ~_is_double(states, states.id >= 0)]


def stays_in_place(states: States, time_s: float) -> np.ndarray:
    """Which tracks [K] have moved for a while and got nowhere."""
    age_s, travel = time_s - states.born_s, norm(states.position[:, :2] - states.origin)
    return ~states.has_travelled & (age_s >= SETTLING_S) & (travel < BLIND_MPS * age_s + box(states).max(1) / 4)


def _is_double(states: States, rivals: np.ndarray) -> np.ndarray:
    """Which tracks [K] lie on an older one among `rivals` [K], and move with it or have been lost."""
    rows = np.flatnonzero(rivals)
    some = states[rows]
    is_on = outside(some, some.position[:, :2]) < CLEARANCE_M / 4
    is_on |= is_on.T
    is_alike = norm(some.velocity[:, None] - some.velocity) < LIMBS_MPS / 2
    is_older = np.triu(np.ones_like(is_on), 1)  # rows are in the order of birth
    is_double = np.zeros(len(states), bool)
    is_double[rows] = (is_on & is_older & (is_alike | (some.hits <= 1))).any(0)
    return is_double
