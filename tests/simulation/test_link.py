import numpy as np
import torch

import fdisac_torch as fd
from fdisac_torch.beamforming.metrics import si_power
from fdisac_torch.simulation.draws import Draws
from fdisac_torch.simulation.link import Link
from fdisac_torch.simulation.scene import Scene, Target
from fdisac_torch.simulation.self_interference import FrontEnd, draw_leakage
from fdisac_torch.simulation.slot import simulate_slots
from tests.scenes import QUICK_SLOT, ULA16, assert_near, rmse

WAVELENGTH_M = QUICK_SLOT.wavelength_m


def leakage_of(**front_end):
    return draw_leakage(FrontEnd(**front_end), ULA16, WAVELENGTH_M, Draws(0, [0]))


def test_users_have_free_space_loss():
    channels = Link().user_channels(ULA16, WAVELENGTH_M, torch.device("cpu"))
    assert_near(20 * channels.abs().log10(), np.full((2, 16), -95.37), 0.01)  # 50 m at 28 GHz


def test_each_tap_cancels_one_path():
    leakage = leakage_of(taps_per_chain=5)
    changed = leakage.residual != leakage.channel
    assert (changed.sum(-1) == 5).all()
    assert leakage.residual[changed].abs().max() < 0.15 * leakage.channel[changed].abs().min()


def test_a_beam_that_breaks_the_si_limit_harms_the_estimate():
    leakage, scene = leakage_of(si_limit_dbm=-76.0), Scene(ULA16, (Target(20, 3),), 0, slot=QUICK_SLOT)
    limit_w, errors, si = 10**-10.6, [], []
    for channel in (leakage.known_residual, None):
        beam = fd.design_beamformer(ULA16, 20, 3, si_channel=channel, si_limit_w=limit_w / 3)
        covariance = leakage.receive(simulate_slots(scene, beam.precoder, Draws(0, range(20)))).covariance()
        found = fd.estimate(
            covariance, num_snapshots=2772, num_targets=1, tx_covariance=beam.tx_covariance, refine="wls"
        )
        errors.append(rmse(found.angle_deg, 20))
        si.append(si_power(leakage.residual, beam.precoder).max())
    assert si[0] < limit_w < si[1] / 10
    assert errors[1] > 2 * errors[0]
