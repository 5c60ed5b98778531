from dataclasses import replace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.simulation.draws import Draws
from fdisac_torch.simulation.rays import draw_rays
from fdisac_torch.simulation.scene import Scene, SlotFormat, Target, even_precoder
from fdisac_torch.simulation.slot import ensemble_covariance, qam_symbols, simulate_slots
from tests.reference import signature
from tests.scenes import assert_near, random_beam, sampled

SMALL = Scene(fd.ULA(6), (Target(-30, 6), Target(20, 3, relative_power_db=-3)), 5, 30, slot=SlotFormat(16, 2, 6e6))
PRECODER = torch.from_numpy(np.linalg.cholesky(random_beam(6)))


@pytest.mark.parametrize("distribution", ["uniform", "gaussian", "laplacian"])
def test_the_mean_covariance_is_the_models(distribution):
    scene = replace(SMALL, distribution=distribution, num_rays=20)
    mean = simulate_slots(scene, PRECODER, Draws(0, range(4000))).covariance().mean(0)
    expected = ensemble_covariance(scene, PRECODER)
    assert (mean - expected).norm() < 0.025 * expected.norm()


def test_snr_is_per_target_and_per_antenna():
    assert_near(ensemble_covariance(SMALL, PRECODER).trace().real / 6, 1 + 10**0.5 + 10**0.2, 1e-9)


def test_a_slot_is_the_sum_of_its_rays():
    scene = replace(SMALL, targets=(Target(10, 4, velocity_mps=300),), snr_db=160, noise_dbm=-130, num_rays=3)
    slots = simulate_slots(scene, PRECODER, Draws(4, [0]))
    rays = draw_rays(scene, scene.powers(PRECODER), Draws(4, [0]))
    subcarrier, symbol, channel = 5, 1, 0
    for angle, delay, gain in zip(
        *(each.flatten().numpy() for each in (rays.angle, rays.delay_s, rays.gain)), strict=True
    ):
        vector = signature.steering(6, angle)
        channel = channel + gain * np.exp(-2j * np.pi * subcarrier * 6e6 * delay) * np.outer(vector, vector.conj())
    motion = np.exp(2j * np.pi * (2 * 300 * 28e9 / 299_792_458) * symbol * 15 / 14 / 6e6)
    expected = motion * channel @ slots.transmitted[0, subcarrier, symbol].numpy()
    assert_near(slots.received[0, subcarrier, symbol], expected, 1e-6)


def test_a_trial_depends_on_its_seed_and_index_alone():
    def received(seed, trials):
        return simulate_slots(SMALL, PRECODER, Draws(seed, trials)).received

    assert_near(received(1, range(4))[2], received(1, [2])[0], 1e-12)
    assert not torch.allclose(received(1, [2]), received(2, [2]))


def test_the_3gpp_rays_have_the_spread_as_their_rms():
    scene = replace(SMALL, rays="3gpp", distribution="laplacian")
    offsets = draw_rays(scene, scene.powers(even_precoder(6)), Draws(0, [0])).angle[0, 0].rad2deg() + 30
    assert len(offsets) == 20
    assert_near([offsets.mean(), offsets.square().mean().sqrt()], [0, 6], 1e-3)


@pytest.mark.parametrize("order", [4, 64])
def test_qam_has_unit_power(order):
    symbols = qam_symbols(order, (20000,), Draws(0, [0]))
    assert len(np.unique(symbols.numpy())) == order
    assert_near(symbols.abs().square().mean(), 1, 0.02)


def test_independent_snapshots_have_the_given_covariance():
    assert_near(sampled(PRECODER @ PRECODER.mH, 100_000, 1)[0], random_beam(6), 0.02)


def test_simulate_gives_each_trial_from_its_seed_and_takes_an_empty_scene():
    scene = fd.Scene(fd.ULA(4), [fd.Target(10.0, 2.0)], slot=fd.SlotFormat(24, 3))
    few, more, other = (
        fd.simulate(scene, trials=trials, seed=seed).received for trials, seed in ((2, 1), (5, 1), (2, 2))
    )
    assert torch.allclose(few, more[:2], rtol=1e-9, atol=0) and not torch.allclose(few, other, rtol=0.1, atol=0)
    street = fd.simulate(replace(scene, targets=[], noise_dbm=30, clutter_db=20, leakage_db=20), trials=40)
    assert float(street.received.abs().square().mean()) == pytest.approx(201, rel=0.1)
    with pytest.raises(ValueError, match="limit is 8"):
        fd.simulate(scene, trials=10**9)
