from dataclasses import replace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.fit import TOLERANCE, capon_powers, plain_likelihood
from fdisac_torch.estimation.fit.forward import covariance_and_slopes, model_covariance
from fdisac_torch.estimation.fit.gauss_newton import Linearization, damped_step, minimize
from fdisac_torch.estimation.fit.paper import paper_objective
from fdisac_torch.estimation.observation import observe
from fdisac_torch.model.covariance import SignatureModel
from fdisac_torch.model.parameters import Layout
from tests.reference import estimators, signature
from tests.scenes import assert_near, exact_covariance, fitted, observed, random_beam, sampled

ARRAY, BEAM = fd.ULA(6), random_beam(6)
MODEL = SignatureModel.build(ARRAY, torch.from_numpy(BEAM), "uniform", torch.device("cpu"))
SAMPLE = sampled(exact_covariance([-25.0, 20.0], [5.0, 3.0], 10, ARRAY, tx_covariance=BEAM), 500, 1)
OBSERVATION = observe(MODEL, SAMPLE, torch.tensor([500.0]).double(), torch.ones(1).double())
ANGLE, SPREAD = (torch.tensor([[each]]).double().deg2rad() for each in ([-24.0, 20.5], [4.0, 3.5]))


def capon_start(observation, centre, spread):
    power = capon_powers(observation, observation.model.signatures(centre, spread))
    return observation.model.layout.pack(power, centre, spread, observation.noise)


START = capon_start(OBSERVATION, ANGLE, SPREAD)


def test_one_step_equals_the_papers():
    angles, spreads, powers = ANGLE[0, 0].numpy(), SPREAD[0, 0].numpy(), np.array([50.0, 70.0])
    covariance, derivatives = estimators.covariance_and_derivatives(6, angles, spreads, powers, 1.0, BEAM)
    by_angle, by_spread, by_power = estimators.gauss_newton_step(SAMPLE[0].numpy(), covariance, derivatives).reshape(
        3, 2
    )

    # The package's parameters are the log of the received power, θ and σ².
    traces = np.trace(derivatives, axis1=1, axis2=2).real.reshape(3, 2)
    received = powers * traces[2]
    by_log_power = (traces * [by_angle, by_spread, by_power]).sum(0) / received
    start = MODEL.layout.pack(
        torch.from_numpy(received)[None] / OBSERVATION.scale, ANGLE, SPREAD, 1 / OBSERVATION.scale
    )
    local = paper_objective(OBSERVATION).linearize(start)
    step = damped_step(local, torch.arange(7)[None] == 6, torch.zeros(1).double())
    assert_near(step[0], [*by_log_power, *by_angle, *(2 * spreads * by_spread), 0], 1e-7)


def test_starting_powers_are_generalized_capons():
    sample = (SAMPLE[0] + SAMPLE[0].flip(0, 1).conj()).numpy() / 2 + float(
        OBSERVATION.loading * OBSERVATION.scale
    ) * np.eye(6)
    psi = signature.by_integration(6, float(ANGLE[0, 0, 0]), float(SPREAD[0, 0, 0]), BEAM)
    expected = np.trace(psi).real / np.linalg.eigvals(np.linalg.solve(sample, psi)).real.max()
    assert float(START[0, 0].exp() * OBSERVATION.scale) == pytest.approx(expected, rel=1e-7)


def test_the_jacobian_equals_autograd_through_the_whole_model():
    expected = torch.autograd.functional.jacobian(lambda point: model_covariance(MODEL, point[None])[0], START[0])
    assert_near(covariance_and_slopes(MODEL, START)[1][0], expected.permute(2, 0, 1), 1e-7)


@pytest.mark.parametrize("objective", [plain_likelihood(OBSERVATION), paper_objective(OBSERVATION)], ids=["ml", "wls"])
def test_the_descent_is_the_slope_of_the_cost(objective):
    nudges = 1e-7 * torch.eye(7).double()
    slope = [
        (objective.linearize(START - each).cost - objective.linearize(START + each).cost) / 2e-7 for each in nudges
    ]
    np.testing.assert_allclose(objective.linearize(START).descent[0], torch.cat(slope), rtol=1e-4, atol=1e-6)


def test_the_papers_fixed_step_reaches_the_same_minimum_slowly():
    tolerance = torch.tensor([1e-7]).double()
    damped, fixed = (minimize(paper_objective(OBSERVATION), START, tolerance, fixed_step=each) for each in (None, 0.01))
    assert damped.converged.all() and fixed.converged.all()
    assert damped.iterations < 15 and fixed.iterations > 200
    assert_near(fixed.parameters, damped.parameters, 1e-3)


