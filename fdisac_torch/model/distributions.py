"""Densities of a ray's angle about its cluster's mean, each at a spread of 1."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.model import checks

_DERIVED: Any = None


@dataclass(frozen=True)
class Distribution:
    """How a cluster's rays lie about its mean angle, at a spread of 1. Give one wherever `distribution` is asked for.

    Args:
        name: for messages.
        characteristic: the paper's `ψ(t) = E cos(t x)` for t ≥ 0, entry by entry and in torch, so that autograd can
            give its slope.
        std: the standard deviation of x. None takes it from ψ.
        reach: holds all but about 0.3% of the rays. None is three standard deviations.
        shape: the density up to a factor, for the FFT stage. None takes a Gaussian's, which is near enough for a start.
        sample: draws x of a given shape, for simulations.

    Example:
        >>> import fdisac_torch as fd
        >>> round(fd.Distribution("two rays", torch.cos).std, 3)
        1.0
    """

    name: str
    characteristic: Callable[[Tensor], Tensor]
    _: KW_ONLY
    std: float = _DERIVED
    reach: float = _DERIVED
    shape: Callable[[Tensor], Tensor] = _DERIVED
    sample: Callable[[np.random.Generator, tuple[int, ...]], np.ndarray] = _DERIVED

    def __post_init__(self) -> None:
        step = 1e-3
        at_zero, nearby = self.characteristic(torch.tensor([0, step], dtype=torch.float64, device="cpu")).tolist()
        if not (abs(at_zero - 1) < 1e-9 and nearby < 1):
            raise ValueError(f"characteristic must be 1 at 0 and fall from there, got {at_zero:g} and then {nearby:g}")
        std = math.sqrt(2 * (at_zero - nearby)) / step if self.std is None else self.std
        derived = {
            "std": std,
            "reach": 3 * std,
            "shape": lambda x: torch.exp(-((x / std) ** 2) / 2),
            "sample": self._refuse,
        }
        for name in (each for each in derived if getattr(self, each) is None):
            object.__setattr__(self, name, derived[name])

    @property
    def half_width(self) -> float:
        """That of the uniform density with the same variance."""
        return self.std * math.sqrt(3)

    def _refuse(self, *_: object) -> np.ndarray:
        raise ValueError(f"distribution {self.name!r} needs a sample function to be simulated")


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
