"""A frame's targets as measurements in the station's own x, y and z."""

from dataclasses import dataclass

import numpy as np

from fdisac_torch.estimation import SlotEstimate

# Which part of an object shines changes from frame to frame, by about this share of its half-width.
GLINT = 0.3
RANGE_STD_M = 0.2  # of a point: an eighth of the range resolution at 100 MHz
SPEED_STD_MPS = 0.25  # the parts of one object differ by this much, which is more than noise adds
HEIGHT_STD_M = 0.1  # where the height is given and not measured


@dataclass(frozen=True)
class Detection:
    """One target of one frame."""

    position: np.ndarray  # [3]
    covariance: np.ndarray  # [3, 3]
    speed: float  # towards the station; NaN if unknown
    size: np.ndarray  # [3], the extent along each axis
    strength_db: float  # its power, less what range takes


def detections_of(found: SlotEstimate, height_m: float) -> list[Detection]:
    """The targets of one frame. Where the array sees no elevation, they lie `height_m` below it."""
    if not isinstance(found, SlotEstimate) or found.num_targets.numel() != 1:
        raise ValueError("found must be the result of estimate_slot or estimate_channel for one frame")
    count, detections = int(found.num_targets), []
    for index in range(count):
        target = {
            name: float(each.flatten()[index])
            for name, each in vars(found).items()
            if each.ndim > found.num_targets.ndim
        }
        polar = np.array([target["range_m"], *np.radians([target["angle_deg"], target["elevation_deg"]])])
        half = np.array([target["range_spread_m"], *np.radians([target["spread_deg"], target["elevation_spread_deg"]])])
        std = np.hypot([RANGE_STD_M, *np.radians([target["angle_std_deg"], target["elevation_std_deg"]])], GLINT * half)
        is_measured = np.isfinite(polar)
        if polar[0] <= 0 or (not is_measured[2] and polar[0] * abs(np.cos(polar[1])) <= abs(height_m)):
            continue  # its cone does not reach the ground
        # Steps of one standard deviation, which stay finite where the cone grazes the ground and a slope would not.
        steps, reaches = (_offsets(polar, np.where(is_measured, each, 0), height_m) for each in (std, half))
        covariance = steps.T @ steps + np.diag([0, 0, HEIGHT_STD_M**2 * ~is_measured[2]]) + 1e-6 * np.eye(3)
        size = 2 * np.linalg.norm(reaches, axis=0) * [1, 1, 1 if is_measured[2] else np.nan]
        strength_db = 10 * np.log10(target["power"] * polar[0] ** 4)
        detections.append(Detection(_place(polar, height_m), covariance, target["velocity_mps"], size, strength_db))
    return detections


def _place(polar: np.ndarray, height_m: float) -> np.ndarray:
    distance, angle, elevation = polar
    if np.isfinite(elevation):
        return distance * np.array(
            [np.cos(elevation) * np.sin(angle), np.cos(elevation) * np.cos(angle), np.sin(elevation)]
        )
    ahead = np.sqrt(max(0.0, (distance * np.cos(angle)) ** 2 - height_m**2))
    return np.array([distance * np.sin(angle), np.copysign(ahead, np.cos(angle)), -height_m])


def _offsets(polar: np.ndarray, steps: np.ndarray, height_m: float) -> np.ndarray:
    """How far each of three polar `steps` moves the place, [3, 3]."""
    return np.array([_place(polar + each, height_m) - _place(polar - each, height_m) for each in np.diag(steps)]) / 2
