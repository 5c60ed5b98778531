import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from fdisac_torch.estimation.coarse.weights import Domain
from fdisac_torch.training import run
from fdisac_torch.training.optimizer import orthogonalized
from fdisac_torch.training.synthetic import draw_examples

TINY = [
    "model.width=12",
    "model.dilations=[1,2]",
    "data.num_antennas=[8,16]",
    "data.antennas_per_batch=192",
    "data.validation_slots=1",
    "trainer.steps_per_epoch=10",
    "trainer.learning_rate=0.02",
]
TRAIN_SCRIPT = Path(__file__).parents[2] / "train.py"


def log_of(folder):
    with Path(folder, "metrics.csv").open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def test_examples_cover_the_domain():
    batches = [draw_examples(Domain(), 512, np.random.default_rng(seed)) for seed in range(40)]
    present, angle, spread = (
        torch.cat([getattr(each, name) for each in batches]) for name in ("present", "angle", "spread")
    )
    sizes = [each.features.shape[1] // 4 for each in batches]
    assert all(each.features.isfinite().all() for each in batches)
    assert 8 <= min(sizes) < 11 and 50 < max(sizes) <= 64
    assert present.sum(-1).unique().tolist() == [0, 1, 2, 3, 4, 5]
    assert 68 < angle[present].abs().max().rad2deg() <= 70
    assert spread[present].min() == 0 and 9.5 < spread[present].max().rad2deg() <= 10


def test_muon_evens_out_singular_values():
    values = torch.linalg.svdvals(orthogonalized(torch.eye(4, 9) * torch.tensor([[5.0], [1], [0.3], [0.05]])))
    assert values.min() > 0.6 and values.max() < 1.25


def test_the_loss_falls_and_the_printed_command_evaluates_the_weights(fdisac):
    command = fdisac("train", *TINY, "trainer.max_steps=60").splitlines()[-1].split()
    (folder,) = Path("outputs/train").iterdir()
    log = log_of(folder)
    assert [row["step"] for row in log] == [10, 20, 30, 40, 50, 60]
    assert log[-1]["loss"] < 0.7 * log[0]["loss"]
    assert (folder / "learning_curve.png").stat().st_size > 10_000

    quick = ["trials=2", "experiment.snr_db=10", "experiment.compare=[]", "beam=even"]
    assert f"Weights: {folder / 'weights.safetensors'}" in fdisac("evaluate", *command[2:], *quick)
    assert f"Weights: {folder / 'weights.safetensors'}" in fdisac(
        "evaluate", "estimator=nn", "estimator.weights=latest", *quick
    )
    assert "A newer local run" in fdisac("evaluate", "estimator=nn", *quick)


def test_a_killed_run_resumes_to_the_weights_of_an_unbroken_one(fdisac, monkeypatch):
    def die_after_a_checkpoint(self):
        raise MemoryError

    fdisac("train", *TINY, "trainer.max_steps=25", "output_dir=whole")
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(run.Progress, "write_log", die_after_a_checkpoint)
        fdisac("train", *TINY, "trainer.max_steps=25", "output_dir=broken")
    assert "Resuming from step 10" in fdisac("train", *TINY, "trainer.max_steps=25", "output_dir=broken")
    assert log_of("broken") == log_of("whole")
    torch.testing.assert_close(load_file("broken/weights.safetensors"), load_file("whole/weights.safetensors"))


def test_two_processes_draw_different_data(fdisac):
    short = [*TINY, "trainer.max_steps=10"]
    fdisac("train", *short, "output_dir=one")
    command = [sys.executable, TRAIN_SCRIPT, *short, "trainer.devices=2", "output_dir=two"]
    subprocess.run(command, check=True, capture_output=True, timeout=240, env=os.environ | {"MASTER_ADDR": "127.0.0.1"})
    # Ranks with the same data would average equal gradients, and so match the single process.
    one, two = (load_file(f"{folder}/weights.safetensors")["head.weight"] for folder in ("one", "two"))
    assert (one - two).abs().max() > 1e-3
    assert [row["step"] for row in log_of("two")] == [10]


def test_another_runs_folder_is_left_alone(fdisac, refusal):
    fdisac("train", *TINY, "trainer.max_steps=1", "output_dir=run")
    before = Path("run/weights.safetensors").read_bytes()
    assert "seed is 0 there and 1 here" in refusal("train", *TINY, "seed=1", "output_dir=run")
    Path("run/last.ckpt").write_bytes(b"half a file")
    assert "damaged" in refusal("train", *TINY, "trainer.max_steps=2", "output_dir=run")
    assert Path("run/weights.safetensors").read_bytes() == before


@pytest.mark.parametrize(
    ("override", "message"),
    [("trainer.max_steps=0", "max_steps"), ("data.snr_db=5", "snr_db"), ("trainer.accelerator=abacus", "trainer")],
)
def test_a_bad_value_gets_one_line(refusal, override, message):
    assert message in refusal("train", override)
