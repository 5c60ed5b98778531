import pytest
import torch

import fdisac_torch as fd
from tests.scenes import assert_near, exact_covariance, random_beam, sampled, slots_of

pytestmark = pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")
ARRAY = fd.ULA(10)
CASES = {
    "independent": (sampled(exact_covariance([-25.0, 20.0], [3.0, 5.0], 10, ARRAY), 2772, 1)[0], {}),
    "faded": (slots_of([(-25, 4), (20, 5)], 10, 1, array=ARRAY).covariance()[0], {"noise_power": 1.0}),
}


def outputs(covariance, **options):
    found = fd.estimate(covariance, num_snapshots=2772, differentiable=True, **{"num_targets": 2} | options)
    return torch.cat([found.angle_deg, found.spread_deg, found.power.log()])


@pytest.mark.parametrize("options", [{}, {"coarse": "nn"}, {"refine": "wls"}, {"num_targets": None}], ids=str)
@pytest.mark.parametrize("case", CASES)
def test_the_gradient_equals_finite_differences(case, options):
    covariance, known = CASES[case]
    root = torch.linalg.cholesky(covariance)
    direction = root @ (torch.from_numpy(random_beam(10, 3)) - torch.eye(10)) @ root.mH

    def along(step):
        return outputs(covariance + step * direction, **known, **options)

    expected = (along(2e-3) - along(-2e-3)).detach() / 4e-3
    assert expected.abs().max() > 0.05
    found = torch.autograd.functional.jacobian(along, torch.zeros((), dtype=torch.float64))
    assert_near(found, expected, 0.02 * float(expected.abs().max()))


def test_asking_for_gradients_keeps_the_error_bars_which_carry_none():
    wide = slots_of([(10, 11)], 10, 20).covariance().requires_grad_()
    plain, found = (fd.estimate(wide, num_snapshots=2772, num_targets=1, differentiable=each) for each in (False, True))
    assert found.angle_deg.requires_grad
    assert not found.angle_std_deg.requires_grad and not found.spread_std_deg.requires_grad
    torch.testing.assert_close(found.angle_std_deg, plain.angle_std_deg, rtol=0.15, atol=0)


def test_a_spread_at_its_bound_gets_no_gradient():
    def round_trip(angle):
        return outputs(100 * fd.target_covariance(ARRAY, angle, 0.0) + torch.eye(10), num_targets=1)[:2]

    assert_near(torch.autograd.functional.jacobian(round_trip, torch.tensor(15.0).double()), [1, 0], 1e-3)


def test_a_batch_with_an_empty_and_a_lost_item_keeps_its_gradients_finite():
    covariance = torch.stack([CASES["faded"][0], torch.eye(10), torch.zeros(10, 10)]).requires_grad_()
    fd.estimate(covariance, num_snapshots=2772, differentiable=True).angle_deg.nansum().backward()
    assert covariance.grad.isfinite().all() and covariance.grad[0].any() and not covariance.grad[1:].any()
    assert not fd.estimate(covariance[0], num_snapshots=2772).angle_deg.requires_grad
    with pytest.raises(ValueError, match="needs a refinement"):
        outputs(covariance[0], refine=None)


@pytest.mark.parametrize("refine", ["ml", "wls"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", ["tx_covariance", "noise_power"])
def test_the_gradients_in_the_beam_and_the_noise_equal_finite_differences(name, case, refine):
    def along(step):
        # The noise is a lower bound on the likelihood's floor, and an upper one on what fading removes. It is
        # given a little off, so that it binds.
        beam = torch.eye(10) + step * torch.from_numpy(random_beam(10, 4))
        given = {"tx_covariance": beam, "noise_power": (0.95 if case == "faded" else 1.05) + step}
        return outputs(CASES[case][0], refine=refine, **{name: given[name]})

    expected = (along(2e-3) - along(-2e-3)).detach() / 4e-3
    assert expected.abs().max() > 0.01
    found = torch.autograd.functional.jacobian(along, torch.zeros((), dtype=torch.float64))
    assert_near(found, expected, 0.02 * float(expected.abs().max()))
