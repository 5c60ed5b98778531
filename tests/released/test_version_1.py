"""What users stored with release b339467, which wrote every file in `v1/`. Never write those files again."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.coarse.network import spectral_features
from fdisac_torch.estimation.coarse.weights import EARLIER_WEIGHTS, load_weights
from fdisac_torch.estimation.observation import observe
from fdisac_torch.model.covariance import SignatureModel
from tests.scenes import assert_near

STORED, CPU = Path(__file__).with_name("v1"), torch.device("cpu")


@pytest.fixture(autouse=True)
def stored_files(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)


def test_weights_give_the_same_outputs():
    covariance = 50 * fd.target_covariance(fd.ULA(16), 20.0, 3.0) + torch.eye(16)
    model = SignatureModel.build(fd.ULA(16), None, "uniform", CPU)
    features = spectral_features(observe(model, covariance[None], torch.tensor([1000.0]).double()))
    votes = load_weights(STORED / "train" / "weights.safetensors", CPU).network(features)
    assert_near(torch.stack(list(vars(votes).values())), np.load(STORED / "votes.npy"), 1e-4)


def test_a_training_run_continues(fdisac):
    sizes = ["model.width=6", "model.dilations=[1,2]", "data.validation_slots=1", "trainer.steps_per_epoch=2"]
    assert "Resuming from step 4" in fdisac("train", *sizes, "trainer.max_steps=6", "output_dir=train")
    assert [line.split(",")[0] for line in Path("train/metrics.csv").read_text().splitlines()] == ["step", *"246"]


@pytest.mark.parametrize(("folder", "estimator"), [("evaluate", "fft"), ("evaluate_nn", "nn")])
def test_an_evaluation_resumes(fdisac, folder, estimator):
    Path(folder, "pieces/case01_trial000000.json").unlink()
    same = ["trials=2", "experiment.snr_db=[0,10]", "experiment.compare=[music]"]
    assert "results.csv" in fdisac("evaluate", *same, f"estimator={estimator}", f"output_dir={folder}")


@pytest.mark.parametrize("weights", EARLIER_WEIGHTS.values(), ids=EARLIER_WEIGHTS)
def test_an_evaluation_resumes_with_the_network_that_it_began_with(fdisac, weights):
    config = Path("evaluate_nn/config.yaml")
    digest = hashlib.sha256(weights.read_bytes()).hexdigest()
    config.write_text(re.sub("weights_sha256: .*", f"weights_sha256: {digest}", config.read_text()))
    same = ["trials=2", "experiment.snr_db=[0,10]", "experiment.compare=[music]"]
    assert weights.name in fdisac("evaluate", *same, "estimator=nn", "output_dir=evaluate_nn")


@pytest.mark.parametrize("folder", ["evaluate", "evaluate_nn"])
def test_an_evaluation_merges(fdisac, folder):
    assert "music" in fdisac("merge", folder)


def test_a_calibration_applies_and_the_json_keeps_its_keys(fdisac):
    old = json.loads((STORED / "estimate.json").read_text())
    new = json.loads(fdisac("estimate", "reflector.npy", "--calibration", "calibration.json", "--json"))
    assert old.keys() <= new.keys() and old["targets"][0].keys() <= new["targets"][0].keys()
    assert new["targets"][0]["angle_deg"] == pytest.approx(old["targets"][0]["angle_deg"], abs=0.01)
