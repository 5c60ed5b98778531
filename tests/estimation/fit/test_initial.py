from fdisac_torch.estimation.fit import initial_parameters
from tests.scenes import assert_near, exact_covariance, in_radians, observed

OBSERVATION = observed(exact_covariance(10.0, 8.0, 20)[None], 1000)
TOO_NARROW = OBSERVATION.model.layout.unpack(initial_parameters(OBSERVATION, in_radians([14], 1), in_radians([7], 1)))


def test_a_start_that_misses_an_edge_still_holds_all_the_signal():
    assert_near(TOO_NARROW.power * OBSERVATION.scale / 1600, [[1]], 0.01)


def test_its_floor_covers_what_it_does_not_explain():
    assert TOO_NARROW.floor > 3 * OBSERVATION.noise
