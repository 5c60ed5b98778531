import copy
from dataclasses import replace

import torch

from fdisac_torch.estimation import load_weights
from fdisac_torch.training.calibration import calibrated
from fdisac_torch.training.simulated import SimulatedData

SHIPPED = load_weights(None, torch.device("cpu"))
SMALL = replace(SHIPPED, domain=replace(SHIPPED.domain, num_antennas=(8, 16)))


def test_a_good_network_gets_weight_and_a_biased_one_does_not():
    biased = copy.deepcopy(SMALL.network)
    biased.head.bias[1:3] += 0.25
    held_out = SimulatedData(SMALL.domain, 24).calibration()
    assert calibrated(SMALL, held_out).prior_weight >= 1
    assert calibrated(replace(SMALL, network=biased), held_out).prior_weight < 1
