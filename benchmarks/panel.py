"""One covariance of a panel against one of a 16-antenna line, and the memory of the largest panels."""

import functools
import itertools

from tqdm import tqdm

import fdisac_torch as fd
from benchmarks.process_memory import Job, added_megabytes
from fdisac_torch.experiments.meters import median_seconds
from fdisac_torch.experiments.runner import table

TARGET = fd.Target(20.0, 4.0, elevation_deg=-12.0, elevation_spread_deg=3.0)
SLOT, SLOTS, BUDGET_S = fd.SlotFormat(99, subcarrier_spacing_hz=960e3), 4, 2.0


def panel_job(rows: int, num_targets: int | None) -> Job:
    """A few single calls on `rows` × `rows` antennas, or on a line of 16 for one row."""
    array = fd.ULA(16) if rows == 1 else fd.URA(rows, rows)
    covariances = fd.simulate(fd.Scene(array, [TARGET], slot=SLOT), trials=SLOTS).covariance()
    call = functools.partial(fd.estimate, array=array, num_snapshots=SLOT.num_snapshots, num_targets=num_targets)
    return lambda: [call(each) for each in covariances]


if __name__ == "__main__":
    results: list[dict[str, object]] = []
    for count, rows in tqdm(list(itertools.product((1, None), (1, 8, 16))), unit="case"):
        job = panel_job(rows, count)
        job()  # builds the tables
        each_ms = 1e3 * median_seconds(job, BUDGET_S) / SLOTS
        if rows == 1:
            line_ms = each_ms
        row = {"array": "line" if rows == 1 else f"{rows} x {rows}", "count": count or "counted", "ms": each_ms}
        results.append(row | {"over_line": each_ms / line_ms, "added_mb": added_megabytes(panel_job, rows, count)})
    print(table(results, tuple(results[0])))
