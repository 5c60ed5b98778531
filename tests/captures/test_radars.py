"""FMCW cubes, the files of TI and Infineon as their makers describe them, and Sionna's channels."""

import json
from pathlib import Path

import numpy as np
import pytest

import fdisac_torch as fd
from tests.radios import CHIRPS, OFDM, assert_points, beat_of, channel_of, in_noise, line
from tests.scenes import assert_near

POINTS = [(20, 5, 2, 10), (-30, 9, -3, 5)]
IN_TURN = CHIRPS | {"tx_array": fd.ULA(2, 2.0)}
CONFIG = """% a comment
channelCfg 15 {mask} 0
adcCfg 2 1
profileCfg 0 76.6 10 4 40 0 0 20 1 128 4000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 {second}
frameCfg 0 1 32 {frames} 100 1 0
"""


def test_senders_in_turn_and_a_car_past_a_rounds_wrap():
    points = [*POINTS, (10, 12, 14, 10)]  # a round of two chirps wraps at 9.7 m/s
    assert_points(fd.estimate_frame(fd.from_fmcw(beat_of(points, line(4), [0, 2]), **IN_TURN)), points)


def test_real_samples_give_no_twins():
    assert_points(fd.estimate_frame(fd.from_fmcw(beat_of(POINTS, line(4)).real, **CHIRPS)), POINTS)


def test_a_mixer_of_the_opposite_sign_is_found_and_said():
    with pytest.warns(UserWarning, match="sign"):
        frame = fd.from_fmcw(beat_of(POINTS, line(4)).conj(), **CHIRPS)
    assert_points(fd.estimate_frame(frame), POINTS)


def test_a_cube_without_its_chirp_interval_is_refused(fdisac, refusal):
    np.save("beat.npy", beat_of(POINTS, line(4)))
    assert "--symbol-duration" in refusal("estimate", "beat.npy", "--fmcw", "--subcarrier-spacing", 5e6)


def test_the_analytic_signal_is_taken_along_the_samples(fdisac):
    np.save("beat.npy", beat_of(POINTS[:1], line(4), rounds=200).real)
    flags = ["--subcarrier-spacing", 5e6, "--symbol-duration", 50e-6, "--antenna-axis", 2, "--subcarrier-axis", 0]
    targets = json.loads(fdisac("estimate", "beat.npy", "--fmcw", "--iq", "analytic", *flags, "--json"))["targets"]
    assert_near([(each["angle_deg"], each["range_m"]) for each in targets], [POINTS[0][:2]], 0.5)


def write_dca1000(lanes, frames=2, movers=lambda frame: POINTS):
    """SWRA581. Four lanes: I of each receiver, then Q. Two: a receiver at a time, as I I Q Q."""
    words = []
    for frame in range(frames):
        beat = np.round(100 * beat_of(movers(frame), line(4), [0, 2], seed=frame))
        for chirp in beat.transpose(1, 3, 2, 0).reshape(64, 4, 128):
            parts = np.stack([chirp.real, chirp.imag])
            words.append(parts.transpose(2, 0, 1) if lanes == 4 else parts.reshape(2, 4, 64, 2).transpose(1, 2, 0, 3))
    np.array(words).astype("<i2").tofile("adc_data.bin")


def write_config(second=2, frames=2):
    Path("radar.cfg").write_text(CONFIG.format(mask=1 + second, second=second, frames=frames))


@pytest.mark.parametrize(
    ("board", "lanes", "second"), [("awr1243boost", 4, 4), ("awr1642boost", 2, 2), ("iwr1843boost", 2, 4)]
)
def test_each_of_tis_boards(fdisac, board, lanes, second):
    write_dca1000(lanes)
    write_config(second)
    recording = fd.read_recording("adc_data.bin", config="radar.cfg", board=board)
    assert recording.time_s.tolist() == [0, 0.1]
    assert_near(recording[0].known["carrier_hz"] / 1e9, 77, 1e-6)
    assert_points(fd.estimate_frame(recording[1]), POINTS)


