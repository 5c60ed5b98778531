import pickle

import numpy as np
import pytest

import fdisac_torch as fd
from fdisac_torch.beamforming.design import ideal_precoder
from fdisac_torch.beamforming.metrics import beampattern, illumination
from tests.reference import beamformer, signature
from tests.scenes import assert_near, complex_normal

ARRAY = fd.ULA(10)
USERS = 6e-5 * signature.steering(10, np.radians([-50, -15])).conj()
SI = 3e-5 * complex_normal(np.random.default_rng(0), 10, 10)
LINK = {"user_channels": USERS, "min_rate": 3.0, "user_noise_w": 1e-12, "tx_power_w": 2.0, "si_channel": SI}


@pytest.mark.parametrize(("angles", "spreads"), [([25], [8]), ([5, 40], [4, 6])])
@pytest.mark.parametrize("si_limit_w", [1e-6, 4e-10])
def test_it_reaches_the_optimum_of_the_literal_program(angles, spreads, si_limit_w):
    modes = beamformer.radar_modes(10, np.radians(angles), np.radians(spreads), USERS)
    literal = beamformer.design(*modes, USERS, 3.0, 1e-12, 2.0, SI, si_limit_w)
    ours = fd.design_beamformer(ARRAY, angles, spreads, **LINK, si_limit_w=si_limit_w).precoder.numpy()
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
        ({"si_channel": SI[:3]}, "si_channel must be"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        fd.design_beamformer(ARRAY, 25, 8, **LINK | changes)
