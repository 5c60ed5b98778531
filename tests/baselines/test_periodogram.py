import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.baselines.chain import beams_of, periodogram
from tests.scenes import complex_normal


@pytest.mark.parametrize("size", [24, 2000], ids=["one block", "several"])
@pytest.mark.parametrize("reciprocal", [False, True])
def test_it_equals_the_literal_matched_filter(size, reciprocal):
    rng, (_, rx, tx) = np.random.default_rng(0), beams_of(fd.ULA(8), fd.ULA(3), reciprocal, torch.device("cpu"))
    received, sent = (complex_normal(rng, size, 7, antennas) for antennas in (8, 3))
    window = np.hanning(size + 2)[1:-1, None, None] / np.abs(received).max()
    beams = (received @ rx.numpy().conj().T) * (sent @ tx.numpy(force=True).T).conj()
    by_range = np.fft.ifft(beams * window, 2 * size, 0)[:30].swapaxes(0, 1)
    moving = (by_range - by_range.mean(0)) * np.hanning(9)[1:-1, None, None]
    expected = np.abs(np.fft.fftshift(np.fft.fft(moving, 14, 0), 0)) ** 2
    power = periodogram(torch.from_numpy(received), torch.from_numpy(sent), rx, tx, 30)
    np.testing.assert_allclose(power, expected, atol=1e-5 * expected.max())
