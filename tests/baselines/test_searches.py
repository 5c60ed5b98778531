import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.baselines import searches
from fdisac_torch.baselines.grid import SearchGrid, even_steps
from fdisac_torch.estimation.observation import observe
from fdisac_torch.model import manifold
from fdisac_torch.model.covariance import SignatureModel
from tests.reference import signature
from tests.scenes import ULA16, assert_near, directed_precoder, exact_covariance, random_beam, rmse, sampled, slots_of

CPU, SECTOR = torch.device("cpu"), (-0.7, 0.7)
MODEL = SignatureModel.build(ULA16, torch.from_numpy(random_beam(16)), "uniform", CPU)
GRID = SearchGrid.with_step(MODEL, SECTOR, 0.25)


def observed(covariance, snapshots):
    return observe(MODEL, covariance, torch.full((len(covariance),), float(snapshots)).double(), None, SECTOR)


@pytest.mark.parametrize("reused", [True, False])
def test_the_grids_fast_forms_equal_the_matrix_products(reused):
    grid, weight = SearchGrid.with_step(MODEL, SECTOR, 5, reused=reused), exact_covariance(5.0, 9.0).numpy()
    psi = signature.by_integration(16, float(grid.angles[3]), float(grid.spreads[1]), random_beam(16))
    psi /= np.trace(psi)
    working = manifold.to_working_basis(ULA16, torch.from_numpy(weight)).real[None]
    found = [form(working)[0, 3, 1] for form in (grid.trace_with, grid.square_trace_with, grid.trace_of_square)]
    assert_near(
        found, [np.trace(each).real for each in (weight @ psi, psi @ weight @ psi, weight @ psi @ weight @ psi)], 1e-9
    )


@pytest.mark.parametrize(("name", "tolerance"), [("zoubir", 0.5), ("dispare", 1.2), ("capon", 0.5)])
def test_each_search_finds_spread_targets(name, tolerance):
    covariance = sampled(exact_covariance([-20.0, 15.0], [2.0, 4.0], 25, tx_covariance=random_beam(16)), 10000, 2)
    angle, spread = searches.search(searches.GRID_SEARCHES[name], GRID, observed(covariance, 10000), 2)
    angle, order = angle.sort(-1)
    assert_near(angle.rad2deg(), [[-20, 15]] * 2, tolerance)
    assert_near(spread.gather(-1, order).rad2deg(), [[2, 4]] * 2, 2 * tolerance)


def test_dspe_and_music_find_point_targets():
    observation = observed(sampled(exact_covariance([-20.0, 15.0], 0.0, 10), 1000, 1), 1000)
    for angle, _ in (
        searches.dspe(GRID, observation, 2),
        searches.music(even_steps(SECTOR, 0.1, CPU), observation, 2),
    ):
        assert_near(angle.sort().values.rad2deg(), [[-20, 15]], 0.25)


@pytest.mark.parametrize("snr_db", [0, 20])
def test_pruning_leaves_generalized_capons_answer_unchanged(snr_db):
    precoder = torch.from_numpy(np.linalg.cholesky(random_beam(16)))
    observation = observed(slots_of([(10, 4)], snr_db, 3, precoder).covariance(), 2772)
    pruned, exhaustive = (
        each(GRID, observation, 1) for each in (searches.generalized_capon, searches.exhaustive_capon)
    )
    assert_near(torch.cat(pruned), torch.cat(exhaustive), 1e-12)


def test_the_signal_subspace_is_sized_from_the_data():
    covariance = torch.cat([sampled(exact_covariance(0.0, spread, 20), 10000, 1) for spread in (0.0, 10.0)])
    point, wide = 16 - searches.noise_projector(observed(covariance, 10000), 1).diagonal(dim1=1, dim2=2).sum(-1)
    assert round(float(point)) == 1 and wide > 4


SPARSE = fd.PlanarArray([0, 0.5, 2, 5, 6, 8.5])
SPARSE_GRID = SearchGrid.with_step(SignatureModel.build(SPARSE, None, "uniform", CPU), SECTOR, 5)


def test_the_fast_forms_hold_on_an_array_without_symmetry():
    grid, weight = SPARSE_GRID, exact_covariance(5.0, 9.0, array=SPARSE)
    psi = fd.target_covariance(SPARSE, grid.angles[3].rad2deg(), grid.spreads[1].rad2deg())
    found = [form(weight[None])[0, 3, 1] for form in (grid.trace_with, grid.square_trace_with, grid.trace_of_square)]
    products = (weight @ psi, psi @ weight @ psi, weight @ psi @ weight @ psi)
    assert_near(found, [each.trace().real for each in products], 1e-6)


def test_fading_is_recognised_on_an_array_without_symmetry():
    independent = sampled(exact_covariance(10.0, 4.0, array=SPARSE), 2772, 10)
    covariance = torch.cat([independent, slots_of([(10, 4)], 10, 10, array=SPARSE).covariance()])
    observation = observe(SignatureModel.build(SPARSE, None, "uniform", CPU), covariance, torch.full((20,), 2772.0))
    is_unfaded = searches._is_unfaded(SPARSE_GRID, observation)
    assert is_unfaded[:10].all() and is_unfaded[10:].sum() <= 3


@pytest.mark.parametrize(("name", "limit"), [("zoubir", 1.2), ("capon", 2.0)])
def test_a_target_at_the_edge_of_the_beam_is_not_widened_into_the_dark(name, limit):
    precoder = directed_precoder(22.5, 1.0)
    covariance = slots_of([(20, 3)], -3, 30, precoder).covariance()
    known = {"num_snapshots": 2772, "num_targets": 1, "tx_covariance": precoder @ precoder.mH}
    assert rmse(fd.baseline(name, covariance, grid_step_deg=0.25, sector_deg=(0, 40), **known).angle_deg, 20) < limit
