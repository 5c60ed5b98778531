"""Time and memory of `estimate_slot` on a street, as the frame grows to ten times the symbols, and in a crowd."""

import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

import fdisac_torch as fd
from benchmarks.process_memory import Job, added_megabytes
from fdisac_torch.commands.sample import STREET
from fdisac_torch.experiments.meters import median_seconds
from fdisac_torch.experiments.runner import table
from fdisac_torch.experiments.station import sensing_options
from fdisac_torch.simulation.draws import Draws
from fdisac_torch.simulation.scene import even_precoder
from fdisac_torch.simulation.slot import simulate_slots


def frame_job(folder: str) -> Job:
    """Load the frame in `folder`, so that its own memory counts, and estimate it."""

    def job() -> object:
        frame = [np.load(Path(folder, f"{name}.npy")) for name in ("received", "transmitted")]
        return fd.estimate_slot(
            *frame, remove_static=True, carrier_hz=STREET.slot.carrier_hz, **sensing_options(STREET)
        )

    return job


if __name__ == "__main__":
    rows: list[dict[str, float]] = []
    for symbols in tqdm((32, 96, 320), unit="frame"):
        scene = replace(STREET, slot=replace(STREET.slot, num_symbols=symbols))
        with tempfile.TemporaryDirectory() as folder:
            for name, values in vars(simulate_slots(scene, even_precoder(16), Draws(0, [0]))).items():
                np.save(Path(folder, f"{name}.npy"), values[0].numpy().astype(np.complex64))
            row = {"seconds": median_seconds(frame_job(folder), 3), "mb": added_megabytes(frame_job, folder)}
        first = rows[0] if rows else row
        rows.append({"symbols": symbols} | row | {f"{key}_ratio": value / first[key] for key, value in row.items()})
    print(table(rows, tuple(rows[0])))

    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    for count in (100, 300, 1000):
        places = np.random.default_rng(0).uniform([-60, 10, -20], [60, 1000, 20], (count, 3)).tolist()
        points = [fd.Target(angle, 0, distance, 0, speed) for angle, distance, speed in places]
        crowd = fd.simulate(replace(STREET, targets=points, num_rays=1, snr_db=-20))
        start = time.perf_counter()
        found = fd.estimate_slot(crowd.received[0], crowd.transmitted[0], remove_static=True, **sensing_options(STREET))
        seconds, causes = time.perf_counter() - start, [each.cause.name for each in found.diagnoses]
        print(
            f"{count} points: {found.num_targets} objects in {seconds / rows[0]['seconds']:.0f} frames' time, {causes}."
        )
