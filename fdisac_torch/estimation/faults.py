"""The usual faults of a rig, as a covariance shows them.

A sound rig's signal subspace holds some steering vector. A fault is named if undoing it puts one there.
"""

import math

import torch
from torch import Tensor
from torch.linalg import matrix_norm
from torch.nn.functional import normalize, pad

from fdisac_torch.estimation.causes import Cause, Diagnosis
from fdisac_torch.estimation.fit import STRAY_LIMIT, TYPICAL_LOOKS
from fdisac_torch.estimation.observation import MIN_NOISE, Observation
from fdisac_torch.model import Array, manifold

# The share of a steering vector that lies in the subspace, where it does. Chains that are off by 7° still reach it.
CONTAINED = 0.98
# Undoing a fault must shrink the rest by this factor, so that chance seldom names one.
CURE = 5.0
# An eigenvalue this many times √(N/T) above the noise has an eigenvector that noise turns by under 1%.
STEADY = 12.0
DEAD_SHARE = 0.05  # An antenna is dead below this share of the median antenna's signal.
# Of the amplitudes of one wave across the antennas. Two waves that interfere vary by more.
EVEN_AMPLITUDE = 0.15
MAX_SWAPPED_ANTENNAS = 32  # Above this only neighbours are tried, since the pairs grow with its square.
SCANS_AT_ONCE = 32  # Scans of a whole batch would take more memory than its fit.
# A ghost is at least this much weaker than its source, and matches the source's distorted steering vector this well.
GHOST_SHARE = 0.1
GHOST_MATCH = 0.995
# The power of a wave's phases that a distortion adds.
DISTORTIONS = {
    -1: (Cause.IQ_IMAGE, "its mirror image, caused by I/Q imbalance"),
    -3: (Cause.CLIPPING, "its third harmonic, caused by clipping"),
}
SCRAMBLED = Diagnosis.of(Cause.CALIBRATION)


