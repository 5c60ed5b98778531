"""The learned coarse stage: spatial spectra in, a presence, an offset and a spread out for each cell.

Cells are a quarter of a beamwidth wide, whatever the array's size, so one set of weights serves all.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from fdisac_torch.estimation.coarse.cells import CellAxis, cell_axis, even_positions
from fdisac_torch.estimation.coarse.dilated_block import DilatedBlock, items_at_once
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import Array, SignatureModel, cached_tables, checks, manifold

# In cells. Errors below this earn nothing more in training, so easy scenes do not drown the rest.
FINEST_STD = 0.03
# Stored weights depend on the next four.
LEAST_SIGNAL = 0.01  # Relative to the noise. It keeps the spectra of an empty scene finite.
SAMPLES_PER_CELL = 2  # With two, a cell sees the slope of each spectrum.
NOISE_LOADINGS = (0.03, 0.2, 1.5)  # These load the Capon spectra relative to the noise, from sharp to steady.
PEAK_LOADINGS = (1e-1, 1e-2, 1e-3, 1e-4)  # These are relative to the largest eigenvalue.
# Each sample has two Capon spectra for each loading, Bartlett's spectrum and the beam. Each cell adds seven numbers.
NUM_FIRST_FEATURES = SAMPLES_PER_CELL * (2 * (len(NOISE_LOADINGS) + len(PEAK_LOADINGS)) + 2) + 7
# Version 3 of the weights added a coherence spectrum at each of these loadings, counted through both lists.
COHERENCE_LOADINGS = (1, 4)
NUM_FEATURES = NUM_FIRST_FEATURES + len(COHERENCE_LOADINGS)
NUM_OUTPUTS = 5  # They become the fields of `CellVotes`, in that order.


@dataclass(frozen=True)
class Architecture:
    """The channels of the network, and the dilation of each residual block in cells."""

    width: int = 64
    dilations: tuple[int, ...] = (1, 2, 4, 8, 16, 1, 3, 1)

    def __post_init__(self) -> None:
        checks.whole_number(self.width, "width", 1, 1024)
        checks.whole_number(len(self.dilations), "the length of dilations", 1, 64)
        object.__setattr__(self, "dilations", tuple(checks.whole_number(d, "dilations", 1) for d in self.dilations))


@dataclass(frozen=True)
class CellVotes:
    """What each cell says of the target nearest to it. All are [B, cells]; lengths are in cells."""

    presence_logit: Tensor
    offset: Tensor  # From the cell to the target's mean.
    half_width: Tensor
    offset_log_std: Tensor
    half_width_log_std: Tensor


class VotingNetwork(nn.Module):
    """Maps `spectral_features` [B, cells, NUM_FEATURES] to `CellVotes`."""

    def outputs(self, features: Tensor) -> Tensor:
        """The raw outputs [B, cells, NUM_OUTPUTS]."""
        raise NotImplementedError

    def forward(self, features: Tensor) -> CellVotes:
        presence, offset, half_width, *log_stds = self.outputs(features).unbind(-1)
        # sinh keeps fine steps near zero and still reaches the widest target on the largest array.
        return CellVotes(
            presence,
            2.0 * offset.clamp(-4, 4).sinh(),
            2.0 * half_width.clamp(-4, 4).sinh(),
            *(each.clamp(-5, 4) for each in log_stds),
        )

    def in_blocks(self, features: Tensor) -> CellVotes:
        """The same for a large batch, a few items at a time."""
        most_items = items_at_once(features.shape[1])
        if len(features) <= most_items:
            return self.forward(features)
        blocks = [vars(self(each)).values() for each in features.split(most_items)]
        return CellVotes(*map(torch.cat, zip(*blocks, strict=True)))


class CoarseNetwork(VotingNetwork):
    """The package's own network: residual convolutions along the cells."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.stem = nn.Linear(NUM_FEATURES, architecture.width)
        self.blocks = nn.ModuleList(DilatedBlock(architecture.width, each) for each in architecture.dilations)
        self.head = nn.Linear(architecture.width, NUM_OUTPUTS)

    def outputs(self, features: Tensor) -> Tensor:
        hidden = self.stem(features.to(self.stem.weight.dtype))
        for block in self.blocks:
            hidden = block(hidden)
        with torch.autocast(hidden.device.type, enabled=False):  # Offsets need more digits than bfloat16 has.
            return self.head(hidden.to(self.head.weight.dtype))


