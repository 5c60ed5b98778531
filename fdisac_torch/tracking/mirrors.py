"""Telling an image from the object that it copies."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from fdisac_torch.tracking.extent import box, extents
from fdisac_torch.tracking.kalman import SPEED_STD_MPS
from fdisac_torch.tracking.lifecycle import MEMORY
from fdisac_torch.tracking.state import States
from fdisac_torch.tracking.table import cross, norm, unit

# An image has bounced twice more, which costs more than this. Objects of one size seldom differ by as much.
IMAGE_LOSS_DB = 8.0
IMAGE_PROBABILITY = 0.99  # that an image's velocity passes for its source's
SAME_SIZE = 0.6  # an image is at least this share of its source's length, and a bicycle is less of a car's


def with_image_evidence(states: States) -> States:
    """The tracks, after one more frame's evidence on whether each is the image of another."""
    is_fainter = (states.strength_db[:, None] < states.strength_db - IMAGE_LOSS_DB) & (states.hits > 1)
    ranges = norm(states.position)
    rows, sources = np.nonzero(is_fainter & (ranges[:, None] > ranges) & (states.hits > 1)[:, None])
    is_image = np.zeros(len(states), bool)
    is_image[rows[_copies(states, rows, sources)]] = True
    share = (states.misses == 0) / np.clip(states.hits - 1, 1, 2 * MEMORY)
    return replace(states, image_evidence=states.image_evidence + share * (is_image - states.image_evidence))


def _copies(states: States, rows: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Whether each of `rows` lies and moves as an image of its entry in `sources` would."""
    place, velocity, doubt = states.position[:, :2], states.velocity[:, :2], states.covariance[:, 3:5, 3:5]
    doubt = doubt[rows] + doubt[sources] + SPEED_STD_MPS**2 * np.eye(2)

    def moves_at(expected: np.ndarray, scale: float = 1.0) -> np.ndarray:
        (x, y), (a, b, _, d) = (velocity[rows] - expected).T, doubt.reshape(-1, 4).T * scale**2
        return d * x * x - 2 * b * x * y + a * y * y < chdtri(2, 1 - IMAGE_PROBABILITY) * (a * d - b * b)

    # In an upright wall halfway between them, an image has its source's size.
    normal, theirs, length = unit(place[rows] - place[sources]), velocity[sources], box(states)[:, 0]
    is_alike = np.minimum(length[rows], length[sources]) > SAME_SIZE * np.maximum(length[rows], length[sources])
    in_wall = is_alike & moves_at(theirs - 2 * normal * (normal * theirs).sum(1, keepdims=True))
    # In its source's shadow, it has bounced on one way only, or has been there and back twice.
    bearing, ranges = states.bearing, norm(states.position)
    width = (extents(states)[:, 1] / 2 + 2 * np.sqrt(np.trace(states.covariance[:, :2, :2], axis1=1, axis2=2))) / ranges
    is_behind = (np.abs(cross(bearing[rows], bearing[sources])) < width[sources]) & (
        ranges[rows] < 2.3 * ranges[sources]
    )
    is_twice = ranges[rows] > 1.7 * ranges[sources]
    return in_wall | (is_behind & np.where(is_twice, moves_at(2 * theirs, 2), moves_at(theirs)))
