"""Telling a wall's mirror image from the object that it copies."""

import numpy as np

from fdisac_torch.tracking.kalman import Track

# An image has bounced off its wall twice, which costs more than this. Cars side by side seldom differ by as much.
IMAGE_LOSS_DB = 8.0
SAME_VELOCITY_MPS = 1.0  # beyond what both tracks' own errors allow
NEAREST_WALL_M = 1.0  # from an object's centre


def is_image(track: Track, source: Track) -> bool:
    """Whether `track` is further, fainter, and moves as `source` would in an upright wall halfway between them.

    A path that bounced on one way only lies behind its object, and moves with it.
    """
    ours, theirs = track.state[:2], source.state[:2]
    gap = np.linalg.norm(ours - theirs)
    if (
        track.strength_db > source.strength_db - IMAGE_LOSS_DB
        or ours @ ours <= theirs @ theirs
        or gap < 2 * NEAREST_WALL_M
    ):
        return False
    normal, velocity = (ours - theirs) / gap, source.state[3:5]
    copies = [velocity - 2 * normal * (normal @ velocity)]
    bearing = theirs / np.linalg.norm(theirs)
    if abs(bearing[0] * ours[1] - bearing[1] * ours[0]) < np.linalg.norm(source.size[:2]) / 2 and bearing @ ours > 0:
        copies.append(velocity)
    doubt = track.covariance[3:5, 3:5] + source.covariance[3:5, 3:5] + (SAME_VELOCITY_MPS / 3) ** 2 * np.eye(2)
    errors = track.state[3:5] - np.array(copies)
    return bool((np.sum(errors @ np.linalg.inv(doubt) * errors, 1) < 3**2).any())
