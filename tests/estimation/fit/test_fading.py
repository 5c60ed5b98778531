from dataclasses import replace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.fit import (
    TYPICAL_LOOKS,
    initial_parameters,
    minimize_likelihood,
    plain_likelihood,
    refine_near,
    rules_out_fading,
)
from fdisac_torch.estimation.fit.fading import (
    EXTRA_LOOKS,
    ODDS_WITH_THE_NETWORK,
    _in_eigenbasis,
    _patterns,
    estimate_fading,
    faded_likelihood,
    fading_log_odds,
)
from tests.reference import estimators
from tests.scenes import exact_covariance, fitted, in_radians, observed, rmse, sampled, share, slots_of


def looks_of(fit):
    return float(fit.fading.looks.median()) - EXTRA_LOOKS


def test_the_odds_equal_those_of_the_whole_gaussian_model():
    sample = slots_of([(12, 7)], 8, 1, array=fd.ULA(6)).covariance()
    observation = observed(sample)
    start = initial_parameters(observation, in_radians([12], 1), in_radians([7], 1))
    parameters = minimize_likelihood(plain_likelihood(observation), start).parameters
    power, angle, spread, floor = (each.numpy().ravel() for each in observation.model.layout.unpack(parameters))
    covariance, derivatives = estimators.covariance_and_derivatives(6, angle, spread, power, floor[0], np.eye(6))
    signal = covariance - floor * np.eye(6)
    beams = np.trace(signal).real ** 2 / np.trace(signal @ signal).real
    known = (sample[0].numpy() / observation.scale.item(), covariance, [*derivatives, np.eye(6)], 2772)

    excess = torch.tensor([[1 / TYPICAL_LOOKS, 1 / 2, 1 / 16]]).double()
    faded = np.array([estimators.restricted_deviance(*known, each / beams, [signal]) for each in excess[0].tolist()])
    expected = (estimators.restricted_deviance(*known) - faded) / 2
    found = fading_log_odds(observation, parameters, excess)[0][0]
    assert found[0] == pytest.approx(expected[0], abs=1e-4)
    np.testing.assert_allclose(found, expected, atol=0.5)  # Away from the typical looks, η is not fitted again.


@pytest.mark.parametrize("seed", range(4))
def test_the_odds_of_two_targets_are_near_the_mean_of_those_of_fading_together_and_apart(seed):
    sample = slots_of([(-25, 5, 40, 10), (20, 3, 20, 10)], 0, 4, array=fd.ULA(6)).covariance()[[seed]]
    observation = observed(sample)
    start = initial_parameters(observation, in_radians([-25, 20], 1), in_radians([5, 3], 1))
    parameters = minimize_likelihood(plain_likelihood(observation), start).parameters
    power, angle, spread, floor = (each.numpy().ravel() for each in observation.model.layout.unpack(parameters))
    covariance, derivatives = estimators.covariance_and_derivatives(6, angle, spread, power, floor[0], np.eye(6))
    known = (sample[0].numpy() / observation.scale.item(), covariance, [*derivatives, np.eye(6)], 2772)

    alone = [(angle[[k]], spread[[k]], power[[k]]) for k in range(2)]
    targets = [estimators.covariance_and_derivatives(6, *each, 0.0, np.eye(6))[0] for each in alone]
    beams = [np.trace(each).real ** 2 / np.trace(each @ each).real for each in targets]
    # The model keeps only each target's diagonal in the eigenbasis.
    _, vectors = np.linalg.eigh(covariance)
    targets = [(vectors * (vectors.conj().T @ each @ vectors).diagonal()) @ vectors.conj().T for each in targets]
    together = [sum(targets) / np.sqrt(sum(beams))]
    apart = [each / np.sqrt(size) for each, size in zip(targets, beams, strict=True)]
    faded = np.array([estimators.restricted_deviance(*known, 1 / TYPICAL_LOOKS, each) for each in (together, apart)])
    expected = np.logaddexp(*(estimators.restricted_deviance(*known) - faded) / 2) - np.log(2)
    found = fading_log_odds(observation, parameters, torch.tensor([[1 / TYPICAL_LOOKS]]).double())[0]
    assert found.item() == pytest.approx(expected, abs=0.5)  # η is not fitted again for the second pattern.


def test_the_patterns_of_fading_follow_from_each_targets_own_covariance():
    sample = exact_covariance([-20.0, 25.0], [6.0, 2.0], 5, fd.ULA(8))
    fit = fitted(observed(sample[None], 1000), [-20, 25], [6, 2])
    power, angle, spread, floor = (each.numpy().ravel() for each in fit.targets)
    alone = [(angle[[k]], spread[[k]], power[[k]]) for k in range(2)]
    targets = [estimators.covariance_and_derivatives(8, *each, 0.0, np.eye(8))[0] for each in alone]
    values, vectors = np.linalg.eigh(sum(targets) + floor * np.eye(8))
    shares = [(vectors.conj().T @ each @ vectors).diagonal().real / values for each in targets]
    beams = [np.trace(each).real ** 2 / np.trace(each @ each).real for each in targets]
    together = np.outer(sum(shares), sum(shares)) / sum(beams)
    apart = sum(np.outer(own, own) / size for own, size in zip(shares, beams, strict=True))

    found = _patterns(*_in_eigenbasis(fit.observation, fit.parameters)[1:])
    np.testing.assert_allclose(found.view(2, 8, 8), [together, apart], atol=1e-6)


