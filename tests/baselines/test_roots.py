import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import fdisac_torch as fd
from tests.reference import estimators
from tests.scenes import assert_near, exact_covariance, sampled

METHODS = ("root_music", "esprit")


@pytest.mark.parametrize("method", METHODS)
@given(st.integers(5, 14), st.integers(1, 3), st.sampled_from([0.3, 0.5]), st.integers(0, 99))
def test_it_equals_the_numpy_reference(method, size, count, spacing, seed):
    array = fd.ULA(size, spacing)
    covariance = sampled(exact_covariance([-35.0, 5.0, 42.0][:count], 1.0, 15, array), 200, 2, seed)
    found = fd.baseline(method, covariance, num_snapshots=200, num_targets=count, array=array)
    expected = [getattr(estimators, method)(each, count, spacing) for each in covariance.numpy()]
    assert_near(found.angle_deg, np.degrees(expected), 1e-6)
    assert not found.spread_deg.any()


@pytest.mark.parametrize("method", METHODS)
def test_exact_points_are_found_and_white_noise_gives_finite_angles(method):
    covariance = torch.stack([exact_covariance([-12.3, 31.7], 0.0), torch.eye(16)])
    found = fd.baseline(method, covariance, num_snapshots=100, num_targets=2)
    assert_near(found.angle_deg[0], [-12.3, 31.7], 1e-4)
    assert found.angle_deg.isfinite().all()


def test_root_music_prefers_a_root_inside_the_sector():
    covariance = sampled(exact_covariance(-30.0, 0.0, 20) + exact_covariance(20.0, 0.0, 0), 200, 5)
    found = fd.baseline("root_music", covariance, num_snapshots=200, num_targets=1, sector_deg=(0, 40))
    assert ((found.angle_deg > 0) & (found.angle_deg < 40)).all()


@pytest.mark.parametrize("method", METHODS)
def test_another_array_and_a_spectrum_are_refused(method):
    known = {"num_snapshots": 100, "num_targets": 1}
    with pytest.raises(ValueError, match=f"{method} needs a ULA"):
        fd.baseline(method, torch.eye(4), array=fd.PlanarArray([0, 0.5, 2, 3]), **known)
    with pytest.raises(ValueError, match="no spectrum"):
        fd.baseline(method, torch.eye(4), spectrum=True, **known)
