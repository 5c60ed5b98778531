import numpy as np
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


TURN = 2 * np.pi * np.arange(7) / 7
TABLE_DEG = np.arange(-60, 61, 2.0)
ARRAYS = {
    "sparse": fd.PlanarArray([0, 0.5, 2, 5, 6, 8.5]),
    "mirrored": fd.PlanarArray([-2.5, -1, -0.5, 0.5, 1, 2.5]),
    "ring": fd.PlanarArray(0.55 * np.c_[np.cos(TURN), np.sin(TURN)]),
    "measured": fd.MeasuredArray(
        TABLE_DEG, fd.ULA(8).steering(TABLE_DEG).numpy() * np.linspace(0.7, 1.2, 8) * 1j ** TURN[3]
    ),
}


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("method", ["zoubir", "dispare", "dspe", "capon", "music"])
def test_each_search_takes_any_array_that_sees_one_angle(method, name):
    covariance = sampled(exact_covariance(-12.0, 4.0, 25, ARRAYS[name]), 10000, 2)
    found = fd.baseline(method, covariance, array=ARRAYS[name], **KNOWN)
    # DSPE and MUSIC find no spread, and may settle anywhere on the target.
    assert_near(found.angle_deg, [[-12]] * 2, 4 if method in ("dspe", "music") else 0.3)
    assert method not in ("zoubir", "capon") or (found.spread_deg - 4).abs().max() < 0.7


def test_a_panel_is_refused():
    with pytest.raises(ValueError, match="elevation"):
        fd.baseline("zoubir", np.eye(9), array=fd.URA(3, 3), **KNOWN)
