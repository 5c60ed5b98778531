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
    (100_000, {"coarse": "fft"}),
    (100_000, {"coarse": "nn"}),
    (100_000, {"compile": True}),
]
# Frames of 1 MB: 256 samples, 128 rounds, 4 receivers and 2 transmitters.
RADAR = """channelCfg 15 3 0
adcCfg 2 1
profileCfg 0 77 10 4 60 0 0 20 1 256 5000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 2
frameCfg 0 1 128 0 50 1 0
"""


def batch_job(batch: int, options: dict[str, Any]) -> Job:
    """One call on `batch` covariances of 16 antennas."""
    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    covariance = fd.simulate(SCENE, trials=DISTINCT_SLOTS).covariance()[torch.arange(batch) % DISTINCT_SLOTS]
    return functools.partial(fd.estimate, covariance, num_snapshots=SCENE.slot.num_snapshots, **options)


def reading_job(path: Path, raw: str | None = None) -> Job:
    """The covariance of a recording."""
    return functools.partial(fd.read_capture, path, raw=raw, num_antennas=16)


def radar_job(folder: str) -> Job:
    """Every frame of a DCA1000's recording read, and a few of them estimated."""

    def job() -> None:
        recording = fd.read_recording(
            Path(folder, "adc_data.bin"),
            config=Path(folder, "radar.cfg"),
            board="awr1642boost",
            reordered=False,  # The file holds only noise, which cannot settle these two.
            conjugate=False,
        )
        for index, frame in enumerate(recording):
            if index % 200 == 0:
                fd.estimate_frame(frame, remove_static=True)

    return job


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
        path.unlink()
        words = np.random.default_rng(0).normal(0, 100, 2**19).astype("<i2").tobytes()
        with Path(folder, "adc_data.bin").open("wb") as file:
            file.writelines(words for _ in range(2048))
        Path(folder, "radar.cfg").write_text(RADAR)
        print(f"Working through 2048 MB of a radar's frames adds {added_megabytes(radar_job, folder):.0f} MB.")
