"""Time and memory as a batch of covariances grows, and memory as a recording grows."""

import functools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

import fdisac_torch as fd
from benchmarks.process_memory import Job, added_megabytes, seconds_and_megabytes

SCENE = fd.Scene(fd.ULA(16), [fd.Target(20, 3)], 10, slot=fd.SlotFormat(198, subcarrier_spacing_hz=480e3))
DISTINCT_SLOTS = 20
CASES: list[tuple[int, dict[str, Any]]] = [
    (10_000, {"coarse": "fft"}),
    (100_000, {"coarse": "fft"}),
    (100_000, {"coarse": "nn"}),
    (100_000, {"num_targets": 1, "compile": True}),
]


def batch_job(batch: int, options: dict[str, Any]) -> Job:
    """One call on `batch` covariances of 16 antennas."""
    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    covariance = fd.simulate(SCENE, trials=DISTINCT_SLOTS).covariance()[torch.arange(batch) % DISTINCT_SLOTS]
    return functools.partial(fd.estimate, covariance, num_snapshots=SCENE.slot.num_snapshots, **options)


def reading_job(path: Path, raw: str | None = None) -> Job:
    """The covariance of a recording."""
    return functools.partial(fd.read_capture, path, raw=raw, num_antennas=16)


if __name__ == "__main__":
    for batch, options in tqdm(CASES, unit="case"):
        seconds, megabytes = seconds_and_megabytes(batch_job, batch, options)
        tqdm.write(f"{batch} covariances with {options}: {1e3 * seconds / batch:.2f} ms each, {megabytes:.0f} MB.")

    block = np.random.default_rng(0).standard_normal((2**13, 32), np.float32).view(np.complex64)
    with tempfile.TemporaryDirectory() as folder:
        for megabytes in (100, 1000):
            np.save(path := Path(folder, "recording.npy"), np.tile(block, (megabytes, 1)))
            print(f"Reading {megabytes} MB of .npy adds {added_megabytes(reading_job, path):.0f} MB.", flush=True)
        with path.open("wb") as file:
            file.writelines(block.tobytes() for _ in range(2048))
        print(f"Reading 2048 MB of raw samples adds {added_megabytes(reading_job, path, 'cf32_le'):.0f} MB.")
