from dataclasses import replace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation import CountPrior, load_weights
from fdisac_torch.estimation.algorithm import estimate_of, fit_targets
from fdisac_torch.estimation.coarse import NetworkAnswer, network_start
from fdisac_torch.estimation.fit import TOLERANCE
from fdisac_torch.estimation.fit.gauss_newton import minimize
from fdisac_torch.estimation.fit.priors import overlap_residuals
from fdisac_torch.model import build_model
from tests.scenes import (
    assert_near,
    coherent,
    exact_covariance,
    fitted,
    in_radians,
    observed,
    rmse,
    sampled,
    share,
    slots_of,
)

PAIR = observed(slots_of([(-6, 2), (1, 2)], 10, 30).covariance())
ONE = observed(slots_of([(20, 3)], 10, 20).covariance())


def answer(batch, angles, spreads, std_deg=0.1):
    """What a network might say."""
    centre, spread, std = (in_radians(each, batch)[:, 0] for each in (angles, spreads, [std_deg] * len(angles)))
    count = torch.full((batch,), len(angles))
    return NetworkAnswer(count, 0 * centre, centre, spread, std, std, 0 * std, 4.0)


def test_the_descent_is_the_slope_of_the_cost_with_both_priors():
    fit = fitted(PAIR.take(slice(1)), [-6, 1], [2, 2], answer(1, [1.2, -5.8], [3.0, 2.5], 0.5))
    point = fit.parameters + torch.tensor([0.1, 0, 0.004, -0.003, 2e-3, 1e-3, 0.1])
    assert len(fit.objective._priors(point)) == 2
    [slope] = torch.autograd.grad(fit.objective.cost(point.requires_grad_()), point)
    local = fit.objective.linearize(point.detach())
    np.testing.assert_allclose(local.descent, -slope, rtol=1e-4)
    assert_near(local.cost, fit.objective.cost(point.detach()), 1e-5)


def test_the_overlap_prior_keeps_a_close_pair_side_by_side():
    found = fd.estimate(slots_of([(-6, 2), (2, 2)], 10, 60).covariance(), num_snapshots=2772, num_targets=2)
    assert rmse(found.angle_deg, [-6, 2]) < 0.48 and rmse(found.spread_deg, 2) < 0.6


@pytest.mark.parametrize("array", [fd.ULA(16), fd.URA(4, 4)], ids=["line", "panel"])
def test_the_overlap_priors_slopes_equal_those_of_autograd(array):
    model = build_model(array, None, "uniform", torch.device("cpu"))
    generator = torch.Generator().manual_seed(0)
    centre, spread = torch.rand(2, 20, model.layout.axes, 3, generator=generator).double()
    ones = torch.ones(20, 3).double()
    parameters = model.layout.pack(ones, centre, spread / 5, ones[:, 0])
    found = overlap_residuals(model, parameters)
    expected = torch.autograd.functional.jacobian(lambda each: overlap_residuals(model, each).values.sum(0), parameters)
    assert 0.1 < (found.values > 0).double().mean() < 0.95
    assert_near(found.slopes, expected.transpose(0, 1), 1e-9)


def test_the_hybrids_answer_is_the_optimum_of_its_objective():
    trained = load_weights(None, torch.device("cpu"))
    pair = observed(slots_of([(-20, 2), (10, 3)], 10, 30).covariance())
    [fit] = fit_targets(pair, lambda *known: network_start(*known, trained), 2, CountPrior()).fits
    found = estimate_of(fit)
    optimum = minimize(fit.objective, fit.parameters, torch.full((30,), 1e-10).double())
    assert fit.objective.network is not None and found.converged.all()
    assert (fit.fading.looks * (fit.objective.cost(fit.parameters) - optimum.cost)).max() < TOLERANCE
    assert_near(found.angle_deg, fit.targets.centre[:, 0].sort().values.rad2deg(), 1e-9)

    alone = minimize(replace(fit.objective, network=None), fit.parameters, torch.full((30,), 1e-10).double())
    assert rmse(fit.layout.unpack(alone.parameters).centre.rad2deg(), fit.targets.centre.rad2deg()) > 0.05


def test_each_target_is_drawn_to_its_own_partner():
    fit = fitted(PAIR, [-6, 1], [2, 2], answer(30, [1, -6], [2, 2]))
    assert rmse(fit.targets.centre[:, 0].rad2deg(), [-6, 1]) < 0.1


def test_the_likelihood_overrules_a_network_that_is_plainly_wrong():
    assert rmse(fitted(ONE, [20], [3], answer(20, [26], [3])).targets.centre.rad2deg(), 20) < 0.7


def test_a_network_that_sees_another_number_of_targets_is_no_prior():
    assert fitted(ONE, [20], [3], answer(20, [18.5, 21.5], [1, 1])).objective.network is None


def test_on_independent_snapshots_the_likelihood_stands_alone():
    observation = observed(sampled(exact_covariance(20.0, 3.0), 500, 8), 500)
    alone, hybrid = (fitted(observation, [20], [3], each) for each in (None, answer(8, [20.1], [3.1])))
    assert_near(hybrid.parameters, alone.parameters, 1e-9)


@pytest.mark.parametrize("angle, spread", [(18.6, 4.5), (21.0, 2.0), (19.0, 4.0)])
def test_a_network_that_misplaces_an_edge_does_not_make_independent_snapshots_look_faded(angle, spread):
    observation = observed(sampled(exact_covariance(20.0, 3.0), 1000, 100), 1000)
    assert share(fitted(observation, [angle], [spread], answer(100, [angle], [spread])).is_faded) < 0.03


def test_coherent_points_do_not_take_the_spread_that_the_network_gives_them():
    covariance = coherent([-25.0, -3.0, 30.0], amplitude=6, trials=60, seed=0)
    found = fd.estimate(covariance, num_snapshots=100, num_targets=3, coarse="nn")
    assert rmse(found.spread_deg, 0) < 0.8


def test_a_faint_target_that_may_have_faded_does_not_drown_the_prior():
    observation = observed(slots_of([(20, 3)], -9, 200).covariance())
    alone, hybrid = (fitted(observation, [20], [3], each) for each in (None, answer(200, [20], [3], 0.2)))
    errors = [rmse(each.targets.centre[~alone.is_faded].rad2deg(), 20) for each in (alone, hybrid)]
    assert share(~alone.is_faded) > 0.1 and errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize("spread", [0.0, 0.3])
def test_a_prior_of_no_spread_does_not_trap_the_fit(spread):
    fit = fitted(ONE, [20], [3], answer(20, [20], [spread], 1.0))
    assert fit.minimum.converged.all() and fit.parameters.isfinite().all()


def test_the_network_lowers_the_error_and_its_bar_on_faded_slots():
    covariance = slots_of([(-20, 4)], -8, 150).covariance()
    fft, hybrid = (fd.estimate(covariance, num_snapshots=2772, num_targets=1, coarse=each) for each in ("fft", "nn"))
    assert rmse(hybrid.angle_deg, -20) < 0.95 * rmse(fft.angle_deg, -20)
    assert hybrid.angle_std_deg.median() < 0.8 * fft.angle_std_deg.median()
    assert share((hybrid.angle_deg + 20).abs() < 2 * hybrid.angle_std_deg) > 0.9
