import numpy as np
import pytest

import fdisac_torch as fd
from tests.reference import signature
from tests.scenes import assert_near, complex_normal, exact_covariance, random_beam, sampled

TURN = 2 * np.pi * np.arange(12) / 12
CIRCLE = 0.9 * np.stack([np.cos(TURN), np.sin(TURN)], -1)


def circle_steering(angle):
    return np.exp(2j * np.pi * np.stack([np.sin(angle), np.cos(angle)], -1) @ CIRCLE.T) / np.sqrt(12)


def test_a_wide_spacing_warns_of_aliasing_and_narrows_the_search():
    array = fd.ULA(8, spacing=1.0)
    with pytest.warns(fd.AliasingWarning, match="30.0"):
        found = fd.estimate(exact_covariance(12.0, 2.0, array=array), num_snapshots=1000, array=array)
    assert_near(found.angle_deg, [12], 0.01)


def test_planar_signature_equals_direct_integration():
    beam, (offsets, probabilities) = random_beam(12), signature.quadrature("uniform")
    expected = signature.weighted_rays(circle_steering(np.radians(140 + 6 * offsets)), probabilities, beam)
    assert_near(fd.target_covariance(fd.PlanarArray(CIRCLE), 140, 6, beam), expected, 1e-9)


@pytest.mark.parametrize("refine", ["ml", "wls"])
@pytest.mark.parametrize(
    ("positions", "angles"),
    [(CIRCLE, [-120.0, 35.0]), (CIRCLE, [10.0, 179.0]), (0.5 * np.array([0, 1, 4, 10, 12, 17]), [-30.0, 15.0])],
    ids=["circle", "behind", "sparse"],
)
def test_other_arrays_find_and_count_their_targets(positions, angles, refine):
    array = fd.PlanarArray(positions)
    covariance = sampled(exact_covariance(angles, [4.0, 2.0], 15, array), 5000, 1)[0]
    found = fd.estimate(covariance, num_snapshots=5000, array=array, refine=refine)
    assert_near(found.angle_deg, angles, 0.2)
    assert_near(found.spread_deg, [4, 2], 0.3)


def measured_table(true_steering, angle_deg, noise):
    """Coupled elements with a pattern, measured with noise and with no phase reference."""
    rng = np.random.default_rng(3)
    size = true_steering(np.zeros(1)).shape[-1]
    coupling = np.eye(size) + 0.15 * complex_normal(rng, size, size) / np.sqrt(size)

    def response(angle):
        return (1.2 + 0.5 * np.cos(angle))[:, None] * true_steering(angle) @ coupling

    table = response(np.radians(angle_deg)) + noise * complex_normal(rng, len(angle_deg), size)
    return response, 37 * table * np.exp(2j * np.pi * rng.uniform(size=(len(table), 1)))


@pytest.mark.parametrize("noise", [0.0, 0.003])
@pytest.mark.parametrize(
    ("true_steering", "angle_deg", "angles"),
    [
        (circle_steering, np.arange(0, 360, 3.0), [-100.0, 40.0]),
        (circle_steering, np.arange(-180, 181, 2.0), [-100.0, 40.0]),
        (lambda angle: signature.steering(16, angle), np.arange(60, -61, -1.0), [-35.0, 20.0]),
    ],
    ids=["circle", "both ends", "sector"],
)
def test_a_measured_table_serves_as_an_array(true_steering, angle_deg, angles, noise):
    response, table = measured_table(true_steering, angle_deg, noise)
    offsets, probabilities = signature.quadrature("uniform")
    size = table.shape[1]
    targets = [
        signature.weighted_rays(response(np.radians(a + 4 * offsets)), probabilities, np.eye(size)) for a in angles
    ]
    array = fd.MeasuredArray(angle_deg, table)
    found = fd.estimate(20 * sum(targets) + np.eye(size), num_snapshots=1000, array=array)
    assert_near(found.angle_deg, angles, 0.15)
    assert_near(found.spread_deg, [4, 4], 0.2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.ULA(1), "num_antennas must be from 2 to 512"),
        (lambda: fd.ULA(8, 0), "spacing must be positive"),
        (lambda: fd.PlanarArray(np.ones((4, 3))), r"must be \[N, 2\]"),
        (lambda: fd.PlanarArray(np.ones((4, 2))), "one place"),
        (lambda: fd.MeasuredArray(np.arange(9), np.ones((4, 9))), r"steering \[A, N\]"),
        (lambda: fd.MeasuredArray(np.arange(-60, 60, 10), fd.ULA(32).steering(np.arange(-60, 60, 10))), "beamwidth"),
    ],
)
def test_bad_arrays_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
