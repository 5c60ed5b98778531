"""Densities of a ray's angle about its cluster's mean, each at a spread of 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.model import checks


@dataclass(frozen=True)
class Distribution:
    """Spread is the half-width for `uniform`, and the standard deviation for the others."""

    name: str
    characteristic: Callable[[Tensor], Tensor]  # the paper's ψ
    shape: Callable[[Tensor], Tensor]  # the density, up to a factor
    sample: Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]
    std: float
    reach: float  # in spreads: holds all but about 0.3% of the rays


_LAPLACE_SCALE = math.sqrt(0.5)


def _sinc(argument: Tensor) -> Tensor:
    """`sin t / t` for t ≥ 0, several times faster than torch's. At a power of two the slope cancels to exactly 0."""
    argument = argument + 2.0**-100
    return argument.sin() / argument


DISTRIBUTIONS = {
    each.name: each
    for each in (
        Distribution(
            "uniform",
            characteristic=_sinc,
            shape=lambda x: (x.abs() <= 1).to(x.dtype),
            sample=lambda rng, shape: rng.uniform(-1, 1, shape),
            std=1 / math.sqrt(3),
            reach=1.0,
        ),
        Distribution(
            "gaussian",
            characteristic=lambda t: torch.exp(-t * t / 2),
            shape=lambda x: torch.exp(-x * x / 2),
            sample=lambda rng, shape: rng.standard_normal(shape),
            std=1.0,
            reach=3.0,
        ),
        Distribution(
            "laplacian",
            characteristic=lambda t: 1 / (1 + t * t / 2),
            shape=lambda x: torch.exp(-x.abs() / _LAPLACE_SCALE),
            sample=lambda rng, shape: rng.laplace(0, _LAPLACE_SCALE, shape),
            std=1.0,
            reach=4.0,
        ),
    )
}


def distribution_named(name: str | Distribution) -> Distribution:
    """The distribution called `name`, or a user's own."""
    if isinstance(name, Distribution):
        return name
    checks.one_of(name, "distribution", DISTRIBUTIONS)
    return DISTRIBUTIONS[name]
