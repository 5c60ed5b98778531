from types import SimpleNamespace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from tests.scenes import assert_near, exact_covariance, rmse, sampled, slots_of

pytestmark = pytest.mark.filterwarnings("error")
OUTSIDE, BOTH = (sampled(exact_covariance(angles, 2.0), 1000, 4) for angles in ([-25.0], [-25.0, 35.0]))
KNOWN = {"num_snapshots": 1000, "sector_deg": (15, 55)}


@pytest.mark.parametrize("coarse", ["fft", "nn"])
def test_an_empty_sector_has_no_target(coarse):
    assert not fd.estimate(OUTSIDE, coarse=coarse, **KNOWN).num_targets.any()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"coarse": "nn"},
        {"num_targets": 1},
        {"refine": "wls", "num_targets": 1},
        {"start": SimpleNamespace(angle_deg=[34.0], spread_deg=[1.0])},
        {"differentiable": True},
        {"compile": True},
    ],
    ids=lambda options: " ".join(options),
)
def test_a_source_outside_does_not_disturb_the_one_inside(options):
    found = fd.estimate(BOTH.clone().requires_grad_(), **KNOWN, **options)
    assert_near(torch.cat([found.angle_deg, found.spread_deg], 1).detach(), [[35, 2]] * 4, 0.15)
    assert found.angle_deg.requires_grad == ("differentiable" in options)


def test_items_with_and_without_a_source_outside_share_a_batch():
    covariance = torch.stack([BOTH[0], OUTSIDE[0], exact_covariance([25.0, 45.0], 2.0), torch.eye(16)])
    found = fd.estimate(covariance, **KNOWN)
    assert_near(found.angle_deg, [[35, np.nan], [np.nan] * 2, [25, 45], [np.nan] * 2], 0.1)


def test_a_given_count_is_of_the_targets_inside():
    covariance = slots_of([(-30, 3), (31, 2), (39.5, 2)], 10, 10).covariance()
    found = fd.estimate(covariance, num_snapshots=2772, num_targets=2, sector_deg=(15, 55))
    assert_near(found.angle_deg, [[31, 39.5]] * 10, 1.5)


def test_the_network_does_not_take_a_sectors_count_for_that_of_the_whole_view():
    covariance = slots_of([(8, 3), (33, 11)], 15, 40).covariance()
    start = fd.estimate(covariance, num_snapshots=2772, num_targets=1, sector_deg=(20, 90), coarse="nn", refine=None)
    assert rmse(start.angle_deg, 33.0) < 2


def test_the_network_is_still_told_the_count_where_the_sector_holds_every_target():
    covariance = slots_of([(0, 8), (20, 8)], 25, 10).covariance()
    options = {"num_snapshots": 2772, "num_targets": 2, "coarse": "nn", "refine": None}
    whole, within = (fd.estimate(covariance, sector_deg=sector, **options) for sector in (None, (-40, 60)))
    assert_near(within.angle_deg, whole.angle_deg, 1e-6)


def test_a_target_that_is_asked_of_an_empty_sector_lies_in_it_and_is_called_a_guess():
    with pytest.warns(fd.ModelMismatchWarning, match="some are guesses"):
        angles = fd.estimate(OUTSIDE, num_targets=1, **KNOWN).angle_deg
    assert angles.shape == (4, 1) and ((angles > 14.999) & (angles < 55.001)).all()


@pytest.mark.parametrize(("sector", "expected"), [((-90, 90), 30), ((100, 179), 150)])
def test_a_sector_chooses_between_the_front_and_the_back_of_a_line(sector, expected):
    angles = np.arange(-180, 180, 2.0)
    table = np.exp(1j * np.pi * np.sin(np.radians(angles))[:, None] * np.arange(8))
    covariance = sampled(exact_covariance(30.0, 2.0, -8, fd.ULA(8)), 1000, 6)
    found = fd.estimate(covariance, num_snapshots=1000, array=fd.MeasuredArray(angles, table), sector_deg=sector)
    assert_near(found.angle_deg, [[expected]] * 6, 1)


def test_a_frames_echo_from_both_sides_of_the_edge_gives_the_one_inside():
    slots = slots_of([(-25, 2), (35, 2)], 5, 1)
    found = fd.estimate_slot(slots.received[0], slots.transmitted[0], subcarrier_spacing_hz=480e3, sector_deg=(15, 55))
    assert_near([*found.angle_deg, *found.spread_deg], [35, 2], 0.6)
