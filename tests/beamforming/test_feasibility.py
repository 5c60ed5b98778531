from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from fdisac_torch.beamforming import feasibility
from fdisac_torch.beamforming.link import ScaledLink
from fdisac_torch.beamforming.results import SolverError


def link_of(gain):
    """One user who asks for an SINR of 3, which takes a load of 3 / gain."""
    return ScaledLink(np.array([[np.sqrt(gain), 0j]]), np.array([3.0]), np.zeros((0, 2), complex))


def test_an_inaccurate_optimum_counts_only_if_its_beam_or_the_dual_settles_it(monkeypatch):
    assert feasibility.least_load(link_of(2)) == pytest.approx(1.5, rel=1e-5)
    solve = feasibility.solve
    monkeypatch.setattr(feasibility, "solve", lambda problem: solve(problem) and cp.OPTIMAL_INACCURATE)
    assert feasibility.least_load(link_of(12)) == pytest.approx(0.25, rel=1e-5)
    assert feasibility.least_load(link_of(2)) == pytest.approx(1.5)
    with pytest.raises(SolverError, match="not known"):  # the dual knows nothing of the SI limit
        feasibility.least_load(replace(link_of(12), si=np.array([[10, 0j]])))
