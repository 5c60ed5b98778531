"""Derivatives by autograd, for a whole batch in one backward pass."""

from collections.abc import Callable

import torch
from torch import Tensor


def with_slopes(function: Callable[..., Tensor], *arguments: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
    """The value of a `function` that works entry by entry, and its derivative in each of its `arguments`.

    The arguments have the shape of the value. Every entry then has its own copy of them, so the gradient of the sum
    holds every entry's own derivatives. Forward mode would do too, but it is slower, and its state is global and not
    thread-safe. If an argument carries gradients, so do the value and the slopes.
    """
    is_tracked = torch.is_grad_enabled() and any(each.requires_grad for each in arguments)
    with torch.inference_mode(False):  # This also turns gradients on.
        copies = [each.clone().requires_grad_() for each in arguments]
        value = function(*copies)
        slopes = torch.autograd.grad(value, copies, torch.ones_like(value), create_graph=is_tracked)
    return value if is_tracked else value.detach(), slopes
