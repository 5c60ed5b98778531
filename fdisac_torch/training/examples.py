"""What every source of training data gives."""

from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.estimation import CellAxis, Domain, Observation, cell_axis, spectral_features

CPU = torch.device("cpu")
COUNT_GIVEN_SHARE = 0.45  # The network is told the number of targets this often, so that it serves with and without it.


class Observed:
    """Holds an `Observation`, which Lightning then leaves on the CPU and in double precision."""

    def __init__(self, observation: Observation) -> None:
        self.observation = observation


class Examples(NamedTuple):
    """Network inputs with their labels. The labels are [B, K], in cells, and `present` marks the real ones."""

    features: Tensor
    centre: Tensor
    half_width: Tensor
    present: Tensor
    source: Observed | None = None  # Only training through the solver needs it.


class HeldOut(NamedTuple):
    """Covariances of one array and one count, with the true angles and spreads [B, 2, K] in degrees."""

    observation: Observation
    truth: Tensor


class TrainingData(Protocol):
    """Simulated scenes, or a user's labelled ones."""

    domain: Domain

    def batch(self, antennas_per_batch: int, rng: np.random.Generator) -> Examples:
        """The examples of one step."""

    def validation(self) -> list[HeldOut]:
        """Items that training never sees, on which the learning curve is measured."""

    def calibration(self) -> list[HeldOut]:
        """Items that training never sees, on which the weight of the network's prior is chosen."""


def examples_of(observation: Observation, angle: Tensor, spread: Tensor, present: Tensor, is_given: Tensor) -> Examples:
    """From angles and spreads [B, K] in radians. `is_given` [B] marks the items whose count the network is told."""
    features = spectral_features(observation, present.sum(-1).where(is_given, 0))
    labels = in_cells(cell_axis(observation.model.array), angle, spread)
    return Examples(features, *labels, present, Observed(observation))


def in_cells(axis: CellAxis, angle: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
    """Angles and spreads in radians as the network's labels."""
    return (axis.position(angle) + 1) * axis.cells / 2 - 0.5, spread * axis.cells_per_radian(angle)


def in_radians(axis: CellAxis, centre: Tensor, half_width: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse of `in_cells`."""
    angle = axis.angle(((2 * centre + 1) / axis.cells - 1).clamp(-1, 1))
    return angle, half_width / axis.cells_per_radian(angle)
