"""The one estimator, and the baselines, under spherical waves, over a band, behind a combiner and in coloured noise."""

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from tests.reference import physics
from tests.reference.physics import CARRIER_HZ
from tests.scenes import assert_near, complex_normal, random_beam, rmse, sampled, share

pytestmark = pytest.mark.filterwarnings("error")
LINE = fd.ULA(24)
COMBINER = LINE.steering([27.0, 32.0, 37.5, 43.0, 49.0]).conj().resolve_conj().numpy()
CASES = {
    "near": (LINE.at_range(0.7, CARRIER_HZ), {"range_m": 0.7}),
    "wide": (LINE.over_band(4e9, CARRIER_HZ), {"bandwidth_hz": 4e9}),
    "hybrid": (LINE.through(COMBINER), {"matrix": COMBINER}),
    "all": (
        LINE.through(COMBINER).over_band(4e9, CARRIER_HZ).at_range(0.7, CARRIER_HZ),
        {"range_m": 0.7, "bandwidth_hz": 4e9, "matrix": COMBINER},
    ),
}
LEAK = 5 * complex_normal(np.random.default_rng(2), 24, 3)
COLOURED = np.eye(24) + LEAK @ LEAK.conj().T


def covariance_of(effects, target=(38, 2), beam=None, noise=None):
    signal = 100 * physics.signature(LINE.positions, target, beam, **effects)
    return torch.from_numpy(signal + (np.eye(len(signal)) if noise is None else noise))


@pytest.mark.parametrize("case", CASES)
def test_it_reaches_the_bound_without_a_warning(case):
    array, effects = CASES[case]
    known = {"num_snapshots": 500, "tx_covariance": random_beam(24)}
    found = fd.estimate(sampled(covariance_of(effects, beam=random_beam(24)), 500, 40), array=array, **known)
    bound = fd.cramer_rao_bound(array, 38.0, 2.0, 100.0, **known)
    assert (found.num_targets == 1).all()
    assert rmse(found.angle_deg, 38) < 1.4 * bound.angle_deg and rmse(found.spread_deg, 2) < 1.4 * bound.spread_deg
    assert rmse(found.power, 100) < 10


@pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")
@pytest.mark.parametrize("case", ["near", "wide"])
def test_a_point_is_a_point_only_if_the_array_is_told(case):
    array, effects = CASES[case]
    covariance = covariance_of(effects, (38, 0))
    told, plain = (fd.estimate(covariance, num_snapshots=1000, num_targets=1, array=each) for each in (array, LINE))
    assert told.spread_deg < 0.05 and plain.spread_deg > 1.5


@pytest.mark.parametrize("case", CASES)
def test_each_item_may_have_its_own_beam(case):
    array, effects = CASES[case]
    beams = np.array([random_beam(24, seed) for seed in range(2)])
    covariance = torch.stack([covariance_of(effects, (38 + index, 2), each) for index, each in enumerate(beams)])
    found = fd.estimate(covariance, num_snapshots=10**5, array=array, tx_covariance=beams)
    assert_near(torch.cat([found.angle_deg, found.spread_deg], 1), [[38, 2], [39, 2]], 0.01)


@pytest.mark.parametrize("names", [("range_m",), ("bandwidth_hz",), ("matrix",)], ids="+".join)
def test_a_panel_takes_each_effect(names):
    panel = fd.URA(3, 4)
    matrix = complex_normal(np.random.default_rng(0), 9, 12)
    array, effects = {
        "range_m": (panel.at_range(0.06, CARRIER_HZ), {"range_m": 0.06}),
        "bandwidth_hz": (panel.over_band(6e9, CARRIER_HZ), {"bandwidth_hz": 6e9}),
        "matrix": (panel.through(matrix), {"matrix": matrix}),
    }[names[0]]
    signal = 1000 * physics.signature(panel.positions, (30, 4, -20, 3), **effects)
    found = fd.estimate(signal + np.eye(len(signal)), num_snapshots=10**5, array=array)
    fields = (found.angle_deg, found.spread_deg, found.elevation_deg, found.elevation_spread_deg)
    assert_near(torch.cat(fields), [30, 4, -20, 3], 0.02)


