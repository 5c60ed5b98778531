"""A small recording in whole numbers, so that every format holds it exactly."""

import numpy as np

import fdisac_torch as fd
from tests.reference.signature import steering
from tests.scenes import assert_near, complex_normal

_rng = np.random.default_rng(5)
_signal = complex_normal(_rng, 96, 2) @ steering(6, np.radians([-20, 35])) * 10 + complex_normal(_rng, 96, 6)
SNAPSHOTS = np.round(300 * _signal)  # [T, N]
PAIRS = np.stack([SNAPSHOTS.real, SNAPSHOTS.imag], -1)  # [T, N, 2]
COVARIANCE = SNAPSHOTS.T @ SNAPSHOTS.conj() / len(SNAPSHOTS)


def assert_reads(path, unit=1.0, tolerance=1e-6, **options):
    capture = fd.read_capture(path, **options)
    scale = np.abs(COVARIANCE).max()
    assert_near(capture.covariance / unit**2 / scale, COVARIANCE / scale, tolerance)
    assert capture.num_snapshots == len(SNAPSHOTS)
    return capture
