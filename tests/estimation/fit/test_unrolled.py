from types import SimpleNamespace

import pytest
import torch

import fdisac_torch as fd
from tests.scenes import assert_near, exact_covariance, sampled, slots_of

pytestmark = pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")
SCENES = {
    "independent": (sampled(exact_covariance([-20.0, 10.0], [2.0, 4.0]), 2772, 1)[0], [-20.4, 10.5, 2.4, 3.6]),
    "faded neighbours": (slots_of([(-4, 2), (3, 2)], 10, 1).covariance()[0], [-4.5, 3.4, 2.5, 2.6]),
}


def after(steps, covariance, guess, **options):
    start = SimpleNamespace(angle_deg=guess[:2], spread_deg=guess[2:])
    return fd.estimate(covariance, num_snapshots=2772, start=start, num_steps=steps, **options)


def values(found):
    return torch.cat([found.angle_deg, found.spread_deg])


@pytest.mark.parametrize("scene", SCENES)
def test_no_step_gives_the_start_and_many_give_the_optimum(scene):
    covariance, guess = SCENES[scene]
    found = [after(steps, covariance, guess) for steps in (0, 1, 30)]
    assert [int(each.iterations) for each in found] == [0, 1, 30]
    assert [bool(found[0].converged), bool(found[2].converged)] == [False, True]
    assert_near(values(found[0]), guess, 1e-5)
    assert 0 < (values(found[1]) - values(found[2])).norm() < (values(found[0]) - values(found[2])).norm()
    assert_near(values(found[2]), values(after(None, covariance, guess, differentiable=True)).detach(), 0.05)


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("scene", SCENES)
def test_the_gradient_in_the_start_equals_finite_differences(scene, steps):
    covariance, guess = SCENES[scene]
    guess = torch.tensor(guess).double().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda each: values(after(steps, covariance, each, differentiable=True)), guess, eps=1e-5, atol=2e-4, rtol=1e-2
    )


def test_the_gradient_in_the_covariance_equals_finite_differences():
    covariance, guess = SCENES["independent"]
    change = exact_covariance(11.0, 1.0, 0)

    def answer(amount):
        return values(after(2, covariance + amount * change, guess, differentiable=True))

    assert torch.autograd.gradcheck(answer, torch.zeros(()).double().requires_grad_(), eps=1e-5, atol=1e-4, rtol=1e-2)


@pytest.mark.parametrize("coarse", ["fft", "nn"])
def test_a_coarse_stage_may_give_the_start_and_the_count(coarse):
    covariance = torch.stack([exact_covariance(20.0, 3.0), exact_covariance([-30.0, 5.0], 2.0), torch.eye(16)])
    found = fd.estimate(covariance.requires_grad_(), num_snapshots=500, coarse=coarse, num_steps=6, differentiable=True)
    assert_near(found.angle_deg.detach(), [[20, torch.nan], [-30, 5], [torch.nan] * 2], 0.02)
    assert found.angle_deg.requires_grad


@pytest.mark.parametrize(
    ("options", "message"), [({"num_steps": -1}, "num_steps must"), ({"num_steps": 2, "refine": "wls"}, "only with")]
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fd.estimate(torch.eye(4), num_snapshots=10, **options)
