import numpy as np
import torch

import fdisac_torch as fd
from fdisac_torch.slots import cleaned, frame_of
from fdisac_torch.slots.clean.static_channel import GUARD_BINS
from tests.scenes import complex_normal

RNG = np.random.default_rng(4)
SENT, NOISE = complex_normal(RNG, 140, 8, 3), complex_normal(RNG, 140, 8, 2)


def through(delays):
    """The received signals [P S, delays × tx] of each static tap alone."""
    taps = np.exp(-2j * np.pi * np.arange(140)[:, None] * np.asarray(delays) / 140)
    return (taps[:, None, :, None] * SENT[:, :, None]).reshape(140 * 8, -1)


def cancelled(received):
    signals = tuple(torch.from_numpy(each) for each in (received.reshape(NOISE.shape), SENT))
    frame = cleaned(frame_of(fd.StoredFrame(signals, {"tx_array": fd.ULA(3)}, ""), remove_static=True))
    return frame.unit * frame.heard.numpy().reshape(-1, 2)


def test_it_equals_a_direct_least_squares_fit():
    model = through(np.arange(-GUARD_BINS - 0.25, 10.5 + GUARD_BINS, 0.5))
    received = NOISE.reshape(-1, 2) + through([0.3, 4.7, 9.9]) @ (100 * complex_normal(RNG, 9, 2))
    expected = received - model @ np.linalg.lstsq(model, received, rcond=3e-4)[0]
    assert np.linalg.norm(cancelled(received) - expected) < 0.1 * np.linalg.norm(expected)


def test_a_wall_beyond_the_cyclic_prefix_is_found_and_cancelled():
    received = NOISE.reshape(-1, 2) + through([2.2, 50.4]) @ (100 * complex_normal(RNG, 6, 2))
    assert np.mean(np.abs(cancelled(received)) ** 2) < 1
