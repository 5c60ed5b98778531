"""What a frame's result leaves unexplained, and the likely cause."""

import math

import torch

from fdisac_torch.estimation import MISFIT_LIMIT, Cause, Diagnosis, dead_antennas, poor_fit
from fdisac_torch.slots.clean import cleaned
from fdisac_torch.slots.clean.static import delay_profile, is_own
from fdisac_torch.slots.detect import Beams, Detections
from fdisac_torch.slots.detect.bounces import PathPowers, path_powers
from fdisac_torch.slots.detect.peaks import find_peaks
from fdisac_torch.slots.frame import DEEPEST_OBJECT_M, ArrayPair, Frame
from fdisac_torch.slots.group import FAINT_PART, Echo
from fdisac_torch.slots.measure import Clusters

# Of the noise. Less unexplained power than this hides little, and uneven receivers alone can give it.
HARMLESS_SHARE = 0.25
MOST_MULTIPATH = 3.0  # over the direct echoes' power. Beside a wall, paths over two directions reach about half of it
SILENT_SHARE = 0.25  # of the median antenna's power, below which one is blamed for a poor fit
STILL_CELLS = 0.05  # the Doppler, in cells, below which an echo counts as static
# So many peaks, over so wide a sector, do not move as one by chance. Fewer would take a column of cars for the scene.
PLATFORM_PEAKS, PLATFORM_SECTOR = 12, math.radians(40)
# Near broadside both conventions agree. Once the other explains this much more, the angle is wrong by a beamwidth.
CONVENTION_RATIO = 1.5
FALSE_DIAGNOSIS = 1e-4  # the chance that an empty frame is blamed on the convention
BISTATIC_RATIO = 3.0  # The second direction must gain this many times the power that it still leaves unexplained.
# It must also gain this share of the echo, which it does once the two directions are a fifth of a beamwidth apart.
LEAST_BISTATIC_GAIN = 0.05


def audit(frame: Frame, found: Detections, echoes: list[Echo], objects: Clusters) -> tuple[float, list[Diagnosis]]:
    """The frame's misfit, and its diagnoses."""
    # A fault of the rig spoils every echo, and multipath only some. So the best fit among the strong ones speaks.
    notable = objects.misfit[objects.energy >= FAINT_PART * objects.energy.max()] if len(objects) else objects.misfit
    misfit = float(notable.nan_to_num(math.inf).min()) if len(notable) else 0.0
    unexplained = _unexplained(frame, found)
    misfit = max(misfit, MISFIT_LIMIT * unexplained)
    diagnoses = [_fault(frame, found, echoes, misfit, unexplained > 1)]
    diagnoses += [Diagnosis.of(each) for each in frame.doubts]
    if found.is_cut_short:
        diagnoses.append(Diagnosis.of(Cause.TOO_MANY_PEAKS))
    guesses = any(found.peaks.is_guess[echoes[each].peak] for each in objects.echo.tolist())
    if guesses or len(objects) < (frame.request.count or 0):
        diagnoses.append(Diagnosis.of(Cause.TOO_FEW_TARGETS))
    return misfit, [each for each in diagnoses if each is not None]


def _fault(
    frame: Frame, found: Detections, echoes: list[Echo], misfit: float, is_unexplained: bool
) -> Diagnosis | None:
    """The likeliest fault of the rig or of the options, if any."""
    is_poor, powers = misfit > MISFIT_LIMIT, frame.antenna_powers
    is_static = is_poor and not frame.grid.static_removed and _static_share(frame) > 0.5
    dead = (powers < SILENT_SHARE * powers.median()).nonzero()[:, 0].tolist()
    if dead and ((is_poor and not is_static) or not powers.all()):
        return dead_antennas(dead)
    if _is_platform_moving(frame, found):
        return Diagnosis.of(Cause.MOVING_PLATFORM)
    if _is_clutter(frame, echoes):
        return Diagnosis.of(Cause.STATIC)
    if cause := _path_fault(frame, found):
        return Diagnosis.of(cause)
    if is_unexplained:
        return Diagnosis.of(Cause.STATIC if is_static else Cause.UNEXPLAINED)
    return poor_fit(misfit) if is_poor else None


def _unexplained(frame: Frame, found: Detections) -> float:
    """The received power that is neither noise nor an echo on the virtual array, over what a sound rig may leave."""
    slot, fitted = found.residual, found.fitted
    gains = slot.aligned(fitted.series, fitted.doppler).flatten(1)
    gram = (fitted.by_subcarrier.mH @ fitted.by_subcarrier).conj()
    size, form = slot.array.num_antennas, slot.array.received_form.to(gains.dtype)
    through = (gains.unflatten(1, (-1, size)) @ form).flatten(1) if len(gains) else gains
    explained = float((gram * (through @ gains.mH)).sum().real) * frame.units[2] / frame.grid.num_elements
    total, noise = float(frame.antenna_powers.sum()), frame.request.pair.rx.num_antennas * frame.noise
    return (total - noise - explained) / max(MOST_MULTIPATH * explained, HARMLESS_SHARE * noise, 1e-5 * total, 1e-11)


