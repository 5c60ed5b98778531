import numpy as np
import pytest
import torch

import fdisac_torch as fd
from tests.scenes import assert_near, exact_covariance, sampled

_rng = np.random.default_rng(2)
GAINS = torch.from_numpy(10 ** _rng.uniform(-0.15, 0.15, 16) * np.exp(2j * np.pi * _rng.uniform(size=16)))
VERSION_1 = '{"format": "fdisac-torch calibration", "format_version": 1, "real": [1.0, 0.5], "imag": [0.0, -2.0]}'


def through_chains(covariance, noise_has_gain):
    noise = torch.eye(16) * (not noise_has_gain)
    return sampled(GAINS[:, None] * (covariance - noise) * GAINS.conj() + noise, 5000, 1)[0]


@pytest.mark.parametrize("noise_has_gain", [True, False])
def test_gains_from_one_reflector_restore_another_scene(noise_has_gain):
    gains = fd.derive_gains(through_chains(exact_covariance(10.0, 0.0, 30), noise_has_gain), 10.0)
    assert_near(gains / gains[0], GAINS / GAINS[0], 0.01)
    raw = through_chains(exact_covariance([-30.0, 22.0], [4.0, 2.0], 0), noise_has_gain)
    found = fd.estimate(fd.apply_gains(raw, gains, num_snapshots=5000), num_snapshots=5000)
    assert_near(found.angle_deg, [-30, 22], 0.15)
    assert_near(found.spread_deg, [4, 2], 0.25)


def test_two_reflectors_are_refused():
    with pytest.raises(ValueError, match="one strong point reflector"):
        fd.derive_gains(exact_covariance([0.0, 30.0], 0.0), 0.0)


@pytest.mark.parametrize(
    ("gains", "message"), [(GAINS[1:], "16 antennas"), (GAINS * (torch.arange(16) != 3), "antenna 3")]
)
def test_bad_gains_are_named(gains, message):
    with pytest.raises(ValueError, match=message):
        fd.apply_gains(torch.eye(16), gains, num_snapshots=100)


@pytest.mark.parametrize(
    ("name", "text"), [("a.json", VERSION_1), ("a.csv", "1+0i\n0.5-2i\n"), ("a.txt", "1 0\n0.5 -2\n")]
)
def test_gains_from_files(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert fd.read_gains(tmp_path / name).tolist() == [1, 0.5 - 2j]


@pytest.mark.parametrize(
    ("text", "message"), [(VERSION_1.replace(": 1,", ": 3,"), "version 3"), ("[]", "fdisac calibrate")]
)
def test_a_foreign_calibration_is_named(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        fd.read_gains(tmp_path / "a.json")
