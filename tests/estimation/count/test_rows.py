"""Rows of targets, which look like one wide target that fades."""

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation import load_weights
from fdisac_torch.estimation.coarse import network_start
from fdisac_torch.estimation.count import CountPrior, proposals, select_count
from fdisac_torch.estimation.count.neighbours import with_one_split
from tests.scenes import SURE, counted, exact_covariance, fitted, network_seeing, observed, sampled, share, slots_of

pytestmark = pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")

ROW = [(angle, 1.2) for angle in np.linspace(-21, 21, 7)]


def expecting_one(fit):
    return CountPrior(network=network_seeing([SURE], len(fit.items)))


def counts_from(fit):
    """The counts [B] that the loop reaches from `fit`, under a network that is sure of one target."""
    counts = torch.zeros_like(fit.items)
    for each in select_count(fit.observation, [fit], expecting_one(fit)).fits:
        counts[each.items] = each.count
    return counts


@pytest.mark.parametrize("targets", [ROW, [(0, 22)]], ids=["row", "wide"])
def test_the_network_alone_tells_a_row_from_one_target_of_its_width(targets):
    observation = observed(slots_of(targets, 15, 40, array=fd.ULA(32)).covariance())
    start = network_start(observation, None, load_weights(None, torch.device("cpu")))
    assert share(start.likely.sum(1) == len(targets)) > 0.7


def test_a_long_row_is_counted_as_often_as_by_the_fft_stage():
    covariance = slots_of(ROW, 15, 20, array=fd.ULA(32)).covariance()
    assert share(counted(covariance, coarse="nn") == 7) >= min(0.8, share(counted(covariance) == 7) - 0.1)


@pytest.mark.parametrize(("size", "count", "beams_apart"), [(16, 4, 0.8), (32, 4, 0.8), (32, 5, 1.0)])
def test_a_tight_row_of_narrow_targets_is_counted_as_often_as_by_the_fft_stage(size, count, beams_apart):
    angles = (np.arange(count) - (count - 1) / 2) * beams_apart * np.degrees(2 / size)
    covariance = slots_of([(angle, 0.2) for angle in angles], 15, 20, array=fd.ULA(size)).covariance()
    assert share(counted(covariance, coarse="nn") == count) >= max(0.7, share(counted(covariance) == count) - 0.1)


def test_an_array_that_is_full_of_targets_is_counted_as_often_as_by_the_fft_stage():
    targets = [(angle, 3.3, 40, 12) for angle in np.linspace(-57, 34, 7)]
    covariance = slots_of(targets, 10, 30).covariance()
    assert share(counted(covariance, coarse="nn") == 7) >= share(counted(covariance) == 7) - 0.1


def test_wide_neighbours_that_show_no_gap_are_counted_as_often_as_by_the_fft_stage():
    covariance = sampled(exact_covariance([-12.0, 14.0], [15.0, 7.0], 1), 100, 60)
    assert share(counted(covariance, 100, coarse="nn") == 2) >= share(counted(covariance, 100) == 2) - 0.1


def test_a_shallow_gap_that_passes_for_fading_is_cut():
    observation = observed(sampled(exact_covariance([-12.0, 14.0], [15.0, 7.0], 1), 100, 60), 100)
    fit = fitted(observation, [-3], [24])
    assert share(fit.is_faded) > 0.9 and share(counts_from(fit) == 2) > 0.85


def test_a_target_that_really_fades_is_not_cut_at_its_deepest_fade():
    fit = fitted(observed(slots_of([(0, 20)], 10, 30).covariance()), [0], [20])
    assert not proposals._has_steady_gap(fit).any()


@pytest.mark.parametrize(("angles", "spreads"), [([-2.5, 2.5], [0.5, 0.5]), ([0.0], [20.0])], ids=["narrow", "no gap"])
def test_only_a_wide_target_with_a_gap_is_cut(angles, spreads):
    observation = observed(sampled(exact_covariance(angles, spreads, 10), 1000, 1), 1000)
    assert not proposals._has_steady_gap(fitted(observation, [0], [max(*spreads, 4)])).any()


@pytest.mark.parametrize(("cut", "edge"), [(None, 0), (5, 5), (-8, -8), (30, None)])
def test_the_parts_of_a_split_fill_the_target_and_meet_at_the_cut(cut, edge):
    fit = fitted(observed(exact_covariance(0.0, 20.0)[None], 1000), [0], [20])
    edge = 20 - np.degrees(fit.objective.model.half_beamwidth) if edge is None else edge
    direction = None if cut is None else torch.tensor([[np.radians(cut)]])
    parts = fit.layout.unpack(with_one_split(fit, torch.tensor([[True]]), direction).parameters)
    edges = torch.stack([parts.centre - parts.spread, parts.centre + parts.spread], -1).rad2deg().flatten()
    assert edges.tolist() == pytest.approx([-20, edge, edge, 20], abs=0.05)
    assert float(parts.power[0, 0] / fit.targets.power) == pytest.approx((edge + 20) / 40, abs=0.01)


def test_a_row_that_the_network_takes_for_one_target_is_found_from_the_peaks():
    row = sampled(exact_covariance(np.linspace(-21, 21, 6), 0.0, 10), 100, 10)
    lone = sampled(exact_covariance(0.0, 24.0, 10), 100, 10)
    counts = counts_from(fitted(observed(torch.stack([lone, row], 1).flatten(0, 1), 100), [0], [24])).view(-1, 2)
    assert (counts[:, 0] == 1).all() and share(counts[:, 1] == 6) > 0.8


@pytest.fixture
def searches(monkeypatch):
    """The number of items in each FFT search that a proposal makes."""
    sizes = []
    fft_start = proposals.fft_start

    def recorded(observation, count):
        sizes.append(len(observation))
        return fft_start(observation, count)

    monkeypatch.setattr(proposals, "fft_start", recorded)
    return sizes


def test_a_target_that_is_too_narrow_for_a_row_is_not_searched(searches):
    fit = fitted(observed(slots_of([(-2, 0.2), (2, 0.2)], 20, 20).covariance()), [0], [3])
    assert proposals._has_gap(fit, expecting_one(fit)).any()
    assert not list(proposals.searched(fit, expecting_one(fit))) and not searches


def test_a_wide_target_without_a_gap_is_not_searched(searches):
    fit = fitted(observed(sampled(exact_covariance(0.0, 12.0, 10), 500, 3), 500), [0], [12])
    assert not list(proposals.searched(fit, expecting_one(fit))) and not searches


def test_a_pair_is_left_to_the_split_and_the_fft_stage_does_not_search_twice(searches):
    fit = fitted(observed(slots_of([(-7, 2), (7, 2)], 15, 10).covariance()), [0], [9])
    assert proposals._has_gap(fit, expecting_one(fit)).any()
    assert not list(proposals.searched(fit, CountPrior())) and not searches
    assert not list(proposals.searched(fit, expecting_one(fit))) and searches == [10]
