"""The near field, a wide band, an analog combiner and coloured noise: what each costs to allow for, and to ignore."""

import functools
import warnings
from typing import Any

import numpy as np
import torch

import fdisac_torch as fd
from fdisac_torch.experiments.meters import median_seconds, peak_megabytes
from fdisac_torch.experiments.runner import Row, table

SIZE = 64
CARRIER_HZ = 28e9
ANGLE_DEG = 45.0
SPREAD_DEG = 1.0
SNAPSHOTS = 1000
TRIALS = 100
BUDGET_S = 1.0


def effects() -> dict[str, tuple[Any, np.ndarray | None]]:
    """Each effect's array, and its noise covariance."""
    line = fd.ULA(SIZE)
    leak = np.random.default_rng(0).standard_normal((SIZE, 3, 2)) @ [1, 1j] * (10**1.5 / 6) ** 0.5
    return {
        "none": (line, None),
        "at 5 m": (line.at_range(5.0, CARRIER_HZ), None),
        "over 2 GHz": (line.over_band(2e9, CARRIER_HZ), None),
        "8 chains": (line.through(line.steering(np.linspace(37, 54, 8)).conj()), None),
        "64 coupled chains": (line.through(np.eye(SIZE) + 0.2j * (np.eye(SIZE, k=1) + np.eye(SIZE, k=-1))), None),
        "leakage 15 dB over the noise": (line, np.eye(SIZE) + leak @ leak.conj().T),
    }


def measure(array: Any, noise: np.ndarray | None) -> Row:
    """The time and memory of a counted estimate, and the spread's RMSE with and without the effect in the model."""
    signal = SIZE * fd.target_covariance(array, ANGLE_DEG, SPREAD_DEG).numpy()
    size = len(signal)
    white = np.random.default_rng(1).standard_normal((TRIALS, size, SNAPSHOTS, 2)) @ [1, 1j] / 2**0.5
    heard = np.linalg.cholesky(signal + (np.eye(size) if noise is None else noise)) @ white
    covariances = torch.from_numpy(heard @ heard.conj().swapaxes(1, 2) / SNAPSHOTS)
    told = functools.partial(fd.estimate, num_snapshots=SNAPSHOTS, array=array, noise_covariance=noise)
    first_call_mb = peak_megabytes(lambda: told(covariances))

    def spread_rmse(found: fd.Estimate) -> float:
        return float((found.spread_deg - SPREAD_DEG).square().mean().sqrt())

    row: Row = {"spread_rmse_deg": spread_rmse(told(covariances, num_targets=1))}
    if size == SIZE:
        row["if_ignored"] = spread_rmse(fd.estimate(covariances, num_snapshots=SNAPSHOTS, num_targets=1))
    return row | {
        "batch_ms": 1e3 * median_seconds(lambda: told(covariances), BUDGET_S) / TRIALS,
        "single_ms": 1e3 * median_seconds(lambda: [told(each) for each in covariances[:5]], BUDGET_S) / 5,
        "peak_mb": first_call_mb,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    rows: list[Row] = [{"effect": name} | measure(*each) for name, each in effects().items()]
    for row in rows:
        row |= {f"{kind}_ratio": row[f"{kind}_ms"] / rows[0][f"{kind}_ms"] for kind in ("batch", "single")}
    print(table(rows, tuple(rows[0])))
