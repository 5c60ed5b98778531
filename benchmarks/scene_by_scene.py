"""How often `nn` and `fft` count correctly, compared on each of many fixed scenes.

The mean over a family can hide a kind of scene that one stage nearly always gets wrong. So each scene here is drawn
once, from wide ranges, and is then simulated many times.
"""

import argparse
import math
import warnings

import numpy as np
from tqdm import trange

import fdisac_torch as fd
from benchmarks.scene_families import SLOT, WIDEST_ANGLE_DEG, draw_precoder
from fdisac_torch.experiments.runner import Row, table

CLEAR_LEAD = 0.2  # In the share counted correctly. At 40 slots, chance seldom gives so much.
NUM_LISTED = 10


def draw_scene(rng: np.random.Generator) -> fd.Scene:
    """One to five targets in a row, with gaps of 0.4 to 4 beamwidths between their edges."""
    while True:
        size = int(rng.choice([8, 12, 16, 24, 32, 48]))
        count = int(rng.integers(1, min(5, size // 4) + 1))
        spreads = rng.choice([1, 3, 7, 14, 22]) * rng.uniform(0.2, 1, count)
        gaps = math.degrees(2 / size) * _log_uniform(0.4, 4, count - 1, rng)
        offsets = np.cumsum([0, *(gaps + spreads[1:] + spreads[:-1])])
        room = 2 * WIDEST_ANGLE_DEG - offsets[-1] - spreads[0] - spreads[-1]
        if room > 0:
            break
    angles = -WIDEST_ANGLE_DEG + rng.uniform(0, room) + spreads[0] + offsets
    [depth] = _log_uniform(0.2, 20, 1, rng)
    levels = rng.choice([-3, -15]) * rng.uniform(0, 1, count)
    targets = [
        fd.Target(angle, spread, 40.0, depth, relative_power_db=level)
        for angle, spread, level in zip(angles, spreads, levels, strict=True)
    ]
    num_rays = int(rng.choice([15, 30, 100], p=[0.2, 0.2, 0.6]))
    return fd.Scene(fd.ULA(size), targets, rng.uniform(-8, 28), num_rays=num_rays, slot=SLOT)


def _log_uniform(low: float, high: float, count: int, rng: np.random.Generator) -> np.ndarray:
    return np.exp(rng.uniform(math.log(low), math.log(high), count))


def compared(scene: fd.Scene, num_slots: int, is_compiled: bool, rng: np.random.Generator) -> Row:
    """The shares of slots that each stage counts correctly, or wrongly with no warning, and the scene itself."""
    size = scene.array.num_antennas
    angles, spreads = np.array([(each.angle_deg, each.spread_deg) for each in scene.targets]).T
    precoder = draw_precoder(size, angles, spreads, rng)
    covariance = fd.simulate(scene, trials=num_slots, seed=int(rng.integers(2**31)), precoder=precoder).covariance()
    row: Row = {}
    for coarse in ("nn", "fft"):
        found = fd.estimate(
            covariance,
            tx_covariance=precoder @ precoder.mH,
            num_snapshots=SLOT.num_snapshots,
            coarse=coarse,
            compile=is_compiled,
        )
        is_right = found.num_targets == len(angles)
        row[coarse] = float(is_right.double().mean())
        row[f"{coarse}_silently_wrong"] = float((~is_right & (found.status == fd.Status.OK)).double().mean())
    targets = " ".join(f"{angle:.0f}±{spread:.1f}" for angle, spread in zip(angles, spreads, strict=True))
    return row | {"antennas": size, "snr_db": scene.snr_db, "rays": scene.num_rays, "targets": targets}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=300)
    parser.add_argument("--slots", type=int, default=40, help="of each scene")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--compile", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    generator = np.random.default_rng(arguments.seed)
    rows = [
        compared(draw_scene(generator), arguments.slots, arguments.compile, generator)
        for _ in trange(arguments.scenes, unit="scene")
    ]
    shares = np.array([(row["nn"], row["fft"]) for row in rows])
    leads = (shares[:, 0] - shares[:, 1]).round(6)
    print("Counted correctly: nn {:.1%}, fft {:.1%}.".format(*shares.mean(0)))
    silent = np.mean([(row["nn_silently_wrong"], row["fft_silently_wrong"]) for row in rows], 0)
    print("Counted wrongly with no warning: nn {:.1%}, fft {:.1%}.".format(*silent))
    print(f"nn is clearly ahead in {sum(leads >= CLEAR_LEAD)} scenes, and fft in {sum(leads <= -CLEAR_LEAD)}.")
    print("The scenes where nn does worst against fft:")
    print(table([rows[index] for index in leads.argsort()[:NUM_LISTED]], tuple(rows[0])))
