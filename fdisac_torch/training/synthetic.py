"""Training covariances, drawn on the fly from the MST model."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.estimation import Domain, observe, spectral_features
from fdisac_torch.model import ULA, SignatureModel, manifold, plus_identity, trace

MAX_LOOKS = 20  # past the deepest target drawn, whose shares fade out at 16
CPU = torch.device("cpu")


class Examples(NamedTuple):
    """Network inputs with their labels. The labels are [B, K], in radians, and `present` marks the real ones."""

    features: Tensor
    angle: Tensor
    spread: Tensor
    present: Tensor


class _Dice:
    """Tensors of random numbers from one NumPy generator."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def uniform(self, low: float, high: float, *shape: int) -> Tensor:
        return torch.from_numpy(self.rng.uniform(low, high, shape))

    def log_uniform(self, low: float, high: float, *shape: int) -> Tensor:
        return self.uniform(math.log(low), math.log(high), *shape).exp()

    def chance(self, probability: float, *shape: int) -> Tensor:
        return self.uniform(0, 1, *shape) < probability

    def complex_normal(self, *shape: int) -> Tensor:
        return torch.view_as_complex(torch.from_numpy(self.rng.standard_normal((*shape, 2)) * math.sqrt(0.5)))


def draw_examples(domain: Domain, antennas_per_batch: int, rng: np.random.Generator) -> Examples:
    """One batch for one array size. Larger arrays come in smaller batches, so that steps cost about the same."""
    dice = _Dice(rng)
    fewest, most = domain.num_antennas
    size = round(fewest * (most / fewest) ** rng.uniform())
    batch = max(2, antennas_per_batch // size)
    even = SignatureModel.build(ULA(size), None, domain.distribution, CPU)
    angle, spread, present = _draw_targets(domain, batch, size, dice)
    model = _draw_beams(even, angle, spread, present, dice)

    faded = dice.chance(0.7, batch)
    lowest, highest = domain.num_snapshots
    long_slot = dice.log_uniform(max(lowest, highest / 10), highest, batch)
    snapshots = torch.where(faded & dice.chance(0.6, batch), long_slot, dice.log_uniform(lowest, highest, batch))
    gap_db = dice.uniform(0, 20, *angle.shape) * dice.chance(0.4, *angle.shape)
    snr_db = (dice.uniform(*domain.snr_db, batch, 1) - gap_db).clamp(min=domain.snr_db[0])

    signatures = model.signatures(angle[:, None], spread[:, None])
    signatures = signatures / trace(signatures)[..., None, None]
    signal = _fade(signatures, size * 10 ** (snr_db / 10) * present, faded, dice)
    error = math.radians(domain.max_chain_error_deg) * dice.log_uniform(0.05, 1, batch, 1) * dice.chance(0.3, batch, 1)
    chains = 1 + math.sqrt(2) * error * dice.complex_normal(batch, size)
    signal = chains[:, :, None] * manifold.to_antenna_basis(model.array, signal) * chains.conj()[:, None]

    noise = torch.ones(batch, dtype=torch.float64)
    covariance = _sample(plus_identity(signal, noise), snapshots.round(), dice)
    observation = observe(model, covariance, snapshots.round(), noise if rng.uniform() < 0.5 else None)
    stated_count = present.sum(-1) * dice.chance(0.7, batch)
    return Examples(spectral_features(observation, stated_count), angle, spread, present)


def _draw_targets(domain: Domain, batch: int, size: int, dice: _Dice) -> tuple[Tensor, Tensor, Tensor]:
    """Targets that do not overlap, since one covariance cannot say where one ends and the next begins."""
    shape, edge = (batch, domain.max_targets), math.radians(domain.max_angle_deg)
    angle = dice.uniform(-edge, edge, *shape)
    fraction = dice.uniform(0, 1, *shape) ** dice.uniform(1, 2, *shape) * dice.chance(0.93, *shape)
    spread = math.radians(domain.max_spread_deg) * fraction
    beamwidth = 2 / size
    # Close pairs are rare among uniform angles, and they are the hard case.
    gap = spread + spread.roll(1, 1) + beamwidth * dice.uniform(0.3, 1.5, *shape)
    beside = angle.roll(1, 1) + torch.where(dice.chance(0.5, *shape), gap, -gap)
    angle = torch.where(dice.chance(0.2, *shape) & (beside.abs() < edge), beside, angle)
    count = dice.uniform(0.6, domain.max_targets + 2, batch, 1).floor()
    count = torch.where(dice.chance(0.2, batch, 1), 1, count)  # a lone target is what users bring most
    wanted = torch.arange(domain.max_targets) < count
    low, high = ((angle + side * spread).clamp(-math.pi / 2, math.pi / 2).sin() for side in (-1, 1))
    clearance = torch.maximum(low[:, :, None] - high[:, None], low[:, None] - high[:, :, None])
    return angle, spread, wanted & ~(clearance < beamwidth / 4).tril(-1).any(-1)


def _draw_beams(even: SignatureModel, angle: Tensor, spread: Tensor, present: Tensor, dice: _Dice) -> SignatureModel:
    """Even beams and directed ones. These are aimed loosely, so the beam does not give the answer away."""
    batch, count = angle.shape
    size, shape = even.array.num_antennas, (batch, count)
    aim = angle + dice.uniform(-0.7, 0.7, *shape) * (spread + 1 / size)
    width = spread * dice.uniform(0.5, 1.5, *shape) + dice.uniform(0, math.radians(6), *shape)
    lit = torch.where(present, dice.chance(0.92, *shape), dice.chance(0.2, *shape)) * dice.log_uniform(0.3, 1, *shape)
    wanted = even.matrices((even.ray_weights(aim[:, None], width[:, None]) * lit[..., None]).sum(1))
    knee = (trace(wanted) + 1e-3) * dice.log_uniform(0.003, 3, batch)
    beam = torch.linalg.solve(plus_identity(wanted, knee), wanted)
    beam = torch.where(dice.chance(0.5, batch, 1, 1), beam @ beam, beam)
    steering = manifold.steering_table(even.array, even.gain.shape[-1], CPU)
    gain = manifold.quadratic_forms(steering, beam) / (trace(beam)[:, None] + 1e-12)
    users = manifold.working_vectors(even.array, even.array.response(dice.uniform(-1.2, 1.2, batch, 2)))
    served = dice.log_uniform(0.01, 0.5, batch, 2, 1) * dice.chance(0.4, batch, 2, 1)
    gain = gain + (served * (users @ steering.T).square()).sum(1) + dice.log_uniform(1e-3, 0.5, batch, 1) / size
    return replace(even, gain=torch.where(dice.chance(0.4, batch, 1), 1.0, gain))


def _fade(signatures: Tensor, power: Tensor, faded: Tensor, dice: _Dice) -> Tensor:
    """The signal covariance [B, N, N]: for `faded` items, a few looks of unequal power drawn from each Ψ."""
    batch, _, size, _ = signatures.shape
    mean = (signatures * power[..., None, None]).sum(1).to(torch.complex128)
    items, targets = (faded[:, None] & (power > 0)).nonzero().unbind(-1)
    roots = torch.linalg.cholesky(plus_identity(signatures[items, targets], power.new_tensor(1e-9)))
    depth = dice.log_uniform(2.5, 16, batch, 1)[items]
    shares = torch.sigmoid(2 * (depth - torch.arange(MAX_LOOKS) - 0.5))
    amplitudes = (shares / shares.sum(-1, keepdim=True) * power[items, targets, None]).sqrt()
    looks = roots.to(torch.complex128) @ dice.complex_normal(len(items), size, MAX_LOOKS) * amplitudes[:, None]
    # Targets at one range share their looks, and so interfere. Targets at different ranges do not.
    shared = looks.new_zeros(batch, size, MAX_LOOKS).index_add_(0, items, looks)
    apart = torch.zeros_like(mean).index_add_(0, items, looks @ looks.mH)
    return torch.where(
        faded[:, None, None], torch.where(dice.chance(0.5, batch, 1, 1), shared @ shared.mH, apart), mean
    )


def _sample(covariance: Tensor, snapshots: Tensor, dice: _Dice) -> Tensor:
    """Sample covariances by Bartlett's decomposition of the Wishart law, at a cost that does not grow with T."""
    batch, size, _ = covariance.shape
    freedom = (snapshots[:, None] - torch.arange(size)).clamp(min=0)
    diagonal = torch.from_numpy(dice.rng.standard_gamma(freedom.numpy())).sqrt()
    factor = dice.complex_normal(batch, size, size).tril(-1) * (freedom > 0)[:, None] + diagonal.diag_embed()
    root = torch.linalg.cholesky(covariance) @ factor
    return root @ root.mH / snapshots[:, None, None]