@cached_tables
def _sample_steering(array: Array, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """The samples' angles [S], their unit steering vectors [N, S], and the array's own gain towards them [S]."""
    axis = cell_axis(array)
    angles = axis.angle(even_positions(SAMPLES_PER_CELL * axis.cells, device))
    steering = manifold.working_vectors(array, array.response(angles))
    norms = steering.norm(dim=-1).clamp(min=1e-150)
    return angles, (steering / norms[:, None]).T.contiguous(), norms.square()


@cached_tables
def _beam_spectrum(model: SignatureModel) -> Tensor:
    """The log of the two-way gain [B or 1, 1, S] at the samples, relative to its peak."""
    angles, _, own_gain = _sample_steering(model.array, model.gain.device)
    gain = model.gain_at(angles) * own_gain
    return (gain / gain.amax(-1, keepdim=True)).clamp(min=1e-4).log().float()[:, None] / 4


@cached_tables
def _cell_features(axis: CellAxis, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """The sine and the cosine of each cell, and the array's size, each [cells]."""
    sines = even_positions(axis.cells, device).float()
    return sines, (1 - sines.square()).sqrt(), torch.full_like(sines, math.log(axis.beams / 20))


@cached_tables
def _loading_terms(device: torch.device) -> tuple[Tensor, Tensor]:
    """The fixed part of each loading, and its share of the largest eigenvalue. Both are [loadings, 1]."""
    terms = [(each, 0.0) for each in NOISE_LOADINGS] + [(LEAST_SIGNAL, each) for each in PEAK_LOADINGS]
    fixed, share = torch.tensor(terms, dtype=torch.float32, device=device).split(1, 1)
    return fixed, share


def spectral_features(observation: Observation, num_targets: Tensor | int = 0) -> Tensor:
    """Log spectra of the noise-subtracted covariance and the beam, [B, cells, NUM_FEATURES], float32.

    `num_targets`, one number or [B], is the count that the caller gave, and 0 where the targets are to be counted.
    """
    axis = cell_axis(observation.model.array)
    device = observation.noise.device
    signal = (observation.eigenvalues / observation.noise[:, None] - 1.0).clamp(min=0).float()[:, None]
    spectra, coherence = _spectra(observation, signal)
    spectra = spectra.mT.reshape(len(observation), axis.cells, -1)

    sines, cosines, size = _cell_features(axis, device)
    count = torch.as_tensor(num_targets, dtype=torch.float32, device=device).reshape(-1, 1)
    snr = (signal[..., -1] + LEAST_SIGNAL).log() / 6.0
    snapshots = observation.snapshots[:, None].float().log() / 4.0 - 1.5
    context = torch.broadcast_tensors(sines, cosines, snr, snapshots, size, (count == 1.0).float(), count.log1p())
    return torch.cat([spectra, torch.stack(context, -1), coherence.mT], -1)


def _spectra(observation: Observation, signal: Tensor) -> tuple[Tensor, Tensor]:
    """The log spectra and the beam [B, spectra, samples], and the `_coherence`.

    `signal` [B, 1, N] has the eigenvalues' excess over the noise, in units of the noise.
    """
    _, steering, _ = _sample_steering(observation.model.array, signal.device)
    projections = observation.eigenvectors.mH @ steering  # [B, eigenvector, sample]
    projections = projections.to(torch.complex64 if projections.is_complex() else torch.float32)
    peak = signal[..., -1:]
    fixed, share_of_peak = _loading_terms(signal.device)
    loadings = torch.addcmul(fixed, share_of_peak, peak)
    inverses = (loadings + signal).reciprocal()
    coherence = _coherence(observation, projections[..., ::SAMPLES_PER_CELL], inverses[:, COHERENCE_LOADINGS])

    # Each spectrum sums the squared projections, with its own weight for each eigenvalue.
    passed = loadings * inverses
    bartlett = (signal + LEAST_SIGNAL) / (peak + LEAST_SIGNAL)
    weights = torch.cat([passed, passed.square(), bartlett], 1)
    spectra = weights.bmm(projections.abs().square_()).clamp_(min=1e-12).log_().div_(4.0)
    beam = _beam_spectrum(observation.model).expand(len(signal), 1, -1)
    return torch.cat([spectra, beam], 1), coherence


def _coherence(observation: Observation, projections: Tensor, inverses: Tensor) -> Tensor:
    """`log(‖W^½ X W a‖² / aᴴ W a)` [B, loadings, cells], where X is the part of R̂ that no independent rays can make.

    X is large where there are few looks. So it tells the network whether a dip between two peaks may be a fade.
    `projections` [B, N, cells] are those of each cell's a on the eigenvectors, and `inverses` [B, loadings, N] are the
    eigenvalues of each W. An array without a mirror symmetry has no such part, and gets zeros.
    """
    if observation.unseen is None:
        return inverses.new_zeros(*inverses.shape[:2], projections.shape[-1])
    vectors = observation.eigenvectors
    unseen = (vectors.mT.bmm(observation.unseen).bmm(vectors) / observation.noise[:, None, None]).float()
    roots = inverses.sqrt()[..., None]
    beams = roots * projections[:, None]
    turned = (roots * unseen[:, None] * roots.mT) @ beams
    return (turned.square_().sum(2) / beams.square_().sum(2) + 1e-3).log() / 2.0 + 1.0


def with_all_features(stem: Tensor) -> Tensor:
    """A first layer's matrix [width, features], with zeros for the features that its release did not have."""
    if stem.shape[-1] != NUM_FIRST_FEATURES:
        return stem
    return pad(stem, (0, NUM_FEATURES - NUM_FIRST_FEATURES))
