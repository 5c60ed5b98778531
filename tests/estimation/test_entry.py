from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fdisac_torch as fd
from fdisac_torch.estimation import chunks
from tests.scenes import ULA16, assert_near, directed_precoder, exact_covariance, random_beam, rmse, sampled, slots_of

pytestmark = pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")
both_stages = pytest.mark.parametrize("coarse", ["fft", "nn"])
FADED = slots_of([(-15, 2), (25, 4)], 10, 6).covariance()


def on_faded(covariance=FADED, **options):
    return fd.estimate(covariance, **{"num_snapshots": 2772, "num_targets": 2} | options)


def assert_same(found, expected, tolerance=1e-5):
    assert_near(found.angle_deg, expected.angle_deg, tolerance)
    assert_near(found.spread_deg, expected.spread_deg, tolerance)


@pytest.mark.parametrize("refine", ["ml", "wls"])
@pytest.mark.parametrize("distribution", ["uniform", "gaussian", "laplacian"])
def test_an_exact_covariance_gives_back_its_parameters(distribution, refine):
    array, beam, powers = fd.ULA(12, 0.4), random_beam(12), torch.tensor([300.0, 80.0])
    signatures = fd.target_covariance(array, [-35.0, 18.0], [2.0, 5.0], beam, distribution)
    covariance = (powers[:, None, None] * signatures).sum(0) + 2 * torch.eye(12)
    options = {"array": array, "tx_covariance": beam, "distribution": distribution, "refine": refine, "noise_power": 2}
    found = fd.estimate(covariance, num_snapshots=10**6, num_targets=2, **options)
    assert_near(found.angle_deg, [-35, 18], 2e-3)
    assert_near(found.spread_deg, [2, 5], 2e-3)
    assert_near(found.power / powers, [1, 1], 2e-3)
    assert found.converged


@both_stages
def test_independent_snapshots_reach_the_bound(coarse):
    found = fd.estimate(
        sampled(exact_covariance(-12.0, 4.0, 5), 400, 400), num_snapshots=400, num_targets=1, coarse=coarse
    )
    bound = fd.cramer_rao_bound(ULA16, [-12.0], [4.0], [16 * 10**0.5], num_snapshots=400)
    assert 0.85 < rmse(found.angle_deg, -12) / bound.angle_deg < 1.15
    assert 0.85 < rmse(found.spread_deg, 4) / bound.spread_deg < 1.15
    assert_near(found.angle_std_deg.median() / bound.angle_deg, [1], 0.1)
    assert_near(found.noise_power.mean(), 1, 0.01)


def test_on_fading_slots_the_default_beats_the_papers_objective_and_keeps_a_good_start():
    precoder = directed_precoder(-8.0, 3.5)
    covariance = slots_of([(-8, 3.5)], 8, 150, precoder).covariance()

    def errors(**options):
        found = on_faded(covariance, num_targets=1, tx_covariance=precoder @ precoder.mH, noise_power=1.0, **options)
        return np.array([rmse(found.angle_deg, -8), rmse(found.spread_deg, 3.5)])

    assert errors()[1] < 0.75 * errors(refine="wls")[1]
    assert (errors(coarse="nn") < 1.1 * errors(coarse="nn", refine=None)).all()


def test_the_network_does_not_spoil_the_spread_of_a_narrow_strong_target():
    covariance = slots_of([(-22.0, 0.4)], 25.0, 40, array=fd.ULA(32)).covariance()
    fft, nn = (fd.estimate(covariance, num_snapshots=2772, num_targets=1, coarse=each) for each in ("fft", "nn"))
    assert rmse(nn.spread_deg, 0.4) < 1.03 * rmse(fft.spread_deg, 0.4)


def test_under_fading_the_answer_lies_between_the_networks_and_the_likelihoods():
    ends = torch.stack([on_faded(coarse="nn", refine=None).angle_deg, on_faded().angle_deg])
    found = on_faded(coarse="nn").angle_deg
    assert ((ends.amin(0) - 0.03 < found) & (found < ends.amax(0) + 0.03)).all()
    assert on_faded(coarse="nn", num_targets=0).angle_deg.shape == (6, 0)


