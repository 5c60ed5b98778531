"""Tensors of random numbers from one NumPy generator."""

import math

import numpy as np
import torch
from torch import Tensor


class Dice:
    """Each method draws a float64 or complex128 tensor of the given `shape`."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def uniform(self, low: float, high: float, *shape: int) -> Tensor:
        return torch.from_numpy(self.rng.uniform(low, high, shape))

    def log_uniform(self, low: float, high: float, *shape: int) -> Tensor:
        return self.uniform(math.log(low), math.log(high), *shape).exp()

    def chance(self, probability: float, *shape: int) -> Tensor:
        return self.uniform(0, 1, *shape) < probability

    def complex_normal(self, *shape: int) -> Tensor:
        return torch.complex(*torch.from_numpy(self.rng.standard_normal((*shape, 2)) * math.sqrt(0.5)).unbind(-1))
