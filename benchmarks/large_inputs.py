"""Time and memory as a batch of covariances grows, and memory as a recording grows."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import torch

import fdisac_torch as fd
from benchmarks.process_memory import Job, added_megabytes
from fdisac_torch.experiments.meters import median_seconds
from fdisac_torch.experiments.runner import table
from fdisac_torch.simulation.draws import Draws
from fdisac_torch.simulation.scene import Scene, SlotFormat, Target, even_precoder
from fdisac_torch.simulation.slot import simulate_slots

SCENE = Scene(fd.ULA(16), (Target(20, 3),), 10, slot=SlotFormat(198, subcarrier_spacing_hz=480e3))
DISTINCT_SLOTS = 20


def batch_job(batch: int, coarse: str) -> Job:
    """One call on `batch` covariances of 16 antennas."""
    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    slots = simulate_slots(SCENE, even_precoder(16), Draws(0, range(DISTINCT_SLOTS)))
    covariance = slots.covariance()[torch.arange(batch) % DISTINCT_SLOTS]
    return functools.partial(
        fd.estimate, covariance, num_snapshots=SCENE.slot.num_snapshots, num_targets=1, coarse=coarse
    )


def reading_job(path: Path, raw: str | None = None) -> Job:
    """The covariance of a recording."""
    return functools.partial(fd.read_capture, path, raw=raw, num_antennas=16)


if __name__ == "__main__":
    rows = []
    for case in ((batch, coarse) for coarse in ("fft", "nn") for batch in (10_000, 100_000)):
        row = {"batch": case[0], "coarse": case[1], "ms_each": 1e3 * median_seconds(batch_job(*case), 0) / case[0]}
        rows.append(row | {"added_mb": added_megabytes(batch_job, *case)})
    print(table(rows, tuple(rows[0])))

    block = np.random.default_rng(0).standard_normal((2**13, 32), np.float32).view(np.complex64)
    with tempfile.TemporaryDirectory() as folder:
        for megabytes in (100, 1000):
            np.save(path := Path(folder, "recording.npy"), np.tile(block, (megabytes, 1)))
            print(f"Reading {megabytes} MB of .npy adds {added_megabytes(reading_job, path):.0f} MB.", flush=True)
        with path.open("wb") as file:
            file.writelines(block.tobytes() for _ in range(2048))
        print(f"Reading 2048 MB of raw samples adds {added_megabytes(reading_job, path, 'cf32_le'):.0f} MB.")
