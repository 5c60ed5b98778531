import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.model import SignatureModel, manifold
from fdisac_torch.training import fading
from fdisac_torch.training.dice import Dice
from tests.scenes import random_beam

ARRAY, BATCH = fd.ULA(12), 1500
ANGLE, SPREAD, POWER = (torch.tensor([each]).double().expand(BATCH, 2) for each in ([-0.3, 0.5], [0.3, 0.05], [2, 1]))


def drawn(kind, beam, seed):
    """Faded signals [B, N, N], and the model's mean."""
    model = SignatureModel.build(ARRAY, beam, "uniform", torch.device("cpu"))
    signatures = model.signatures(ANGLE[:, None], SPREAD[:, None]) * POWER[..., None, None]
    dice = Dice(np.random.default_rng(seed))
    if kind == "one stream":
        return fading.under_one_stream(signatures, torch.full((BATCH,), 2.5).double(), dice), signatures[0].sum(0)
    beams = manifold.to_working_basis(ARRAY, beam).real.expand(BATCH, -1, -1)
    has_few_rays = torch.full((BATCH, 2), kind == "few rays")
    return fading.under_a_precoder(model, beams, ANGLE, SPREAD, POWER, has_few_rays, dice), signatures[0].sum(0)


@pytest.mark.parametrize(("kind", "seed"), [("one stream", 0), ("precoder", 0), ("precoder", 1), ("few rays", 0)])
def test_the_mean_of_the_faded_signals_is_the_models(kind, seed):
    signals, expected = drawn(kind, torch.from_numpy(random_beam(12)), seed)
    assert (signals.mean(0) - expected).norm() < 0.06 * expected.norm()


def test_under_a_precoder_the_ends_of_a_wide_target_do_not_interfere():
    near, far = manifold.working_vectors(ARRAY, ARRAY.response(torch.tensor([-0.55, -0.05]).double())).cdouble()

    def cross_over_own(kind):
        signals, _ = drawn(kind, torch.eye(12, dtype=torch.complex128), 0)
        return (near @ signals @ far).std() / (near @ signals @ near).std()

    assert cross_over_own("precoder") < 0.5 < cross_over_own("one stream")


def test_a_target_of_few_rays_fades_more_deeply():
    def scatter(kind):
        signals, expected = drawn(kind, torch.eye(12, dtype=torch.complex128), 0)
        return (signals - expected).norm()

    assert scatter("few rays") > 1.3 * scatter("precoder")
