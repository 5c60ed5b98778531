import csv
import subprocess
import sys
from pathlib import Path

import pytest

from fdisac_torch.files import write_atomically

SWEEP = [
    "trials=60",
    "beam=even",
    "scene.slot.num_subcarriers=24",
    "experiment.snr_db=[0,10]",
    "experiment.compare=[music]",
]
EVALUATE_SCRIPT = Path(__file__).parents[2] / "evaluate.py"


def scores(folder):
    with Path(folder, "results.csv").open() as file:
        return [row | {"time_ms": None} for row in csv.DictReader(file)]


@pytest.fixture
def one_process(fdisac):
    fdisac("evaluate", *SWEEP, "output_dir=whole")
    return scores("whole")


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launchers_shards_merge_to_the_result_of_one_process(fdisac, one_process, launcher):
    sharded = ["--multirun", f"hydra/launcher={launcher}", "num_shards=2", "shard=0,1", "output_dir=shards"]
    subprocess.run([sys.executable, EVALUATE_SCRIPT, *sharded, *SWEEP], check=True, capture_output=True, timeout=240)
    fdisac("merge", "shards")
    assert scores("shards") == one_process


def test_an_unfinished_run_resumes_without_repeating_work(fdisac, refusal, one_process):
    fdisac("evaluate", *SWEEP, "output_dir=part", "num_shards=3", "shard=1")
    done = {path: path.read_bytes() for path in Path("part/pieces").iterdir()}  # they hold times, which never repeat
    assert "lacks 3 of its 4 pieces" in refusal("merge", "part")
    fdisac("evaluate", *SWEEP, "output_dir=part")
    assert scores("part") == one_process
    assert all(path.read_bytes() == content for path, content in done.items())


def test_a_folder_with_other_content_is_left_alone(refusal, one_process):
    assert "seed is 0 there and 5 here" in refusal("evaluate", *SWEEP, "seed=5", "output_dir=whole")
    assert "holds other files" in refusal("evaluate", *SWEEP, "output_dir=.")
    assert scores("whole") == one_process


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_atomically(tmp_path / "results.csv", "old")
    with pytest.raises(TypeError):
        write_atomically(tmp_path / "results.csv", 5)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"results.csv": "old"}
