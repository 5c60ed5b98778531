"""An array's signatures on a grid of angles and spreads, in the form that makes a grid search fastest.

Each Ψ is held as real coordinates in a basis of the matrices `a aᴴ`: 2N - 1 on a ULA, where Ψ is Toeplitz. A spectrum
is then a linear or quadratic form in them: one matrix product for the whole grid, and no N × N matrix for each point.
"""

import functools
import math

import torch
from torch import Tensor

from fdisac_torch.estimation import lit_compactness
from fdisac_torch.model import (
    Array,
    SignatureModel,
    cached_tables,
    free_lags,
    manifold,
    matrices_from_lags,
    pairwise_traces,
    trace,
    trace_of_product,
)

# Ψ² is tabulated only while the table stays below this size.
MAX_SQUARES_BYTES = 400 * 2**20
MAX_GRID_ENTRIES = 2**27  # The coordinates then take 1 GB.
RANK_TOLERANCE = 1e-10  # This is the error of the MST itself.


class SearchGrid:
    """`Ψ / tr Ψ` under one beam, for every pair of `angles` [A] and `spreads` [Σ] in radians.

    `reused` says that many covariances will be searched, so that tabulating Ψ² pays.
    """

    def __init__(self, model: SignatureModel, angles: Tensor, spreads: Tensor, *, reused: bool = True) -> None:
        if model.array.axes != 1:
            raise ValueError("array also measures elevation, but these baselines search azimuth only")
        if len(model.gain) != 1:
            raise ValueError("a search grid needs one transmit covariance")
        self.array = model.array
        self.angles = angles
        self.spreads = spreads
        self.basis, series = (_toeplitz_series if model.array.even_spacing else _spanning_series)(model)
        if len(angles) * len(spreads) * len(self.basis) > MAX_GRID_ENTRIES:
            raise ValueError("this grid_step_deg needs over 1 GB on this array; raise it, or narrow the sector")
        orders = torch.arange(len(series), dtype=torch.float64, device=angles.device)
        taper = model.distribution.characteristic(spreads[:, None] * orders)
        phase = (angles[:, None] * orders)[..., None]
        by_angle = (phase.cos() * series.real.contiguous()).addcmul_(phase.sin(), series.imag.contiguous(), value=-1)
        coordinates = torch.bmm(taper.expand(len(angles), -1, -1), by_angle).flatten(0, 1)
        size = model.array.num_antennas
        self.coordinates = coordinates.div_((coordinates @ trace(self.basis))[:, None])  # [A Σ, basis]
        squared_norms = trace_of_product(self.basis, self.basis)
        norms = torch.cat([part.square() @ squared_norms for part in coordinates.split(8192)])
        self.compactness = norms.view(1, len(angles), len(spreads))  # ‖Ψ‖² / (tr Ψ)²
        self.lit_compactness = lit_compactness(self.compactness, model, angles, spreads)
        self._tabulated = reused and model.array.mirrored and len(norms) * size * (size + 1) * 4 <= MAX_SQUARES_BYTES
        self._upper = tuple(torch.triu_indices(size, size, device=angles.device))

    @classmethod
    def with_step(
        cls, model: SignatureModel, sector: tuple[float, float], step_deg: float, *, reused: bool = True
    ) -> "SearchGrid":
        """Angles across `sector` (radians) and spreads from 0° to 10°, both in steps of `step_deg`."""
        spans = (sector, (0.0, math.radians(10)))
        return cls(model, *(even_steps(span, step_deg, model.gain.device) for span in spans), reused=reused)

    def signatures(self, points: Tensor | slice) -> Tensor:
        """`Ψ / tr Ψ` [..., N, N] at flat indices of the grid."""
        return torch.tensordot(self.coordinates[points].to(self.basis.dtype), self.basis, 1)

    def trace_with(self, weight: Tensor) -> Tensor:
        """`tr(W Ψ)` [B, A, Σ] for Hermitian W [B, N, N]."""
        return self._shaped(manifold.as_rows(weight) @ manifold.as_rows(self.basis).T @ self.coordinates.T)

    def square_trace_with(self, weight: Tensor) -> Tensor:
        """`tr(Ψ W Ψ)` [B, A, Σ], which is `‖ΓΨ‖²` for `W = ΓᴴΓ`."""
        if self._tabulated:
            doubled = 2 * weight - weight.diagonal(dim1=-2, dim2=-1).diag_embed()
            return self._shaped(doubled[:, self._upper[0], self._upper[1]] @ self._squares.T)
        return self._quadratic(((self.basis @ weight[:, None]).flatten(-2) @ self.basis.flatten(1).mH).real)

    def trace_of_square(self, weight: Tensor) -> Tensor:
        """`tr((W Ψ)²)` [B, A, Σ]."""
        return self._quadratic(pairwise_traces(self.basis @ weight[:, None]))

    @functools.cached_property
    def _squares(self) -> Tensor:
        parts = (self.signatures(slice(first, first + 1024)) for first in range(0, len(self.coordinates), 1024))
        return torch.cat([(part @ part)[:, self._upper[0], self._upper[1]] for part in parts])

    def _quadratic(self, form: Tensor) -> Tensor:
        parts = [torch.linalg.vecdot(part @ form, part) for part in self.coordinates.split(2048)]
        return self._shaped(torch.cat(parts, -1))

    def _shaped(self, values: Tensor) -> Tensor:
        return values.view(-1, len(self.angles), len(self.spreads)).clamp_(min=1e-150)


def even_steps(span: tuple[float, float], step_deg: float, device: torch.device) -> Tensor:
    """Points across `span`, both in radians."""
    step = math.radians(step_deg)
    return span[0] + step * torch.arange(int((span[1] - span[0]) / step + 1e-6) + 1, dtype=torch.float64, device=device)


def _spanning_series(model: SignatureModel) -> tuple[Tensor, Tensor]:
    """An orthonormal basis [R, N, N] of all Ψ, and the coordinates [n, R] of each order of the density in it."""
    rows = manifold.as_rows(model.series_matrices()).flatten(0, 1)
    left, values, right = torch.linalg.svd(rows, full_matrices=False)
    rank = int((values > RANK_TOLERANCE * values[0]).sum())
    return manifold.from_rows(right[:rank], model.array), torch.complex(*(left[:, :rank] * values[:rank]).chunk(2))


def _toeplitz_series(model: SignatureModel) -> tuple[Tensor, Tensor]:
    """The same for a ULA, whose basis is known."""
    basis, per_ray = _toeplitz_basis(model.array, model.gain.device)
    series = torch.fft.rfft(model.gain.T * per_ray, dim=0)[: model.array.num_modes(4) + 1]
    series[1:] *= 2  # Each order stands for its negative too.
    return basis, series


@cached_tables
def _toeplitz_basis(array: Array, device: torch.device) -> tuple[Tensor, Tensor]:
    """The matrix of each coordinate [2N - 1, N, N], and the coordinates [S, 2N - 1] of each ray's `a aᴴ`."""
    coordinates, to_lags = free_lags(array, device)
    return matrices_from_lags(to_lags), coordinates