def test_from_another_board_to_tracks(fdisac):
    write_dca1000(2, frames=5, movers=lambda frame: [(20, 8 - 0.2 * frame, 2, 10)])
    write_config(frames=0)
    np.save("rx.npy", line(4))
    np.save("tx.npy", [0.0, 2.0])
    flags = ["--config", "radar.cfg", "--lanes", 2, "--positions", "rx.npy", "--tx-positions", "tx.npy"]
    last = json.loads(fdisac("track", "adc_data.bin", *flags, "--json"))["tracks"][-1]
    assert_near([last["x_m"], last["y_m"]], 7.2 * np.array([np.sin(np.radians(20)), np.cos(np.radians(20))]), 0.4)


def test_a_size_that_does_not_fit_is_named_and_a_cut_frame_left_out(fdisac):
    write_dca1000(2)
    write_config(frames=5)
    with pytest.raises(ValueError, match=r"262144 bytes.*5 frames of 131072"):
        fd.read_recording("adc_data.bin", config="radar.cfg", board="awr1642boost")
    write_config()
    Path("adc_data.bin").write_bytes(Path("adc_data.bin").read_bytes()[:-1000])
    with pytest.warns(UserWarning, match="cut short"):
        assert len(fd.read_recording("adc_data.bin", config="radar.cfg", board="awr1642boost")) == 1


def test_the_folder_of_infineons_recorder(tmp_path):
    beat = beat_of(POINTS, [0.5, 0]).real[..., 0]  # receivers 1 and 3
    np.save(tmp_path / "radar.npy", np.round(2048 + 100 * beat.transpose(2, 1, 0))[None].astype(np.uint16))
    shape = {
        **{"start_frequency_Hz": 76.68e9, "end_frequency_Hz": 77.32e9, "sample_rate_Hz": 4e6, "rx_antennas": [1, 3]},
        **{"num_samples_per_chirp": 128, "num_chirps_per_frame": 32},
        **{"chirp_repetition_time_s": 50e-6, "frame_repetition_time_s": 0.1},
    }
    (tmp_path / "config.json").write_text(json.dumps({"device_config": {"fmcw_single_shape": shape}}))
    [frame] = fd.read_recording(tmp_path)
    assert_points(fd.estimate_frame(frame), POINTS)


def sionna_frame(points, polarizations=1, **options):
    channel = channel_of(points, line(4), line(2))
    both = np.kron(np.array([[1, 0.1], [0.1, -0.7]])[:polarizations, :polarizations], channel)
    rx, tx = (np.stack([0 * line(count), line(count), 0 * line(count)]) for count in (4, 2))
    known = {name: value for name, value in OFDM.items() if name != "reciprocal"}
    cfr = in_noise(both).transpose(2, 3, 1, 0)[None, :, None]
    return fd.from_sionna(cfr, rx_positions=rx, tx_positions=tx, **known | options)


@pytest.mark.parametrize("polarizations", [1, 2])
def test_a_channel_from_sionna(polarizations):
    points = [(20, 25, 4, 10), (-30, 40, -7, 5)]
    assert_points(fd.estimate_frame(sionna_frame(points, polarizations)), points)


def test_normalized_delays_do_not_pass_for_ranges():
    with pytest.warns(UserWarning, match="normalize_delays=False"):
        sionna_frame([(20, 0, 4, 10), (-30, 15, -7, 5)])
    with pytest.raises(ValueError, match="lost the range"):
        sionna_frame(POINTS, normalize_delays=True)


def test_a_frame_of_one_reflector_calibrates_both_arrays(fdisac):
    rng = np.random.default_rng(0)
    rx, tx = (rng.uniform(0.7, 1.3, n) * np.exp(2j * np.pi * rng.uniform(size=n)) for n in (4, 2))
    for name, point in (("reflector", (10, 12, 0, 20)), ("walker", (-25, 30, 3, 10))):
        np.savez(name, channel=in_noise(channel_of([point], line(4), [0, 2]) * np.outer(rx, tx)), **OFDM)
    fdisac("calibrate", "reflector.npz", "--angle", 10, "--tx-spacing", 2, "--output", "gains.json")
    for found, gains in ((fd.read_gains("gains.json"), rx), (fd.read_gains("gains.json", transmit=True), tx)):
        assert_near(found / found[0], gains / gains[0], 0.02)
    printed = fdisac("estimate", "walker.npz", "--tx-spacing", 2, "--calibration", "gains.json", "--json")
    assert_near([each["angle_deg"] for each in json.loads(printed)["targets"]], [-25], 0.3)
