"""Arrays with one row for each of several things. A Python object for each would be too slow for a hundred."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Table:
    """A dataclass whose arrays all lead with the rows."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(each[rows] for each in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def with_rows(self, rows: np.ndarray, new: Self) -> Self:
        """A copy in which those `rows` are `new`."""
        columns = {name: each.copy() for name, each in vars(self).items()}
        for name, column in columns.items():
            column[rows] = getattr(new, name)
        return replace(self, **columns)


def norm(vectors: np.ndarray) -> np.ndarray:
    """The lengths [...] of `vectors` [..., n], never quite zero."""
    return np.sqrt(np.square(vectors).sum(-1) + 1e-18)


def unit(vectors: np.ndarray) -> np.ndarray:
    """`vectors` [..., n] with a length of 1."""
    return vectors / norm(vectors)[..., None]


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cross product [...] of vectors [..., 2] on the ground."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def outer(vectors: np.ndarray) -> np.ndarray:
    """`v vᵀ` [..., n, n]."""
    return vectors[..., :, None] * vectors[..., None, :]
