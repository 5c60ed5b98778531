"""A whole estimate against one Zoubir search as the paper describes it: a matrix product at each point of its grid."""

import functools

import numpy as np
import torch

import fdisac_torch as fd
from fdisac_torch.experiments.meters import median_seconds
from fdisac_torch.experiments.runner import table
from fdisac_torch.simulation.draws import Draws
from fdisac_torch.simulation.scene import Scene, Target, even_precoder
from fdisac_torch.simulation.slot import simulate_slots

SCENE, BATCH, SINGLE_CALLS, BUDGET_S = Scene(fd.ULA(16), (Target(20, 3),), 10), 300, 30, 3.0

if __name__ == "__main__":
    blocks = (Draws(0, range(first, first + 10)) for first in range(0, BATCH, 10))
    covariances = torch.cat([simulate_slots(SCENE, even_precoder(16), draws).covariance() for draws in blocks])
    grid = fd.target_covariance(SCENE.array, np.linspace(10, 30, 201)[:, None], np.linspace(0, 10, 101)).numpy()
    first = covariances[0].numpy()
    search_s = median_seconds(lambda: np.linalg.norm(np.linalg.inv(first) @ grid, axis=(-2, -1)).argmin(), BUDGET_S)
    print(f"One search of 201 x 101 precomputed signatures: {1e3 * search_s:.0f} ms.")
    rows = []
    for coarse in ("fft", "nn"):
        estimate = functools.partial(fd.estimate, num_snapshots=11088, num_targets=1, coarse=coarse)
        for calls in ([covariances], list(covariances[:SINGLE_CALLS, None])):
            times = [median_seconds(functools.partial(estimate, each), BUDGET_S / len(calls)) for each in calls]
            each_s = float(np.mean(times)) / len(calls[0])
            rows.append({"coarse": coarse, "batch": len(calls[0]), "ms_each": 1e3 * each_s, "ratio": search_s / each_s})
    print(table(rows, tuple(rows[0])))
