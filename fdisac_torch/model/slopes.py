"""Derivatives by autograd, for a whole batch in one backward pass."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor


def with_slopes(
    function: Callable[..., Sequence[Tensor]], *arguments: Tensor
) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
    """The values of a `function` that works entry by entry, and the derivative of a value in each of the `arguments`.

    Each argument goes into one of the values, and has its shape. Every entry then has its own copy of the arguments, so
    the gradient of the sum holds every entry's own derivatives. Forward mode would do too, but it is slower, and its
    state is global and not thread-safe. If an argument carries gradients, so do the values and the slopes.
    """
    is_tracked = torch.is_grad_enabled() and any(each.requires_grad for each in arguments)
    with torch.inference_mode(False):  # This also turns gradients on.
        copies = [each.clone().requires_grad_() for each in arguments]
        values = function(*copies)
        slopes = torch.autograd.grad(values, copies, list(map(torch.ones_like, values)), create_graph=is_tracked)
    return values if is_tracked else [each.detach() for each in values], slopes
