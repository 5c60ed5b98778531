import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import fdisac_torch as fd
from fdisac_torch.model import manifold
from fdisac_torch.model.covariance import SignatureModel
from tests.reference import estimators, signature
from tests.scenes import assert_near, random_beam

CPU = torch.device("cpu")
DISTRIBUTIONS = ["uniform", "gaussian", "laplacian"]
scenes = given(st.integers(2, 40), st.floats(-90, 90), st.floats(0, 20), st.sampled_from(DISTRIBUTIONS))


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize(
    ("size", "spacing", "angle", "spread"),
    [(2, 0.5, 10, 5), (7, 0.3, -65, 12), (16, 0.5, 20, 3), (33, 0.5, 5, 0), (64, 0.45, -40, 2)],
)
def test_signature_equals_direct_integration(size, spacing, angle, spread, distribution):
    beam = random_beam(size)
    expected = signature.by_integration(size, *np.radians([angle, spread]), beam, distribution, spacing)
    assert_near(fd.target_covariance(fd.ULA(size, spacing), angle, spread, beam, distribution), expected, 1e-9)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_signature_and_jacobian_equal_the_literal_mst_and_the_appendix(distribution):
    array, beam, (angle, spread) = fd.ULA(6), random_beam(6), np.radians([25.0, 4.0])
    expected, by_angle, by_spread = signature.by_mst(6, angle, spread, beam, distribution)
    assert_near(fd.target_covariance(array, 25.0, 4.0, beam, distribution), expected, 1e-9)

    model = SignatureModel.build(array, torch.from_numpy(beam), distribution, CPU)
    weights = model.ray_weights_and_slopes(torch.tensor([[[angle]]]), torch.tensor([[[spread**2]]]))
    slopes = manifold.to_antenna_basis(array, model.matrices(weights))[0, :, 0]
    assert_near(slopes[1], by_angle, 1e-7)
    assert_near(slopes[2] * 2 * spread, by_spread, 1e-7)


def test_signature_is_differentiable_in_every_input():
    def signature_of(angle, spread, precoder):
        return fd.target_covariance(fd.ULA(3), angle, spread, precoder @ precoder.mH)

    inputs = (torch.tensor(12.0).double(), torch.tensor(3.0).double(), torch.from_numpy(random_beam(3)))
    assert torch.autograd.gradcheck(signature_of, [each.requires_grad_() for each in inputs])


def test_sampling_matrix_is_the_jacobi_anger_series():
    array = fd.ULA(16)
    assert_near(manifold.sampling_matrix(array, CPU), signature.sampling_matrix(16, array.num_modes()), 1e-12)


@pytest.mark.parametrize(("size", "tolerance"), [(16, 1e-4), (32, 1e-10), (64, 1e-10)])
def test_modes_meet_the_tolerance_without_waste(size, tolerance):
    def worst_error(modes):
        angles = np.linspace(-np.pi, np.pi, 999)
        series = np.exp(1j * np.outer(angles, np.arange(-modes, modes + 1))) @ signature.sampling_matrix(size, modes).T
        return np.abs(series - signature.steering(size, angles)).max() * np.sqrt(size)

    modes = fd.ULA(size, tolerance=tolerance).num_modes()
    assert worst_error(modes) < tolerance < worst_error(modes - 3)


@scenes
def test_signature_is_hermitian_and_positive_semi_definite(size, angle, spread, distribution):
    found = fd.target_covariance(fd.ULA(size), angle, spread, random_beam(size), distribution)
    assert_near(found, found.mH.resolve_conj(), 1e-12)
    assert torch.linalg.eigvalsh(found).min() > -1e-11


@scenes
def test_mirroring_the_scene_conjugates_the_signature(size, angle, spread, distribution):
    array, beam = fd.ULA(size), random_beam(size)
    mirrored = fd.target_covariance(array, -angle, spread, beam.conj(), distribution)
    assert_near(mirrored, fd.target_covariance(array, angle, spread, beam, distribution).numpy().conj(), 1e-11)


