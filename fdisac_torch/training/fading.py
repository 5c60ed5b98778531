"""Faded signal covariances for training. The mean of each is the model's `Σ q² Ψ`.

A target that is several range cells deep is seen in as many independent looks. How its covariance fades also depends on
the transmitter. Under one stream, each look is one random vector. Under a precoder of many streams, parts of the target
that lie a beamwidth apart receive different signals, and so fade on their own.
"""

import math

import torch
from torch import Tensor

from fdisac_torch.model import SignatureModel, manifold, plus_identity
from fdisac_torch.training.dice import Dice

MOST_LOOKS = 18
NUM_RAYS = (50, 160)  # An ordinary target has between so many rays.
FEW_RAYS = (6, 40)  # A target of a few bright spots has between so many.


def under_one_stream(signatures: Tensor, looks: Tensor, dice: Dice) -> Tensor:
    """The signal [B, N, N] of about `looks` [B] Gaussian vectors drawn from each of `signatures` [B, K, N, N]."""
    batch, _, size, _ = signatures.shape
    power = signatures.diagonal(dim1=-2, dim2=-1).real.sum(-1)
    items, targets = (power > 0).nonzero().unbind(-1)
    roots = torch.linalg.cholesky(plus_identity(signatures[items, targets], 1e-9 * power[items, targets]))
    shares = (looks[items, None] - torch.arange(MOST_LOOKS)).clamp(0, 1)
    amplitudes = (shares / shares.sum(-1, keepdim=True)).sqrt()
    vectors = roots.to(torch.complex128) @ dice.complex_normal(len(items), size, MOST_LOOKS) * amplitudes[:, None]
    # Targets at one range share their looks, and so interfere. Targets at different ranges do not.
    shared = vectors.new_zeros(batch, size, MOST_LOOKS).index_add_(0, items, vectors)
    apart = vectors.new_zeros(batch, size, size).index_add_(0, items, vectors @ vectors.mH)
    return torch.where(dice.chance(0.5, batch, 1, 1), shared @ shared.mH, apart)


def under_a_precoder(
    model: SignatureModel, beam: Tensor, angle: Tensor, spread: Tensor, power: Tensor, has_few_rays: Tensor, dice: Dice
) -> Tensor:
    """The signal `Σ_l H_l R_x H_lᴴ` [B, N, N], where the channel `H_l = Σ α a aᴴ` holds the rays of one range cell.

    `beam` [B, N, N] is R_x. `angle` and `spread` [B, K] are in radians, and `power` [B, K] is q². The targets that
    `has_few_rays` [B, K] marks keep only some of their rays.
    """
    looks = round(float(dice.log_uniform(1, MOST_LOOKS)))
    rays_per_look = math.ceil(float(dice.log_uniform(*NUM_RAYS)) / looks)
    items, targets = (power > 0).nonzero().unbind(-1)
    shape = (len(items), looks, rays_per_look)
    offsets = torch.from_numpy(model.distribution.sample(dice.rng, shape))
    rays = angle[items, targets, None, None] + spread[items, targets, None, None] * offsets
    kept_share = dice.log_uniform(*FEW_RAYS, len(items)) / (looks * rays_per_look)
    is_kept = dice.uniform(0, 1, *shape) < kept_share.where(has_few_rays[items, targets], 1.0)[:, None, None]
    is_kept[:, 0, 0] = True  # No target is left without a ray.
    ray_power = power[items, targets, None, None] * is_kept / is_kept.sum((1, 2), keepdim=True)
    gains = dice.complex_normal(*shape) * ray_power.sqrt()
    steering = manifold.working_vectors(model.array, model.array.response(rays)).to(torch.complex128)
    channels = (steering.mT * gains[:, :, None]) @ steering.conj()  # [targets, looks, N, N]
    if dice.rng.uniform() < 0.7:  # The targets stand at one range, and so interfere.
        channels = channels.new_zeros(len(power), *channels.shape[1:]).index_add_(0, items, channels)
        items = torch.arange(len(power))
    side_by_side = channels.transpose(1, 2).flatten(2)
    lit = (channels.flatten(1, 2) @ beam[items].to(torch.complex128)).view_as(channels).transpose(1, 2).flatten(2)
    return channels.new_zeros(beam.shape).index_add_(0, items, lit @ side_by_side.mH)
