"""Random numbers for a batch of trials, each from a generator of its own."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import torch
from torch import Tensor


class Draws:
    """Trial `i` of a seed draws the same numbers in any batch, shard or device. `stream` gives it fresh ones."""

    def __init__(
        self, seed: int, trials: Iterable[int], device: torch.device | str = "cpu", *, stream: int = 0
    ) -> None:
        self._generators = [np.random.default_rng([seed, trial, stream]) for trial in trials]
        self.device = torch.device(device)

    def __len__(self) -> int:
        return len(self._generators)

    def each(self, draw: Callable[[np.random.Generator], np.ndarray]) -> Tensor:
        """One `draw` a trial, stacked to [B, ...]."""
        return torch.from_numpy(np.stack([draw(generator) for generator in self._generators])).to(self.device)

    def complex_normal(self, *shape: int) -> Tensor:
        """Circular Gaussian numbers of unit variance, [B, *shape]."""
        return self.each(lambda rng: rng.standard_normal((*shape, 2)).view(complex)[..., 0]).mul_(math.sqrt(0.5))
