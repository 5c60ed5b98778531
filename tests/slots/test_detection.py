"""What is found, what is not, and which peaks are one object."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.slots import frame_of, pipeline
from fdisac_torch.slots.detect import Beams
from fdisac_torch.slots.detect.cube import Transform
from fdisac_torch.slots.frame import ArrayPair, VirtualArray
from fdisac_torch.slots.measure import Clusters
from tests.radios import OFDM, assert_points, channel_of, in_noise, line
from tests.scenes import complex_normal

pytestmark = pytest.mark.filterwarnings("error")


def sensed(points, antennas=8, seed=0, **options):
    return fd.estimate_channel(in_noise(channel_of(points, line(antennas)), seed), **OFDM | options)


@pytest.mark.parametrize("rounds", [16, 200])
@pytest.mark.parametrize("tapered", [False, True])
@pytest.mark.parametrize("delays", [range(96), range(95, 3, -1), [3, 4, 95]], ids=["all", "many", "few"])
def test_the_cube_is_a_windowed_dft_with_unit_noise(rounds, tapered, delays):
    channel = complex_normal(np.random.default_rng(0), 48, rounds, 2, 1)
    frame = frame_of(fd.StoredFrame((torch.from_numpy(channel),), OFDM, ""))
    samples = torch.from_numpy(channel[..., 0].transpose(1, 2, 0)).cfloat()
    slot, transform = replace(frame.correlate(frame.request.pair), samples=samples), Transform(frame.grid, tapered)
    cube = transform.by_doppler(transform.by_delay(slot, torch.tensor(delays)))
    over_delay, over_time = (np.hanning(n + 2)[1:-1] if tapered else np.ones(n) for n in (48, rounds))
    window = np.outer(over_delay, over_time)[..., None] / np.linalg.norm(over_delay) / np.linalg.norm(over_time)
    expected = np.fft.fft(np.fft.ifft(channel[..., 0] * window, 96, 0, "forward"), 2 * rounds, 1).transpose(1, 2, 0)
    np.testing.assert_allclose(cube, expected[..., delays], atol=5e-3)
    whole_bins = np.fft.ifft(samples.numpy() * over_delay / np.linalg.norm(over_delay), norm="forward")
    np.testing.assert_allclose(transform.delay_energies(samples), (abs(whole_bins) ** 2).sum((0, 1)), rtol=1e-4)


@pytest.mark.parametrize("tapered", [False, True])
def test_no_filter_or_tone_sees_what_is_static_once_that_is_removed(tapered):
    channel = complex_normal(np.random.default_rng(1), 24, 16, 2, 1)
    grid = frame_of(fd.StoredFrame((torch.from_numpy(channel),), OFDM | {"remove_static": True}, "")).grid
    grid = replace(grid, symbol_gain=torch.linspace(0.5, 1.5, 16, dtype=torch.float64))
    static, transform = grid.by_round(grid.symbol_gain[:, None].cfloat()), Transform(grid, tapered)
    assert transform.by_doppler(static).abs().max() < 1e-5 * static.norm()
    assert (grid.tones(transform.dopplers).conj() @ static.cdouble()).abs().max() < 1e-5 * static.norm()


@pytest.mark.parametrize(
    "arrays", [(fd.ULA(16), fd.ULA(16)), (fd.ULA(4), fd.ULA(3, 2.0)), (fd.URA(4, 4), fd.URA(2, 2))]
)
def test_the_screen_has_fewer_beams_and_loses_no_point_at_its_threshold(arrays):
    rx, tx = (torch.eye(each.num_antennas, dtype=torch.complex128) for each in arrays)
    beams = Beams.of(VirtualArray(ArrayPair(*arrays, True), tx, rx, tx))
    rng = np.random.default_rng(0)
    noise = torch.from_numpy(complex_normal(rng, 2000, beams.vectors.shape[1])).cfloat()
    cells = noise + 4 * beams.vectors[rng.integers(len(beams.vectors), size=2000)]
    power, passes = beams.best(cells)[0], beams.may_reach(cells, 10)
    assert passes[power > 20].all() and passes[power > 10].float().mean() > 0.99
    assert beams.may_reach(noise, 10).float().mean() < 0.05 and len(beams.screen) < 0.9 * len(beams.vectors)


@pytest.mark.parametrize("seed", range(5))
def test_a_faint_point_anywhere_is_summed_in_phase(seed):
    rng = np.random.default_rng(seed)
    point = (rng.uniform(-50, 50), rng.uniform(5, 130), rng.uniform(-18, 18), -27)  # 18 dB after 128 × 32 × 8
    assert_points(sensed([point], seed=seed), [point], angle=4, distance=0.8)


@pytest.mark.parametrize("seed", range(4))
def test_a_walker_40_db_under_a_bus_is_found_through_data_symbols(seed):
    rng = np.random.default_rng(seed)
    points = [(rng.uniform(-40, 40), rng.uniform(20, 40), 11, 22), (rng.uniform(-40, 40), 60, -1.5, -18)]
    sent = 1j ** rng.integers(0, 4, (128, 32, 4)) / 2
    received = (channel_of(points, line(8), line(4)) @ sent[..., None])[..., 0]
    assert_points(fd.estimate_slot(in_noise(received, seed), sent, tx_array=fd.ULA(4), **OFDM), points)


@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize(
    "people",
    [
        [(10, 10, 1.5, 0), (10, 15, 1.5, -3), (10, 20, 1.5, -6)],
        [(-20, 12, 4, 0), (5, 12, -4, -3), (30, 12, 10, -6)],
    ],
    ids=["in line", "at one range"],
)
def test_three_people_on_two_antennas_are_three(people, count):
    assert_points(sensed(people, antennas=2, num_targets=count), people, angle=3)


def test_a_walkers_limbs_stay_with_the_walker():
    assert sensed([(10, 20, 1.5, 5), (10.5, 20.1, 3.0, -5), (9.5, 19.9, 0.2, -5)]).num_targets == 1


@pytest.mark.parametrize("gain", [1.0, 0.85])
def test_error_bars_on_two_antennas_are_as_wide_as_the_scatter(gain):
    channel = channel_of([(15, 20, 3, -8)], line(2)) * np.array([[1], [gain]])
    frames = np.stack([in_noise(channel, seed) for seed in range(40)])
    found = fd.estimate_channel(frames, **OFDM)
    assert 0.5 < found.angle_std_deg.median() / (found.angle_deg - 15).square().mean().sqrt() < 2
    assert found.spread_std_deg.isinf().all()


def test_nothing_beyond_the_farthest_range_is_reported():
    points = [(10, 30, 5, 0), (-10, 90, 5, 10)]
    assert_points(sensed(points, max_range_m=50), points[:1])


@pytest.mark.parametrize("beyond_m", [52, 58, 59.5, 61, 135.5, 144.8])
def test_a_faint_point_is_found_up_to_the_farthest_range_and_none_is_made_of_one_beyond_it(beyond_m):
    points = [(10, 49, 5, -26), (-30, beyond_m, -8, -24)]
    assert_points(sensed(points, max_range_m=50), points[:1], angle=4)


@pytest.mark.parametrize("seed", range(4))
def test_a_deep_leakage_that_drifts_is_no_object_and_hides_no_mover(seed):
    rng, ramp = np.random.default_rng(seed), np.linspace(-3e-3, 3e-3, 32)[:, None, None]
    housing = [channel_of([(rng.uniform(-60, 60), each, 0, 30 - each)], line(8)) for each in (0, 1.8, 3.6)]
    drifting = sum(each * (1 + ramp * np.exp(2j * np.pi * rng.random())) for each in housing)
    points = [(20, 15, 0.8, -12), (-20, 3, 8, -20)]
    channel = in_noise(drifting + channel_of(points, line(8)), seed)
    assert_points(fd.estimate_channel(channel, remove_static=True, **OFDM), points)


def test_the_noise_of_a_long_frame_is_not_too_many_peaks():
    point = (10, 30, 5, -20)
    channel = channel_of([point], line(8), size=512, times=125e-6 * np.arange(512))
    assert_points(fd.estimate_channel(in_noise(channel), **OFDM), [point])


def test_peaks_that_are_left_out_are_warned_of(monkeypatch):
    monkeypatch.setattr("fdisac_torch.slots.detect.peaks.MAX_PEAKS", 2)
    with pytest.warns(fd.ModelMismatchWarning) as caught:
        found = sensed([(10 * k - 30, 15 * k + 10, 5 * k - 17, -10) for k in range(8)])
    assert fd.Cause.TOO_MANY_PEAKS in [each.message.diagnosis.cause for each in caught]
    assert found.status == fd.Status.DOUBTFUL


@pytest.mark.parametrize("rate", [0, -1, float("nan"), "often"])
def test_a_bad_rate_is_named(rate):
    with pytest.raises(ValueError, match="false_alarm_rate"):
        sensed([], false_alarm_rate=rate)


def with_a_wall(points, share, size=8):
    """The first point also echoes over a wall at -40°, on the way out or on the way back."""
    channel = channel_of(points, line(size), line(size))
    wall, direct = (np.exp(1j * np.pi * np.arange(size) * np.sin(np.radians(each))) for each in (-40, points[0][0]))
    crossed = np.outer(wall, direct) + np.outer(direct, wall)
    return channel + share * channel_of(points[:1], [0]) * crossed


@pytest.mark.parametrize("seed", range(2))
def test_strong_multipath_through_data_symbols_hides_no_faint_mover(seed):
    points = [(15, 20, 9, 20), (15, 60, -4, -20)]
    sent = 1j ** np.random.default_rng(seed).integers(0, 4, (128, 32, 8)) / np.sqrt(8)
    received = in_noise((with_a_wall(points, 0.5) @ sent[..., None])[..., 0], seed)
    with warnings.catch_warnings(action="ignore"):
        assert ((fd.estimate_slot(received, sent, **OFDM).range_m - 60).abs() < 1).any()


def test_a_path_over_a_wall_neither_widens_its_object_nor_adds_one():
    points = [(-25, 20, 9, 10), (-10, 60, -4, 0)]
    with warnings.catch_warnings(action="ignore"):
        found = fd.estimate_channel(in_noise(with_a_wall(points, 0.15)), **OFDM)
    assert_points(found, points, angle=1)
    assert found.spread_deg.max() < 2


def screened_with(monkeypatch, points, change, **options):
    """The number of objects, had the fit of the clusters come out with that `change`."""
    fit = pipeline.refit_physically
    monkeypatch.setattr(pipeline, "refit_physically", lambda *given: change(fit(*given)))
    return sensed(points, **options).num_targets


def test_a_cluster_20_db_under_another_of_its_echo_is_an_error_of_the_chains(monkeypatch):
    def with_a_faint_twin(clusters):
        return Clusters.joined([clusters, replace(clusters, centre=-clusters.centre, energy=clusters.energy / 200)])

    assert screened_with(monkeypatch, [(30, 30, 5, 10)], with_a_faint_twin) == 1


@pytest.mark.parametrize(("speed", "count"), [(1.5, 1), (6, 2)])
def test_a_faint_slow_echo_from_no_one_direction_is_unsteady_clutter(monkeypatch, speed, count):
    def fitting_poorly(clusters):
        return replace(clusters, misfit=clusters.misfit + 10 * (clusters.energy < clusters.energy.max()))

    points = [(30, 30, 9, 10), (-20, 70, speed, -15)]
    assert screened_with(monkeypatch, points, fitting_poorly, remove_static=True) == count


def test_rounding_draws_no_peaks_in_a_large_frame_without_noise():
    point = (10, 30.3, 5.1, 0)
    assert_points(
        fd.estimate_channel(channel_of([point], line(16), size=512, times=125e-6 * np.arange(256)), **OFDM), [point]
    )


def test_an_echo_whose_peak_shows_no_second_direction_is_no_bounce_whatever_its_faded_centre_shows(monkeypatch):
    monkeypatch.setattr("fdisac_torch.slots.paths.Paths.is_bounce", lambda _, delay, *rest: delay.isfinite())
    points = [(3, 20, -4, -20), (30, 60, 9, -10)]
    assert_points(fd.estimate_channel(in_noise(channel_of(points, line(8), line(8))), **OFDM), points)


def test_direct_echoes_are_spared_the_second_pass_over_the_frame(monkeypatch):
    tested = []

    def is_bounce(_, delay, *rest):
        tested.extend(delay)
        return delay.isnan()

    monkeypatch.setattr("fdisac_torch.slots.paths.Paths.is_bounce", is_bounce)
    points = [(3, 20, -4, -20), (30, 60, 9, -10)]
    assert_points(fd.estimate_channel(in_noise(channel_of(points, line(8), line(8))), **OFDM), points)
    assert not tested
