"""How a kernel is compiled, cached and spread over the cores."""

import functools
import itertools
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import torch

Function = TypeVar("Function", bound=Callable[..., Any])
ITEMS_PER_THREAD = 16  # fewer are done before a thread has started


def kernel(function: Function) -> Function:
    """Numba caches beside the source, or in the user's cache folder if that is read-only, or else not at all."""
    # Sums may be reordered, so that they use the vector units. NaN and infinity keep their meaning.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        compiled = numba.njit(**options)(function)
    return cast(Function, compiled)


def over_items(function: Callable[..., None], count: int, *arguments: object) -> None:
    """Call `function(first, last, *arguments)` so that `count` items are shared among torch's number of threads."""
    _listen()
    threads = max(1, min(torch.get_num_threads(), count // ITEMS_PER_THREAD))
    if threads == 1:
        return function(0, count, *arguments)
    with ThreadPoolExecutor(threads - 1) as pool:
        own, *others = itertools.pairwise(count * each // threads for each in range(threads + 1))
        jobs = [pool.submit(function, *part, *arguments) for part in others]
        function(*own, *arguments)
        for job in jobs:
            job.result()
    return None


class _Notice(numba.core.event.Listener):
    """Numba reports only what it does not find in its cache."""

    has_spoken = False

    def on_start(self, event: Any) -> None:
        if not self.has_spoken and event.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.has_spoken = True
            print("fdisac: compiling kernels, which later runs find on disk", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        """Nothing to add."""


@functools.cache
def _listen() -> None:
    numba.core.event.register("numba:compile", _Notice())
