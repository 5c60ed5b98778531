"""The second count, where the network may have missed several targets."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.count import CountPrior, proposals, recount, recount_from_fft, select_count
from fdisac_torch.estimation.fit import MISFIT_LIMIT
from tests.scenes import counted, exact_covariance, fitted, network_expecting, observed, sampled, share, slots_of

pytestmark = pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")


def test_a_row_of_targets_that_the_network_takes_for_one_is_counted_again():
    row = [(angle, 1.2) for angle in np.linspace(-21, 21, 7)]
    covariance = slots_of(row, 15, 20, array=fd.ULA(32)).covariance()
    assert share(counted(covariance, coarse="nn") == 7) >= min(0.8, share(counted(covariance) == 7) - 0.1)


@pytest.mark.parametrize(("size", "count", "beams_apart"), [(16, 4, 0.8), (32, 4, 0.8), (32, 5, 1.0)])
def test_a_tight_row_of_narrow_targets_is_counted_as_often_as_by_the_fft_stage(size, count, beams_apart):
    angles = (np.arange(count) - (count - 1) / 2) * beams_apart * np.degrees(2 / size)
    covariance = slots_of([(angle, 0.2) for angle in angles], 15, 20, array=fd.ULA(size)).covariance()
    assert share(counted(covariance, coarse="nn") == count) >= max(0.7, share(counted(covariance) == count) - 0.1)


def test_an_array_that_is_full_of_targets_is_counted_again_after_a_poor_fit():
    targets = [(angle, 3.3, 40, 12) for angle in np.linspace(-57, 34, 7)]
    covariance = slots_of(targets, 10, 30).covariance()
    assert share(counted(covariance, coarse="nn") == 7) >= share(counted(covariance) == 7) - 0.1


def test_a_row_that_shows_no_gap_under_one_wide_target_is_counted_again():
    covariance = sampled(exact_covariance([-12.0, 14.0], [15.0, 7.0], 1), 100, 60)
    assert share(counted(covariance, 100, coarse="nn") == 2) >= share(counted(covariance, 100) == 2) - 0.1


@pytest.fixture
def searches(monkeypatch):
    """The number of items in each FFT search that a recount starts from."""
    sizes = []
    fft_start = recount.fft_start

    def recorded(observation, count):
        sizes.append(len(observation))
        return fft_start(observation, count)

    monkeypatch.setattr(recount, "fft_start", recorded)
    return sizes


def test_only_doubtful_items_are_recounted_and_each_gets_its_own_answer(monkeypatch):
    sizes = []

    def recorded(observation, *others):
        sizes.append(len(observation))
        return select_count(observation, *others)

    monkeypatch.setattr(recount, "select_count", recorded)
    row = slots_of([(angle, 1.2) for angle in np.linspace(-21, 21, 7)], 15, 3, array=fd.ULA(32)).covariance()
    lone = slots_of([(0, 2)], 15, 3, array=fd.ULA(32)).covariance()
    assert counted(torch.stack([lone, row], 1), coarse="nn").tolist() == [[1, 7]] * 3
    assert 0 < sum(sizes) <= 3


def test_a_row_gets_the_answer_of_the_fft_stage():
    row = slots_of([(angle, 1.2) for angle in np.linspace(-21, 21, 7)], 15, 3, array=fd.ULA(32)).covariance()
    by_network, by_fft = (fd.estimate(row, num_snapshots=2772, coarse=coarse) for coarse in ("nn", "fft"))
    torch.testing.assert_close(by_network.angle_deg, by_fft.angle_deg)


def test_a_target_that_stays_wide_is_recounted_only_once(searches):
    covariance = sampled(exact_covariance([-20.0, 40.0], [20.0, 1.0], 10), 500, 1)
    assert counted(covariance, 500, coarse="nn").tolist() == [2]
    assert searches == [1]


@pytest.mark.parametrize("known", [{"network": None}, {"is_given": True}, {"keeps_targets": True}])
def test_only_a_count_of_the_network_is_recounted(known, searches):
    fit = fitted(observed(sampled(exact_covariance(0.0, 25.0, 10), 500, 1), 500), [0], [25])
    assert recount_from_fft([fit], CountPrior(**{"network": network_expecting(1.0, 1)} | known)) == ([], [fit])
    assert not searches


def is_left_to_the_loop(fit):
    return recount_from_fft([fit], CountPrior(network=network_expecting(1.0, len(fit.items)))) == ([], [fit])


def test_a_target_that_is_too_narrow_for_a_row_is_not_searched(searches):
    fit = fitted(observed(slots_of([(-2, 0.2), (2, 0.2)], 20, 20).covariance()), [0], [3])
    [doubtful] = fit.where(proposals.has_gap(fit, CountPrior()) & (fit.misfit < MISFIT_LIMIT))
    assert is_left_to_the_loop(replace(doubtful, items=torch.arange(len(doubtful.items)))) and not searches


def test_a_wide_target_without_a_gap_is_not_searched(searches):
    fit = fitted(observed(sampled(exact_covariance(0.0, 12.0, 10), 500, 3), 500), [0], [12])
    assert is_left_to_the_loop(fit) and not searches


def test_a_pair_is_left_to_the_split(searches, monkeypatch):
    fit = fitted(observed(slots_of([(-7, 2), (7, 2)], 15, 10).covariance()), [0], [9])
    monkeypatch.delattr(recount, "select_count")
    assert list(proposals.split(fit, CountPrior(network=network_expecting(1.0, 10))))
    assert is_left_to_the_loop(fit) and searches == [10]
