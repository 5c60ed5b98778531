"""`Tracker`: one loop over a predictor, an associator, an updater, a deleter and an initiator."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.estimation import SlotEstimate
from fdisac_torch.model import checks
from fdisac_torch.tracking import kalman
from fdisac_torch.tracking.association import associate
from fdisac_torch.tracking.extent import at_centre, box, with_heading, with_shape
from fdisac_torch.tracking.lifecycle import after_hit, after_miss, confirm, initiate, stays_in_place, survivors
from fdisac_torch.tracking.measurements import measurements_of
from fdisac_torch.tracking.mirrors import with_image_evidence
from fdisac_torch.tracking.state import States

_UNKNOWN: Any = None


@dataclass(frozen=True)
class Tracks:
    """Confirmed objects, by rising `id`. x runs along the array, y is level ahead and z is up, from the station.

    Attributes:
        id: [K]. One is never given twice.
        position_m: [K, 3], of the object's centre.
        velocity_mps: [K, 3].
        size_m: [K, 3], the extent along each axis of the part that echoes. Its z is NaN without an elevation.
        position_std_m: [K, 3], one standard deviation.
        unseen_s: [K], the time since each was last detected.
        length_m, width_m: [K], whole lengths along its heading and across it.
        heading_deg: [K], the way that it faces, from +y towards +x.
        stays_in_place: [K], whether it moves and gets nowhere, as a fan or a tree does.
    """

    id: Tensor
    position_m: Tensor
    velocity_mps: Tensor
    size_m: Tensor
    position_std_m: Tensor
    unseen_s: Tensor
    length_m: Tensor = field(default=_UNKNOWN, kw_only=True)
    width_m: Tensor = field(default=_UNKNOWN, kw_only=True)
    heading_deg: Tensor = field(default=_UNKNOWN, kw_only=True)
    stays_in_place: Tensor = field(default=_UNKNOWN, kw_only=True)


class Tracker:
    """Follows objects from frame to frame. It keeps only live tracks, so its memory is bounded. One serves one thread.

    Args:
        height_m: of the array above the targets, for arrays that see no elevation.
        confirm_after: the detections that make a track count. More give fewer false tracks, and later true ones.
        coast_s: how long a confirmed track lives without a detection, and never longer than it was seen.
        acceleration_mps2: how much the velocity of an object that keeps its course changes in a second. One that
            brakes or turns may have several times as much.
        suppress_mirrors: leave out tracks that prove to be images of others.
        tilt_deg: how far the array looks down.
        wait_s: how long a track waits that cannot be seen, since it has stopped or crosses the line of sight.
    """

    def __init__(
        self,
        height_m: float = 0.0,
        *,
        confirm_after: int = 3,
        coast_s: float = 0.75,
        acceleration_mps2: float = 1.0,
        suppress_mirrors: bool = True,
        tilt_deg: float = 0.0,
        wait_s: float = 30.0,
    ) -> None:
        self._height_m = checks.finite_number(height_m, "height_m")
        self._tilt_deg = checks.finite_number(tilt_deg, "tilt_deg", -90, 90)
        self._confirm_after = checks.whole_number(confirm_after, "confirm_after", 1)
        self._coast_s, self._wait_s = (
            checks.finite_number(coast_s, "coast_s", 0),
            checks.finite_number(wait_s, "wait_s", 0),
        )
        self._acceleration = checks.positive_number(acceleration_mps2, "acceleration_mps2")
        self._suppress_mirrors = bool(suppress_mirrors)
        self._states: States | None = None
        self._time_s, self._next_id = -math.inf, 0

    def update(self, found: SlotEstimate, time_s: float) -> Tracks:
        """Take one frame's result, from `estimate_frame` or its kin, and return the tracks at `time_s`.

        Steps may be uneven. Give `carrier_hz` to the estimator, or the Doppler cannot be used. A lost frame counts as
        one without detections, and a doubtful one as half a frame, with error bars twice as wide.
        """
        seen, now = measurements_of(found, self._height_m, self._tilt_deg), self._checked(time_s)
        earlier, seconds = (
            (initiate(seen[:0], now), 0.0) if self._states is None else (self._states, now - self._time_s)
        )

        predicted = kalman.predict(earlier, seconds, self._acceleration)
        rows, own, unknown = associate(predicted, seen)
        detected = with_shape(predicted.states[rows], own)
        detected, innovation = kalman.update(detected, predicted.by_mode[rows], at_centre(detected, own))
        detected = after_hit(with_heading(detected), own, innovation, now)
        states = after_miss(predicted.states, earlier, seconds, now).with_rows(rows, detected)
        states = survivors(states, now, self._coast_s, self._wait_s)
        states += initiate(unknown, now, states.family.max(initial=0) + 1)
        states = with_image_evidence(confirm(states, self._confirm_after, now, self._next_id))

        self._states, self._time_s = states, now
        self._next_id = max(self._next_id, int(states.id.max(initial=-1)) + 1)
        return self._shown(states, now)

    def predict(self, time_s: float) -> Tracks:
        """The tracks at a later `time_s`, such as that of the next beam. It changes nothing."""
        now = self._checked(time_s)
        if self._states is None:
            none = torch.zeros(0, 3, dtype=torch.float64)
            shapes = dict.fromkeys(("length_m", "width_m", "heading_deg"), none[:, 0])
            return Tracks(
                none[:, 0].long(), none, none, none, none, none[:, 0], **shapes, stays_in_place=none[:, 0].bool()
            )
        return self._shown(kalman.predict(self._states, now - self._time_s, self._acceleration).states, now)

    def _checked(self, time_s: float) -> float:
        if (now := checks.finite_number(time_s, "time_s")) < self._time_s:
            raise ValueError(
                f"time_s runs backwards, from {self._time_s:g} to {now:g}; start a new Tracker for a new recording"
            )
        return now

    def _shown(self, states: States, time_s: float) -> Tracks:
        (rows,) = np.nonzero((states.id >= 0) & ~(self._suppress_mirrors & (states.image_evidence > 0.5)))
        shown = states[rows[np.argsort(states.id[rows])]]
        columns = {
            "id": shown.id,
            "position_m": shown.position,
            "velocity_mps": shown.velocity,
            "size_m": shown.size,
            "position_std_m": np.sqrt(shown.covariance.diagonal(0, 1, 2)[:, :3]),
            "unseen_s": time_s - shown.seen_s,
            "length_m": box(shown)[:, 0],
            "width_m": box(shown)[:, 1],
            "heading_deg": np.degrees(np.arctan2(*shown.heading.T)),
            "stays_in_place": stays_in_place(shown, time_s),
        }
        return Tracks(**{name: torch.from_numpy(each.copy()) for name, each in columns.items()})
