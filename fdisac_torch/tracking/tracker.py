"""`Tracker`: it assigns each frame's targets to tracks, and confirms, coasts and drops them."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from fdisac_torch.estimation import SlotEstimate
from fdisac_torch.model import checks
from fdisac_torch.tracking.detections import Detection, detections_of
from fdisac_torch.tracking.kalman import Track
from fdisac_torch.tracking.mirrors import is_image

GATE = 20.0  # of the squared Mahalanobis distance. A true detection of four numbers passes it once in 2000
# A path over two objects has a Doppler that does not fit how its range changes. A true track's strain is about 2.
STRAIN_LIMIT = 5.0
TENTATIVE_MISSES = 1  # frames in a row that an unconfirmed track outlives
# A target this close to a track's edge and speed is another part of it, in metres and m/s.
SAME_OBJECT = (1.5, 2.0)


@dataclass(frozen=True)
class Tracks:
    """Confirmed objects, by rising `id`. x runs along the array, y is broadside and z is up, from the station.

    Attributes:
        id: [K]. One is never given twice.
        position_m: [K, 3], of the part that echoes.
        velocity_mps: [K, 3].
        size_m: [K, 3], that part's extent along each axis. Its z is NaN where the array cannot see elevation.
        position_std_m: [K, 3], one standard deviation.
        unseen_s: [K], the time since each was last detected.
    """

    id: Tensor
    position_m: Tensor
    velocity_mps: Tensor
    size_m: Tensor
    position_std_m: Tensor
    unseen_s: Tensor


class Tracker:
    """Follows objects from frame to frame. It keeps only live tracks, so its memory is bounded. One serves one thread.

    Args:
        height_m: of the array above the targets, for arrays that see no elevation.
        confirm_after: the detections that make a track count. More give fewer false tracks, and later true ones.
        coast_s: how long a confirmed track lives without a detection, and never longer than it was seen.
        acceleration_mps2: how much an object's velocity typically changes in a second.
        suppress_mirrors: leave out tracks that move as a stronger one's image in a wall would.
    """

    def __init__(
        self,
        height_m: float = 0.0,
        *,
        confirm_after: int = 3,
        coast_s: float = 0.75,
        acceleration_mps2: float = 1.0,
        suppress_mirrors: bool = True,
    ) -> None:
        self._height_m = checks.finite_number(height_m, "height_m")
        self._confirm_after = checks.whole_number(confirm_after, "confirm_after", 1)
        self._coast_s = checks.finite_number(coast_s, "coast_s", 0)
        self._acceleration = checks.positive_number(acceleration_mps2, "acceleration_mps2")
        self._suppress_mirrors = bool(suppress_mirrors)
        self._tracks: list[Track] = []
        self._time_s, self._next_id = -math.inf, 0

    def update(self, found: SlotEstimate, time_s: float) -> Tracks:
        """Take one frame's result, from `estimate_slot` or `estimate_channel`, and return the tracks at `time_s`.

        Steps may be uneven. Give `carrier_hz` to the estimator, or the Doppler cannot be used. A lost frame counts as
        one without detections.
        """
        detections, tracks = detections_of(found, self._height_m), self._advanced_to(time_s)
        self._time_s = float(time_s)
        taken: set[int] = set()
        for track in tracks:
            track.misses += 1
        # Confirmed tracks choose first, since a new one's wide gate would fit anything.
        for group in ([each for each in tracks if each.id is not None], [each for each in tracks if each.id is None]):
            for track, index in _assigned(group, detections, taken):
                track.absorb(detections[index], self._time_s)
                taken.add(index)
        tracks = [each for each in tracks if self._lives(each)]
        for index in sorted(set(range(len(detections))) - taken, key=lambda each: -detections[each].strength_db):
            if not any(_is_part_of(detections[index], track) for track in tracks):
                tracks.append(Track.begin(detections[index], self._time_s))
        for track in tracks:
            if track.id is None and track.hits >= self._confirm_after and track.strain < STRAIN_LIMIT:
                track.id, self._next_id = self._next_id, self._next_id + 1
        self._tracks = tracks
        return self._confirmed(tracks, self._time_s)

    def predict(self, time_s: float) -> Tracks:
        """The tracks at a later `time_s`, such as that of the next beam. It changes nothing."""
        return self._confirmed(self._advanced_to(time_s), float(time_s))

    def _advanced_to(self, time_s: float) -> list[Track]:
        if (now := checks.finite_number(time_s, "time_s")) < self._time_s:
            raise ValueError(
                f"time_s runs backwards, from {self._time_s:g} to {now:g}; start a new Tracker for a new recording"
            )
        return [each.advanced(now - self._time_s, self._acceleration) for each in self._tracks]

    def _lives(self, track: Track) -> bool:
        is_recent = self._time_s - track.seen_s <= min(self._coast_s, track.seen_s - track.born_s or math.inf)
        return not track.misses or (is_recent and (track.id is not None or track.misses <= TENTATIVE_MISSES))

    def _confirmed(self, tracks: list[Track], time_s: float) -> Tracks:
        confirmed = sorted((each for each in tracks if each.id is not None), key=lambda each: each.id or 0)
        shown = [
            each
            for each in confirmed
            if not (self._suppress_mirrors and any(is_image(each, source) for source in confirmed))
        ]
        rows = [
            np.r_[each.state, each.size, np.sqrt(each.covariance.diagonal()[:3]), time_s - each.seen_s]
            for each in shown
        ]
        position, velocity, size, std, unseen = torch.from_numpy(np.reshape(rows, (-1, 13))).split(3, 1)
        return Tracks(
            position.new_tensor([each.id for each in shown]).long(), position, velocity, size, std, unseen[:, 0]
        )


def _assigned(tracks: list[Track], detections: list[Detection], taken: set[int]) -> list[tuple[Track, int]]:
    """The likeliest pairs of a track and a detection that is not `taken`, each within the gate."""
    free = [index for index in range(len(detections)) if index not in taken]
    surprises = np.reshape(
        [track.surprise(detections[index]) for track in tracks for index in free], (len(tracks), len(free), 2)
    )
    allowed = surprises[..., 0] < GATE
    pairs = zip(*linear_sum_assignment(np.where(allowed, surprises.sum(-1), 1e6)), strict=True)
    return [(tracks[row], free[column]) for row, column in pairs if allowed[row, column]]


def _is_part_of(detection: Detection, track: Track) -> bool:
    reach = np.linalg.norm(track.size[:2]) / 2 + SAME_OBJECT[0]
    speed = -track.state[3:] @ detection.position / np.linalg.norm(detection.position)
    return bool(
        np.linalg.norm(detection.position[:2] - track.state[:2]) < reach
        and not abs(speed - detection.speed) > SAME_OBJECT[1]
    )
