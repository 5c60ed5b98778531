"""The time, the memory and the counts on random scenes, beside those of an earlier commit.

The time of counting depends on how doubtful the scenes are, which the fixed calls of `against_commit` cannot show.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.stats import gmean
from torch import Tensor
from tqdm import tqdm

import fdisac_torch as fd
from benchmarks.scene_families import FAMILIES, Scenes
from benchmarks.two_commits import Ask, asking_both, serve
from fdisac_torch.experiments.meters import median_seconds, peak_megabytes
from fdisac_torch.experiments.runner import Row, table

SINGLES_STEP = 3  # Only every third scene is also estimated alone, since that is slow.


def measure(what: str, path: str, options: dict[str, Any]) -> float:
    """One figure for the stored scenes at `path`: the "counted" share, "megabytes", or "batch" or "single" seconds."""
    covariance, beams, snapshots, count = torch.load(path)

    def counts(items: int | slice = slice(None)) -> Tensor:
        return fd.estimate(
            covariance[items], tx_covariance=beams[items], num_snapshots=snapshots, **options
        ).num_targets

    if what == "counted":
        counts(0)  # A single call has tables of its own, which are then ready for the timing.
        return float((counts() == count).double().mean())
    if what == "megabytes":
        return peak_megabytes(counts)
    if what == "batch":
        return median_seconds(counts, 1.0)
    return median_seconds(lambda: [counts(item) for item in range(0, len(covariance), SINGLES_STEP)], 1.0)


def compared(batches: list[Scenes], ask: Ask, options: dict[str, Any]) -> Row:
    """One family's ratios, this checkout over the earlier commit, and the share that each counts right."""
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        # Both get the scenes from a file, since their simulators may differ.
        path = str(Path(folder, "scenes.pt"))
        for batch in batches:
            torch.save((batch.covariance, batch.tx_covariance, batch.num_snapshots, batch.angle_deg.shape[1]), path)
            figures.append([ask(what, path, options) for what in ("counted", "batch", "single", "megabytes")])
    counted, batch_s, single_s, _ = np.mean(figures, 0).tolist()
    *_, megabytes = np.max(figures, 0).tolist()
    return {
        "batch_time_ratio": batch_s[0] / batch_s[1],
        "single_time_ratio": single_s[0] / single_s[1],
        "batch_memory_ratio": megabytes[0] / megabytes[1],
        "counted": counted[0],
        "counted_before": counted[1],
    }


def overall(rows: list[Row]) -> Row:
    """The geometric mean of each ratio and the plain mean of each share, so that every family counts alike."""
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0] if name != "family"}
    means = {name: gmean(each) if name.endswith("ratio") else each.mean() for name, each in columns.items()}
    return {"family": "all"} | {name: float(mean) for name, mean in means.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES, metavar="NAME")
    parser.add_argument("--scenes", type=int, default=300, help="of each family")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--coarse", choices=("fft", "nn"), default="fft")
    parser.add_argument("--compile", action="store_true")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(measure)
    else:
        chosen = {"coarse": arguments.coarse, "compile": arguments.compile}
        rows: list[Row] = []
        with asking_both(__file__, arguments.commit) as both:
            for name in tqdm(arguments.families, unit="family"):
                scenes = FAMILIES[name].draw(arguments.scenes, arguments.seed)
                rows.append({"family": name} | compared(scenes, both, chosen))
        print(table([*rows, overall(rows)], tuple(rows[0])))
