"""Using the cores without waiting for them.

Torch shares each operation among its threads, and ends it when the slowest is done. Beside a busy program, hundreds of
small operations then each wait for the scheduler. So they run on one thread, and large work is cut into blocks, which
whichever thread is free takes next.

Each thread has its own torch setting, which starts at the process's default. `torch.set_num_threads` changes both. To
leave the user's other threads alone, the default is put back at once, from a thread that exists only for that.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import torch

Result = TypeVar("Result")

_own = threading.local()
_lock = threading.Lock()


@contextmanager
def own_threads(device: torch.device) -> Iterator[None]:
    """On the CPU, torch gets one thread, and `in_parallel` the user's number of them. That number is then restored."""
    with _lock:  # A thread's first call reads the default, which must not be ours at that moment.
        threads = torch.get_num_threads()
    if device.type != "cpu" or threads == 1:
        yield
        return
    _own.threads = threads
    try:
        _use_one_thread(default=threads)
        yield
    finally:
        del _own.threads
        torch.set_num_threads(threads)


def num_threads() -> int:
    """How many blocks `in_parallel` would work on at once."""
    return int(getattr(_own, "threads", 1))


def in_parallel(function: Callable[..., Result], *blocks: Iterable[Any]) -> list[Result]:
    """`map(function, *blocks)` in inference mode, shared among the threads of `own_threads`."""
    jobs = list(zip(*blocks, strict=True))
    threads = num_threads()
    if threads == 1 or len(jobs) < 2:
        return [function(*each) for each in jobs]
    waiting = iter(list(enumerate(jobs)))
    results = {}

    def work() -> None:
        with torch.inference_mode():
            for index, job in waiting:
                results[index] = function(*job)

    helpers = [_helpers(threads).submit(work) for _ in range(min(threads, len(jobs)) - 1)]
    _own.threads = 1  # A block does not share its own work out again.
    try:
        work()
    finally:
        _own.threads = threads
        list(waiting)  # After an error, nothing more is begun.
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[index] for index in range(len(jobs))]


def _use_one_thread(default: int) -> None:
    """Set this thread's torch to one thread, and leave the `default` for threads that start later."""
    with _lock:
        torch.get_num_threads()  # A thread's first call would overwrite its setting with the default.
        torch.set_num_threads(1)
        keeper = threading.Thread(target=torch.set_num_threads, args=(default,))
        keeper.start()
        keeper.join()


@functools.cache
def _helpers(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads - 1, "fdisac", initializer=_use_one_thread, initargs=(threads,))


def _forget_threads() -> None:
    """A forked process has none of its parent's threads. Work for them would wait for ever, and keep its tensors."""
    global _lock
    _lock = threading.Lock()
    _helpers.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)
