import csv
import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import fdisac_torch as fd
from fdisac_torch.estimation.coarse.weights import Domain
from fdisac_torch.training import run
from fdisac_torch.training.optimizer import orthogonalized
from fdisac_torch.training.synthetic import draw_examples
from tests.scenes import exact_covariance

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
    batches = [draw_examples(Domain(street_share=0.3), 512, np.random.default_rng(seed)) for seed in range(40)]
    sizes, present = [each.features.shape[1] // 4 for each in batches], torch.cat([each.present for each in batches])
    sines = torch.cat([(2 * each.centre + 1) / each.features.shape[1] - 1 for each in batches])
    assert all(each.features.isfinite().all() for each in batches)
    assert 8 <= min(sizes) < 11 and 50 < max(sizes) <= 64
    assert present.sum(-1).unique().tolist() == [0, 1, 2, 3, 4, 5]
    assert 68 < sines[present].abs().max().asin().rad2deg() <= 70.001


def test_the_smallest_batches_do_not_crash():
    assert all(
        len(draw_examples(Domain(street_share=0.3), 1, np.random.default_rng(seed)).present) == 2 for seed in range(60)
    )


def test_each_job_of_a_sweep_has_its_own_folder(fdisac):
    fdisac("train", "-m", *TINY, "trainer.max_steps=2", "seed=0,1", "output_dir=sweep")
    one, two = (load_file(f"sweep/{job}/weights.safetensors")["head.weight"] for job in (0, 1))
    assert not one.equal(two)


@pytest.mark.parametrize(
    "option",
    [
        "trainer.precision=64-true",
        "trainer.precision=bf16-mixed",
        "+trainer.limit_val_batches=0",
        "+trainer.check_val_every_n_epoch=2",
        "+trainer.gradient_clip_val=0.5",
        "+trainer.accumulate_grad_batches=2",
    ],
)
def test_ordinary_lightning_options_work(fdisac, option):
    fdisac("train", *TINY, "trainer.max_steps=4", "trainer.steps_per_epoch=2", option, "output_dir=run")
    assert log_of("run")[-1]["step"] == 4 and load_file("run/weights.safetensors")["head.bias"].dtype == torch.float32


@pytest.mark.parametrize("kind", ["positions", "steering_table", "spacing"])
def test_a_network_for_one_array_serves_that_array_alone(fdisac, kind):
    turn, angles = np.arange(6) * np.pi / 3, np.arange(-60, 61, 3.0)
    ring, table = 0.5 * np.c_[np.cos(turn), np.sin(turn)], fd.ULA(6, 0.4).steering(angles).numpy()
    np.save("ring.npy", ring)
    np.savez("table.npz", angle_deg=angles, steering=table)
    array, value = {
        "positions": (fd.PlanarArray(ring), "ring.npy"),
        "steering_table": (fd.MeasuredArray(angles, table), "table.npz"),
        "spacing": (fd.ULA(6, 0.4), 0.4),
    }[kind]
    known = {"array": array, "num_snapshots": 500, "num_targets": 1, "coarse": "nn"}
    covariance = exact_covariance(25.0, 2.0, array=array)
    with pytest.raises(ValueError, match=f"fdisac train data.{kind}="):
        fd.estimate(covariance, **known)
    fdisac("train", *TINY, "trainer.max_steps=99", "data.num_antennas=[6,6]", f"data.{kind}={value}", "output_dir=run")
    known["weights"] = "run/weights.safetensors"
    assert abs(fd.estimate(covariance, refine=None, **known).angle_deg - 25) < 8
    assert abs(fd.estimate(covariance, **known).angle_deg - 25) < 0.5
    with pytest.raises(ValueError, match="the one array"):
        fd.estimate(covariance, **known | {"array": fd.ULA(6)})


def test_muon_evens_out_singular_values():
    values = torch.linalg.svdvals(orthogonalized(torch.eye(4, 9) * torch.tensor([[5.0], [1], [0.3], [0.05]])))
    assert values.min() > 0.6 and values.max() < 1.25


def test_the_loss_falls_and_the_printed_command_evaluates_the_weights(fdisac):
    command = fdisac("train", *TINY, "trainer.max_steps=60").splitlines()[-1].split()
    (folder,) = Path("outputs/train").iterdir()
    log = log_of(folder)
    assert [row["step"] for row in log] == [10, 20, 30, 40, 50, 60]
    assert log[-1]["loss"] < 0.8 * log[0]["loss"]
    assert (folder / "learning_curve.png").stat().st_size > 10_000

    quick = ["trials=2", "experiment.snr_db=10", "experiment.compare=[]", "beam=even"]
    assert f"Weights: {folder / 'weights.safetensors'}" in fdisac("evaluate", *command[2:], *quick)
    assert f"Weights: {folder / 'weights.safetensors'}" in fdisac(
        "evaluate", "estimator=nn", "estimator.weights=latest", *quick
    )
    assert "A newer local run" in fdisac("evaluate", "estimator=nn", *quick)


def test_a_killed_run_resumes_to_the_weights_of_an_unbroken_one(fdisac, monkeypatch):
    def die_after_a_checkpoint(self):
        raise OSError(errno.ENOSPC, "No space left on device")

    fdisac("train", *TINY, "trainer.max_steps=25", "output_dir=whole")
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="disk is full"):
        patch.setattr(run.Progress, "write_log", die_after_a_checkpoint)
        fdisac("train", *TINY, "trainer.max_steps=25", "output_dir=broken")
    assert "Resuming from step 10" in fdisac("train", *TINY, "trainer.max_steps=25", "output_dir=broken")
    assert log_of("broken") == log_of("whole")
    torch.testing.assert_close(load_file("broken/weights.safetensors"), load_file("whole/weights.safetensors"))


def test_ctrl_c_ends_in_one_line(fdisac, monkeypatch, capsys):
    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(run.Progress, "write_log", interrupt)
    monkeypatch.setattr("signal.signal", lambda *_: None)  # Lightning would leave this process deaf to Ctrl-C
    with pytest.raises(SystemExit, match="130"):
        fdisac("train", *TINY, "trainer.max_steps=12", "output_dir=run")
    assert "finished work is kept" in capsys.readouterr().err and Path("run/last.ckpt").exists()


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
    [
        ("trainer.max_steps=0", "max_steps"),
        ("data.snr_db=5", "snr_db"),
        ("trainer.accelerator=abacus", "trainer"),
        ("trainer.precision=bf16-true", "too few digits"),
        ("trainer.accelerator=mps", "float64"),
        ("data.antennas_per_batch=1e12", "antennas_per_batch"),
    ],
)
def test_a_bad_value_gets_one_line(refusal, override, message):
    assert message in refusal("train", override)
