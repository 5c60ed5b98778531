"""One layer of the network: a residual convolution along the cells."""

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, layer_norm, linear, silu

from fdisac_torch.model import cached_tables

CELLS_AT_ONCE = 2048  # Their activations then stay in the processor's cache.


def items_at_once(cells: int) -> int:
    """How many items of a large batch go through the network together."""
    return max(1, CELLS_AT_ONCE // cells)


class DilatedBlock(nn.Module):
    """`h + mix(silu(taps(norm(h))))`, where the taps of cell i read the cells i − dilation, i and i + dilation.

    The cells form a circle, because a half-wavelength array is periodic in sin θ. The layers' weights are applied
    directly, since for a single covariance, calling them as modules would take as long as their arithmetic.
    """

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.LayerNorm(width)
        self.taps = nn.Linear(3 * width, width)
        self.mix = nn.Linear(width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        """`hidden` and the result are [B, cells, width]."""
        batch, cells, width = hidden.shape
        norm = self.norm
        normed = layer_norm(hidden, (width,), norm.weight, norm.bias)
        # On some CPUs, torch's convolutions take half as long as its matrix products. But it keeps megabytes of code
        # for each shape that it convolves, so only the one shape that large batches repeat is worth it. On a GPU, it
        # may convolve with fewer digits.
        is_convolved = hidden.is_cpu and batch == items_at_once(cells)
        update = self._by_convolutions(normed) if is_convolved else self._by_products(normed)
        return update.add_(hidden)

    def _by_products(self, normed: Tensor) -> Tensor:
        taps, mix = self.taps, self.mix
        batch, cells, width = normed.shape
        tapped = normed.index_select(1, _tapped_cells(cells, self.dilation, normed.device))
        inner = linear(tapped.view(batch, cells, 3 * width), taps.weight, taps.bias)
        return linear(silu(inner, inplace=True), mix.weight, mix.bias)

    def _by_convolutions(self, normed: Tensor) -> Tensor:
        """The same, with each item as an image of one row. Its channels stay last in memory, which is fastest."""
        taps, mix = self.taps, self.mix
        _, cells, width = normed.shape
        reach = self.dilation % cells or cells  # More than one turn of the circle would only add padding.
        padded = normed.index_select(1, _padded_cells(cells, reach, normed.device))
        image = padded[:, None].movedim(-1, 1)
        kernel = taps.weight.view(width, 1, 3, width).movedim(-1, 1)
        inner = conv2d(image, kernel, taps.bias, dilation=(1, reach))
        return conv2d(silu(inner, inplace=True), mix.weight[..., None, None], mix.bias).squeeze(2).mT


@cached_tables
def _tapped_cells(cells: int, dilation: int, device: torch.device) -> Tensor:
    """The three cells that each cell reads, [3 cells]."""
    places = torch.arange(cells, device=device)[:, None]
    return (places + places.new_tensor([-dilation, 0, dilation])).flatten() % cells


@cached_tables
def _padded_cells(cells: int, reach: int, device: torch.device) -> Tensor:
    """The circle, with `reach` cells repeated beyond each end, [cells + 2 reach]."""
    return torch.arange(-reach, cells + reach, device=device) % cells
