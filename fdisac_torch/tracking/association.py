"""The associator: which measurements are which track's. A long vehicle may have several."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

from fdisac_torch.tracking.extent import VEHICLE_MPS, at_centre, box, outside
from fdisac_torch.tracking.kalman import (
    POSITION_GATE,
    SPEED_GATE,
    SPEED_STD_MPS,
    Prediction,
    innovations,
    radial_residual,
)
from fdisac_torch.tracking.measurements import Measurements
from fdisac_torch.tracking.state import States
from fdisac_torch.tracking.table import cross, norm

LONGEST_M = 13.0  # a bus
CLEARANCE_M = 1.0  # around a box. What lies within it and moves alike is no other object
LIMBS_MPS = 2.0  # between the speeds of one object's parts
# A vehicle's side, which is seen at a grazing angle, is between these two below its face. What is fainter has bounced.
SIDE_DB = (4.0, 18.0)


def associate(predicted: Prediction, seen: Measurements) -> tuple[np.ndarray, Measurements, Measurements]:
    """The rows of the tracks that were detected, one measurement for each, and the measurements of nothing known."""
    states, owner = predicted.states, np.full(len(seen), -1)
    cost = _costs(predicted, seen)
    is_confirmed = states.id >= 0
    # Confirmed tracks choose first and take their parts, since a new one's wide gate would fit anything.
    rows, columns = _assigned(cost, is_confirmed, owner < 0)
    owner[columns], whole = rows, seen[columns]
    is_side, is_part = _parts(states[rows], whole, seen)
    is_free = (owner < 0) & ~is_part.any(0)
    whole = _with_sides(whole, seen, is_side & (owner < 0))
    new_rows, new_columns = _assigned(cost, ~is_confirmed & (lead(states) >= 0), is_free)
    is_free[new_columns] = False
    # Until one reading of a wrapped speed has won, all share their detections.
    kin, chosen = np.nonzero((states.family[:, None] == states.family[new_rows]) & np.isfinite(cost[:, new_columns]))
    new_rows, first = np.unique(kin, return_index=True)
    new_columns = new_columns[chosen[first]]
    return np.r_[rows, new_rows], whole + seen[new_columns], seen[is_free]


def lead(states: States) -> np.ndarray:
    """Each track's score [K] over the best other of its family. Infinite where it has none."""
    is_kin = (states.family[:, None] == states.family) & ~np.eye(len(states), dtype=bool)
    return states.score - np.where(is_kin, states.score, -np.inf).max(1, initial=-np.inf)


def _costs(predicted: Prediction, seen: Measurements) -> np.ndarray:
    """The negative log-likelihood [K, D] of each pair, infinite outside the gate."""
    states = predicted.states
    variance = np.trace(predicted.by_mode[:, :, :3, :3], axis1=2, axis2=3).max(1)[:, None] + np.trace(
        seen.covariance, axis1=1, axis2=2
    )
    reach = np.sqrt(POSITION_GATE * variance) + box(states)[:, :1] + seen.extent[:, 0]
    rows, columns = np.nonzero(norm(states.position[:, None] - seen.position) < reach)
    near = states[rows]
    new = innovations(near, predicted.by_mode[rows], at_centre(near, seen[columns]))
    cost = np.full(reach.shape, np.inf)
    cost[rows, columns] = np.where(new.is_gated, -logsumexp(new.log_likelihood, 1), np.inf)
    return cost


def _assigned(cost: np.ndarray, tracks: np.ndarray, measurements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The global nearest neighbours among the marked `tracks` [K] and `measurements` [D]."""
    (rows,), (columns,) = np.nonzero(tracks), np.nonzero(measurements)
    chosen = linear_sum_assignment(np.minimum(cost[np.ix_(rows, columns)], POSITION_GATE + SPEED_GATE))
    rows, columns = rows[chosen[0]], columns[chosen[1]]
    is_gated = np.isfinite(cost[rows, columns])
    return rows[is_gated], columns[is_gated]


def _parts(states: States, main: Measurements, seen: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """Which measurements [K, D] are the side of a vehicle whose face is `main`, and which are any part of it."""
    apart, heading = seen.position[:, :2] - main.position[:, None, :2], states.heading[:, None]
    is_in_line = np.abs(cross(heading, apart)) < box(states)[:, 1:] + CLEARANCE_M
    is_in_line &= (norm(apart) < LONGEST_M) & (states.top_speed > VEHICLE_MPS)[:, None]
    rows, columns = np.nonzero(is_in_line | (is_near := outside(states, seen.position[:, :2]) < CLEARANCE_M))
    speed = np.zeros(is_near.shape)
    speed[rows, columns] = np.nan_to_num(
        np.abs(radial_residual(states[rows], seen[columns]) - radial_residual(states, main)[rows])
    )
    fainter = main.strength_db[:, None] - seen.strength_db
    is_rigid = is_in_line & (speed < np.sqrt(SPEED_GATE) * SPEED_STD_MPS) & (is_near | (fainter > SIDE_DB[0]))
    is_part = is_rigid | (is_near & ((speed < LIMBS_MPS) | ~states.has_travelled[:, None]))
    return is_rigid & (fainter < SIDE_DB[1]), is_part


def _with_sides(main: Measurements, seen: Measurements, is_side: np.ndarray) -> Measurements:
    """Each `main` measurement, grown along the line of sight to hold those marked in its row of `is_side` [K, D]."""
    ranges, own = norm(seen.position[:, :2]), norm(main.position[:, :2])
    near = np.minimum(
        own - main.extent[:, 0] / 2, np.where(is_side, ranges - seen.extent[:, 0] / 2, np.inf).min(1, initial=np.inf)
    )
    far = np.maximum(
        own + main.extent[:, 0] / 2, np.where(is_side, ranges + seen.extent[:, 0] / 2, 0).max(1, initial=0)
    )
    scale = (near + far) / (2 * own)
    return replace(
        main, position=main.position * np.c_[scale, scale, 0 * own + 1], extent=np.c_[far - near, main.extent[:, 1]]
    )
