"""Measuring the time and the memory of a job."""

import statistics
import time
import weakref
from collections.abc import Callable
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

MAX_REPEATS = 200  # more do not steady a median


def median_seconds(job: Callable[[], object], budget_s: float, device: torch.device | None = None) -> float:
    """The median time of `job`, which runs at least once and repeats until `budget_s` is spent."""
    times: list[float] = []
    while not times or (sum(times) < budget_s and len(times) < MAX_REPEATS):
        start = time.perf_counter()
        job()
        if device is not None and device.type != "cpu":
            torch.accelerator.synchronize(device)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_megabytes(job: Callable[[], object]) -> float:
    """The most memory that tensors made by `job` hold at one time. Unlike a process's size, it is repeatable."""
    with _TensorMemory() as meter:
        job()
    return meter.peak / 2**20


class _TensorMemory(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.held = self.peak = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        # Views and in-place results bring no memory of their own.
        given = {each.untyped_storage().data_ptr() for each in _tensors([*args, *(kwargs or {}).values()])}
        for storage in (each.untyped_storage() for each in _tensors([result])):
            if storage.data_ptr() not in given:
                self.held += storage.nbytes()
                weakref.finalize(storage, self._release, storage.nbytes())
        self.peak = max(self.peak, self.held)
        return result

    def _release(self, size: int) -> None:
        self.held -= size


def _tensors(values: list[Any]) -> list[torch.Tensor]:
    flat = [item for value in values for item in (value if isinstance(value, list | tuple) else [value])]
    return [each for each in flat if isinstance(each, torch.Tensor)]
