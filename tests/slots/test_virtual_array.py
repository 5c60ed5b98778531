import pytest
import torch
from torch.testing import assert_close

import fdisac_torch as fd
from fdisac_torch.estimation import observe
from fdisac_torch.estimation.fit import error_bars, initial_parameters, refine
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
    model = array.model(DISTRIBUTIONS["uniform"])
    assert (model.matrices(weights) - exact).norm() < 1e-10 * exact.norm()
    centre, spread = torch.rand(2, 3, 1, 2, dtype=torch.float64, generator=generator) / 4
    assert_close(model.folded().signatures(centre, spread), model.signatures(centre, spread))


@pytest.mark.parametrize("seed", range(3))
def test_a_panels_fit_and_error_bars_are_the_same_in_the_basis_of_its_elements(seed, monkeypatch):
    generator = torch.Generator().manual_seed(seed)
    roots = [torch.randn(size, 40, dtype=torch.complex128, generator=generator) for size in (4, 9, 16)]
    beam, heard, data = (root @ root.mH / 40 for root in roots)
    model = VirtualArray(ArrayPair(fd.URA(3, 3), fd.URA(2, 2), True), beam, heard, beam).model(DISTRIBUTIONS["uniform"])
    centre, spread = torch.rand(2, 1, 2, 2, dtype=torch.float64, generator=generator) / 4
    covariance = data + 50 * model.signatures(centre, spread).sum(1)

    def solved():
        observation = observe(model, covariance, centre.new_tensor([4]))
        fit = refine(torch.arange(1), observation, initial_parameters(observation, centre, spread))
        return fit.parameters, tuple(error_bars(fit)), vars(fit.residual)

    assert model.unmixed() is not None
    unmixed = solved()
    monkeypatch.setattr(type(model), "unmixed", lambda _: None)
    assert_close(unmixed, solved(), rtol=1e-5, atol=1e-7)
