"""A user's own start, and a user's own distribution."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from tests.reference.signature import steering
from tests.scenes import assert_near, exact_covariance, sampled

COVARIANCES = sampled(exact_covariance([-10.0, 20.0], [2.0, 4.0]), 2000, 6)


def test_a_rough_start_ends_where_the_fft_stage_does_and_gives_the_count():
    usual = fd.estimate(COVARIANCES, num_snapshots=2000)
    for start in (SimpleNamespace(angle_deg=[21.5, -11.0], spread_deg=[3.0, 3.0]), usual):
        found = fd.estimate(COVARIANCES, num_snapshots=2000, start=start)
        assert_near(found.angle_deg, usual.angle_deg, 0.01)
        assert_near(found.spread_deg, usual.spread_deg, 0.01)


def test_an_earlier_answer_may_have_a_count_for_each_item():
    covariances = torch.stack([COVARIANCES[0], exact_covariance(30.0, 3.0), torch.eye(16)])
    earlier = fd.estimate(covariances, num_snapshots=2000)
    assert fd.estimate(covariances, num_snapshots=2000, start=earlier).num_targets.tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    "start",
    [
        SimpleNamespace(angle_deg=np.zeros((5, 2)), spread_deg=np.ones((5, 2))),
        SimpleNamespace(angle_deg=[0.0, 5.0], spread_deg=[1.0, 1.0, 1.0]),
        SimpleNamespace(angle_deg=[np.nan], spread_deg=[1.0]),
        SimpleNamespace(angle_deg=[0.0], spread_deg=[np.inf]),
        [0.0, 1.0],
    ],
)
def test_a_bad_start_is_named(start):
    with pytest.raises(ValueError, match="start"):
        fd.estimate(COVARIANCES, num_snapshots=2000, start=start)


def test_a_distribution_is_one_forward_function():
    """Triangular rays, whose covariance is summed ray by ray here."""
    triangle = fd.Distribution("triangle", lambda t: torch.sinc(t / (2 * torch.pi)) ** 2)
    offsets = np.linspace(-1, 1, 2001)
    rays, weights = steering(16, np.radians(15 + 6 * offsets)), 1 - np.abs(offsets)
    covariance = 200 * (rays.T * weights / weights.sum()) @ rays.conj() + np.eye(16)
    found = fd.estimate(covariance, num_snapshots=100_000, distribution=triangle)
    assert_near([*found.angle_deg, *found.spread_deg], [15, 6], 0.02)
