"""Spherical waves, a band and a matrix, against exact path lengths."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import fdisac_torch as fd
from fdisac_torch.model import build_model, manifold
from tests.reference import physics
from tests.reference.physics import CARRIER_HZ
from tests.scenes import assert_near, complex_normal, random_beam

TURN = 2 * np.pi * np.arange(7) / 7
ARRAYS = {
    "line": fd.ULA(12),
    "sparse": fd.PlanarArray([0, 0.5, 1.5, 3.0, 4.5, 5.0]),
    "ring": fd.PlanarArray(0.6 * np.c_[np.cos(TURN), np.sin(TURN)]),
    "panel": fd.URA(3, 3),
}
EFFECTS = [each for size in (1, 3) for each in itertools.combinations(("range_m", "bandwidth_hz", "matrix"), size)]


def effects_for(array, names):
    matrix = complex_normal(np.random.default_rng(1), 4, array.num_antennas)
    return {name: {"range_m": 0.2, "bandwidth_hz": 3e9, "matrix": matrix}[name] for name in names}


def shaped(array, effects):
    for name, value in effects.items():
        method = {"range_m": array.at_range, "bandwidth_hz": array.over_band}.get(name)
        array = array.through(value) if method is None else method(value, CARRIER_HZ)
    return array


def assert_close(found, expected):
    assert np.linalg.norm(np.asarray(found) - expected) < 1e-9 * np.linalg.norm(expected)


@pytest.mark.parametrize("names", EFFECTS, ids="+".join)
@pytest.mark.parametrize("kind", ARRAYS)
@pytest.mark.parametrize("has_beam", [False, True])
def test_the_signature_equals_the_integral_over_exact_paths(kind, names, has_beam):
    plain = ARRAYS[kind]
    effects = effects_for(plain, names)
    beam = random_beam(plain.num_antennas) if has_beam else None
    heights = {"elevation_deg": -15.0, "elevation_spread_deg": 3.0} if plain.axes == 2 else {}
    found = fd.target_covariance(shaped(plain, effects), 40.0, 5.0, beam, **heights)
    assert_close(found, physics.signature(plain.positions, (40, 5, *heights.values()), beam, **effects))


@given(st.floats(-90, 90), st.floats(0, 10), st.floats(0.081, 50), st.floats(0, 8e9))
def test_it_does_so_from_the_edge_of_the_aperture_to_the_far_field(angle, spread, range_m, bandwidth_hz):
    effects = {"range_m": range_m, "bandwidth_hz": bandwidth_hz}
    found = fd.target_covariance(shaped(fd.ULA(4, 2.5), effects), angle, spread)
    assert_close(found, physics.signature(fd.ULA(4, 2.5).positions, (angle, spread), **effects))


@pytest.mark.parametrize("names", EFFECTS, ids="+".join)
def test_the_folded_model_and_its_slopes_equal_the_plain_ones(names):
    array = shaped(ARRAYS["line"], effects_for(ARRAYS["line"], names))
    model = build_model(array, torch.from_numpy(random_beam(12)), "uniform", torch.device("cpu"))
    place = torch.tensor([[[0.6]]]).double(), torch.tensor([[[0.003]]]).double()
    plain, folded = (each.matrices(each.ray_weights_and_slopes(*place)) for each in (model, model.folded()))
    assert_close(folded, plain.numpy())


def test_the_order_of_the_three_methods_does_not_matter():
    effects = effects_for(ARRAYS["line"], EFFECTS[-1])
    arrays = {shaped(ARRAYS["line"], dict(order)) for order in itertools.permutations(effects.items())}
    assert len(arrays) == 1


def test_two_matrices_multiply_and_a_measured_array_takes_one():
    angles = np.arange(-60.0, 61, 2)
    measured = fd.MeasuredArray(angles, fd.ULA(6).steering(angles))
    first, second = (complex_normal(np.random.default_rng(0), *shape) for shape in ((4, 6), (3, 4)))
    found = fd.target_covariance(measured.through(first).through(second), 10.0, 4.0)
    assert_near(found, physics.signature(fd.ULA(6).positions, (10, 4), matrix=second @ first), 1e-4)


@pytest.mark.parametrize("names", EFFECTS, ids="+".join)
def test_the_bound_equals_that_of_finite_differences(names):
    plain, beam = ARRAYS["line"], random_beam(12)
    effects = effects_for(plain, names)

    def covariance(angle, spread, log_power):
        signal = np.exp(log_power) * physics.signature(plain.positions, (angle, spread), beam, **effects)
        return signal + np.eye(len(signal))

    truth = np.array([30.0, 4.0, np.log(20)])
    slopes = [(covariance(*truth + step) - covariance(*truth - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    white = np.linalg.solve(covariance(*truth), np.array(slopes))
    expected = np.sqrt(np.diag(np.linalg.inv(100 * np.einsum("aij,bji->ab", white, white).real)))
    bound = fd.cramer_rao_bound(shaped(plain, effects), 30.0, 4.0, 20.0, num_snapshots=100, tx_covariance=beam)
    np.testing.assert_allclose([bound.angle_deg.item(), bound.spread_deg.item()], expected[:2], rtol=1e-5)


@pytest.mark.parametrize("kind", ["sparse", "ring"])
def test_a_few_rays_serve_any_array(kind):
    rays = build_model(ARRAYS[kind], None, "uniform", torch.device("cpu")).as_few_rays().rays
    assert len(rays) < (0.4 if kind == "sparse" else 0.8) * manifold.grid_size(ARRAYS[kind])


MEASURED = fd.MeasuredArray(np.arange(-60.0, 61, 5), fd.ULA(4).steering(np.arange(-60.0, 61, 5)))


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: fd.ULA(64).at_range(0.3, 28e9), "inside the array's aperture of 0.337 m"),
        (lambda: fd.ULA(8).at_range(-1, 28e9), "range_m must be positive"),
        (lambda: fd.ULA(8).at_range(5, 28), "carrier_hz must be at least"),
        (lambda: fd.ULA(8).over_band(57e9, 28e9), "wider than twice the carrier"),
        (lambda: fd.ULA(8).over_band(np.nan, 28e9), "bandwidth_hz must be a finite number"),
        (lambda: fd.ULA(8).at_range(5, 28e9).over_band(1e9, 60e9), "already has the carrier"),
        (lambda: MEASURED.at_range(5, 28e9), "at_range needs the antennas' positions"),
        (lambda: fd.ULA(8).through(np.eye(8)[:, :3]), r"matrix must be \[chains, 8\]"),
        (lambda: fd.ULA(8).through(np.ones(8)), r"matrix must be \[chains, 8\]"),
        (lambda: fd.ULA(8).through(np.eye(8)[[0, 1, 1]]), "3 rows but rank 2"),
        (lambda: fd.ULA(8).through(np.full((2, 8), np.nan)), "matrix contains NaN"),
        (lambda: fd.target_covariance(fd.URA(20, 20).at_range(5, 28e9), 0, 1), "too large for at_range"),
    ],
)
def test_bad_input_is_named(job, message):
    with pytest.raises(ValueError, match=message):
        job()