def test_error_bars_allow_for_fading():
    found = on_faded(slots_of([(30, 3)], 15, 150).covariance(), num_targets=1)
    assert 0.7 < rmse((found.angle_deg - 30) / found.angle_std_deg, 0) < 1.4
    assert 0.7 < rmse((found.spread_deg - 3) / found.spread_std_deg, 0) < 1.4


@both_stages
def test_counting_pads_each_item_with_nan(coarse):
    scenes = [[(5, 6)], [(-40, 1), (0, 4), (30, 2)]]
    noise = sampled(torch.eye(16, dtype=torch.complex128), 2772, 10)
    covariance = torch.stack([noise, *(slots_of(each, 10, 10).covariance() for each in scenes)])
    found = on_faded(covariance, num_targets=None, coarse=coarse)
    assert found.num_targets.median(-1).values.tolist() == [0, 1, 3]
    assert (found.num_targets == torch.tensor([[0], [1], [3]])).sum() >= 28
    assert torch.equal(found.angle_deg.isfinite().sum(-1), found.num_targets)


@pytest.mark.filterwarnings("error")
def test_a_missing_target_shows_as_misfit():
    covariance = sampled(exact_covariance([-40.0, 30.0], 2.0, 20), 1000, 1)[0]
    assert fd.estimate(covariance, num_snapshots=1000, num_targets=2).misfit < 3
    with pytest.warns(fd.ModelMismatchWarning, match="number of targets"):
        fd.estimate(covariance, num_snapshots=1000, num_targets=1)


def test_array_errors_do_not_widen_a_point_target():
    gains = torch.from_numpy(np.exp(1j * np.radians(3) * np.random.default_rng(0).standard_normal(16)))
    covariance = gains[:, None] * sampled(exact_covariance(10.0, 0.0, 25), 5000, 1)[0] * gains.conj()
    found = fd.estimate(covariance, num_snapshots=5000, num_targets=1)
    assert abs(found.angle_deg - 10) < 0.3 and found.spread_deg < 1.5


@pytest.mark.parametrize("refine", ["ml", "wls"])
@pytest.mark.parametrize(
    ("covariance", "snapshots", "tolerance"),
    [
        (fd.target_covariance(ULA16, 14.0, 0.0), 1000, 0.01),
        (sampled(exact_covariance(14.0, 0.0, 20), 1, 1)[0], 1, 0.5),
        (sampled(exact_covariance(14.0, 0.0, 20), 5, 1)[0].to(torch.complex64).tolist(), 5, 0.5),
    ],
    ids=["no noise", "one snapshot", "few, as a list"],
)
def test_singular_covariances_and_point_targets_are_ordinary(covariance, snapshots, tolerance, refine):
    found = fd.estimate(covariance, num_snapshots=snapshots, num_targets=1, refine=refine)
    assert abs(found.angle_deg - 14) < tolerance and found.spread_deg < 3 * tolerance
    assert snapshots < 1000 or found.power.item() == pytest.approx(1, rel=0.01)


@both_stages
@settings(max_examples=8)
@given(log_unit=st.floats(-25, 25))
def test_the_unit_changes_only_the_powers(coarse, log_unit):
    plain, scaled = (on_faded(FADED[0] * unit, coarse=coarse) for unit in (1, 10**log_unit))
    assert_same(scaled, plain)
    assert_near(scaled.power / plain.power / 10**log_unit, [1, 1], 1e-5)


@settings(max_examples=10)
@given(st.floats(-60, 60), st.floats(0.5, 8), st.integers(0, 99))
def test_a_mirrored_scene_gives_the_mirrored_angle(angle, spread, seed):
    covariance = sampled(exact_covariance(angle, spread), 500, 1, seed)[0]
    found, mirrored = (fd.estimate(each, num_snapshots=500, num_targets=1) for each in (covariance, covariance.conj()))
    assert_near([mirrored.angle_deg, mirrored.spread_deg], [-found.angle_deg, found.spread_deg], 0.02)


@both_stages
@settings(max_examples=4)
@given(order=st.permutations(range(6)))
def test_a_batch_equals_one_by_one(coarse, order):
    beams = torch.stack([torch.eye(16) + 0.3 * torch.from_numpy(random_beam(16, seed)) for seed in order])
    batch = on_faded(FADED[order].view(2, 3, 16, 16), tx_covariance=beams.view(2, 3, 16, 16), coarse=coarse)
    alone = [on_faded(FADED[item], tx_covariance=beam, coarse=coarse) for item, beam in zip(order, beams, strict=True)]
    assert_near(batch.angle_deg.view(6, 2), torch.stack([each.angle_deg for each in alone]), 1e-4)


