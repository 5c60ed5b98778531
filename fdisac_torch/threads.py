"""Using the cores without waiting for them.

Torch shares each operation among its threads, and ends it when the slowest is done. Beside a busy program, hundreds of
small operations then each wait for the scheduler. So they run on one thread, and large work is cut into blocks, which
whichever thread is free takes next.
"""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import torch

Result = TypeVar("Result")

_lock, _own = threading.Lock(), threading.local()
_settings: list[int] = []  # the user's number of threads, once for each caller that is inside `own_threads`


@contextmanager
def own_threads(device: torch.device) -> Iterator[None]:
    """On the CPU, torch gets one thread, and `in_parallel` the user's number of them. That number is then restored."""
    if device.type != "cpu" or hasattr(_own, "threads"):
        yield
        return
    with _lock:
        # A new thread inherits the last setting of any other, so a 1 may be ours.
        found = torch.get_num_threads()
        _own.threads = found = _settings[0] if _settings and found == 1 else found
        _settings.append(found)
        torch.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            _settings.remove(found)
            torch.set_num_threads(found)
        del _own.threads


def num_threads() -> int:
    """How many blocks `in_parallel` would work on at once."""
    return int(getattr(_own, "threads", 1))


def in_parallel(function: Callable[..., Result], *blocks: Iterable[Any]) -> list[Result]:
    """`map(function, *blocks)` in inference mode, shared among the threads of `own_threads`."""
    jobs, threads = list(zip(*blocks, strict=True)), num_threads()
    if threads == 1 or len(jobs) < 2:
        return [function(*each) for each in jobs]
    waiting, results = iter(list(enumerate(jobs))), {}

    def work() -> None:
        torch.set_num_threads(1)
        _own.threads = 1
        with torch.inference_mode():
            for index, job in waiting:
                results[index] = function(*job)

    helpers = [_pool(threads - 1).submit(work) for _ in range(min(threads, len(jobs)) - 1)]
    try:
        work()
    finally:
        _own.threads = threads
        list(waiting)  # after an error, nothing more is begun
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[index] for index in range(len(jobs))]


@functools.cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, "fdisac")
