import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.model import DISTRIBUTIONS, manifold
from fdisac_torch.slots.frame.virtual_array import ArrayPair, VirtualArray


@pytest.mark.parametrize("reciprocal", [False, True])
@pytest.mark.parametrize(
    ("rx", "tx"), [(fd.ULA(8), fd.ULA(5)), (fd.ULA(4), fd.ULA(3, 2.0)), (fd.ULA(6, 0.4), fd.ULA(3))]
)
def test_weighted_sums_equal_the_sum_over_every_ray(rx, tx, reciprocal):
    generator = torch.Generator().manual_seed(0)
    roots = [torch.randn(each.num_antennas, 20, dtype=torch.complex128, generator=generator) for each in (tx, rx)]
    beam, heard = (root @ root.mH for root in roots)
    array = VirtualArray(ArrayPair(rx, tx, reciprocal), beam, heard, beam)
    weights = torch.rand(3, manifold.grid_size(array), dtype=torch.float64, generator=generator)

    rays = array.response(manifold.circle(weights.shape[-1], weights.device))
    exact = torch.einsum("bs,si,sj->bij", weights.to(rays.dtype), rays, rays.conj())
    assert (array.model(DISTRIBUTIONS["uniform"]).matrices(weights) - exact).norm() < 1e-10 * exact.norm()
