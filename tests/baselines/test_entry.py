import pytest

import fdisac_torch as fd
from tests.scenes import assert_near, exact_covariance, sampled

KNOWN = {"num_snapshots": 10000, "num_targets": 1, "sector_deg": (-25, 0), "grid_step_deg": 0.2}


@pytest.mark.parametrize(
    ("method", "snr_db", "limit"), [("dispare", 30, 0.25), ("capon", -2, 1.0), ("zoubir", 20, 0.5)]
)
def test_on_independent_snapshots_each_is_as_good_as_its_textbook_form(method, snr_db, limit):
    found = fd.baseline(method, sampled(exact_covariance(-12.0, 4.0, snr_db), 10000, 4), **KNOWN)
    assert_near([found.angle_deg, found.spread_deg - 16], [[[-12]] * 4] * 2, limit)


@pytest.mark.parametrize("method", ["zoubir", "dispare", "dspe", "capon", "music"])
def test_a_spectrum_peaks_at_the_target(method):
    found = fd.baseline(method, sampled(exact_covariance(-12.0, 1.0, 15), 10000, 1)[0], spectrum=True, **KNOWN)
    assert found.spectrum_db.shape == (len(found.grid_angle_deg), len(found.grid_spread_deg))
    assert_near([found.grid_angle_deg[found.spectrum_db.amax(-1).argmax()], found.angle_deg[0]], [-12, -12], 1.1)


def test_music_takes_any_array_and_the_others_say_that_they_do_not():
    array = fd.PlanarArray([0, 0.5, 2, 3])
    covariance = exact_covariance(-12.0, 0.0, array=array)
    assert_near(fd.baseline("music", covariance, array=array, **KNOWN).angle_deg, [-12], 0.11)
    with pytest.raises(ValueError, match="needs a ULA"):
        fd.baseline("zoubir", covariance, array=array, **KNOWN)