def test_a_singular_system_in_one_item_leaves_the_other_alone():
    coincident = capon_start(OBSERVATION, ANGLE[..., [0, 0]], SPREAD[..., [0, 0]])
    tolerance, objective = torch.full((2,), 1e-8).double(), plain_likelihood(OBSERVATION)
    both = minimize(objective.take(torch.tensor([0, 0])), torch.cat([coincident, START]), tolerance)
    assert both.parameters.isfinite().all()
    assert_near(both.parameters[1], minimize(objective, START, tolerance[:1]).parameters[0], 1e-9)


def test_the_same_solver_fits_points_of_two_parameters():
    model = replace(MODEL, layout=Layout(extended=False))
    covariance = exact_covariance([-25.0, 20.0], 0.0, 10, ARRAY, tx_covariance=BEAM)[None]
    observation = observe(model, covariance, torch.tensor([500.0]).double())
    fit = minimize(plain_likelihood(observation), capon_start(observation, ANGLE, 0 * SPREAD), 1e-12 * torch.ones(1))
    assert fit.parameters.shape == (1, 5)
    assert_near(model.layout.unpack(fit.parameters).centre.rad2deg(), [[[-25, 20]]], 1e-3)


@pytest.mark.parametrize("snapshots", [30, 1000])
def test_the_last_step_leaves_a_small_part_of_an_error_bar(snapshots):
    exact = exact_covariance([-25.0, 20.0], [5.0, 3.0], 10, ARRAY, tx_covariance=BEAM)
    counts = torch.full((50,), snapshots).double()
    observation = observe(MODEL, sampled(exact, snapshots, 50), counts)
    objective = plain_likelihood(observation)
    start = capon_start(observation, ANGLE.expand(50, -1, -1), SPREAD.expand(50, -1, -1))
    fit, optimum = (minimize(objective, start, each / counts) for each in (TOLERANCE, 1e-10))
    reached = objective.cost(fit.parameters)
    assert (2 * snapshots * (reached - optimum.cost)).quantile(0.9) < TOLERANCE / 10
    assert_near(snapshots * (fit.cost - reached), 0, TOLERANCE)


def test_a_fit_gives_up_only_where_its_goal_is_out_of_reach():
    objective = plain_likelihood(OBSERVATION)
    tolerance = torch.tensor([1e-9]).double()
    whole = minimize(objective, START, tolerance)
    within_reach = minimize(objective, START, tolerance, goal=whole.cost + 1e-3)
    assert within_reach.parameters.equal(whole.parameters)
    out_of_reach = minimize(objective, START, tolerance, goal=whole.cost - 1)
    assert out_of_reach.iterations < whole.iterations / 2 and out_of_reach.cost > whole.cost


class Arctangent:
    """`arctan(x)² / 2`. From beyond 1.4, every undamped step overshoots to a higher cost."""

    def linearize(self, point):
        residual, slope = point.atan(), 1 / (1 + point.square())
        return Linearization(residual[:, 0] ** 2 / 2, -residual * slope, slope[..., None] ** 2, 0 * residual[:, 0])

    def moved(self, point, step):
        return point + step

    def is_short(self, point, moved):
        return torch.tensor([True])

    def bounds(self, point):
        return torch.full_like(point, -1e9), torch.full_like(point, 1e9)


def test_a_step_uphill_is_refused_and_damping_then_finds_the_minimum():
    start, tolerance = torch.tensor([[3.0]]).double(), torch.tensor([1e-10]).double()
    assert minimize(Arctangent(), start, tolerance, max_iterations=2).parameters == start
    assert_near(minimize(Arctangent(), start, tolerance).parameters, [[0]], 1e-4)


def test_a_parameter_at_its_bound_does_not_hold_back_the_others():
    observation = observed(sampled(exact_covariance(20.0, 0.0, 20), 200, 40), 200)
    minimum = fitted(observation, [19], [2]).minimum
    assert minimum.converged.all() and minimum.iterations.max() < 20


def test_a_step_is_held_to_where_the_model_is_nearly_linear():
    objective = plain_likelihood(OBSERVATION)
    before, after = (
        MODEL.layout.unpack(each) for each in (START, objective.moved(START, -50 * torch.ones_like(START)))
    )
    assert (after.power > before.power / 25).all()
    assert ((before.centre - after.centre) < before.spread + MODEL.half_beamwidth).all()
