import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdisac_torch as fd
from fdisac_torch.beamforming import program
from fdisac_torch.beamforming.ideal import ideal_precoder
from fdisac_torch.beamforming.interior import solve_by_structure
from fdisac_torch.beamforming.link import ScaledLink
from fdisac_torch.beamforming.metrics import beampattern, illumination
from tests.reference import beamformer, signature
from tests.scenes import assert_near, complex_normal

ARRAY = fd.ULA(10)
USERS = 6e-5 * signature.steering(10, np.radians([-50, -15])).conj()
SI = 3e-5 * complex_normal(np.random.default_rng(0), 10, 10)
LINK = {"user_channels": USERS, "min_rate": 3.0, "user_noise_w": 1e-12, "tx_power_w": 2.0, "si_channel": SI}


@pytest.mark.parametrize(("angles", "spreads"), [([25], [8]), ([5, 40], [4, 6])])
@pytest.mark.parametrize("si_limit_w", [1e-6, 4e-10])
@pytest.mark.parametrize("solver", ["structured", "cvxpy"])
def test_it_reaches_the_optimum_of_the_literal_program(angles, spreads, si_limit_w, solver):
    modes = beamformer.radar_modes(10, np.radians(angles), np.radians(spreads), USERS)
    literal = beamformer.design(*modes, USERS, 3.0, 1e-12, 2.0, SI, si_limit_w)
    ours = fd.design_beamformer(ARRAY, angles, spreads, **LINK, si_limit_w=si_limit_w, solver=solver).precoder.numpy()
    assert beamformer.objective(*modes, ours, 2.0) == pytest.approx(
        beamformer.objective(*modes, literal, 2.0), rel=1e-6
    )


def test_every_constraint_holds_in_physical_units():
    limits = np.linspace(3e-10, 6e-10, 10)
    beam = fd.design_beamformer(ARRAY, 25, 8, **LINK | {"min_rate": [1.0, 5.0]}, si_limit_w=limits)
    precoder = beam.precoder.numpy()
    heard = np.abs(USERS @ precoder) ** 2
    rates = np.log2(1 + heard.diagonal() / (heard.sum(1) - heard.diagonal() + 1e-12))
    leaked = np.linalg.norm(SI @ precoder, axis=1) ** 2
    assert (rates > np.array([1, 5]) - 1e-4).all() and np.linalg.norm(precoder) ** 2 <= 2 + 1e-9
    assert (leaked / limits).max() == pytest.approx(1, abs=1e-5)
    assert_near(beam.rates, rates, 1e-9)
    assert_near(beam.si_power_w.numpy() / leaked, np.ones(10), 1e-9)
    assert beam.status == "optimal"


def test_without_users_or_si_it_is_the_ideal_beam():
    precoder, angles = fd.design_beamformer(ARRAY, 25, 8).precoder, np.arange(-90, 90)
    assert_near(
        beampattern(ARRAY, precoder, angles), beampattern(ARRAY, ideal_precoder(ARRAY, 25, 8, 1.0), angles), 1e-2
    )
    assert illumination(ARRAY, precoder, [25.0], [8.0]) > 4


def test_the_scale_of_the_units_does_not_matter():
    large = LINK | {"user_channels": 1e6 * USERS, "user_noise_w": 1.0, "si_channel": 1e6 * SI}
    tiny, plain = (
        fd.design_beamformer(ARRAY, 25, 8, **LINK),
        fd.design_beamformer(ARRAY, 25, 8, **large, si_limit_w=1e3),
    )
    assert_near(tiny.tx_covariance, plain.tx_covariance, 1e-4)


