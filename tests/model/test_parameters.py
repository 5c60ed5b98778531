import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from fdisac_torch.model.parameters import Layout, TrustRegion
from tests.scenes import assert_near

LAYOUTS = {2: Layout(extended=False), 3: Layout(), 5: Layout(axes=2)}


@pytest.mark.parametrize("per_target", LAYOUTS)
@given(count=st.integers(0, 4), seed=st.integers(0, 99))
def test_a_vector_unpacks_to_what_was_packed_and_stays_in_bounds(per_target, count, seed):
    layout, generator = LAYOUTS[per_target], torch.Generator().manual_seed(seed)
    centre, spread = 0.1 + 0.5 * torch.rand(2, 3, layout.axes, count, generator=generator).double()
    power, floor = centre[:, 0] + 1, torch.ones(3).double()
    parameters = layout.pack(power, centre, spread, floor)
    assert parameters.shape == (3, per_target * count + 1) and layout.count(parameters) == count
    for found, packed in zip(layout.unpack(parameters), (power, centre, spread * layout.extended, floor), strict=True):
        assert_near(found, packed, 2e-5)
    lowest, highest = layout.bounds(count, [(-1, 1)] * layout.axes, torch.stack([floor / 2, floor * 2]))
    assert ((lowest <= parameters) & (parameters <= highest)).all()
    assert_near(TrustRegion(layout, 0.1)(parameters, 0 * parameters), parameters, 1e-12)
