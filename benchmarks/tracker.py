"""An update with 100 objects against a street frame, and the tracker's memory over a long run."""

from collections.abc import Iterator

import numpy as np
import torch
from tqdm import tqdm

import fdisac_torch as fd
from benchmarks.process_memory import status_megabytes
from fdisac_torch.commands.sample import STREET
from fdisac_torch.experiments.meters import median_seconds
from fdisac_torch.experiments.station import sensing_options

STEP_S, LIFE = 0.1, 200  # each object gives way to a new one after so many frames
FRAMES = 100_000


def traffic(count: int) -> Iterator[tuple[fd.SlotEstimate, float]]:
    """Walkers and cyclists on a grid, who come and go, as an estimator would report them."""
    rng, step, one = np.random.default_rng(0), 0, torch.tensor(1.0)
    angle, start = np.linspace(-50, 50, 10)[np.arange(count) % 10], 90.0 + 15 * (np.arange(count) // 10)
    speed, born, bar = (
        np.linspace(1, 3, 10)[np.arange(count) % 10],
        rng.integers(0, LIFE, count),
        torch.full((count,), 0.1).double(),
    )
    while True:
        distance = start - speed * STEP_S * ((step + born) % LIFE)
        angles, ranges = (torch.from_numpy(each + rng.normal(0, 0.05, count)) for each in (angle, distance))
        whole = (torch.tensor(count), one, one.bool(), one.long(), one)
        yield (
            fd.SlotEstimate(
                angles, bar, ranges**-4, bar, bar, *whole, ranges, 3 * bar, bar, velocity_mps=torch.from_numpy(speed)
            ),
            STEP_S * step,
        )
        step += 1


if __name__ == "__main__":
    frame, known = fd.simulate(STREET), sensing_options(STREET)
    frame_s = median_seconds(
        lambda: fd.estimate_slot(frame.received[0], frame.transmitted[0], remove_static=True, **known), 3
    )
    tracker, updates = fd.Tracker(), traffic(100)
    shown = [len(tracker.update(*next(updates)).id) for _ in range(20)][-1]
    ready = iter([next(updates) for _ in range(200)])
    update_s = median_seconds(lambda: tracker.update(*next(ready)), 3)
    print(f"An update of {shown} tracks takes {1e3 * update_s:.1f} ms: {update_s / frame_s:.3f} of a street frame.")

    tracker, updates, held = fd.Tracker(), traffic(3), {}
    for step in tqdm(range(1, FRAMES + 1), unit="frame"):
        tracks = tracker.update(*next(updates))
        if step in (FRAMES // 100, FRAMES):
            held[step] = status_megabytes("VmRSS")
    growth = held[FRAMES] - held[FRAMES // 100]
    print(f"From frame {FRAMES // 100} to {FRAMES}, with {tracks.id.max()} ids, it grows by {growth:.1f} MB.")
