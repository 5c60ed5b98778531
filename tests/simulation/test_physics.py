import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.simulation import Draws, dft_combiner, ensemble_covariance, even_precoder
from fdisac_torch.simulation.rays import draw_rays, radar_channel
from tests.reference import physics
from tests.reference.physics import CARRIER_HZ, LIGHT_SPEED
from tests.scenes import assert_near, complex_normal

LINE, SLOT = fd.ULA(12), fd.SlotFormat(32, 4, 125e6)
TARGET = fd.Target(40, 3, 0.3, 0.1)
MATRIX = complex_normal(np.random.default_rng(0), 4, 12) / np.sqrt(12)


@pytest.mark.parametrize(("spherical", "squint"), [(True, False), (False, True), (True, True)])
def test_the_channel_follows_each_rays_exact_paths(spherical, squint):
    scene = fd.Scene(LINE.through(MATRIX), [TARGET], slot=SLOT, reciprocal=True, spherical=spherical, squint=squint)
    rays = draw_rays(scene, torch.ones(1).double(), Draws(0, [0]))
    angle, delay, gain = (each[0, 0].numpy() for each in (rays.angle, rays.delay_s, rays.gain))
    offsets_hz = 125e6 * np.arange(32)[:, None]
    frequency_hz = CARRIER_HZ + squint * (offsets_hz - offsets_hz.mean())
    waves = physics.response(LINE.positions, angle, 0, delay * LIGHT_SPEED / 2 if spherical else np.inf, frequency_hz)
    expected = np.einsum("pr,pri,prj->pij", gain * np.exp(-2j * np.pi * offsets_hz * delay), waves @ MATRIX.T, waves)
    assert_near(radar_channel(scene, rays, 0)[0], expected, 1e-9)


@pytest.mark.parametrize("velocity_spread_mps", [0.0, 1.0])
def test_the_mean_of_many_slots_is_the_shaped_arrays_model(velocity_spread_mps):
    array = LINE.at_range(0.2, CARRIER_HZ).over_band(4e9, CARRIER_HZ).through(MATRIX)
    scene = fd.Scene(array, [fd.Target(40, 3, velocity_spread_mps=velocity_spread_mps)], 20, 30.0, slot=SLOT)
    mean = fd.simulate(scene, trials=150).covariance().mean(0)
    signal = physics.signature(LINE.positions, (40, 3), None, 0.2, 4e9, MATRIX)
    expected = 100 * 12 * signal + np.eye(4)
    assert_near(ensemble_covariance(scene, even_precoder(12)), expected, 1e-6)
    assert np.linalg.norm(mean - expected) < 0.05 * np.linalg.norm(expected)


def test_independent_snapshots_take_each_targets_own_range():
    scene = fd.Scene(LINE, [TARGET, fd.Target(-10, 1, 2.0, 0.0)], 0, 30.0, spherical=True)
    signal = sum(physics.signature(LINE.positions, *each) for each in (((40, 3), None, 0.3), ((-10, 1), None, 2.0)))
    assert_near(ensemble_covariance(scene, even_precoder(12)), 12 * signal + np.eye(12), 1e-8)


def test_the_combiner_takes_the_beams_around_the_target():
    combiner = dft_combiner(fd.Scene(LINE, [TARGET]), 3)
    assert_near(combiner @ combiner.mH, np.eye(3), 1e-12)
    assert (combiner @ LINE.steering(40.0)).norm() > 0.95


def test_a_ray_inside_the_aperture_is_refused():
    with pytest.raises(ValueError, match=r"spherical: .*inside the array's aperture"):
        fd.Scene(LINE, [fd.Target(0, 1, 1.0, 0.99)], spherical=True)
