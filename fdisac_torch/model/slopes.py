"""Derivatives by autograd, for a whole batch in one backward pass."""

from collections.abc import Callable

import torch
from torch import Tensor


def with_slopes(function: Callable[..., Tensor], *arguments: Tensor) -> tuple[Tensor, ...]:
    """The value of a `function` that works entry by entry, and its derivative in each of its broadcast `arguments`.

    Each entry gets its own copy of the arguments, so the gradient of the sum holds every entry's own derivatives.
    Forward mode would do too, but it is slower, and its state is global and not thread-safe.
    """
    with torch.inference_mode(False), torch.enable_grad():
        copies = [each.clone().detach().requires_grad_() for each in torch.broadcast_tensors(*arguments)]
        value = function(*copies)
        slopes = torch.autograd.grad(value, copies, torch.ones_like(value))
    return value.detach(), *slopes