def rig_faults(observation: Observation, centre: Tensor, is_wide: Tensor) -> list[Diagnosis | None]:
    """For each item, its faulty chain with the cure, or None.

    `centre` [B, A, K] has the fitted directions in radians, and `is_wide` [B] marks fits with a very wide target.
    """
    array = observation.model.array
    size = observation.num_antennas
    covariance = manifold.to_antenna_basis(array, observation.covariance)
    values, vectors = torch.linalg.eigh(covariance)
    powers = observation.antenna_powers
    weakest = powers.amin(-1)
    noise = values[:, : max(1, size // 4) + 1].amax(-1)
    # An antenna that delivers not even noise would pass for the noise level, so the second smallest stands in.
    noise = observation.noise.where(weakest > 0.5 * observation.noise.maximum(values[:, 1]), noise)
    steady_ratio = (1 + STEADY * (size / observation.snapshots).sqrt()).clamp(min=2)
    # With far fewer snapshots than antennas, the small eigenvalues are rounding errors and show no noise level.
    steady = (values > (steady_ratio * noise)[:, None]) & (noise >= MIN_NOISE)[:, None]
    rank = steady.sum(-1)
    signal = (vectors * steady[:, None])[..., -max(1, int(rank.max())) :]
    # A subspace that leaves too little out holds any steering vector.
    is_testable = (rank > 0) & (rank < size - 1)
    steering = observation.model.fine_steering()
    # On a sound rig one of the fitted directions lies inside, which spares the scan.
    fitted = normalize(array.towards(*centre.nan_to_num(0.0).unbind(1)), dim=-1)
    best = pad(_inside(signal, fitted) * centre[:, 0].isfinite(), (0, 1)).amax(-1)
    if (needs_scan := best < CONTAINED).any():
        blocks = signal[needs_scan].split(SCANS_AT_ONCE)
        best[needs_scan] = torch.cat([_inside(each, steering).amax(-1) for each in blocks])
    typical = powers.median(-1).values
    weak = weakest - noise < DEAD_SHARE * (typical - noise)
    # One look can have a null at an antenna, and neither noise nor many waves can.
    silent = (weakest < DEAD_SHARE * typical) & (rank == 0) & (observation.snapshots > TYPICAL_LOOKS)
    silent |= (weakest < 1e-12) | (weak & (rank > 1) & ~is_testable)
    is_scrambled = is_wide
    if is_wide.any():
        is_scrambled = is_wide & _has_scrambled_phases(observation, best)

    faults: list[Diagnosis | None] = [None] * len(observation)
    for item in (silent | (is_testable & ((best < CONTAINED) | weak)) | is_scrambled).nonzero()[:, 0].tolist():
        if silent[item]:
            faults[item] = dead_antennas([int(powers[item].argmin())])
        elif is_testable[item]:
            faults[item] = _named_fault(vectors[item][:, steady[item]], steering, float(best[item]))
        faults[item] = faults[item] or (SCRAMBLED if is_scrambled[item] else None)
    return faults


def _has_scrambled_phases(observation: Observation, best: Tensor) -> Tensor:
    """Which items [B] no calibrated array could give. `best` [B] is the highest share that `_inside` has found."""
    if not observation.model.array.mirrored:
        return best < CONTAINED
    # Independent waves give a mirrored array a symmetric covariance, and scrambled phases do not.
    asymmetry = matrix_norm(observation.covariance - observation.visible) / matrix_norm(observation.covariance)
    return asymmetry > 4 / observation.snapshots.sqrt()


def _inside(basis: Tensor, steering: Tensor) -> Tensor:
    """The share [..., S] of each unit steering vector [..., S, N] within an orthonormal `basis` [..., N, r]."""
    along = basis.mH.contiguous() @ steering.mT
    return along.real.square().addcmul_(along.imag, along.imag).sum(-2)


def dead_antennas(antennas: list[int]) -> Diagnosis:
    """The cause and the cure, for the antennas with these numbers."""
    named = " and ".join(f"antenna {each}" for each in antennas)
    return Diagnosis.of(Cause.DEAD_ANTENNA, f"{named} (counted from 0) hears no signal")


def _named_fault(basis: Tensor, steering: Tensor, best: float) -> Diagnosis | None:
    """The fault whose undoing puts a steering vector [S, N] inside the signal's `basis` [N, r]."""
    size, rank = basis.shape
    levels = basis.abs().square().sum(1)
    dead = (levels < DEAD_SHARE * levels.median()).nonzero()[:, 0]
    if 0 < len(dead) < size - rank:
        alive = normalize(steering.index_fill(1, dead, 0), dim=1)
        if _inside(basis, alive).max() > CONTAINED:
            return dead_antennas(dead.tolist())
    if best >= CONTAINED:
        return None
    steering = steering[_within_reach(basis, steering)]
    plain = steering @ basis.conj()  # [S, r]
    places = torch.arange(size, device=basis.device)
    first, second = (
        torch.triu_indices(size, size, 1, device=basis.device)
        if size <= MAX_SWAPPED_ANTENNAS
        else (places[:-1], places[1:])
    )

    def contained(rays: Tensor, rows: Tensor) -> Tensor:
        """The best share for each change that takes `rays` [S, C] times `rows` [C, r] off the projections."""
        cross = (plain.conj() @ rows.T * rays).real
        return (squared(plain)[:, None] - 2 * cross + rays.abs().square() * squared(rows)).amax(0)

    def squared(vectors: Tensor) -> Tensor:
        return vectors.abs().square().sum(-1)

    flips = contained(2 * steering, basis.conj())
    swaps = contained(steering[:, first] - steering[:, second], (basis[first] - basis[second]).conj())
    # Three antennas fit some change by chance.
    needed = max(CONTAINED, 1 - (1 - best) / CURE) if size > 3 else 1.0
    if flips.max() > needed and flips.max() >= swaps.max():
        finding = f"antenna {int(flips.argmax())} (counted from 0) seems to have its sign flipped"
        return Diagnosis.of(Cause.FLIPPED_ANTENNA, finding)
    if swaps.max() > needed:
        pair = f"antenna {int(first[swaps.argmax()])} and antenna {int(second[swaps.argmax()])}"
        return Diagnosis.of(Cause.SWAPPED_CABLES, f"the cables of {pair} (counted from 0) seem swapped")
    is_one_wave = rank == 1 and levels.sqrt().std() < EVEN_AMPLITUDE * levels.sqrt().mean()
    return SCRAMBLED if is_one_wave and best < 1 - 4 * STRAY_LIMIT else None


def _within_reach(basis: Tensor, steering: Tensor) -> Tensor:
    """Which steering vectors [S] a flip or a swap might put inside `basis` [N, r]. The nearest always counts.

    Swapping antennas i and j moves the projection by `|s_i − s_j| ‖b_i − b_j‖`, and a flip moves it by `2 |s_i| ‖b_i‖`.
    """
    projection = _inside(basis, steering).sqrt()
    largest_change = 4 * steering.abs().max() * basis.norm(dim=1).max()
    return (projection + largest_change > math.sqrt(CONTAINED)) | (projection == projection.max())


def ghost_faults(array: Array, centre: Tensor, power: Tensor) -> list[Diagnosis | None]:
    """For each item, a target of `centre` [B, A, K] and `power` [B, K] that is a distortion of a stronger one."""
    faults: list[Diagnosis | None] = [None] * len(power)
    if power.shape[-1] < 2 or array.num_antennas <= 3:
        return faults
    is_weaker = power[:, :, None] < GHOST_SHARE * power[:, None]
    if not is_weaker.any():
        return faults
    phases = array.towards(*centre.nan_to_num(0.0).unbind(1)).sgn()
    is_apart = (phases.conj() @ phases.mT).abs().square() < 0.5 * phases.shape[-1] ** 2
    for harmonic, (cause, name) in DISTORTIONS.items():
        match = (phases.conj() @ (phases**harmonic).mT).abs().square() / phases.shape[-1] ** 2
        for item, ghost, source in (is_weaker & is_apart & (match > GHOST_MATCH)).nonzero().tolist():
            angles = (math.degrees(centre[item, 0, each]) for each in (ghost, source))
            finding = "the target at {:.1f}° may be a ghost of that at {:.1f}°, as ".format(*angles) + name
            faults[item] = Diagnosis.of(cause, finding)
    return faults
