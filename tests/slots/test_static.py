import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.slots import cleaned, frame_of
from fdisac_torch.slots.clean.delay_space import delay_space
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


@pytest.mark.parametrize("seed", range(6))
def test_a_sum_over_the_nodes_equals_the_sum_over_all_subcarriers(seed):
    rng = np.random.default_rng(seed)
    size, first, reach = rng.integers(500, 1200), rng.integers(-5, 200), rng.integers(3, 60)
    used = rng.random(size) > rng.choice([0, 0.2])
    used[size // 2 : size // 2 + rng.integers(30)] = False
    basis, nodes, weights = delay_space(frozenset(range(first, first + reach)), used.tobytes(), torch.device("cpu"))
    power = torch.from_numpy(rng.exponential(size=size)).float()
    few, exact = ((rows.mH * each) @ rows for rows, each in ((basis[nodes], weights @ power), (basis, power)))
    assert len(nodes) < size / 3 and (few - exact).abs().max() < 1e-5
