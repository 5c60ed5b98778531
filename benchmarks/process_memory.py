"""The growth of a process's resident memory during a job. It needs Linux."""

import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

Job = Callable[[], object]


def added_megabytes(prepare: Callable[..., Job], *arguments: Any) -> float:
    """The peak above what the imports and `prepare(*arguments)` hold, in a new process that runs the job once."""
    return seconds_and_megabytes(prepare, *arguments)[1]


def seconds_and_megabytes(prepare: Callable[..., Job], *arguments: Any) -> tuple[float, float]:
    """The time of that run, and `added_megabytes`."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, arguments).result()


def _measure(prepare: Callable[..., Job], arguments: tuple[Any, ...]) -> tuple[float, float]:
    job = prepare(*arguments)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = status_megabytes("VmRSS"), time.perf_counter()
    job()
    return time.perf_counter() - start, status_megabytes("VmHWM") - before


def status_megabytes(key: str) -> float:
    """A line of this process's status, such as VmRSS."""
    return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