def _static_share(frame: Frame) -> float:
    """The share of the received power that `remove_static` would take. All, if the frame is too short to tell."""
    try:
        rest = cleaned(frame)
    except ValueError:
        return 1.0
    return 1 - float(rest.antenna_powers.sum() * rest.units[1] / (frame.antenna_powers.sum() * frame.units[1]))


def _is_clutter(frame: Frame, echoes: list[Echo]) -> bool:
    """Whether echoes at rest start at the station, or fill more range than objects do."""
    if frame.grid.static_removed or frame.grid.used_rounds < 2:
        return False
    still = [each for each in echoes if abs(each.band.doppler) * len(frame.grid.times) < STILL_CELLS]
    edges = frame.range_m(torch.tensor([each.edges for each in still], device="cpu").view(-1, 2))
    depths = edges.diff()[:, 0].tolist()
    is_deep = max(depths, default=0) > DEEPEST_OBJECT_M or sum(depths) > 2 * DEEPEST_OBJECT_M
    return is_deep or bool((edges[:, 0] < frame.bin_m / 2).any())


def _is_platform_moving(frame: Frame, found: Detections) -> bool:
    """Whether most peaks have the speed `v cos(θ - φ)` that a static scene has from a platform that drives or sways."""
    peaks, cell = found.peaks.take(found.is_direct), 1 / len(frame.grid.times)
    if len(peaks) < PLATFORM_PEAKS or frame.static is None:
        return False
    angle, doppler = found.beams.directions[0, peaks.beam], peaks.doppler
    towards = torch.stack([angle.sin(), angle.cos()], 1)
    # Each pair among the strongest peaks proposes a velocity, and the one with the most followers stands.
    pairs = torch.combinations(peaks.energy.argsort(descending=True)[: 2 * PLATFORM_PEAKS])
    velocity = torch.linalg.pinv(towards[pairs], rtol=0.1) @ doppler[pairs, None]
    follows = ((towards @ velocity)[..., 0] - doppler).abs() < cell / 2 + 0.1 * velocity.norm(dim=1)
    follows = follows[follows.sum(1).argmax()]
    if (
        follows.sum() < max(PLATFORM_PEAKS, len(peaks) / 2)
        or angle[follows].max() - angle[follows].min() < PLATFORM_SECTOR
    ):
        return False
    # Traffic leaves the clutter where it was. A platform that drives takes it along, and one that sways stirs it all.
    clutter = float(delay_profile(frame.static)[~is_own(frame)].sum()) / len(frame.static)
    is_stirred = doppler[follows].abs().max() < 2 * cell and follows.sum() >= 2 * PLATFORM_PEAKS
    return bool(is_stirred) or clutter < float(frame.antenna_powers.sum())


def _path_fault(frame: Frame, found: Detections) -> Cause | None:
    """Whether the strongest echo is bistatic, or clearly better explained with the opposite of `reciprocal`."""
    pair = frame.request.pair
    if pair.tx.num_antennas == 1:
        return None
    peaks = found.peaks
    is_only_opposite = bool(peaks.is_guess.all())
    if is_only_opposite:
        slot = frame.correlate(ArrayPair.of(pair.rx, pair.tx, not pair.reciprocal))
        peaks, _ = find_peaks(slot, Beams.of(slot.array), FALSE_DIAGNOSIS, tapered=False)
        if not len(peaks):
            return None
    strongest = peaks.take(peaks.energy.argmax()[None])
    powers = path_powers(frame, strongest.delay, strongest.doppler, found.beams)
    noise = (powers.opposite if is_only_opposite else powers.stated) / max(float(strongest.energy), 1.0)
    if _is_bistatic(powers, noise, pair.rx.num_antennas * pair.tx.num_antennas):
        return Cause.BISTATIC
    if is_only_opposite or powers.opposite > CONVENTION_RATIO * powers.stated:
        return Cause.NOT_RECIPROCAL if pair.reciprocal else Cause.RECIPROCAL
    return None


def _is_bistatic(powers: PathPowers, noise: float, num_pairs: int) -> bool:
    """Whether a second direction explains most of what one direction leaves, given the `noise` of one pair.

    A wide object or faulty chains also leave something. That is spread over many pairs of directions, and not one.
    """
    gain = powers.bistatic - max(powers.stated, powers.opposite)
    left = max(powers.total - powers.bistatic - num_pairs * noise, 0.0)
    return gain > BISTATIC_RATIO * left + LEAST_BISTATIC_GAIN * powers.bistatic - noise * math.log(FALSE_DIAGNOSIS)
