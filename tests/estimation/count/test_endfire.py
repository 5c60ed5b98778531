"""A point near endfire must not be taken for a cluster that lies folded about it, or be put at the other end."""

import math
from types import SimpleNamespace

import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.count.endfire import _as_points
from fdisac_torch.estimation.fit import initial_parameters, refine
from tests.scenes import exact_covariance, observed, rmse, sampled, share

pytestmark = pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")

LINE = fd.ULA(16, 0.45)


@pytest.mark.parametrize("count", [1, None])
@pytest.mark.parametrize("angle", [-86.0, 86.0])
def test_a_point_near_endfire_is_not_reported_as_a_cluster_at_it(angle, count):
    covariance = sampled(exact_covariance(angle, 0.0, 15, LINE), 200, 60)
    found = fd.estimate(covariance, num_snapshots=200, num_targets=count, array=LINE)
    assert (found.num_targets == 1).all()
    assert rmse(found.angle_deg, angle) < 0.4
    assert share((found.angle_deg - angle).abs() < 2 * found.angle_std_deg) > 0.9


def test_endfire_is_that_of_the_line_however_it_is_turned():
    turned = fd.PlanarArray([[0, 0.45 * place] for place in range(16)])
    endfire = math.degrees(turned.field_of_view[1])
    covariance = sampled(exact_covariance(endfire - 4.0, 0.0, 15, turned), 200, 20)
    folded = SimpleNamespace(angle_deg=[endfire], spread_deg=[6.5])
    found = fd.estimate(covariance, num_snapshots=200, array=turned, start=folded)
    assert rmse(found.angle_deg, endfire - 4.0) < 0.4


def test_a_panels_point_is_unfolded_in_azimuth_and_keeps_its_elevation():
    panel = fd.URA(4, 12, 0.45)
    covariance = exact_covariance(86.0, 0.0, 15, panel, elevation_deg=10.0, elevation_spread_deg=0.0)
    found = fd.estimate(sampled(covariance, 200, 10), num_snapshots=200, num_targets=1, array=panel)
    assert rmse(found.angle_deg, 86.0) < 0.4
    assert rmse(found.elevation_deg, 10.0) < 0.1


def test_the_start_at_the_other_end_changes_the_azimuth_alone():
    panel = fd.URA(4, 6)
    covariance = exact_covariance(80.0, 3.0, 15, panel, elevation_deg=10.0, elevation_spread_deg=2.0)
    observation = observed(covariance[None], array=panel)
    centre, spread = torch.tensor([[[[80.0], [10.0]]], [[[3.0], [2.0]]]]).double().deg2rad()
    fit = refine(torch.arange(1), observation, initial_parameters(observation, centre, spread))
    start = fit.layout.unpack(_as_points(fit, torch.tensor([[True]]), broadside=0.0, side=-1).parameters)
    assert start.centre[0, 0] < 0
    torch.testing.assert_close(start.centre[:, 1], fit.targets.centre[:, 1])
    torch.testing.assert_close(start.spread[:, 1], fit.targets.spread[:, 1])


def test_a_cluster_that_does_reach_past_endfire_is_kept_where_the_data_show_it():
    array = fd.ULA(32, 0.45)
    covariance = sampled(exact_covariance(82.0, 14.0, 25, array), 2000, 10)
    start = SimpleNamespace(angle_deg=[82.0], spread_deg=[14.0])
    found = fd.estimate(covariance, num_snapshots=2000, array=array, start=start)
    assert rmse(found.angle_deg, 82.0) < 0.5
    assert rmse(found.spread_deg, 14.0) < 0.5


@pytest.mark.parametrize("count", [1, None])
def test_the_networks_start_at_the_wrong_end_of_a_half_wave_line_is_moved_across(count):
    covariance = sampled(exact_covariance(86.0, 0.0, 15, fd.ULA(32)), 200, 20)
    found = fd.estimate(covariance, num_snapshots=200, num_targets=count, coarse="nn")
    assert (found.num_targets == 1).all()
    assert rmse(found.angle_deg, 86.0) < 0.4


def test_a_sector_chooses_the_end_where_the_data_cannot():
    covariance = sampled(exact_covariance(89.5, 0.0, 10, fd.ULA(8)), 200, 40)
    assert share(fd.estimate(covariance, num_snapshots=200).angle_deg[:, 0] < 0) > 0.2
    assert (fd.estimate(covariance, num_snapshots=200, sector_deg=(45, 90)).angle_deg[:, 0] > 80).all()