@given(st.lists(st.tuples(st.floats(-90, 90), st.floats(0, 20)), min_size=1, max_size=4), st.floats(-15, 15))
def test_a_batch_in_another_unit_equals_one_by_one(targets, log_unit):
    array, beams = fd.ULA(5), np.stack([random_beam(5, seed) for seed in range(len(targets))])
    together = fd.target_covariance(array, *np.transpose(targets), beams * 10**log_unit) / 10**log_unit
    for found, target, beam in zip(together, targets, beams, strict=True):
        assert_near(found, fd.target_covariance(array, *target, beam), 1e-11)


def test_a_reciprocal_channel_is_the_model_with_the_transmit_antennas_reversed():
    beam, (offsets, probabilities) = random_beam(8), signature.quadrature("uniform")
    vectors = signature.steering(8, np.radians(30 + 5 * offsets))
    channels = vectors[:, :, None] * vectors[:, None]  # a aᵀ
    expected = np.einsum("r,rij->ij", probabilities, channels @ beam @ channels.conj().mT)
    assert_near(fd.target_covariance(fd.ULA(8), 30, 5, beam[::-1, ::-1]), expected, 1e-9)


def test_bound_equals_the_fisher_information_of_the_reference():
    beam, angles, spreads, powers = random_beam(6), [-20.0, 25.0], [3.0, 6.0], [40.0, 9.0]
    model = estimators.covariance_and_derivatives(6, np.radians(angles), np.radians(spreads), powers, 2.0, beam)
    found = fd.cramer_rao_bound(
        fd.ULA(6), angles, spreads, powers, num_snapshots=300, noise_power=2, tx_covariance=beam
    )
    stds = torch.cat([found.angle_deg.deg2rad(), found.spread_deg.deg2rad(), found.power])
    np.testing.assert_allclose(stds, estimators.bound(*model, 300), rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((16, 0, 1), "array must be"),
        ((fd.ULA(4), np.nan, 1), "angle_deg contains NaN"),
        ((fd.ULA(4), 0, -1), "spread_deg must not be negative"),
        ((fd.ULA(4), [0, 1, 2], [1, 2]), "batch shapes"),
        ((fd.ULA(4), 0, 1, np.eye(5)), "tx_covariance is 5 x 5"),
        ((fd.ULA(4), 0, 1, None, "cauchy"), "distribution must be one of"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fd.target_covariance(*arguments)


def test_an_even_beam_takes_a_shorter_series_for_the_same_signature():
    model = SignatureModel.build(fd.ULA(16), None, "uniform", torch.device("cpu"))
    centre, spread = torch.tensor([[[0.4, -1.2]], [[0.05, 0.0]]]).double()[:, None]
    assert len(model.folded().to_weights) == 2 * (model.array.num_modes(2) + 1)
    torch.testing.assert_close(
        model.folded().signatures(centre, spread), model.signatures(centre, spread), rtol=0, atol=1e-11
    )


def test_a_line_under_several_beams_is_fitted_by_its_lags():
    precoders = torch.randn(3, 16, 4, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    model = SignatureModel.build(fd.ULA(16), precoders @ precoders.mH, "uniform", torch.device("cpu"))
    centre, spread = torch.tensor([[[0.4, -1.2]], [[0.05, 0.0]]]).double()[:, None].expand(-1, 3, -1, -1)
    by_lags = model.folded()
    weights = by_lags.ray_weights(centre, spread)
    assert weights.shape[-1] == 2 * 31
    torch.testing.assert_close(by_lags.matrices(weights), model.signatures(centre, spread))
    torch.testing.assert_close(weights @ by_lags.ray_traces(), model.ray_weights(centre, spread) @ model.ray_traces())


def test_the_parts_of_a_batch_share_its_maps_to_few_rays():
    precoders = torch.randn(3, 8, 4, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    model = SignatureModel.build(fd.ULA(8), precoders @ precoders.mH, "uniform", torch.device("cpu"))
    kept = model.with_few_rays()
    items = torch.tensor([2, 2, 0])
    _, maps, beam = kept.take(items).as_few_rays()
    assert maps is kept.as_few_rays().maps
    torch.testing.assert_close(maps[beam], model.take(items).as_few_rays().maps)
