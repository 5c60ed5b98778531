"""One object's constant-velocity Kalman filter, on its position and its radial speed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fdisac_torch.tracking.detections import SPEED_STD_MPS, Detection

FIRST_SPEED_STD_MPS = (8.0, 8.0, 0.5)  # along x, y and z: town traffic, which stays on the ground
CLIMBING = 0.1  # of the acceleration, upwards
MEMORY = 5  # frames over which size and strength are averaged


@dataclass
class Track:
    """What is believed of one object."""

    state: np.ndarray  # [6]: position, then velocity
    covariance: np.ndarray  # [6, 6]
    size: np.ndarray  # [3]
    strength_db: float
    seen_s: float  # the time of its last detection
    born_s: float
    strain: float = 0.0  # the mean squared Mahalanobis distance of its recent detections
    hits: int = 1
    misses: int = 0  # frames since then
    id: int | None = None  # given on confirmation

    @classmethod
    def begin(cls, detection: Detection, time_s: float) -> "Track":
        """From a first detection."""
        covariance = np.diag([0.0, 0.0, 0.0, *np.square(FIRST_SPEED_STD_MPS)])
        covariance[:3, :3] = detection.covariance
        track = cls(
            np.r_[detection.position, 0, 0, 0], covariance, detection.size, detection.strength_db, time_s, time_s
        )
        if math.isfinite(detection.speed):
            residual, slopes, noise = track._residual(detection)
            track._correct(residual[3:], slopes[3:], noise[3:, 3:])
        return track

    def advanced(self, seconds: float, acceleration_mps2: float) -> "Track":
        """The same a little later, under an acceleration that is white and averages that much over a second."""
        motion = np.kron([[1, seconds], [0, 1]], np.eye(3))
        shake = np.diag(np.square(acceleration_mps2 * np.array([1, 1, CLIMBING])))
        noise = np.kron([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]], shake)
        return replace(self, state=motion @ self.state, covariance=motion @ self.covariance @ motion.T + noise)

    def surprise(self, detection: Detection) -> tuple[float, float]:
        """The squared Mahalanobis distance of `detection`, and the log determinant of its expected covariance."""
        residual, slopes, noise = self._residual(detection)
        expected = slopes @ self.covariance @ slopes.T + noise
        return float(residual @ np.linalg.solve(expected, residual)), float(np.linalg.slogdet(expected)[1])

    def absorb(self, detection: Detection, time_s: float) -> None:
        """Take `detection` as this object's."""
        self.strain += (self.surprise(detection)[0] - self.strain) / min(self.hits, MEMORY)
        self._correct(*self._residual(detection))
        self.hits, self.misses, self.seen_s = self.hits + 1, 0, time_s
        share = 1 / min(self.hits, MEMORY)
        self.size = self.size + share * (detection.size - self.size)
        self.strength_db += share * (detection.strength_db - self.strength_db)

    def _residual(self, detection: Detection) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The measurement less its prediction, its slopes in the state, and its covariance."""
        residual = detection.position - self.state[:3]
        if math.isnan(detection.speed):
            return residual, np.eye(3, 6), detection.covariance
        distance = np.linalg.norm(detection.position)
        towards, velocity = -detection.position / distance, self.state[3:]
        across = (velocity - towards * (towards @ velocity)) / distance  # an error in direction turns this into speed
        noise = np.pad(detection.covariance, (0, 1))
        noise[3, 3] = SPEED_STD_MPS**2 + across @ detection.covariance @ across
        return (
            np.r_[residual, detection.speed - towards @ velocity],
            np.r_[np.eye(3, 6), [np.r_[0, 0, 0, towards]]],
            noise,
        )

    def _correct(self, residual: np.ndarray, slopes: np.ndarray, noise: np.ndarray) -> None:
        gain = np.linalg.solve(slopes @ self.covariance @ slopes.T + noise, slopes @ self.covariance).T
        kept = np.eye(6) - gain @ slopes
        self.state = self.state + gain @ residual
        self.covariance = kept @ self.covariance @ kept.T + gain @ noise @ gain.T  # Joseph's form stays positive
