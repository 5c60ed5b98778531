"""The time and the memory of usual calls, over those of an earlier commit. Both run in turn, in one sitting."""

import argparse
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import fdisac_torch as fd
from benchmarks.two_commits import asking_both, serve
from fdisac_torch.experiments.meters import median_seconds, peak_megabytes
from fdisac_torch.experiments.runner import Row, table

SLOT = fd.SlotFormat(198, subcarrier_spacing_hz=480e3)
# Single calls go through the whole batch, a block in each round. A rare doubtful count takes as long as ten calls, so a
# few slots would mislead.
BLOCKS = 6

Job = Callable[[], object]


@functools.cache
def calls() -> dict[str, list[Job]]:
    """The calls by name, all with the noise unknown. The rounds take a call's jobs in turn."""
    jobs: dict[str, list[Job]] = {}
    one = [(20, 3)]
    three = [(-30, 5), (0, 2), (20, 3)]
    scenes = [("one target", one, None), ("three targets", three, None), ("one target, count given", one, 1)]
    for name, targets, count in scenes:
        scene = fd.Scene(fd.ULA(16), [fd.Target(*each) for each in targets], slot=SLOT)
        batch = fd.simulate(scene, trials=300).covariance()
        for coarse in ("fft", "nn"):
            for compiled in (False, True):
                options: dict[str, Any] = {"num_snapshots": SLOT.num_snapshots, "num_targets": count}
                options |= {"coarse": coarse, "compile": compiled}
                label = f"{name}, {coarse}{', compiled' * compiled}"
                jobs[f"{label}, batch of 300"] = [functools.partial(fd.estimate, batch, **options)]
                jobs[f"{label}, single"] = [
                    functools.partial(_one_by_one, each, options) for each in batch.chunk(BLOCKS)
                ]
    movers = [fd.Target(20, 3, 30, 2, 8), fd.Target(-25, 1, 12, 0.3, 1.5), fd.Target(5, 2, 55, 2, -10)]
    street = fd.Scene(fd.ULA(16), movers, 0, slot=fd.SlotFormat(792, 32, symbol_stride=14), clutter_db=20)
    frame = fd.simulate(street)
    timing: dict[str, Any] = {"subcarrier_spacing_hz": 120e3, "symbol_duration_s": street.slot.symbol_duration_s}
    for compiled in (False, True):
        options = timing | {"remove_static": True, "compile": compiled}
        job = functools.partial(fd.estimate_slot, frame.received, frame.transmitted, **options)
        jobs[f"a frame{', compiled' * compiled}"] = [job]
    return jobs


def _one_by_one(covariances: Any, options: dict[str, Any]) -> None:
    for each in covariances:
        fd.estimate(each, **options)


@functools.cache
def _megabytes(name: str) -> float:
    first = calls()[name][0]
    first()  # This builds the tables and the kernels.
    return peak_megabytes(first)


def measure(name: str, turn: int) -> tuple[float, float]:
    """The seconds of a call in this round, and its peak megabytes in the first."""
    megabytes = _megabytes(name)
    jobs = calls()[name]
    return median_seconds(jobs[turn % len(jobs)], 0.5), megabytes


def compare(commit: str, rounds: int) -> list[Row]:
    """Each call's ratios over all rounds, this checkout over the `commit`."""
    rows: list[Row] = []
    with asking_both(__file__, commit) as ask:
        for name in calls():
            ours, theirs = np.sum([ask(name, turn) for turn in range(rounds)], 0)
            time_ratio, memory_ratio = (ours / theirs).tolist()
            rows.append({"call": name, "time_ratio": time_ratio, "memory_ratio": memory_ratio})
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD")
    parser.add_argument("--rounds", type=int, default=BLOCKS)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(measure)
    else:
        results = compare(arguments.commit, arguments.rounds)
        print(table(results, tuple(results[0])))
