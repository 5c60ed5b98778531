"""With the number of targets and the noise unknown: how often the count is right, and how true the error bars are."""

import math
import warnings

import torch
from torch import Tensor
from tqdm import tqdm

import fdisac_torch as fd
from fdisac_torch.estimation import MISFIT_LIMIT
from fdisac_torch.experiments.runner import Row, table
from fdisac_torch.simulation.draws import Draws
from fdisac_torch.simulation.scene import Scene, Target, even_precoder
from fdisac_torch.simulation.slot import independent_snapshots, sample_covariance, simulate_slots

ARRAY, TRIALS, AT_ONCE, SNAPSHOTS = fd.ULA(16), 200, 10, 11088
SCENES = {
    "noise alone": Scene(ARRAY, (Target(0, 0),), -200),
    "one, -10 dB": Scene(ARRAY, (Target(-25, 3.5),), -10),
    "one, 0 dB": Scene(ARRAY, (Target(-25, 3.5),), 0),
    "one, 25 dB": Scene(ARRAY, (Target(-25, 3.5),), 25),
    "one of 9 deg, 10 dB": Scene(ARRAY, (Target(15, 9),), 10),
    "three, 10 dB": Scene(ARRAY, (Target(-40, 2), Target(-5, 4), Target(25, 1)), 10),
    "close pair, 10 dB": Scene(ARRAY, (Target(3, 2), Target(11, 2)), 10),
}


def slot_covariances(scene: Scene) -> Tensor:
    """[TRIALS, N, N], under an even beam."""
    blocks = (Draws(0, range(first, first + AT_ONCE)) for first in range(0, TRIALS, AT_ONCE))
    return torch.cat([simulate_slots(scene, even_precoder(16), draws).covariance() for draws in blocks])


def coherent_covariances(scene: Scene) -> Tensor:
    """[TRIALS, N, N] of point echoes that carry one signal, with phases that hold for a capture."""
    draws = Draws(0, range(TRIALS))
    wave = draws.complex_normal(len(scene.targets)).sgn() @ ARRAY.steering(scene.column("angle_deg"))
    signal = draws.complex_normal(SNAPSHOTS, 1) * wave[:, None] * math.sqrt(16 * 10 ** (scene.snr_db / 10))
    noise = independent_snapshots(torch.eye(16, dtype=torch.complex128), SNAPSHOTS, draws)
    return sample_covariance(signal + noise)


def measure(name: str, scene: Scene, covariance: Tensor) -> Row:
    """The share counted right by each stage. Then, with the count given, the errors and the share within two bars."""
    count = len(scene.targets) * (scene.snr_db > -100)
    row: Row = {"scene": name}
    for coarse in ("fft", "nn"):
        found = fd.estimate(covariance, num_snapshots=SNAPSHOTS, coarse=coarse)
        row[f"right_{coarse}"] = float((found.num_targets == count).double().mean())
    found = fd.estimate(covariance, num_snapshots=SNAPSHOTS, num_targets=count)
    for quantity in ("angle", "spread") if count else ():
        errors = (getattr(found, f"{quantity}_deg") - scene.column(f"{quantity}_deg")).abs()
        row[f"{quantity}_rmse"] = float(errors.square().mean().sqrt())
        row[f"{quantity}_covered"] = float((errors < 2 * getattr(found, f"{quantity}_std_deg")).double().mean())
    return row | {"warned": float((found.misfit > MISFIT_LIMIT).double().mean())}


if __name__ == "__main__":
    warnings.simplefilter("ignore", fd.ModelMismatchWarning)
    rows = [measure(name, scene, slot_covariances(scene)) for name, scene in tqdm(SCENES.items(), unit="scene")]
    for gap_deg in (30, 4):
        pair = Scene(ARRAY, (Target(0, 0), Target(gap_deg, 0)), 10)
        rows.append(measure(f"coherent, {gap_deg} deg apart", pair, coherent_covariances(pair)))
    print(table(rows, tuple(rows[-1])))
