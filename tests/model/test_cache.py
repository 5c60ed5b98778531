import gc

import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.coarse.fft import BeamTables
from fdisac_torch.model import ShortLived, cached_tables
from fdisac_torch.model.cache import MOST_OWN_TABLES
from tests.scenes import exact_covariance


@pytest.mark.parametrize("array", [fd.ULA(4), ShortLived()])
@pytest.mark.parametrize("table", [torch.ones(3), None])
def test_a_table_is_built_once_for_each_argument(array, table):
    built = []

    @cached_tables
    def build(_, size):
        built.append(size)
        return table

    assert all(build(array, size) is table for size in (1, 2, 1, 2))
    assert built == [1, 2]


def test_a_sector_that_moves_with_every_call_does_not_pile_up_tables():
    def live_tables():
        return sum(type(each) is BeamTables for each in gc.get_objects())

    covariance = exact_covariance([20.0], 2.0)
    before = live_tables()
    for low in range(3 * MOST_OWN_TABLES):
        fd.estimate(covariance, num_snapshots=1000, num_targets=1, refine=None, sector_deg=(-low, 40))
    assert live_tables() - before <= MOST_OWN_TABLES