@pytest.mark.parametrize(("size", "spread"), [(16, 3), (32, 8)])
@pytest.mark.parametrize(("depth_m", "fewest", "most"), [(0.2, 1, 2), (4, 4, 8), (20, 16, 32)])
def test_the_looks_follow_the_depth_and_not_the_width(depth_m, fewest, most, size, spread):
    covariance = slots_of([(-10, spread, 40, depth_m)], 12, 15, array=fd.ULA(size)).covariance()
    assert fewest <= looks_of(fitted(observed(covariance), [-10], [spread])) <= most


@pytest.mark.parametrize(("spread", "snr_db"), [(4.0, 10), (2.0, -5), (0.0, 10)])
def test_independent_snapshots_keep_all_their_looks(spread, snr_db):
    fit = fitted(observed(sampled(exact_covariance(5.0, spread, snr_db), 500, 60), 500), [5], [spread])
    assert share(fit.is_faded) < 0.06


@pytest.mark.parametrize(("floor_over_noise", "looks"), [(1.0, 500.0), (3.0, TYPICAL_LOOKS)])
def test_rounding_does_not_decide_the_looks_of_a_point(floor_over_noise, looks):
    observation = observed(sampled(exact_covariance(20.0, 0.0, 0), 500, 40), 500)
    layout = observation.model.layout
    point = initial_parameters(observation, in_radians([20], 40), in_radians([0], 40))
    point = layout.with_floor(point, floor_over_noise * observation.noise)
    assert (estimate_fading(observation, point, ODDS_WITH_THE_NETWORK).looks == looks).all()


def test_a_signal_that_the_fit_lacks_does_not_pass_for_fading():
    fit = fitted(observed(sampled(exact_covariance([-40.0, 30.0], 0.0, 0), 1000, 20), 1000), [], [])
    assert not fit.is_faded.any()


def test_allowing_for_fading_beats_the_likelihood_of_independent_snapshots():
    observation = observed(slots_of([(15, 4)], 5, 100).covariance())
    fit = fitted(observation, [15], [4])
    plain = minimize_likelihood(plain_likelihood(observation), fit.plain_parameters())
    spreads = (each.spread.rad2deg() for each in (fit.targets, fit.layout.unpack(plain.parameters)))
    assert rmse(next(spreads), 4) < 0.9 * rmse(next(spreads), 4)


@pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")
def test_a_noise_power_that_is_given_too_high_is_not_taken_off_the_signal():
    found = fd.estimate(slots_of([(-5, 3)], 0, 40).covariance(), num_snapshots=2772, num_targets=1, noise_power=3.0)
    assert rmse(found.spread_deg, 3) < 0.8


def test_no_more_noise_is_taken_off_than_the_fitted_floor_holds():
    observation = observed(slots_of([(-5, 3)], 10, 4).covariance())
    floor = 0.75 * observation.noise  # On random slots, about one fit in fifty has a floor clearly below the noise.
    likelihood, removed_noise = faded_likelihood(observation, floor, torch.full_like(floor, 3.0))
    torch.testing.assert_close(floor - removed_noise, likelihood.lowest_floor)


def test_the_reported_noise_leaves_out_the_arrays_errors():
    covariance = slots_of([(-5, 4)], 25, 40, chain_error_deg=2).covariance()
    assert rmse(fd.estimate(covariance, num_snapshots=2772).noise_power, 1) < 0.05


def test_fading_is_ruled_out_for_independent_snapshots_at_the_stated_rate_and_never_for_a_slot():
    independent = observed(sampled(exact_covariance([-12.0, 14.0], [15.0, 7.0], 5), 200, 1000), 200)
    assert 0.98 < share(rules_out_fading(independent)) < 1
    assert not rules_out_fading(observed(slots_of([(0, 15)], 10, 40).covariance())).any()


def test_a_faint_narrow_target_or_an_array_without_a_mirror_rules_no_fading_out():
    assert share(rules_out_fading(observed(slots_of([(0, 0.5)], -10, 40).covariance()))) < 0.1
    uneven = observed(sampled(exact_covariance(0.0, 15.0), 200, 5), 200)
    assert not rules_out_fading(replace(uneven, visible=uneven.covariance)).any()


@pytest.mark.parametrize("depth", [0.2, 4, 20])
def test_a_fit_that_is_near_its_minimum_shows_its_looks_without_a_rough_fit(depth):
    fit = fitted(observed(slots_of([(12, 4, 40, depth)], 10, 40).covariance()), [11], [3])
    again = refine_near(fit.items, fit.observation, fit.plain_parameters())
    assert float((again.fading.variance / fit.fading.variance).sqrt().median()) == pytest.approx(1, abs=0.15)
    assert (again.targets.centre - fit.targets.centre).rad2deg().abs().median() < 0.02
    assert again.minimum.iterations.sum() < fit.minimum.iterations.sum() / 2
