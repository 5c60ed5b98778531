import pytest
import torch

from fdisac_torch.model import ULA, PlanarArray, manifold


@pytest.mark.parametrize(
    ("array", "dtype"),
    [(ULA(5), torch.float64), (PlanarArray([[x, 0] for x in (0, 0.5, 1.2, 1.6, 3)]), torch.complex128)],
)
def test_the_outer_table_gives_quadratic_forms_and_weighted_sums(array, dtype):
    generator = torch.Generator().manual_seed(0)
    steering, root = (torch.randn(size, 5, dtype=dtype, generator=generator) for size in (9, 5))
    matrix, weights, table = root @ root.mH, torch.rand(9, generator=generator).double(), manifold.outer_table(steering)
    torch.testing.assert_close(table @ manifold.as_rows(matrix), manifold.quadratic_forms(steering, matrix))
    torch.testing.assert_close(manifold.from_rows(weights @ table, array), (steering.T * weights) @ steering.conj())
