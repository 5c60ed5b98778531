"""Batched solves, inverses and determinants that are safe for large matrices.

Once `torch.set_num_threads` has been called, torch's batched LU factorisation of 150 rows or more can hang, fail or
give wrong values (pytorch/pytorch#142815). So large matrices are factorised one at a time, which costs little at that
size. A singular matrix gives values that are not finite, and no error.
"""

from collections.abc import Callable

import torch
from torch import Tensor

MOST_BATCHED_ROWS = 128


def solve(matrices: Tensor, right: Tensor) -> Tensor:
    """`A⁻¹ B` for `matrices` [..., N, N], and `right` [..., N] or [..., N, M] with as many batch axes."""
    return _safely(lambda *pair: torch.linalg.solve_ex(*pair).result, matrices, right)


def inverse(matrices: Tensor) -> Tensor:
    """`A⁻¹` [..., N, N]."""
    return _safely(lambda each: torch.linalg.inv_ex(each).inverse, matrices)


def log_determinant(matrices: Tensor) -> Tensor:
    """`log |det A|` [...]."""
    return _safely(lambda each: each.slogdet().logabsdet, matrices)


def _safely(function: Callable[..., Tensor], matrices: Tensor, *others: Tensor) -> Tensor:
    if matrices.shape[-1] <= MOST_BATCHED_ROWS or matrices.shape[:-2].numel() <= 1 or not matrices.is_cpu:
        return function(matrices, *others)
    return torch.stack([_safely(function, *item) for item in zip(matrices, *others, strict=True)])
