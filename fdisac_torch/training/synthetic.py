"""Training covariances, drawn on the fly from the MST model."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.estimation import Domain, Observation, cell_axis, observe
from fdisac_torch.model import (
    ULA,
    Array,
    ShortLived,
    SignatureModel,
    lu,
    manifold,
    plus_identity,
    trace,
    trace_of_product,
)
from fdisac_torch.slots import observe_echoes
from fdisac_torch.training import fading
from fdisac_torch.training.dice import Dice
from fdisac_torch.training.examples import COUNT_GIVEN_SHARE, CPU, Examples, examples_of
from fdisac_torch.training.targets import draw_targets

SMALL_ARRAY = 8  # Few targets fit on fewer antennas.
ECHO_GAIN = 30.0  # Range and Doppler compression lift an echo this far over the SNR of its slot.


class _TaperedLine(Array, ShortLived):
    """The whitened virtual array of two ULAs: an element weighs as the root of the number of its pairs."""

    def __init__(self, receivers: int, transmitters: int) -> None:
        pairs = torch.from_numpy(np.convolve(np.ones(receivers), np.ones(transmitters)))
        self.line = ULA(len(pairs))
        self.taper = (pairs / pairs.mean()).sqrt()
        self.num_antennas = len(pairs)

    @property
    def half_wave_elements(self) -> int:
        return self.num_antennas

    def response(self, angle: Tensor) -> Tensor:
        return self.line.response(angle) * self.taper

    def num_modes(self, factors: int = 1) -> int:
        return self.line.num_modes(factors)

    @property
    def field_of_view(self) -> tuple[float, float]:
        return self.line.field_of_view


def draw_examples(
    domain: Domain, antennas_per_batch: int, rng: np.random.Generator, array: Array | None = None
) -> Examples:
    """One batch for `array`, or for one size of ULA. Larger arrays come in smaller batches, so steps cost the same."""
    dice = Dice(rng)
    fewest, most = domain.num_antennas
    is_echo = array is None and rng.uniform() < domain.street_share
    # Sizes are even in their logarithm, but the smallest come half as often, since they have less to learn.
    sizes = [round(fewest * (most / fewest) ** rng.uniform()) for _ in range(2)]
    array = array or ULA(sizes[sizes[0] < SMALL_ARRAY])
    size = array.num_antennas
    axis = cell_axis(array)
    batch = max(2, antennas_per_batch // max(size, axis.beams))
    even = SignatureModel.build(array, None, domain.distribution, CPU)
    is_given = dice.chance(COUNT_GIVEN_SHARE, batch)
    angle, spread, loss_db, present, has_few_rays = draw_targets(domain, is_given, size, axis, dice)
    beam = _draw_beams(even, angle, spread, present, dice)
    steering = manifold.steering_table(array, even.gain.shape[-1], CPU)
    model = even if is_echo else replace(even, gain=manifold.quadratic_forms(steering, beam))

    snr_db = (dice.uniform(*domain.snr_db, batch, 1) - loss_db).clamp(min=domain.snr_db[0])
    signatures = model.signatures(angle[:, None], spread[:, None])
    is_faded = dice.chance(0.75, batch)
    has_streams = not is_echo and rng.uniform() < 0.65
    draws_own_rays = is_faded[:, None] & has_streams  # These scenes go to `under_a_precoder`.
    signatures = _of_few_rays(model, signatures, angle, spread, has_few_rays & ~draws_own_rays, dice)
    power = size * 10 ** (snr_db / 10) * present / trace(signatures)
    signatures = signatures * power[..., None, None]
    signal = signatures.sum(1).to(torch.complex128)
    if is_echo:
        observation = _observe_echoes(domain, model, signal, dice)
    else:
        if has_streams:
            faded = fading.under_a_precoder(model, beam, angle, spread, power * draws_own_rays, has_few_rays, dice)
        else:
            looks = _draw_looks(domain, signatures, dice)
            faded = fading.under_one_stream(signatures * is_faded[:, None, None, None], looks, dice)
        observation = _observe_slots(domain, model, faded.where(is_faded[:, None, None], signal), is_faded, dice)
    return examples_of(observation, angle, spread, present, is_given)


def _draw_looks(domain: Domain, signatures: Tensor, dice: Dice) -> Tensor:
    """The number of looks [B]. Static reflectors are narrow and keep their phases, which is a single look."""
    is_narrow = (trace_of_product(signatures, signatures) >= 0.8 * trace(signatures).square()).all(-1)
    is_static = is_narrow & dice.chance(domain.street_share * 3, len(signatures))
    return dice.log_uniform(2.5, fading.MOST_LOOKS, len(signatures)).masked_fill(is_static, 1.0)


def _observe_slots(domain: Domain, model: SignatureModel, signal: Tensor, is_faded: Tensor, dice: Dice) -> Observation:
    """The sample covariances of a `signal` [B, N, N] in noise: of a whole slot, or of independent snapshots."""
    batch, size, _ = signal.shape
    lowest, highest = domain.num_snapshots
    long_slot = dice.log_uniform(max(lowest, highest / 10), highest, batch)
    any_length = dice.log_uniform(lowest, highest, batch).maximum(
        dice.log_uniform(lowest, min(highest, 100 * lowest), batch)
    )
    snapshots = torch.where(is_faded & dice.chance(0.7, batch), long_slot, any_length).round()
    signal = _through_chains(domain, manifold.to_antenna_basis(model.array, signal), dice)
    # Cancelled clutter and leakage leave a little, from no direction, which must not pass for a target.
    left = dice.complex_normal(batch, size, size) * dice.chance(domain.street_share / 2, batch, 1, 1)
    signal = signal + left @ left.mH * dice.log_uniform(1e-3, 0.05, batch, 1, 1) / size
    noise = torch.ones(batch, dtype=torch.float64)
    return observe(
        model,
        _sample(plus_identity(signal, noise), snapshots, dice),
        snapshots,
        noise if dice.rng.uniform() < 0.5 else None,
    )


def _observe_echoes(domain: Domain, model: SignatureModel, signal: Tensor, dice: Dice) -> Observation:
    """The echoes of a frame, as `estimate_slot` hands them on: a few strong looks on a virtual array."""
    batch, size, _ = signal.shape
    transmitters = int(
        dice.rng.choice([1, (size + 1) // 2, (size + 1) // 2, int(dice.rng.integers(1, (size + 3) // 2))])
    )
    array = _TaperedLine(size + 1 - transmitters, transmitters)
    mean = manifold.to_antenna_basis(model.array, ECHO_GAIN * signal)
    signal = _through_chains(domain, mean * array.taper * array.taper[:, None], dice)
    looks = dice.log_uniform(1, 12, batch).round()
    covariance = _sample(plus_identity(signal, torch.ones_like(looks)), looks, dice)
    return observe_echoes(replace(model, array=array), covariance, looks, array.field_of_view)


def _through_chains(domain: Domain, signal: Tensor, dice: Dice) -> Tensor:
    batch, size, _ = signal.shape
    error = math.radians(domain.max_chain_error_deg) * dice.log_uniform(0.05, 1, batch, 1) * dice.chance(0.3, batch, 1)
    chains = 1 + math.sqrt(2) * error * dice.complex_normal(batch, size)
    return chains[:, :, None] * signal * chains.conj()[:, None]


def _of_few_rays(
    model: SignatureModel, signatures: Tensor, angle: Tensor, spread: Tensor, chosen: Tensor, dice: Dice
) -> Tensor:
    """`signatures` [B, K, N, N], with the `chosen` [B, K] made of a few bright spots."""
    shape = (int(chosen.sum()), fading.FEW_RAYS[1])
    grid = model.gain.shape[-1]
    rays = angle[chosen][:, None] + spread[chosen][:, None] * torch.from_numpy(
        model.distribution.sample(dice.rng, shape)
    )
    gain = model.gain.expand(len(angle), -1)[
        chosen.nonzero()[:, :1], (rays * grid / (2 * math.pi)).round().long() % grid
    ]
    weights = gain.abs() * (torch.arange(shape[1]) < dice.log_uniform(*fading.FEW_RAYS, shape[0], 1))
    steering = manifold.working_vectors(model.array, model.array.response(rays))
    return signatures.index_put((chosen,), (steering.mT * weights[:, None]) @ steering.conj())


def _draw_beams(even: SignatureModel, angle: Tensor, spread: Tensor, present: Tensor, dice: Dice) -> Tensor:
    """Even and directed R_x [B, N, N]. The latter are aimed loosely, so the beam does not give the answer away."""
    batch, count = angle.shape
    size = even.array.num_antennas
    shape = (batch, count)
    aim = angle + dice.uniform(-0.7, 0.7, *shape) * (spread + 1 / size)
    width = spread * dice.uniform(0.5, 1.5, *shape) + dice.uniform(0, math.radians(6), *shape)
    lit = torch.where(present, dice.chance(0.92, *shape), dice.chance(0.2, *shape)) * dice.log_uniform(0.3, 1, *shape)
    wanted = even.matrices((even.ray_weights(aim[:, None], width[:, None]) * lit[..., None]).sum(1))
    knee = (trace(wanted) + 1e-3) * dice.log_uniform(0.003, 3, batch)
    beam = lu.solve(plus_identity(wanted, knee), wanted)
    beam = torch.where(dice.chance(0.5, batch, 1, 1), beam @ beam, beam)
    beam = beam / (trace(beam)[:, None, None] + 1e-12)
    users = manifold.working_vectors(even.array, even.array.response(dice.uniform(*even.array.field_of_view, batch, 2)))
    served = dice.log_uniform(0.01, 0.5, batch, 1, 2) * dice.chance(0.4, batch, 1, 2)
    beam = plus_identity(beam + (users.mT * served) @ users.conj(), dice.log_uniform(1e-3, 0.5, batch) / size)
    return torch.where(dice.chance(0.4, batch, 1, 1), torch.eye(size), beam)


def _sample(covariance: Tensor, snapshots: Tensor, dice: Dice) -> Tensor:
    """Sample covariances by Bartlett's decomposition of the Wishart law, at a cost that does not grow with T."""
    batch, size, _ = covariance.shape
    freedom = (snapshots[:, None] - torch.arange(size)).clamp(min=0)
    diagonal = torch.from_numpy(dice.rng.standard_gamma(freedom.numpy())).sqrt()
    factor = dice.complex_normal(batch, size, size).tril(-1) * (freedom > 0)[:, None] + diagonal.diag_embed()
    root = torch.linalg.cholesky(covariance) @ factor
    return root @ root.mH / snapshots[:, None, None]