def test_chunks_do_not_change_the_answer(monkeypatch):
    whole = on_faded(noise_power=torch.linspace(0.9, 1, 6))
    monkeypatch.setattr(chunks, "CHUNK_ENTRIES", 1)
    assert_same(on_faded(noise_power=torch.linspace(0.9, 1, 6)), whole)


def test_only_a_counted_batch_under_a_shared_beam_gets_larger_chunks(monkeypatch):
    sizes = []
    observe = chunks.observe

    def recorded(model, covariance, *others):
        sizes.append(len(covariance))
        return observe(model, covariance, *others)

    monkeypatch.setattr(chunks, "observe", recorded)
    monkeypatch.setattr(chunks, "CHUNK_ENTRIES", 45_000)
    on_faded(num_targets=None)
    on_faded(num_targets=None, tx_covariance=torch.eye(16).expand(6, 16, 16))
    on_faded(num_targets=3)
    assert sizes == [6, 3, 3, 3, 3]


@both_stages
def test_threads_get_the_answers_of_one_thread(coarse):
    def work(size):
        return on_faded(FADED[:, :size, :size], coarse=coarse)

    sizes = [9, 10, 11, 13] * 3
    with ThreadPoolExecutor(4) as pool:
        for size, found in zip(sizes, list(pool.map(work, sizes)), strict=True):
            assert_same(found, work(size))


@pytest.mark.parametrize(
    "options", [{"coarse": "nn", "num_targets": None}, {"refine": "wls"}, {"distribution": "gaussian"}]
)
def test_no_tensor_is_made_on_the_default_device(options):
    covariance = FADED[:2, :14, :14]
    with torch.device("meta"):  # a tensor that ignores the input's device lands here, and fails
        found = on_faded(covariance, **options)
    assert_same(found, on_faded(covariance, **options))


def test_a_sector_limits_the_search():
    assert_near(on_faded(num_targets=1, sector_deg=(-30, 0), refine=None).angle_deg, [[-15]] * 6, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": FADED * torch.nan}, "covariance contains NaN"),
        ({"covariance": FADED[..., :5]}, "covariance must be square"),
        ({"covariance": FADED.triu()}, "covariance is not Hermitian"),
        ({"covariance": -FADED}, "covariance is not positive semi-definite"),
        ({"covariance": 0 * FADED}, "covariance is all zero"),
        ({"covariance": FADED[:0]}, "covariance is empty"),
        ({"covariance": "text"}, "covariance must be a rectangular array"),
        ({"num_targets": 16}, "num_targets must be from 0 to 15"),
        ({"num_snapshots": 0}, "num_snapshots must be at least 1"),
        ({"noise_power": -90}, "noise_power .* dB"),
        ({"noise_power": [1, 1]}, "noise_power"),
        ({"array": fd.ULA(8)}, "array has 8 antennas"),
        ({"coarse": "music"}, "coarse must be one of"),
        ({"fixed_step": 0.01}, "fixed_step applies only"),
        ({"sector_deg": (10, -10)}, "sector_deg"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        on_faded(**options)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_ring_gives_the_same_answer_across_its_seam_as_ahead(compiled):
    turn = np.arange(12) * np.pi / 6
    ring = fd.PlanarArray(np.c_[np.cos(turn), np.sin(turn)])
    ahead = sampled(exact_covariance([-7.0, 7.0], [5.0, 5.0], 15, ring), 6, 20)
    known = {"num_snapshots": 6, "array": ring, "compile": compiled, "noise_power": 1.0}
    front, back = (
        fd.estimate(ahead.roll((turns, turns), (1, 2)), start=SimpleNamespace(angle_deg=at, spread_deg=[5, 5]), **known)
        for turns, at in ((0, [-7, 7]), (6, [173, -173]))
    )
    assert_near(((back.angle_deg % 360 - 180).sort().values - front.angle_deg) / front.angle_std_deg, 0, 0.2)
