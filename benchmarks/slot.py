"""`estimate_slot` against one Generalized Capon search of the paper's grid, and its growth with the subcarriers."""

import functools
import math

import torch
from tqdm import tqdm

import fdisac_torch as fd
from benchmarks.process_memory import Job, added_megabytes
from fdisac_torch.baselines.grid import SearchGrid
from fdisac_torch.baselines.searches import GRID_SEARCHES, GridSearch
from fdisac_torch.estimation.observation import observe
from fdisac_torch.experiments.meters import median_seconds
from fdisac_torch.experiments.runner import table
from fdisac_torch.model.covariance import SignatureModel
from fdisac_torch.simulation.draws import Draws
from fdisac_torch.simulation.scene import Scene, SlotFormat, Target, even_precoder
from fdisac_torch.simulation.slot import Slots, simulate_slots

ARRAY, BUDGET_S = fd.ULA(16), 3.0


def one_slot(subcarriers: int) -> Slots:
    """The paper's target at 0 dB."""
    scene = Scene(ARRAY, (Target(20, 3),), 0, slot=SlotFormat(subcarriers))
    return simulate_slots(scene, even_precoder(16), Draws(0, [0]))


def slot_job(subcarriers: int, num_targets: int | None) -> Job:
    """One estimate of a whole slot."""
    return functools.partial(fd.estimate_slot, **vars(one_slot(subcarriers)), num_targets=num_targets)


def search_job(method: GridSearch) -> Job:
    """One search of 201 angles by 101 spreads, with the signatures precomputed."""
    model, window = SignatureModel.build(ARRAY, None, "uniform", torch.device("cpu")), (math.pi / 18, math.pi / 6)
    observation = observe(model, one_slot(792).covariance(), torch.tensor([11088.0]).double(), None, window)
    return functools.partial(method, SearchGrid.with_step(model, window, 0.1), observation, 1)


if __name__ == "__main__":
    published, pruned = (
        median_seconds(search_job(GRID_SEARCHES[each]), BUDGET_S) for each in ("capon_exhaustive", "capon")
    )
    print(f"One Generalized Capon search: {1e3 * published:.0f} ms as published, {1e3 * pruned:.0f} ms pruned.")
    rows = []
    for case in tqdm(((792, None), (792, 1), (1584, 1), (3168, 1), (6336, 1)), unit="slot"):
        seconds = median_seconds(slot_job(*case), BUDGET_S)
        row = {"subcarriers": case[0], "num_targets": case[1], "ms": 1e3 * seconds, "searches": seconds / published}
        rows.append(row | {"added_mb": added_megabytes(slot_job, *case)})
    print(table(rows, tuple(rows[0])))