@pytest.mark.parametrize(
    ("changes", "obstacle", "words"),
    [
        ({"min_rate": 14.0, "si_channel": None}, "power", "the power is the obstacle"),
        ({"si_limit_w": 1e-13}, "si_limit", "the SI limit is the obstacle"),
        ({"user_channels": USERS[[0, 0]]}, "rates", "the rates are the obstacle"),
    ],
)
def test_an_impossible_request_names_the_obstacle_and_a_rate_that_can_be_had(changes, obstacle, words):
    with pytest.raises(fd.InfeasibleError, match=words) as raised:
        fd.design_beamformer(ARRAY, 25, 8, **LINK | changes)
    error = pickle.loads(pickle.dumps(raised.value))
    assert error.obstacle == obstacle
    assert fd.design_beamformer(ARRAY, 25, 8, **LINK | changes | {"min_rate": error.common_rate}).rates.min() > 0
    with pytest.raises(fd.InfeasibleError):
        fd.design_beamformer(ARRAY, 25, 8, **LINK | changes | {"min_rate": 1.03 * error.common_rate})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"user_channels": USERS.T}, r"user_channels must be \[U, 10\]"),
        ({"min_rate": [1, 2, 3]}, "min_rate must be one number"),
        ({"user_noise_w": -90}, "user_noise_w .* dB"),
        ({"tx_power_w": 0}, "tx_power_w must be positive"),
        ({"si_channel": SI[:, :3]}, "si_channel must be"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        fd.design_beamformer(ARRAY, 25, 8, **LINK | changes)


@settings(max_examples=15)
@given(st.integers(0, 9999))
def test_the_structured_solver_settles_random_links_as_cvxpy_does(seed):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(3, 12), rng.integers(0, 4)
    eigenvalues = np.sort(rng.dirichlet(np.full(size, 0.3)))[::-1].copy()
    users, si = (
        10 ** rng.uniform(0.5, 2) * complex_normal(rng, count, size),
        10 ** rng.uniform(-1, 1) * complex_normal(rng, 5, size),
    )
    link = ScaledLink(users, 10 ** rng.uniform(-2, 1, count), si)
    ours, (theirs, _) = solve_by_structure(eigenvalues, link), program.closest_to_ideal(eigenvalues, link)
    assert (ours is None) == (theirs is None)
    if ours is not None:
        assert_near(*(eigenvalues @ np.square(np.abs(np.eye(size) - each)).sum(1) for each in (ours, theirs)), 1e-6)


def test_another_transmit_array_lights_a_raised_target_through_a_reciprocal_channel():
    panel, si = fd.URA(3, 4), 3e-5 * complex_normal(np.random.default_rng(1), 10, 12)
    beam = fd.design_beamformer(ARRAY, 25, 3, tx_array=panel, reciprocal=True, elevation_deg=-20, si_channel=si)
    gain = 12 * (panel.steering([25, -25, 25], [-20, 20, 20]) @ beam.precoder).abs().square().sum(-1)
    assert beam.si_power_w.shape == (10,) and gain[0] > 3 > 10 * gain[1:].max()


def test_a_stated_error_keeps_the_true_si_under_its_limit():
    true = SI + 4e-6 * complex_normal(np.random.default_rng(2), 200, 10, 10)
    plain, wary = (fd.design_beamformer(ARRAY, 25, 8, **LINK, si_limit_w=4e-10, si_error=each) for each in (0, 4e-6))
    over = [
        (np.linalg.norm(true @ each.precoder.numpy(), axis=-1).max(-1) ** 2 > 4e-10).mean() for each in (plain, wary)
    ]
    assert over[0] > 0.5 and over[1] <= 0.05 and wary.rates.min() > 3 - 1e-4


def test_a_solvers_failure_is_no_infeasible_link(monkeypatch):
    def fail(*_, **__):
        raise program.cp.SolverError

    monkeypatch.setattr(program.cp.Problem, "get_problem_data", fail)
    with pytest.raises(fd.SolverError, match="not known whether"):
        fd.design_beamformer(ARRAY, 25, 8, **LINK, solver="cvxpy")


def test_threads_get_the_same_beams_and_leave_the_warning_filters_alone():
    def work(solver):
        return fd.design_beamformer(ARRAY, 25, 8, **LINK, solver=solver).tx_covariance

    expected, filters = work("cvxpy"), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(work, ["cvxpy", "structured"] * 4):
            assert_near(found, expected, 1e-3)
    assert warnings.filters == filters
