"""Which measurements are which track's. A long vehicle may have several, and two neighbours may share one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import log_expit, logsumexp

from fdisac_torch.tracking.existence import CONFIRMED, DETECTION_PROBABILITY, detection_log_ratio
from fdisac_torch.tracking.extent import at_centre, box, extents
from fdisac_torch.tracking.kalman import POSITION_GATE, Prediction, innovations, radial_residual
from fdisac_torch.tracking.measurements import Measurements
from fdisac_torch.tracking.parts import parts_of, with_sides
from fdisac_torch.tracking.state import States
from fdisac_torch.tracking.table import norm, outer

# The estimator joins objects whose edges are this near, and whose speeds are this near, into one.
MERGING_M = 2.0
MERGING_MPS = 2.0


class Association(NamedTuple):
    """One frame's measurements, dealt out."""

    rows: np.ndarray  # [n], of the tracks that have a measurement.
    own: Measurements  # One for each.
    is_hidden: np.ndarray  # [n]. The measurement is really a neighbour's, in which this track is not resolved.
    unknown: Measurements  # Of nothing that is known.


def associate(predicted: Prediction, seen: Measurements) -> Association:
    """By global nearest neighbours, with the likelihood ratio against clutter as the measure."""
    states = predicted.states
    gain = _log_ratios(predicted, seen)
    is_confirmed = states.id >= 0
    is_free = np.ones(len(seen), bool)

    # Confirmed tracks choose first and take their parts, since a new one's wide gate would fit anything.
    rows, columns = _assigned(gain, is_confirmed, is_free)
    is_free[columns] = False
    is_side, is_part = parts_of(states[rows], seen[columns], seen)
    own = with_sides(seen[columns], seen, is_side & is_free)
    is_free &= ~is_part.any(0)
    sharing, is_hidden, own = _shared(states, rows, own)

    new_rows, new_columns = _assigned(gain, ~is_confirmed & (lead(states) >= 0), is_free)
    is_free[new_columns] = False
    # Until one reading of a wrapped speed has won, all share their detections.
    kin, chosen = np.nonzero((states.family[:, None] == states.family[new_rows]) & np.isfinite(gain[:, new_columns]))
    new_rows, first = np.unique(kin, return_index=True)
    every = np.r_[rows, sharing, new_rows]
    own += seen[new_columns[chosen[first]]]
    return Association(every, own, np.isin(every, sharing[is_hidden]), seen[is_free])


def lead(states: States) -> np.ndarray:
    """Each track's score [K] over the best other of its family. Infinite where it has none."""
    is_kin = (states.family[:, None] == states.family) & ~np.eye(len(states), dtype=bool)
    return states.score - np.where(is_kin, states.score, -np.inf).max(1, initial=-np.inf)


def _log_ratios(predicted: Prediction, seen: Measurements) -> np.ndarray:
    """[K, D]: that an echo is a track's, against that it is clutter and the track missed. −∞ outside the gate."""
    states = predicted.states
    track_variance = np.trace(predicted.by_mode[:, :, :3, :3], axis1=2, axis2=3).max(1)
    variance = track_variance[:, None] + np.trace(seen.covariance, axis1=1, axis2=2)
    reach = np.sqrt(POSITION_GATE * variance) + box(states)[:, :1] + seen.extent[:, 0]
    rows, columns = np.nonzero(norm(states.position[:, None] - seen.position) < reach)
    near = states[rows]
    new = innovations(near, predicted.by_mode[rows], at_centre(near, seen[columns]))
    ratio = detection_log_ratio(logsumexp(new.log_likelihood, 1)) - np.log(1 - DETECTION_PROBABILITY)
    gain = np.full(reach.shape, -np.inf)
    # Of two tracks that fit an echo alike, the one that is likelier to exist gets it.
    weighted = (ratio + log_expit(near.log_odds)).clip(min=1e-3)
    gain[rows, columns] = np.where(new.is_gated & (ratio > 0), weighted, -np.inf)
    return gain


def _assigned(gain: np.ndarray, tracks: np.ndarray, measurements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs with the highest total `gain` [K, D] among the marked `tracks` [K] and `measurements` [D]."""
    rows = np.flatnonzero(tracks)
    columns = np.flatnonzero(measurements)
    chosen = linear_sum_assignment(gain[np.ix_(rows, columns)].clip(min=0), maximize=True)
    rows = rows[chosen[0]]
    columns = columns[chosen[1]]
    is_gated = np.isfinite(gain[rows, columns])
    return rows[is_gated], columns[is_gated]


def _shared(states: States, rows: np.ndarray, own: Measurements) -> tuple[np.ndarray, np.ndarray, Measurements]:
    """Let each sure track that was missed share the `own` measurement of a neighbour among those at `rows`.

    The echo of two unresolved objects lies between them. It says where the pair is, and nothing of either one's size.
    If it is so deep that it needs both objects, as in a queue, it is a detection of both and measures their mean speed.
    Otherwise the second one is hidden.

    Returns:
        The rows of the sharing tracks, whether each of them is hidden, and the measurements of `rows` and then of them.
    """
    is_missed = (states.id >= 0) & (states.log_odds > CONFIRMED)
    is_missed[rows] = False
    missed = np.flatnonzero(is_missed)
    if not len(missed) or not len(rows):
        return missed[:0], is_missed[:0], own
    distance = norm(states.position[missed, None, :2] - own.position[:, :2])
    gap = distance - (own.extent.max(1) + box(states)[missed, 1:]) / 2
    hosts = gap.argmin(1)
    is_alike = ~(np.abs(radial_residual(states[missed], own[hosts])) > MERGING_MPS)
    is_sharing = (gap.min(1) < MERGING_M) & is_alike
    hosts, first = np.unique(hosts[is_sharing], return_index=True)
    sharing = missed[is_sharing][first]

    pair = own[hosts]
    host = states[rows[hosts]]
    guest = states[sharing]
    half_way = (guest.position - host.position) / 2
    half_speed = (guest.radial_speed - host.radial_speed) / 2
    # The depth must be nearer to that of the pair than to that of the host alone.
    added_depth = 2 * np.abs((half_way[:, :2] * host.bearing).sum(1)) + (extents(guest) - extents(host))[:, 0] / 2
    needs_both = (added_depth > MERGING_M) & (pair.extent[:, 0] > extents(host)[:, 0] + added_depth / 2)

    def as_its_own(tracks: States, side: int) -> Measurements:
        return replace(
            pair,
            position=pair.position + side * half_way,
            covariance=pair.covariance + outer(half_way) + np.diag([1, 1, 0]) / 4,
            size=tracks.size,
            extent=extents(tracks),
            extent_std=np.full_like(pair.extent_std, np.inf),
            speed=np.where(needs_both, pair.speed + side * half_speed, np.nan),
            strength_db=tracks.strength_db,
        )

    return sharing, ~needs_both, own.with_rows(hosts, as_its_own(host, -1)) + as_its_own(guest, 1)
