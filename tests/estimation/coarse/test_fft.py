import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.coarse.fft import fft_spectrum
from fdisac_torch.estimation.coarse.peaks import prominent_peaks
from fdisac_torch.model import manifold
from fdisac_torch.model.covariance import SignatureModel
from tests.reference import estimators, signature
from tests.scenes import assert_near, directed_precoder, exact_covariance, random_beam, rmse, slots_of

ARRAY, BEAM = fd.ULA(8), random_beam(8)
WEIGHT = np.linalg.matrix_power(np.linalg.inv(exact_covariance(12.0, 4.0, 5, ARRAY).numpy()), 2)


def spectrum_of(distribution, size):
    model = SignatureModel.build(ARRAY, torch.from_numpy(BEAM), distribution, torch.device("cpu"))
    weight = manifold.to_working_basis(ARRAY, torch.from_numpy(WEIGHT)).real[None]
    return fft_spectrum(model, weight, (-0.6, 0.9), size)


def test_box_sums_equal_the_brute_force_spectrum():
    spectrum, step = spectrum_of("uniform", 256), 2 * np.pi / 256
    for row, angle in enumerate(spectrum.angles.numpy()):
        for half_width, cost in enumerate(spectrum.cost[0, row]):
            rays = signature.steering(8, angle + step * np.arange(-half_width, half_width + 1))
            assert_near(cost, estimators.spectrum(WEIGHT, signature.weighted_rays(rays, 1, BEAM)), 1e-9)


@pytest.mark.parametrize("distribution", ["uniform", "gaussian", "laplacian"])
def test_the_spectrum_approaches_that_of_the_continuous_density(distribution):
    spectrum = spectrum_of(distribution, 2048)
    for row in (40, 265, 400):
        for column in (len(spectrum.spreads) // 2, -1):
            at = float(spectrum.angles[row]), float(spectrum.spreads[column])
            expected = estimators.spectrum(WEIGHT, signature.by_integration(8, *at, BEAM, distribution))
            assert float(spectrum.cost[0, row, column]) == pytest.approx(expected, rel=0.03)


def test_a_directed_beam_does_not_draw_the_search_to_its_nulls():
    precoder = directed_precoder([-10.0, 30.0], 4.0)
    beam = precoder @ precoder.mH
    covariance = exact_covariance([-10.0, 30.0], 3.0, 0, tx_covariance=beam)
    found = fd.estimate(covariance, num_snapshots=10000, num_targets=2, tx_covariance=beam, refine=None)
    assert_near(found.angle_deg, [-10, 30], 0.7)


def test_a_target_above_the_noise_is_not_sized_too_narrow():
    found = fd.estimate(exact_covariance(10.0, 5.0, -8), num_snapshots=2772, num_targets=1, refine=None)
    assert found.spread_deg.item() > 3.7


def test_neighbours_keep_to_their_own_peaks():
    covariance = slots_of([(-5, 3), (5, 2)], 10, 40).covariance()
    assert rmse(fd.estimate(covariance, num_snapshots=2772, num_targets=2, refine=None).angle_deg, [-5, 5]) < 1


def test_ripples_on_one_peak_lose_to_a_lower_separate_one():
    index, prominence = prominent_peaks(torch.tensor([[0.0, 9, 8, 10, 0, 4, 0]]), 2, 7)
    assert index.tolist() == [[3, 5]]
    assert prominence.tolist() == [[10, 4]]
