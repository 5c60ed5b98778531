"""A target's signature `Ψ(θ, σ) = E[(aᴴ R_x a) a aᴴ]` by the MST.

The integrand is a finite Fourier series in the ray's angle, so only the density's coefficients
`e^{jnθ} ψ(nσ)` up to that order matter. An inverse FFT turns them into weights on a fixed grid of rays,
and Ψ is the weighted sum over the grid. This equals the paper's `G D B Dᴴ Gᴴ`, without building any Z.
"""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import cast

import torch
from torch import Tensor

from fdisac_torch.model import manifold
from fdisac_torch.model.arrays import Array, uniform_response
from fdisac_torch.model.cache import ShortLived, cached_tables
from fdisac_torch.model.density import density_series, density_series_and_slopes, on_circle, series_maps
from fdisac_torch.model.distributions import Distribution, distribution_named
from fdisac_torch.model.few_rays import FewRayMaps, few_outers, few_ray_maps, few_rays
from fdisac_torch.model.parameters import Layout

# The table grows with the square of this. For a larger array, building it costs one call more than it saves.
MAX_FOLDED_ANTENNAS = 128
EVEN_GAIN = 1e-10  # A beam is even if its gain varies by less than this share, which is the error of the MST.


@dataclass(frozen=True)
class SignatureModel(ShortLived):
    """Ψ for one array, ray distribution and batch of transmit beams, in radians and the working basis."""

    array: Array
    distribution: Distribution
    gain: Tensor  # [B, S], or [1, S] for one shared beam: aᴴ R_x a on the grid of rays
    layout: Layout = field(default_factory=Layout)
    white: Tensor | None = field(default=None, kw_only=True)  # [N, N]: white noise, where `unmixed` has coloured it
    kept_few_rays: FewRayMaps | None = field(default=None, kw_only=True)  # The answer of `as_few_rays`, if it is kept.

    @classmethod
    def build(
        cls, array: Array, tx_covariance: Tensor | None, distribution: str | Distribution, device: torch.device
    ) -> "SignatureModel":
        """The model at the carrier under `tx_covariance`: [N, N], [B, N, N], or None for the identity."""
        size = manifold.grid_size(array)
        if tx_covariance is None:
            gain = torch.ones(size, dtype=torch.float64, device=device)
        else:
            transmitter = array.antennas
            beam = manifold.visible_part(transmitter, manifold.to_working_basis(transmitter, tx_covariance))
            gain = manifold.quadratic_forms(manifold.steering_table(transmitter, size, device), beam)
        return cls(array, distribution_named(distribution), gain.reshape(-1, size))

    def take(self, items: Tensor | slice) -> "SignatureModel":
        """The model of some items of the batch."""
        if len(self.gain) == 1:
            return self
        kept = self.kept_few_rays
        return replace(self, gain=self.gain[items], kept_few_rays=kept and kept._replace(beam=kept.beam[items]))

    def with_least_gain(self, share: float) -> "SignatureModel":
        """The same model, whose beams send this `share` of their peak in every direction besides."""
        peak = self.gain.amax(tuple(range(1, self.gain.ndim)), keepdim=True)
        return replace(self, gain=self.gain + share * peak)

    def folded(self) -> "SignatureModel":
        """The same model, made ready for many evaluations where its structure allows."""
        array = self.array
        device = self.gain.device
        if len(self.gain) > 1 or array.num_antennas > MAX_FOLDED_ANTENNAS:
            return LagModel(array, self.distribution, self.gain, self.layout) if array.even_spacing else self
        if array.even_spacing:
            traces = _lag_traces(array, device)
            outers = None
        elif (outers := few_outers(array, device)) is not None:
            steering = few_rays(array, device).steering
            traces = torch.linalg.vecdot(steering, steering).real
        else:
            return self
        to_weights = self.folded_map().T.contiguous().T  # BLAS multiplies faster by a table in this order.
        return FoldedModel(array, self.distribution, self.gain, self.layout, to_weights, traces, outers)

    def folded_map(self) -> Tensor:
        """The map [2n, L] from a density's series to the lags of an even line, or to the weights of `few_rays`."""
        device = self.gain.device
        table = lag_table(self.array, device) if self.array.even_spacing else few_rays(self.array, device).interpolation
        return series_maps(self.gain, table, self._lit_modes)[0].permute(2, 1, 0).flatten(0, 1)

    def unmixed(self) -> "tuple[SignatureModel, Tensor] | None":
        """The model of the elements that the array mixes, and the matrix that undoes the mixing, if that saves time."""
        return None

    def as_few_rays(self) -> FewRayMaps:
        """The model as the kernels take it."""
        return self.kept_few_rays or few_ray_maps(self.array, self.gain, self._lit_modes)

    def with_few_rays(self) -> "SignatureModel":
        """The same model, whose parts by `take` need not build the maps of `as_few_rays` again."""
        return replace(self, kept_few_rays=self.as_few_rays())

    @property
    def _lit_modes(self) -> int:
        """The highest order of the density that matters under these beams."""
        # An even beam adds no orders to those of `a aᴴ`, and the shorter series saves nearly half of the work.
        is_even = not self.gain.requires_grad and self.has_even_beam
        return self.array.num_modes(2 if is_even else 4)

    @functools.cached_property
    def has_even_beam(self) -> bool:
        """Whether each beam of the batch sends the same power in every direction."""
        return bool((self.gain.amin(1) > (1 - EVEN_GAIN) * self.gain.amax(1)).all())

    @property
    def half_beamwidth(self) -> float:
        """Roughly, in radians: the grid has about five rays a beamwidth."""
        return 5 * math.pi / self.gain.shape[-1]

    def views(self, sector: tuple[float, float]) -> list[tuple[float, float]]:
        """The lowest and highest centre on each axis, when the angle is held to `sector`."""
        return [sector]

    def rays_inside(self, sector: tuple[float, float]) -> tuple[Tensor, Tensor]:
        """Directions [A, S] that cover `sector` finely enough to show any residual, and their steering [N, S]."""
        return _rays_inside(self.array, sector, self.gain.device)

    def outers_inside(self, sector: tuple[float, float]) -> Tensor | None:
        """A table whose product with `as_rows` of M is `aᴴ M a` along `rays_inside`, where that saves time."""
        return _outers_inside(self.array, sector, self.gain.device)

    def as_rows(self, matrices: Tensor) -> Tensor:
        """Hermitian matrices [..., N, N] as real rows, for `outers_inside`."""
        return manifold.as_rows(matrices)

    def white_noise(self, like: Tensor) -> Tensor:
        """Its covariance [N, N] at a power of 1, of the type of the matrices `like`."""
        return identity_like(like) if self.white is None else self.white

    def fine_steering(self) -> Tensor:
        """Unit steering vectors [S, N] in the antenna basis, so close that any other is within 0.1% of one."""
        return _fine_steering(self.array, self.gain.device)

    def ray_weights(self, centre: Tensor, spread: Tensor) -> Tensor:
        """Density times transmit gain on the grid, [B, K, S], for `centre` and `spread` [B, A, K]."""
        series = density_series(self.distribution, centre[:, 0], spread[:, 0], self._num_modes)
        return self._weights_of(series)

    def ray_weights_and_slopes(self, centre: Tensor, variance: Tensor) -> Tensor:
        """`ray_weights` and their derivatives in θ and σ², [B, 1 + 2A, K, S], for `centre` and `variance` [B, A, K]."""
        series = density_series_and_slopes(self.distribution, centre[:, 0], variance[:, 0], self._num_modes)
        return self._weights_of(series)

    @property
    def _num_modes(self) -> int:
        """The highest order of the density that matters."""
        return self.array.num_modes(4)

    def _weights_of(self, series: Tensor) -> Tensor:
        return on_circle(series, self.gain.shape[-1]) * self.gain.unflatten(0, (-1, *[1] * (series.ndim - 3)))

    def matrices(self, weights: Tensor) -> Tensor:
        """`Σ w a aᴴ` [..., N, N] over the grid, for weights [..., S]."""
        if self.array.even_spacing:
            table, to_lags = free_lags(self.array, weights.device)
            return matrices_from_lags(weights @ table @ to_lags)
        interpolation, steering = few_rays(self.array, weights.device)
        weights = weights @ interpolation
        if (outers := few_outers(self.array, weights.device)) is not None:
            return manifold.from_rows(weights @ outers, self.array)
        return (steering.T * weights[..., None, :]) @ steering.conj()

    def series_matrices(self) -> Tensor:
        """The matrix [2, n, N, N] that each coefficient of a `density_series` adds to Ψ, under the first beam."""
        orders = self._num_modes + 1
        each_alone = torch.eye(2 * orders, dtype=torch.float64, device=self.gain.device).view(1, -1, 2, orders)
        return self.matrices(self._weights_of(each_alone)[0]).unflatten(0, (2, orders))

    def ray_traces(self) -> Tensor:
        """`aᴴ a` [S] on the grid, so that `weights @ ray_traces()` is tr Ψ."""
        return _ray_traces(self.array, self.gain.device)

    def signatures(self, centre: Tensor, spread: Tensor) -> Tensor:
        """Ψ [B, K, N, N] for `centre` and `spread` [B, A, K]."""
        return self.matrices(self.ray_weights(centre, spread))

    @property
    def entries_per_matrix(self) -> int:
        """The size of the largest tensor on the way to one Ψ, by which batches are cut into chunks."""
        size = self.array.num_antennas
        rays = self.gain.shape[-1]
        return size * (size if self.array.even_spacing else 2 * rays) + 2 * rays

    def gain_on_circle(self, size: int) -> Tensor:
        """`aᴴ R_x a` [B or 1, size] on `manifold.circle(size)`: the paper's υ₁, by a zero-padded FFT."""
        return torch.fft.irfft(torch.fft.rfft(self.gain, norm="forward"), size, norm="forward")

    def gain_at(self, angle: Tensor) -> Tensor:
        """`aᴴ R_x a` [B or 1, A] at any angles [A], from its Fourier series."""
        size = self.gain.shape[-1]
        series = torch.fft.rfft(self.gain, norm="forward")[:, : min(self.array.num_modes(2) + 1, size // 2)]
        phase = torch.arange(series.shape[-1], device=angle.device)[:, None] * angle
        return 2 * (series.real @ phase.cos() - series.imag @ phase.sin()) - series.real[:, :1]


@dataclass(frozen=True)
class LagModel(SignatureModel):
    """A model of an even line that cannot be folded. Its weights are lags, which are far fewer than the rays."""

    def _weights_of(self, series: Tensor) -> Tensor:
        table, to_lags = free_lags(self.array, series.device)
        return super()._weights_of(series) @ table @ to_lags

    def matrices(self, weights: Tensor) -> Tensor:
        return matrices_from_lags(weights)

    def ray_traces(self) -> Tensor:
        return _lag_traces(self.array, self.gain.device)


@dataclass(frozen=True)
class FoldedModel(SignatureModel):
    """A model under one beam.

    The FFT, the gain and the sum over the rays are one real matrix. Its weights are lags, or those of a few rays.
    """

    to_weights: Tensor = field(default_factory=Tensor)  # [2n, L], from a density's series
    traces: Tensor = field(default_factory=Tensor)  # [L]
    outers: Tensor | None = None  # The `manifold.outer_table` of the rays. It is None for a model of lags.

    @property
    def _num_modes(self) -> int:
        return len(self.to_weights) // 2 - 1

    def _weights_of(self, series: Tensor) -> Tensor:
        return series.flatten(-2) @ self.to_weights

    def matrices(self, weights: Tensor) -> Tensor:
        if self.outers is None:
            return matrices_from_lags(weights)
        return manifold.from_rows(weights @ self.outers, self.array)

    def ray_traces(self) -> Tensor:
        return self.traces

    @property
    def entries_per_matrix(self) -> int:
        return super().entries_per_matrix if self.outers is None else 3 * self.outers.shape[1] + len(self.to_weights)


@cached_tables
def _lag_traces(array: Array, device: torch.device) -> Tensor:
    size = array.num_antennas
    return size * (torch.arange(4 * size - 2, device=device) == size - 1).double()


@cached_tables
def _rays_inside(array: Array, sector: tuple[float, float], device: torch.device) -> tuple[Tensor, Tensor]:
    size = manifold.grid_size(array)
    low, high = sector
    angles = low + torch.remainder(manifold.circle(size, device) - low, 2 * math.pi)
    inside = angles <= max(high, float(angles.min()))
    return angles[None, inside], manifold.steering_table(array, size, device)[inside].T.contiguous()


@cached_tables
def _outers_inside(array: Array, sector: tuple[float, float], device: torch.device) -> Tensor | None:
    return manifold.outer_table(_rays_inside(array, sector, device)[1].T)


@cached_tables
def _fine_steering(array: Array, device: torch.device) -> Tensor:
    low, high = array.field_of_view
    count = math.ceil(8 * array.num_modes() * (high - low)) + 16
    steering = array.response(torch.linspace(low, high, count, dtype=torch.float64, device=device))
    return steering / steering.norm(dim=-1, keepdim=True).clamp(min=1e-150)


@cached_tables
def _ray_traces(array: Array, device: torch.device) -> Tensor:
    return manifold.steering_table(array, manifold.grid_size(array), device).abs().square().sum(-1)


@cached_tables
def lag_table(array: Array, device: torch.device) -> Tensor:
    """The 2N-1 distinct entries of the Toeplitz `a aᴴ` for each grid ray, [S, 2(2N-1)]: real parts, then imaginary."""
    angles = manifold.circle(manifold.grid_size(array), device)
    spacing = cast(float, array.even_spacing)
    lags = uniform_response(2 * array.num_antennas - 1, spacing, angles) / array.num_antennas
    return torch.cat([lags.real, lags.imag], -1)


@cached_tables
def free_lags(array: Array, device: torch.device) -> tuple[Tensor, Tensor]:
    """The half [S, 2N-1] of `lag_table` that symmetry leaves free, and the map [2N-1, 2(2N-1)] that gives all of it."""
    size = array.num_antennas
    lags = torch.arange(1 - size, size, device=device)
    even = (lags.abs() == lags[size - 1 :, None]).double()
    odd = even[1:] * lags.sign()
    cosines, sines = lag_table(array, device).chunk(2, -1)
    return torch.cat([cosines[:, size - 1 :], sines[:, size:]], -1), torch.block_diag(even, odd)


def matrices_from_lags(lags: Tensor) -> Tensor:
    """A ULA's matrices [..., N, N] from their lags [..., 2(2N-1)]: in the working basis, Toeplitz plus Hankel."""
    cosines, sines = lags.chunk(2, -1)
    size = (cosines.shape[-1] + 1) // 2
    return cosines.unfold(-1, size, 1).flip(-2).add_(sines.unfold(-1, size, 1))


def trace(matrix: Tensor) -> Tensor:
    """The real trace [...] of matrices [..., N, N]."""
    return matrix.diagonal(dim1=-2, dim2=-1).sum(-1).real


def trace_of_product(left: Tensor, right: Tensor) -> Tensor:
    """The real part of `tr(A B)` [...], without forming the product."""
    return (left * right.mT).sum((-2, -1)).real


def pairwise_traces(matrices: Tensor) -> Tensor:
    """The real part of `tr(M_i M_k)` [B, P, P] for matrices [B, P, N, N]."""
    return torch.bmm(matrices.flatten(-2), matrices.mT.flatten(-2).mT).real


def identity_like(matrices: Tensor) -> Tensor:
    """The identity [N, N] for `matrices` [..., N, N]. It is shared, so it must not be written to."""
    return _identity(matrices.shape[-1], matrices.dtype, matrices.device)


@functools.lru_cache(maxsize=8)
def _identity(size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.eye(size, dtype=dtype, device=device)


def plus_identity(matrix: Tensor, level: Tensor) -> Tensor:
    """`M + level I` for matrices [..., N, N] and levels [...]."""
    result = matrix.clone()
    result.diagonal(dim1=-2, dim2=-1).add_(level[..., None])
    return result
