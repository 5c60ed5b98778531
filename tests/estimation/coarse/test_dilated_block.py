import pytest
import torch
from torch.nn.functional import silu

from fdisac_torch.estimation.coarse import dilated_block
from fdisac_torch.estimation.coarse.dilated_block import DilatedBlock, items_at_once

WIDTH = 6
FULL = items_at_once(16)


def by_rolling(block, hidden):
    normed = block.norm(hidden)
    tapped = torch.cat([normed.roll(block.dilation, 1), normed, normed.roll(-block.dilation, 1)], -1)
    return hidden + block.mix(silu(block.taps(tapped)))


@pytest.mark.parametrize("batch", [1, FULL])
@pytest.mark.parametrize("dilation", [1, 3, 16, 37])
def test_small_and_large_batches_give_the_circular_convolution_and_its_gradients(batch, dilation):
    torch.manual_seed(dilation)
    block = DilatedBlock(WIDTH, dilation)
    hidden = torch.randn(batch, 16, WIDTH, requires_grad=True)
    direction = torch.randn_like(hidden) / batch
    found = block(hidden)
    expected = by_rolling(block, hidden)
    torch.testing.assert_close(found, expected)
    inputs = [hidden, *block.parameters()]
    slopes = [torch.autograd.grad(each, inputs, direction) for each in (found, expected)]
    torch.testing.assert_close(*slopes)


@pytest.mark.parametrize(("batch", "unused"), [(1, "conv2d"), (FULL - 1, "conv2d"), (FULL, "linear")])
def test_only_the_shape_that_large_batches_repeat_is_convolved(batch, unused, monkeypatch):
    monkeypatch.delattr(dilated_block, unused)
    assert DilatedBlock(WIDTH, 2)(torch.randn(batch, 16, WIDTH)).shape == (batch, 16, WIDTH)