@pytest.mark.parametrize("case", ["near", "hybrid"])
def test_the_kernels_give_the_same_answer(case):
    array, effects = CASES[case]
    covariance = sampled(covariance_of(effects), 500, 4)
    plain, compiled = (fd.estimate(covariance, num_snapshots=500, array=array, compile=on) for on in (False, True))
    assert_near([compiled.angle_deg, compiled.spread_deg], [plain.angle_deg, plain.spread_deg], 1e-4)


def test_a_band_is_not_compiled_as_if_it_were_one_frequency():
    array, effects = CASES["wide"]
    with pytest.warns(fd.CompileWarning, match="band"):
        assert_near(
            fd.estimate(covariance_of(effects), num_snapshots=10**4, array=array, compile=True).spread_deg, 2, 0.01
        )


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["zoubir", "capon"])
def test_the_grid_searches_use_the_same_model(case, method):
    array, effects = CASES[case]
    known = {"num_snapshots": 10**5, "num_targets": 1, "tx_covariance": random_beam(24), "sector_deg": (30, 46)}
    covariance = 100 * covariance_of(effects, beam=random_beam(24), noise=0) + torch.eye(array.num_antennas)
    found = fd.baseline(method, covariance, array=array, noise_power=1.0, grid_step_deg=0.25, **known)
    assert_near([found.angle_deg, found.spread_deg], [[38], [2]], 0.6)


def test_music_focuses_on_a_near_point():
    array, effects = CASES["near"]
    found = fd.baseline("music", covariance_of(effects, (38, 0)), num_snapshots=100, num_targets=1, array=array)
    assert_near(found.angle_deg, [38], 0.06)


def test_coloured_noise_is_whitened_whatever_its_unit():
    covariance = sampled(covariance_of({}, noise=COLOURED), 500, 30)
    found = fd.estimate(covariance, num_snapshots=500, noise_covariance=1e-9 * COLOURED)
    assert share(found.num_targets == 1) > 0.9
    assert rmse(found.angle_deg[:, 0], 38) < 0.1 and rmse(found.power[:, 0], 100) < 10
    assert rmse(found.noise_power / np.trace(COLOURED).real * 24, 1) < 0.03
    with pytest.warns(fd.ModelMismatchWarning):
        untold = fd.estimate(covariance, num_snapshots=500, num_targets=1)
    assert rmse(untold.spread_deg, 2) > 3 * rmse(found.spread_deg[:, 0], 2)


def test_coloured_noise_alone_is_an_empty_scene_and_it_may_lie_behind_a_combiner():
    noise = sampled(torch.from_numpy(COLOURED), 500, 50)
    assert share(fd.estimate(noise, num_snapshots=500, noise_covariance=COLOURED).num_targets == 0) > 0.95
    covariance = covariance_of({"matrix": COMBINER}, noise=COLOURED[:5, :5]).requires_grad_()
    known = {"num_snapshots": 10**4, "array": CASES["hybrid"][0], "noise_covariance": COLOURED[:5, :5]}
    found = fd.estimate(covariance, num_targets=1, differentiable=True, **known)
    assert_near(torch.cat([found.angle_deg, found.spread_deg]).detach(), [38, 2], 0.01)
    assert torch.autograd.grad(found.angle_deg.sum(), covariance)[0].abs().max() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_covariance": LEAK @ LEAK.conj().T}, "noise_covariance is not positive definite"),
        ({"noise_covariance": -np.eye(24)}, "noise_covariance is not positive"),
        ({"noise_covariance": np.eye(5)}, "noise_covariance is 5 x 5"),
        ({"noise_covariance": np.array([np.eye(24)] * 2)}, "noise_covariance must be one matrix"),
        ({"array": CASES["hybrid"][0]}, "array has 5 chains, but covariance has 24"),
        ({"array": CASES["near"][0], "coarse": "nn"}, 'without at_range.*use the "fft" coarse stage$'),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fd.estimate(covariance_of({}), num_snapshots=100, **options)
