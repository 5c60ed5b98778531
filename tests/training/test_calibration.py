import copy
from dataclasses import replace

import torch

from fdisac_torch.estimation import load_weights
from fdisac_torch.training.calibration import calibrated

SHIPPED = load_weights(None, torch.device("cpu"))
SMALL = replace(SHIPPED, domain=replace(SHIPPED.domain, num_antennas=(8, 16)))


def test_a_good_network_gets_weight_and_a_biased_one_does_not():
    biased = copy.deepcopy(SMALL.network)
    biased.head.bias[1:3] += 0.25
    assert calibrated(SMALL, 24).prior_weight >= 1
    assert calibrated(replace(SMALL, network=biased), 24).prior_weight < 1
