"""Sparing a repeat of the last evaluation of the model.

The rough fit ends, the fading is judged, and the second fit starts, all at the same targets. Each step asks for the
model there, and does not know whether it is computed again.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.model import SignatureModel

Evaluation = Callable[[SignatureModel, Tensor], Tensor]


class _Call(NamedTuple):
    model: SignatureModel
    targets: Tensor
    result: Tensor


_last_calls: ContextVar[dict[Evaluation, _Call] | None] = ContextVar("last_calls", default=None)


def reusable(evaluate: Evaluation) -> Evaluation:
    """Inside `reusing`, a call for the same targets as the last one gets the same tensor, which must not be written to.

    `evaluate` takes a model and parameters [B, P], and must not depend on the floor.
    """

    @functools.wraps(evaluate)
    def lookup(model: SignatureModel, parameters: Tensor) -> Tensor:
        calls = _last_calls.get()
        if calls is None or torch.is_grad_enabled():  # Equal values may still have different gradients.
            return evaluate(model, parameters)
        targets = model.layout.without_floor(parameters)
        last = calls.get(evaluate)
        if last is None or last.model is not model or not last.targets.equal(targets):
            last = calls[evaluate] = _Call(model, targets.clone(), evaluate(model, parameters))
        return last.result

    return lookup


@contextmanager
def reusing() -> Iterator[None]:
    """Keep the last results in this thread, until the outermost block or decorated function ends."""
    token = _last_calls.set(_last_calls.get() or {})
    try:
        yield
    finally:
        _last_calls.reset(token)
