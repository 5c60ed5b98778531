"""The pairing of users and eigenvectors, and objectives other than the paper's."""

from itertools import permutations

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.beamforming import costs, design
from fdisac_torch.beamforming.metrics import illumination
from tests.scenes import assert_near, complex_normal

ARRAY = fd.ULA(10)
USERS = 6e-5 * ARRAY.steering([-50.0, -15.0]).conj().resolve_conj().numpy()
SI = 3e-5 * complex_normal(np.random.default_rng(0), 10, 10)
LINK = {"user_channels": USERS, "min_rate": 3.0, "tx_power_w": 2.0, "si_channel": SI, "si_limit_w": 6e-10}


@pytest.mark.parametrize("solver", ["structured", "cvxpy"])
def test_the_order_of_the_users_only_orders_the_columns(solver):
    users = 7e-5 * ARRAY.steering([-45.0, 25.0, -10.0]).conj().resolve_conj().numpy()
    rates = np.array([4.0, 5.0, 3.0])
    beams = [
        fd.design_beamformer(ARRAY, 25, 4, user_channels=users[order], min_rate=rates[order], solver=solver)
        for order in map(list, permutations(range(3)))
    ]
    assert_near([each.tx_covariance for each in beams], [beams[0].tx_covariance] * 6, 1e-4)
    assert illumination(ARRAY, beams[0].precoder, 25.0, 4.0) > 6


def assert_within_the_limits(beam):
    precoder = beam.precoder.numpy()
    heard = np.abs(USERS @ precoder) ** 2
    assert np.log2(1 + heard.diagonal() / (heard.sum(1) - heard.diagonal() + 1e-12)).min() > 3 - 1e-4
    assert np.linalg.norm(precoder) ** 2 < 2 + 1e-9 and np.linalg.norm(SI @ precoder, axis=1).max() ** 2 < 6.0001e-10


def variance(beam, angles, spreads, reciprocal=False, array=ARRAY):
    covariance = beam.tx_covariance.conj() if reciprocal else beam.tx_covariance
    bound = fd.cramer_rao_bound(array, angles, spreads, 100 / 2, num_snapshots=1, tx_covariance=covariance)
    return float((bound.angle_deg.square() + bound.spread_deg.square().nan_to_num(posinf=0)).sum())


@pytest.mark.parametrize(
    ("angles", "spreads", "reciprocal", "ratio"),
    [([25.0], [5.0], False, 0.9), ([5.0, 40.0], [3.0, 6.0], True, 0.8), ([30.0], [0.0], False, 1.0)],
)
def test_the_crb_falls_under_the_same_limits(angles, spreads, reciprocal, ratio):
    paper, best = (
        fd.design_beamformer(ARRAY, angles, spreads, **LINK, reciprocal=reciprocal, objective=each)
        for each in ("paper", "crb")
    )
    assert_within_the_limits(best)
    assert best.status == "improved"
    assert variance(best, angles, spreads, reciprocal) < ratio * variance(paper, angles, spreads, reciprocal)


@pytest.mark.parametrize(
    "array", [ARRAY.through(np.eye(10)[:6]), costs.TwoArrays(ARRAY, fd.PlanarArray(ARRAY.positions[:, 0]))]
)
def test_the_cost_is_the_bound_at_the_stated_snr(array):
    beam = fd.design_beamformer(ARRAY, 25, 5, **LINK)
    place = (torch.tensor([[each]]).double().deg2rad() for each in (25, 5))
    cost = costs.crb_cost(array, *place, torch.ones(1).double(), 0.0, 2.0, "uniform", False)
    reference = ARRAY if isinstance(array, costs.TwoArrays) else array
    expected = variance(beam, 25.0, 5.0, array=reference) * np.radians(1) ** 2
    assert cost(beam.precoder).exp() == pytest.approx(expected, rel=1e-8)


def test_another_transmit_array_and_inference_mode_are_served():
    with torch.inference_mode():
        beam = fd.design_beamformer(fd.ULA(6), 25, 5, tx_array=ARRAY, objective="crb", snr_db=-10)
    assert beam.status == "improved" and beam.precoder.shape == (10, 10)


def test_a_users_function_reaches_its_known_optimum():
    towards = ARRAY.steering(-30.0)
    beam = fd.design_beamformer(ARRAY, 25, 5, objective=lambda precoder: -1e-6 * (towards.conj() @ precoder).norm())
    assert (towards.conj() @ beam.precoder).norm() == pytest.approx(1, abs=1e-3)


def test_a_users_function_keeps_the_limits():
    beam = fd.design_beamformer(ARRAY, 25, 5, **LINK, objective=lambda precoder: precoder.abs().square().sum())
    assert_within_the_limits(beam)
    assert beam.precoder.norm() ** 2 < 0.02


@pytest.mark.parametrize("solution", [None, np.zeros((10, 10), complex)], ids=["none", "breaks the rates"])
def test_a_failed_descent_gives_the_papers_beam_and_says_so(monkeypatch, solution):
    monkeypatch.setattr(design, "descend", lambda *_: solution)
    beam = fd.design_beamformer(ARRAY, 25, 5, **LINK, objective=lambda precoder: precoder.norm())
    assert beam.status == "unimproved" and beam.precoder.equal(fd.design_beamformer(ARRAY, 25, 5, **LINK).precoder)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "best"}, 'objective must be "paper", "crb" or a function'),
        ({"snr_db": 3}, 'snr_db applies only with objective="crb"'),
        ({"objective": "crb", "snr_db": np.nan}, "snr_db must be a finite number"),
        ({"objective": lambda precoder: precoder.sum()}, "one real number as a torch tensor"),
        ({"objective": lambda precoder: 1.0}, "one real number as a torch tensor, got float"),
        ({"objective": lambda precoder: precoder.detach().norm()}, "must be differentiable"),
        ({"objective": lambda precoder: precoder.norm() / 0}, "objective is inf at the paper's beam"),
    ],
)
def test_a_bad_objective_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fd.design_beamformer(ARRAY, 25, 5, **options)
