"""Counts, errors and error bars of `estimate` on scenes drawn at random, with the noise power unknown."""

import argparse
import warnings
from typing import Any

import numpy as np
from tqdm import tqdm

import fdisac_torch as fd
from benchmarks.scene_families import FAMILIES, Scenes
from fdisac_torch.experiments.runner import Row, table

# An error above this many degrees is a lost target. It is counted, and would otherwise set the RMSE alone.
LOST_DEG = 3.0


def scored(batches: list[Scenes], **options: Any) -> Row:
    """The shares counted right, warned of, and wrong with no warning. Then, with the count given, errors and bars."""
    is_right, is_warned, errors, bars = [], [], [], []
    for batch in batches:
        count = batch.angle_deg.shape[1]
        known = {"num_snapshots": batch.num_snapshots, "tx_covariance": batch.tx_covariance, **options}
        counted = fd.estimate(batch.covariance, **known)
        is_right += (counted.num_targets == count).tolist()
        is_warned += (counted.status != fd.Status.OK).tolist()
        found = fd.estimate(batch.covariance, num_targets=count, **known)
        angle_error = found.angle_deg.numpy() - batch.angle_deg
        spread_error = found.spread_deg.numpy() - batch.spread_deg
        errors.append(np.c_[angle_error.ravel(), spread_error.ravel()])
        bars.append(np.c_[found.angle_std_deg.ravel(), found.spread_std_deg.ravel()])
    row: Row = {
        "counted": float(np.mean(is_right)),
        "warned": float(np.mean(is_warned)),
        "silently_wrong": float(np.mean(~np.logical_or(is_right, is_warned))),
    }
    error = np.abs(np.concatenate(errors))
    if not len(error):
        return row
    rmse = np.sqrt(np.square(error.clip(max=LOST_DEG)).mean(0))
    covered = (error <= 2 * np.concatenate(bars)).mean(0)
    return row | {
        "lost": float((error[:, 0] > LOST_DEG).mean()),
        "angle_rmse": float(rmse[0]),
        "spread_rmse": float(rmse[1]),
        "angle_covered": float(covered[0]),
        "spread_covered": float(covered[1]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=300, help="of each family")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    rows: list[Row] = []
    for name, family in tqdm(FAMILIES.items(), unit="family"):
        batches = family.draw(arguments.scenes, arguments.seed)
        rows += [{"family": name, "coarse": coarse} | scored(batches, coarse=coarse) for coarse in ("fft", "nn")]
    print(table(rows, tuple(rows[0])))
