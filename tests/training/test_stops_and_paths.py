"""How a run ends under a scheduler, what a sweep allows, and paths on the command line."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.training.test_training import TINY, TRAIN_SCRIPT, log_of

ONE_STEP = [*TINY, "trainer.max_steps=1"]


def hint_in(printed):
    """The override that the first line offers for resuming, as a shell would pass it."""
    line = next(each for each in printed.splitlines() if "resumes it" in each)
    [word] = shlex.split(line.split("the same command with ")[1].removesuffix(" resumes it."))
    return word


def test_sigterm_is_no_success(tmp_path):
    command = [sys.executable, TRAIN_SCRIPT, *TINY, "trainer.steps_per_epoch=2", "output_dir=run"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as job:
        while job.poll() is None and not (tmp_path / "run/last.ckpt").exists():
            time.sleep(0.1)
        os.kill(job.pid, signal.SIGTERM)
        assert "stopped by SIGTERM" in job.communicate(timeout=120)[1]
    assert job.returncode == 128 + signal.SIGTERM


def test_a_run_that_its_time_ends_says_so_and_advances_on_resuming(refusal):
    command, steps = ["train", *TINY, "trainer.steps_per_epoch=1", "+trainer.max_time=00:00:00:01"], []
    for _ in range(2):
        assert "unfinished" in refusal(*command, "output_dir=run")
        steps.append(log_of("run")[-1]["step"])
    assert steps[1] > steps[0]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["trainer.devices=2"], "several trainer.devices"),
        (["hydra/launcher=joblib", "hydra.launcher.n_jobs=1", "data.num_workers=1"], "data.num_workers=0"),
    ],
)
def test_sweeps_that_would_crash_are_refused_before_any_work(fdisac, options, reason):
    with pytest.raises(SystemExit, match=reason):
        fdisac("train", "-m", *ONE_STEP, "seed=0,1", *options)
    assert not list(Path().rglob("last.ckpt"))


def test_the_hint_of_a_sweep_resumes_each_job(fdisac):
    hint = hint_in(fdisac("train", "-m", *ONE_STEP, "seed=0,1"))
    assert fdisac("train", "-m", *TINY, "trainer.max_steps=2", "seed=0,1", hint).count("Resuming from step 1") == 2


@pytest.mark.parametrize("name", ["2026_12_24", "1.10", "größe", "runs/lr=0.1", "my run"])
def test_a_path_stays_text(fdisac, name):
    assert hint_in(fdisac("train", *ONE_STEP, f"output_dir={name}")) == f"output_dir={name}"
    assert Path(name, "weights.safetensors").is_file()
    quick = ["trials=1", "experiment.snr_db=10", "experiment.compare=[]", "beam=even", "estimator=nn"]
    Path(name).rename("kept")
    fdisac("evaluate", *quick, f"output_dir={name}")
    assert Path(name, "config.yaml").is_file()
