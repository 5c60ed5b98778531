from itertools import pairwise

import pytest
import torch

from fdisac_torch.estimation.fit import initial_parameters
from fdisac_torch.estimation.fit.forward import covariance_and_slopes
from fdisac_torch.estimation.fit.reuse import reusing
from fdisac_torch.model import SignatureModel
from tests.scenes import fitted, in_radians, observed, slots_of

OBSERVATION = observed(slots_of([(12, 4)], 8, 1).covariance())
MODEL = OBSERVATION.model
START = initial_parameters(OBSERVATION, in_radians([11], 1), in_radians([3], 1))


@pytest.fixture
def evaluations(monkeypatch):
    """The centres at which the model's slopes were computed."""
    centres = []
    evaluate = SignatureModel.ray_weights_and_slopes

    def counted(model, centre, variance):
        centres.append(centre)
        return evaluate(model, centre, variance)

    monkeypatch.setattr(SignatureModel, "ray_weights_and_slopes", counted)
    return centres


def has_repeat(centres):
    return any(first.equal(second) for first, second in pairwise(centres))


@pytest.mark.parametrize("slot", range(3))
def test_a_fit_does_not_evaluate_the_model_twice_at_one_point(slot, evaluations):
    observation = observed(slots_of([(12, 4)], 8, 3).covariance()[[slot]])
    with torch.no_grad():
        shared = fitted(observation, [11], [3])
    assert not has_repeat(evaluations)

    unshared = fitted(observation, [11], [3])  # With gradients on, nothing is reused.
    assert has_repeat(evaluations)
    assert shared.parameters.equal(unshared.parameters)


@pytest.mark.parametrize("changed", ["power", "centre", "variance", "floor", "model"])
def test_no_change_of_the_arguments_gets_a_stale_answer(changed):
    parameters = START.clone()
    with torch.no_grad(), reusing():
        covariance_and_slopes(MODEL, parameters)
        if changed == "model":
            model = SignatureModel.build(MODEL.array, None, "gaussian", START.device)
        else:
            model = MODEL
            parameters[:, ["power", "centre", "variance", "floor"].index(changed)] += 1e-3
        found = covariance_and_slopes(model, parameters)
    for ours, expected in zip(found, covariance_and_slopes(model, parameters), strict=True):
        assert ours.equal(expected)


def test_nothing_is_kept_after_a_fit(evaluations):
    with torch.no_grad():
        fitted(OBSERVATION, [11], [3])
        evaluations.clear()
        covariance_and_slopes(MODEL, START)
        covariance_and_slopes(MODEL, START)
    assert len(evaluations) == 2
