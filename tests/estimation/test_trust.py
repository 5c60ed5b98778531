"""The answer is right, or a warning names the cause."""

import warnings

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation import faults
from tests.scenes import assert_near, complex_normal, exact_covariance, rmse, sampled, slots_of

pytestmark = pytest.mark.filterwarnings("error")
TURN = 2 * np.pi * np.arange(6) / 6
RING = fd.PlanarArray(0.45 * np.c_[np.cos(TURN), np.sin(TURN)])


def heard(array, angles, snapshots=1000, trials=6, coherent=False, snr_db=18, chains=lambda signal: signal):
    """Snapshots [trials, T, N] of points, whose signal goes through `chains`."""
    rng, size = np.random.default_rng(5), array.num_antennas
    gains = complex_normal(rng, trials, 1 if coherent else snapshots, len(angles))
    gains = gains / np.abs(gains) if coherent else gains
    signal = gains @ array.steering(angles).numpy() * np.sqrt(size * 10 ** (snr_db / 10))
    return chains(signal) + complex_normal(rng, trials, snapshots, size)


def estimated(snapshots, **options):
    return fd.estimate(
        snapshots.mT @ snapshots.conj() / snapshots.shape[1], num_snapshots=snapshots.shape[1], **options
    )


@pytest.mark.parametrize(
    ("array", "angles", "options"),
    [
        (fd.ULA(16), [-50, -20, 5, 33], {"coherent": True}),
        (fd.ULA(10), [-25, 35], {"coherent": True, "snapshots": 1, "snr_db": 25}),
        (fd.ULA(3), [-30, 25], {}),
        (fd.ULA(6), [-55, -25, 0, 22, 50], {}),
        (RING, [-100, 30], {"coherent": True}),
    ],
    ids=["coherent", "one snapshot", "2 on 3", "5 on 6", "multipath"],
)
def test_points_are_counted_where_clusters_fail(array, angles, options):
    assert_near(estimated(heard(array, angles, **options), array=array).angle_deg, [angles] * 6, 1.5)


def test_the_measured_cascade_has_two_targets(public_captures):
    capture = fd.read_capture(public_captures / "cascade86" / "realData_demo.mat")
    assert_near(fd.estimate(capture.covariance, num_snapshots=1).angle_deg, [0, 7], 0.3)


def times(*gains):
    return lambda signal: signal * np.array(gains)


@pytest.mark.parametrize(
    ("array", "angles", "chains", "words"),
    [
        (fd.ULA(8), [-20, 35], times(1, 1, 1, 1, 1, 0, 1, 1), "antenna 5 .* no signal"),
        (fd.ULA(48), [10], times(*np.arange(48) != 30), "antenna 30 .* no signal"),
        (RING, [70], times(0, 1, 1, 1, 1, 1), "antenna 0 .* no signal"),
        (fd.ULA(8), [-20, 35], times(1, 1, -1, 1, 1, 1, 1, 1), "antenna 2 .* flipped"),
        (fd.ULA(8), [25], lambda signal: signal[..., [0, 1, 2, 6, 4, 5, 3, 7]], "antenna 3 and antenna 6 .* swapped"),
        (fd.ULA(8), [25], times(*np.exp(1j * np.arange(8) ** 2)), "calibrate"),
        (fd.ULA(6), [40], lambda signal: signal[..., :1] * RING.steering(40.0).numpy() * 6**0.5, "geometry"),
        (fd.ULA(8), [25], lambda signal: signal + 0.08 * signal.conj(), "I/Q imbalance"),
        (fd.ULA(8), [10], lambda signal: signal.view(float).clip(-2, 2).view(complex), "clipping"),
    ],
)
def test_a_rigs_fault_is_named(array, angles, chains, words):
    with pytest.warns(fd.ModelMismatchWarning, match=words):
        found = estimated(heard(array, angles, chains=chains, trials=1), array=array)
    assert found.status == fd.Status.DOUBTFUL and found.num_targets > 0


def test_the_search_for_a_fault_skips_most_directions_and_none_that_it_needs():
    rng = np.random.default_rng(0)
    array = fd.ULA(24)
    steering = array.steering(np.linspace(-90, 90, 721))
    for _ in range(50):
        places = rng.choice(len(steering), rng.integers(1, 3), replace=False)
        waves = steering[places]
        pair = rng.choice(24, 2, replace=False)
        waves[:, pair] = waves[:, pair[::-1].copy()]
        is_searched = faults._within_reach(torch.linalg.qr(waves.T).Q, steering)
        assert is_searched[places].all() and is_searched.double().mean() < 0.5


