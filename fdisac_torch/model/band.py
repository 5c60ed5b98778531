"""The signature over a band: the mean of the signatures at a few frequencies, each under its own transmit gain."""

from dataclasses import dataclass, field, replace
from typing import cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdisac_torch.model.covariance import FoldedModel, SignatureModel
from fdisac_torch.model.spatial import SpatialModel


@dataclass(frozen=True)
class BandModel(SignatureModel):
    """Its weights are those of all `tones`, side by side. Its own `gain` is the carrier's, for the coarse stage."""

    tones: tuple[SignatureModel, ...] = field(default=(), kw_only=True)  # Each gain holds the tone's share of the band.

    def take(self, items: Tensor | slice) -> SignatureModel:
        if len(self.gain) == 1:
            return self
        return replace(self, gain=self.gain[items], tones=tuple(each.take(items) for each in self.tones))

    def with_least_gain(self, share: float) -> SignatureModel:
        tones = tuple(each.with_least_gain(share) for each in self.tones)
        return replace(self, gain=super().with_least_gain(share).gain, tones=tones)

    def folded(self) -> SignatureModel:
        """On an even line all tones have the same lags, so the band becomes one matrix and costs nothing more."""
        first = self.tones[0].folded()
        if self.array.even_line is None or not isinstance(first, FoldedModel):
            return replace(self, tones=(first, *(each.folded() for each in self.tones[1:])))
        to_weights = _sum_of_series([each.folded_map().unflatten(0, (2, -1)) for each in self.tones]).flatten(0, 1)
        return replace(first, array=self.array, gain=self.gain, layout=self.layout, to_weights=to_weights)

    def unmixed(self) -> None:
        return None

    def series_matrices(self) -> Tensor:
        return _sum_of_series([each.series_matrices() for each in self.tones])

    def ray_weights(self, centre: Tensor, spread: Tensor) -> Tensor:
        return torch.cat([each.ray_weights(centre, spread) for each in self.tones], -1)

    def ray_weights_and_slopes(self, centre: Tensor, variance: Tensor) -> Tensor:
        return torch.cat([each.ray_weights_and_slopes(centre, variance) for each in self.tones], -1)

    def ray_traces(self) -> Tensor:
        return torch.cat([each.ray_traces() for each in self.tones])

    def matrices(self, weights: Tensor) -> Tensor:
        parts = weights.split([len(each.ray_traces()) for each in self.tones], -1)
        return cast(Tensor, sum(each.matrices(part) for each, part in zip(self.tones, parts, strict=True)))

    @property
    def entries_per_matrix(self) -> int:
        return self.tones[-1].entries_per_matrix + sum(len(each.ray_traces()) for each in self.tones)


@dataclass(frozen=True)
class SpatialBandModel(BandModel, SpatialModel):
    """The same for an array that sees elevation."""


def _sum_of_series(tables: list[Tensor]) -> Tensor:
    """The sum of `tables` [2, orders, ...]. A lower frequency has fewer orders, and the rest of its table is zero."""
    most = max(each.shape[1] for each in tables)
    padded = (pad(each.movedim(1, -1), (0, most - each.shape[1])).movedim(-1, 1) for each in tables)
    return cast(Tensor, sum(padded))
