"""Counts and errors of `estimate` on scenes drawn at random: 8 to 32 antennas, one to four targets, -10 to 25 dB."""

import warnings
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

import fdisac_torch as fd
from fdisac_torch.experiments.runner import Row, table

SCENES_EACH, SIZES, COUNTS = 50, (8, 16, 32), (1, 2, 3, 4)
SLOT = fd.SlotFormat(198, subcarrier_spacing_hz=480e3)
METHODS: dict[str, dict[str, Any]] = {"fft+ml": {}, "nn": {"coarse": "nn", "refine": None}, "nn+ml": {"coarse": "nn"}}


def drawn(size: int, count: int) -> tuple[torch.Tensor, np.ndarray]:
    """Covariances [B, N, N], and the angles and spreads [B, 2, K] of targets half a beamwidth apart or more."""
    rng, covariances = np.random.default_rng([size, count]), []
    truths: list[Any] = []
    while len(truths) < SCENES_EACH:
        angles, spreads = np.sort(rng.uniform(-55, 55, count)), rng.uniform(0.3, 7, count)
        if (np.diff(angles) - spreads[1:] - spreads[:-1] > 60 / size).all():
            targets = [
                fd.Target(*each, relative_power_db=rng.uniform(-5, 0)) for each in zip(angles, spreads, strict=True)
            ]
            scene = fd.Scene(fd.ULA(size), targets, rng.uniform(-5, 25), slot=SLOT)
            covariances.append(fd.simulate(scene, seed=int(rng.integers(2**31))).covariance()[0])
            truths.append((angles, spreads))
    return torch.stack(covariances), np.array(truths)


def scored(groups: list[tuple[torch.Tensor, np.ndarray]], **options: Any) -> Row:
    """The share counted right, and with the count given the errors in degrees and the share within two error bars."""
    errors, bars, right = [], [], []
    for covariances, truth in groups:
        found = fd.estimate(covariances, num_snapshots=SLOT.num_snapshots, num_targets=truth.shape[-1], **options)
        errors.append(
            np.c_[(found.angle_deg.numpy() - truth[:, 0]).ravel(), (found.spread_deg.numpy() - truth[:, 1]).ravel()]
        )
        bars.append(np.c_[found.angle_std_deg.ravel(), found.spread_std_deg.ravel()])
        counted = fd.estimate(covariances, num_snapshots=SLOT.num_snapshots, **options).num_targets
        right.append(counted.numpy() == truth.shape[-1])
    error = np.abs(np.concatenate(errors))
    return {
        "counted": float(np.mean(right)),
        **dict(zip(("angle_rmse", "spread_rmse"), np.sqrt(np.square(error).mean(0)).tolist(), strict=True)),
        **dict(zip(("angle_median", "spread_median"), np.median(error, 0).tolist(), strict=True)),
        "within_2_bars": float((error <= 2 * np.concatenate(bars)).mean()),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    scenes = [drawn(size, count) for size in tqdm(SIZES, unit="array") for count in COUNTS if count <= size // 4]
    rows = [{"method": name} | scored(scenes, **options) for name, options in METHODS.items()]
    print(table(rows, tuple(rows[0])))
