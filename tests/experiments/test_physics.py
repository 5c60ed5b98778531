import csv
from pathlib import Path

import pytest

QUICK = ["experiment=sweep", "trials=6", "scene.slot.num_subcarriers=64", "beam=even", "output_dir=run"]


def spread_errors(key):
    with Path("run/results.csv").open() as file:
        return {(float(row[key]), row["method"]): float(row["spread_rmse_deg"]) for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("key", "harmless", "harmful", "options"),
    [
        ("scene.targets.range_m", 100, 0.4, ["scene.spherical=true", "scene.targets.0.range_spread_m=0"]),
        ("bandwidth_hz", 1e8, 8e9, ["scene.squint=true"]),
    ],
)
def test_a_sweep_shows_what_ignoring_an_effect_costs(fdisac, key, harmless, harmful, options):
    sweep = [f"experiment.key={key}", f"experiment.values=[{harmless},{harmful}]", "experiment.compare=[plane_wave]"]
    fdisac("evaluate", *QUICK, *sweep, *options, "signal=independent")
    errors = spread_errors(key)
    assert errors[harmless, "plane_wave"] == pytest.approx(errors[harmless, "fft+ml"], abs=0.05)
    assert errors[harmful, "plane_wave"] > 5 * errors[harmful, "fft+ml"]


def test_the_chains_can_be_swept_under_a_designed_beam(fdisac):
    sweep = ["experiment.key=scene.num_chains", "experiment.values=[4,16]", "experiment.compare=[zoubir]"]
    fdisac("evaluate", *QUICK, *sweep, "beam=designed", "trials=12", "scene.slot.subcarrier_spacing_hz=2e6")
    errors = spread_errors("scene.num_chains")
    assert max(errors[4, "fft+ml"], errors[16, "fft+ml"]) < 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["scene.num_chains=17"], "scene.num_chains must be from 2 to 16"),
        (["scene.num_chains=4", "full_chain=true"], "leave out scene.num_chains"),
        (["scene.squint=true", "experiment=tracking"], "scene.squint does not apply to experiment=tracking"),
    ],
)
def test_what_cannot_be_simulated_is_named(refusal, options, message):
    assert message in refusal("evaluate", *options)
