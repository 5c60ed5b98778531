"""The kernels are compiled, and held to the torch path on scenes drawn at random."""

import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation import CompileWarning, kernels
from fdisac_torch.estimation.fit.fading import fading_log_odds
from fdisac_torch.estimation.kernels.likelihood import _times_adjoint
from tests.radios import OFDM, channel_of, in_noise, line
from tests.scenes import coherent, fitted, observed, slots_of

ARRAYS = {
    "half-wave": fd.ULA(16),
    "narrow": fd.ULA(7, 0.4),
    "sparse": fd.PlanarArray([[x, 0] for x in (0, 0.5, 1.5, 3.0, 4.5, 5.0, 6.2)]),
}
FIELDS = ("angle_deg", "spread_deg", "angle_std_deg", "spread_std_deg", "misfit", "power")


def drawn(rng, array, distribution, beams, items=12):
    covariances = []
    for beam in np.broadcast_to(beams, (items, *beams.shape[-2:])):
        angles = rng.permutation([-35.0, 0.0, 30.0])[: rng.integers(1, 3)]
        signatures = fd.target_covariance(
            array, angles, rng.uniform(1, 5, len(angles)), tx_covariance=beam.copy(), distribution=distribution
        )
        root = np.linalg.cholesky(rng.uniform(20, 200) * signatures.sum(0).numpy() + np.eye(array.num_antennas))
        heard = root @ (rng.normal(size=(array.num_antennas, 300, 2)) @ [1, 1j])
        covariances.append(heard @ heard.conj().T / 600)
    return np.stack(covariances)


@pytest.mark.parametrize("distribution", ["uniform", "gaussian", "laplacian"])
@pytest.mark.parametrize(
    ("name", "own_beams"), [("half-wave", False), ("half-wave", True), ("narrow", False), ("sparse", False)]
)
def test_kernels_give_the_torch_answer(name, own_beams, distribution):
    rng, array = np.random.default_rng(len(name) + len(distribution)), ARRAYS[name]
    size = array.num_antennas
    precoder = rng.normal(size=(12 if own_beams else 1, size, size, 2)) @ [1, 1j]
    beams = np.eye(size) + precoder @ precoder.conj().mT / size / 4
    covariances = drawn(rng, array, distribution, beams)
    options = {"num_snapshots": 300, "array": array, "tx_covariance": beams, "distribution": distribution}
    with warnings.catch_warnings():
        warnings.simplefilter("error", CompileWarning)
        plain, fast = (fd.estimate(covariances, compile=each, **options) for each in (False, True))
    assert torch.equal(plain.num_targets, fast.num_targets)
    assert torch.equal(plain.iterations, fast.iterations)
    for field in FIELDS:
        torch.testing.assert_close(getattr(fast, field), getattr(plain, field), atol=1e-4, rtol=1e-4, equal_nan=True)


@pytest.mark.parametrize("coarse", ["fft", "nn"])
def test_kernels_agree_on_faded_neighbours_in_several_threads(coarse, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    scene = fd.Scene(fd.ULA(16), [fd.Target(3, 2), fd.Target(11, 2), fd.Target(-30, 5)], 10)
    covariances = fd.simulate(scene, trials=40, seed=1).covariance()
    options = {"num_snapshots": 11088, "num_targets": 3, "coarse": coarse}
    plain, fast = (fd.estimate(covariances, compile=each, **options) for each in (False, True))
    for field in FIELDS:
        torch.testing.assert_close(getattr(fast, field), getattr(plain, field), atol=1e-3, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")
def test_kernels_agree_on_coherent_points_whose_starts_lie_at_endfire():
    covariances = coherent([-47.0, -27.0, -9.0, 35.0], trials=40)
    plain, fast = (fd.estimate(covariances, num_snapshots=100, num_targets=4, compile=each) for each in (False, True))
    torch.testing.assert_close(fast.angle_deg, plain.angle_deg, atol=1e-3, rtol=0)


@pytest.mark.parametrize("kind", [float, complex])
def test_the_kernels_product_is_numpys_whatever_the_tiles_leave_over(kind):
    rng = np.random.default_rng(0)
    # The last shape is large enough for BLAS.
    for rows, columns, terms in [*rng.integers(1, 20, (30, 3)), (67, 65, 63)]:
        pairs = rng.normal(size=(rows + columns, terms, 2))
        left, right = np.split(pairs @ ([1, 1j] if kind is complex else [1, 0]), [rows])
        np.testing.assert_allclose(_times_adjoint(left, right), left @ right.conj().T, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2])
def test_kernels_give_the_same_odds_of_fading(count):
    angles = [-20, 25][:count]
    observation = observed(slots_of([(angle, 2, 40, 20) for angle in angles], 0, 12).covariance())
    parameters = fitted(observation, angles, [2] * count).plain_parameters()
    excess = torch.tensor([0.5, 0.1, 0.02]).double().repeat(12, 1)
    with kernels.with_kernels(observation):
        fast = fading_log_odds(observation, parameters, excess)
    torch.testing.assert_close(fast, fading_log_odds(observation, parameters, excess), atol=1e-4, rtol=1e-5)


def test_kernels_read_the_same_residual():
    observation = observed(slots_of([(-30, 3), (3, 1), (11, 1)], 10, 12).covariance())
    fit = fitted(observation, [-30, 7], [3, 5])
    with kernels.with_kernels(observation):
        fast = replace(fit).residual
    torch.testing.assert_close(vars(fast), vars(fit.residual), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("reason", ["Numba", "elevation", "wls", "of your own"])
def test_what_is_not_covered_warns_once_and_gives_the_plain_answer(reason, monkeypatch):
    array = fd.URA(3, 3) if reason == "elevation" else fd.ULA(9)
    options = {"num_snapshots": 500, "num_targets": 1, "array": array, "refine": "wls" if reason == "wls" else "ml"}
    if reason == "of your own":
        options["distribution"] = fd.Distribution("bell", lambda t: torch.exp(-t * t / 2))
    if reason == "Numba":
        monkeypatch.setattr(kernels, "_has_numba", lambda: False)
    covariance = 30 * fd.target_covariance(array, 10.0, 3.0) + torch.eye(9)
    kernels.warn_uncovered.cache_clear()
    with pytest.warns(CompileWarning, match=reason) as caught:
        answers = [fd.estimate(covariance, compile=each, **options).angle_deg for each in (True, True, False)]
    assert len(caught) == 1
    torch.testing.assert_close(answers[0], answers[2])


def test_a_frame_gets_the_same_answer_and_the_threads_stay_as_they_were():
    channel = in_noise(channel_of([(10, 20, 3, 0), (-25, 50, -8, -10)], line(4), [0, 2], size=1024))
    known = OFDM | {"tx_array": fd.ULA(2, 2.0)}
    plain = fd.estimate_channel(channel, **known)
    torch.set_num_threads(3)
    try:
        fast = fd.estimate_channel(channel, compile=True, **known)
        assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(1)
    for field in (*FIELDS, "range_m"):
        torch.testing.assert_close(getattr(fast, field), getattr(plain, field), atol=2e-3, rtol=2e-3)


def test_the_plain_path_does_not_import_numba():
    code = "import sys, torch, fdisac_torch as fd; fd.estimate(torch.eye(4), num_snapshots=9); "
    code += "assert 'numba' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
