"""The one place where `compile=True` takes effect.

A torch function that is marked `replaceable` has a compiled stand-in of the same name and signature. The algorithm
calls the function, and does not know which of the two runs.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_stand_ins: ContextVar[ModuleType | None] = ContextVar("stand_ins", default=None)


def replaceable(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Inside `replaced_by`, calls to `function` go to its stand-in."""

    @functools.wraps(function)
    def dispatch(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        stand_ins = _stand_ins.get()
        chosen = function if stand_ins is None else getattr(stand_ins, function.__name__)
        return chosen(*args, **kwargs)

    return dispatch


@contextmanager
def replaced_by(stand_ins: ModuleType) -> Iterator[None]:
    """Use the functions of the module `stand_ins`, in this thread only."""
    token = _stand_ins.set(stand_ins)
    try:
        yield
    finally:
        _stand_ins.reset(token)
