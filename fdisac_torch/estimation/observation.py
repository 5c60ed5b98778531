"""A batch of sample covariances, scaled and decomposed once for every stage."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.model import SignatureModel, cached_tables, manifold

# Relative to the mean received power. Fits stay 80 dB below the signal, clear of the MST's rounding.
MIN_NOISE = 1e-8
# Relative to the beam's peak. Keeps Ψ / tr Ψ defined in an exact null.
MIN_GAIN = 1e-9
# Over the noise's largest eigenvalue. Receivers whose gains differ by 6 dB stay below it.
STRONG_SIGNAL = 4.0
UNEVEN_NOISE = 1.25  # The mean noise exceeds its estimate by this factor if the receivers differ by about 1 dB.
MAX_COUNT = 16  # The time of counting grows with its cube.


@dataclass(frozen=True)
class Observation(Batch):
    """Matrices are in the working basis, and powers relative to `scale`."""

    model: SignatureModel
    covariance: Tensor  # [B, N, N], complex
    visible: Tensor  # [B, N, N], the part of it that the model can match
    eigenvalues: Tensor  # [B, N] of `visible`, rising
    eigenvectors: Tensor  # [B, N, N]
    antenna_powers: Tensor  # [B, N]
    snapshots: Tensor  # [B]
    scale: Tensor  # [B], the mean power per antenna, in the caller's unit
    noise: Tensor  # [B], estimated, or given and capped at what the eigenvalues allow
    given_noise: Tensor | None  # [B]
    sector: tuple[float, float]  # The angles to search, in radians.

    def __len__(self) -> int:
        return self.scale.shape[0]

    @property
    def num_antennas(self) -> int:
        return self.covariance.shape[-1]

    @property
    def is_whole_view(self) -> bool:
        """Whether the sector is the array's whole field of view."""
        return self.sector == self.model.array.field_of_view

    @property
    def most_targets(self) -> int:
        """The most that counting looks for. A ULA's covariance has 2N - 1 real numbers, and the floor takes one."""
        return max(1, min(MAX_COUNT, (2 * self.num_antennas - 2) // self.model.layout.per_target))

    def fit_for(self, count: int) -> "Observation":
        """The same, to be fitted with `count` clusters, or with points if the covariance has too few numbers."""
        clusters = self.as_clusters()
        needed = clusters.model.layout.per_target * max(count, 1) + 1
        has_room = needed < 2 * self.num_antennas or needed <= self.model.array.degrees_of_freedom
        return clusters if has_room else self.as_points()

    def as_points(self) -> "Observation":
        """The same, to be fitted without spreads."""
        return self.with_spreads(False)

    def as_clusters(self) -> "Observation":
        """The same, to be fitted with spreads."""
        return self.with_spreads(True)

    def with_spreads(self, extended: bool) -> "Observation":
        """The same, to be fitted with clusters if `extended`, and else with points."""
        layout = self.model.layout
        if layout.extended == extended:
            return self
        return replace(self, model=replace(self.model, layout=replace(layout, extended=extended)))

    @property
    def unseen(self) -> Tensor | None:
        """The imaginary part [B, N, N] of the covariance, where `visible` is its real part."""
        return None if self.visible.is_complex() else self.covariance.imag

    @property
    def reported_noise(self) -> Tensor:
        """The given noise power [B], or else the estimated one."""
        return self.noise if self.given_noise is None else self.given_noise

    @cached_property
    def loading(self) -> Tensor:
        """Diagonal loading [B] that keeps an inverse sound with few snapshots or no noise. It fades as T grows."""
        scarcity = self.num_antennas / self.snapshots
        for_few_snapshots = self.noise * scarcity.clamp(max=4)
        for_singular = self.eigenvalues[:, -1].where(scarcity > 1.0, 0.0) / 100.0
        up_to_half_the_noise = (self.noise / 2.0 - self.eigenvalues[:, 0]).clamp(min=0)
        return for_few_snapshots + for_singular + up_to_half_the_noise

    @property
    def noise_margin(self) -> Tensor:
        """The factor [B] by which the true noise power may exceed its estimate."""
        return _noise_margin(self.snapshots, self.num_antennas)

    @property
    def noise_edge(self) -> Tensor:
        """The largest eigenvalue [B] that noise alone gives, by Marchenko and Pastur."""
        return self.noise * (1.0 + (self.num_antennas / self.snapshots).sqrt()).square()

    @cached_property
    def has_strong_signal(self) -> Tensor:
        """Whether the eigenvalues alone rule out an empty scene. [B]"""
        return self.eigenvalues[:, -1] > STRONG_SIGNAL * self.noise_edge

    def signal_rank(self) -> Tensor:
        """How many eigenvalues [B] of the covariance stand clear of the noise. Coherent echoes share one."""
        return (torch.linalg.eigvalsh(self.covariance) > 2 * self.noise_edge[:, None]).sum(-1)

    def stray_share(self, floor: Tensor) -> Tensor:
        """The share [B] of the signal that a fit has put into its `floor` [B], beyond what the noise can be."""
        highest_noise = self.noise * (UNEVEN_NOISE + 4.0 * self.snapshots.rsqrt())
        return (floor - highest_noise).clamp(min=0) / (1.0 - self.noise).clamp(min=MIN_NOISE)

    def with_eigenvalues(self, eigenvalues: Tensor) -> Tensor:
        """The matrices [B, N, N] with the eigenvectors of `visible` and these `eigenvalues` [B, N]."""
        return (self.eigenvectors * eigenvalues[:, None]).bmm(self.eigenvectors.mH)

    def loaded_inverse(self, exponent: float = 1) -> Tensor:
        """`(R̂ + loading I)` to the power `-exponent`, [B, N, N]."""
        return self.with_eigenvalues((self.eigenvalues + self.loading[:, None]) ** -exponent)

    def noise_filter(self, exponent: float, extra_loading: Tensor | None = None) -> Tensor:
        """`loaded_inverse`, scaled to pass noise unchanged: Zoubir's `ΓᴴΓ` for an exponent of 2.

        `extra_loading` [B] is added to the usual one, and makes the filter's nulls shallower.
        """
        loading = (self.loading if extra_loading is None else self.loading + extra_loading)[:, None]
        return self.with_eigenvalues(((self.noise[:, None] + loading) / (self.eigenvalues + loading)) ** exponent)


def observe(
    model: SignatureModel,
    covariance: Tensor,
    snapshots: Tensor,
    noise_power: Tensor | None = None,
    sector: tuple[float, float] | None = None,
) -> Observation:
    """Prepare covariances [B, N, N] in the antenna basis, each the mean of `snapshots` [B] snapshots."""
    powers = covariance.diagonal(dim1=-2, dim2=-1).real
    scale = powers.mean(-1)
    covariance = manifold.to_working_basis(model.array, covariance / scale[:, None, None])
    visible = manifold.visible_part(model.array, covariance)
    eigenvalues, eigenvectors = torch.linalg.eigh(visible)
    noise, given = _noise(eigenvalues, snapshots, not visible.is_complex(), scale, noise_power)
    sector = sector or model.array.field_of_view
    decomposed = (covariance, visible, eigenvalues, eigenvectors, powers / scale[:, None])
    return Observation(fitted_model(model), *decomposed, snapshots, scale, noise, given, sector)


@cached_tables
def fitted_model(model: SignatureModel) -> SignatureModel:
    """`model` as the fit uses it: with no exact null in its beam, and ready for many evaluations."""
    return model.with_least_gain(MIN_GAIN).folded()


def _noise(
    eigenvalues: Tensor, snapshots: Tensor, is_real: bool, scale: Tensor, noise_power: Tensor | None
) -> tuple[Tensor, Tensor | None]:
    samples = 2.0 * snapshots if is_real else snapshots  # A complex snapshot is two real ones.
    noise = noise_from_eigenvalues(eigenvalues, samples)
    if noise_power is None:
        return noise, None
    given = (noise_power / scale).maximum(-4 * eigenvalues[:, 0]).clamp(min=MIN_NOISE)
    return given.minimum(noise * _noise_margin(snapshots, eigenvalues.shape[-1])), given


def _noise_margin(snapshots: Tensor, num_antennas: int) -> Tensor:
    """Four standard deviations above the mean of T N noise samples."""
    return 1.0 + 4 / math.sqrt(num_antennas) * snapshots.rsqrt()


def noise_from_eigenvalues(eigenvalues: Tensor, samples: Tensor) -> Tensor:
    """The noise power [B], from the rising `eigenvalues` [B, N] of a covariance of so many `samples` [B].

    If k eigenvalues are white noise with n samples left for them, the largest stays below the Marchenko-Pastur edge
    `(1 + √(k/n))²` times their mean, up to Tracy and Widom's fluctuation. The noise is the mean of the most that do.
    """
    size = eigenvalues.shape[-1]
    kept, signals, root, fluctuation = _noise_ranks(size, eigenvalues.device)
    free = samples.unsqueeze(1) - signals  # Each signal eigenvector uses up one sample.
    means = eigenvalues.cumsum(-1) / kept
    usable = free.clamp(min=1)
    scarcity = usable.rsqrt()
    edge = (1.0 + root * scarcity).square() * (1.0 + fluctuation * scarcity)
    is_noise = (free > 0.0) & (eigenvalues <= means * edge)
    most = (kept * is_noise).argmax(-1, keepdim=True)
    noise = samples * (means / usable).gather(-1, most)[:, 0]
    # Rounded input leaves negative eigenvalues, which the noise must cover.
    return noise.maximum(-4.0 * eigenvalues[:, 0]).clamp(min=MIN_NOISE)


@cached_tables
def _noise_ranks(size: int, device: torch.device) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each k from 1 to N, with N − k, √k, and the power of k by which the largest eigenvalue fluctuates."""
    kept = torch.arange(1, size + 1, dtype=torch.float64, device=device)
    return kept, size - kept, kept.sqrt(), kept ** (-1 / 6)