def test_an_antenna_that_delivers_nothing_is_named_in_an_empty_scene():
    with pytest.warns(fd.ModelMismatchWarning, match="antenna 1 "):
        estimated(heard(fd.ULA(4), [0], snr_db=-99, trials=1) * [1, 0, 1, 1])


@pytest.mark.parametrize("size", [4, 8, 16])
def test_sound_rigs_seldom_warn(size):
    errors = 1 + np.radians(2) * 2**0.5 * complex_normal(np.random.default_rng(1), 40, 1, size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        points = estimated(heard(fd.ULA(size), [-35, 15], trials=40, chains=lambda signal: signal * errors))
        slots = slots_of([(20, 4)], 15, 40, array=fd.ULA(size), chain_error_deg=2)
        clusters = fd.estimate(slots.covariance(), num_snapshots=2772)
    assert points.status.sum() <= 2 and clusters.status.sum() <= 2


def test_two_antennas_place_a_point_and_say_how_well():
    found = estimated(heard(fd.ULA(2), [30], trials=200), num_targets=1)
    assert 0.8 < rmse((found.angle_deg - 30) / found.angle_std_deg, 0) < 1.25
    assert found.spread_std_deg.isinf().all()


@pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")
@pytest.mark.parametrize(("snr_db", "rays", "share"), [(-10, 100, 0.88), (15, 20, 0.8)])
def test_error_bars_cover_faint_targets_and_few_rays(snr_db, rays, share):
    covariance = slots_of([(-12, 3)], snr_db, 100, num_rays=rays).covariance()
    found = fd.estimate(covariance, num_snapshots=2772, num_targets=1)
    assert ((found.angle_deg + 12).abs() < 2 * found.angle_std_deg).double().mean() > share


@pytest.mark.parametrize("count", [None, 1])
def test_lost_frames_get_a_status_and_the_rest_an_answer(count):
    good = sampled(exact_covariance(20.0, 2.0), 500, 1)[0]
    with pytest.warns(fd.ModelMismatchWarning, match=r"2 of 4 items \(item 1, 2\)"):
        found = fd.estimate(torch.stack([good, 0 * good, good * torch.nan, good]), num_snapshots=500, num_targets=count)
    assert found.status.tolist() == [0, 2, 2, 0]
    assert_near(found.angle_deg[:, 0], [20, np.nan, np.nan, 20], 0.2)
    slots = slots_of([(20, 2)], 0, 2)
    with pytest.warns(fd.ModelMismatchWarning, match="1 of 2 frames"):
        found = fd.estimate_slot(
            slots.received * torch.tensor([0, 1])[:, None, None, None],
            slots.transmitted,
            num_targets=count,
            subcarrier_spacing_hz=480e3,
        )
    assert found.status.tolist() == [2, 0] and found.num_targets.tolist() == [0, 1]


@pytest.mark.parametrize("size", [4, 16])
def test_a_null_in_a_single_snapshot_is_no_dead_antenna(size):
    rng = np.random.default_rng(0)
    waves = fd.ULA(size).steering([-30.0, 25.0]).numpy()
    cancelling = np.array([1, -waves[0, 1] / waves[1, 1]]) @ waves
    snapshots = 100 * np.sqrt(size) * cancelling + complex_normal(rng, 40, 1, size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ModelMismatchWarning)
        found = estimated(torch.from_numpy(snapshots))
    assert not any("hears no signal" in str(each) for each in found.diagnoses)


def test_a_batch_is_scanned_for_faults_a_few_items_at_a_time(monkeypatch):
    is_flipped = np.arange(5) % 2 == 0
    signs = np.where(is_flipped[:, None, None] & (np.arange(8) == 3), -1, 1)
    snapshots = heard(fd.ULA(8), [20], trials=5, chains=lambda signal: signs * signal)
    sizes = []
    inside = faults._inside

    def recorded(basis, steering):
        if (basis.ndim, steering.ndim) == (3, 2):
            sizes.append(len(basis))
        return inside(basis, steering)

    monkeypatch.setattr(faults, "_inside", recorded)
    monkeypatch.setattr(faults, "SCANS_AT_ONCE", 2)
    with pytest.warns(fd.ModelMismatchWarning, match="antenna 3"):
        found = estimated(snapshots)
    assert sizes == [2, 1] and (found.causes != 0).tolist() == is_flipped.tolist()
