"""Where in angle, range and Doppler is there more than noise? In: a `Frame`. Out: its `Detections`.

A tapered search finds what is strong. That is fitted by least squares and subtracted, and an untapered search, which
loses nothing to a window, finds what is left.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fdisac_torch.model import wrapped
from fdisac_torch.slots.clean import leakage_depth
from fdisac_torch.slots.detect.beams import Beams
from fdisac_torch.slots.detect.bounces import BounceTest
from fdisac_torch.slots.detect.peaks import Peaks, find_peaks, likeliest_peaks
from fdisac_torch.slots.detect.subtraction import Fitted, fit_basins
from fdisac_torch.slots.frame import Frame, VirtualSlot

__all__ = ["Beams", "Detections", "Fitted", "Peaks", "detect"]

# With a given number of targets, a doubtful peak is a better guess than half of a sure one, up to this rate a frame.
RATE_WITH_COUNT = 0.1
STRONGEST_IMAGE = 0.05  # of its source, from a mixer that is off by 25°. A stronger twin is more likely an object
# In half beamwidths: how far from its peak's beam the bright part of an object may lie. Less would drop wide ones.
GLINT = 2 / 3
DRIFT_MARGIN = 4.0  # over the drift at a range of zero: two parts of the leakage that add in phase
TAPERED_SHARE = 0.05  # of the false alarms. What that search misses, the untapered one still finds


@dataclass(frozen=True)
class Detections:
    """A frame's peaks, and what is needed to take each one's echo out of it."""

    residual: VirtualSlot  # the frame less `fitted`
    fitted: Fitted  # the echoes of the first peaks, one each
    peaks: Peaks
    is_direct: Tensor  # [K]: the peak may be an object, and is no path over two directions or outside the search
    multipath: Tensor  # [K]: the strongest such path in its cell, over its own power
    is_cut_short: bool  # there were more peaks than are kept
    beams: Beams
    bounces: BounceTest


def detect(frame: Frame) -> Detections:
    """The peaks that noise alone would give at the request's rate of false alarms."""
    request, slot, rest = frame.request, frame.correlate(frame.request.pair), None
    rate = max(request.options.false_alarm_rate, RATE_WITH_COUNT * bool(request.count))
    # Beyond the farthest range only what is strong is searched, to be subtracted, and false alarms do not count.
    farthest = (request.options.max_range_m or torch.inf) / frame.bin_m
    rate *= max(1.0, frame.grid.delay_period / farthest)
    beams = Beams.of(slot.array)
    strong, basins = find_peaks(slot, beams, TAPERED_SHARE * rate, tapered=True)
    fitted = fit_basins(slot, basins, strong)
    if frame.has_self_noise(float(strong.energy.sum())):
        # The echoes are taken out of the frame itself, and put back after correlating, where they spread nothing.
        rest = fitted.taken_from(frame, slot)
        slot = fitted.added_to(rest.correlate_around(request.pair, *fitted.strongest), slot)
        beams = Beams.of(slot.array)
        strong, basins = find_peaks(slot, beams, TAPERED_SHARE * rate, tapered=True)
        fitted = fit_basins(slot, basins, strong)
    residual = replace(slot, samples=fitted.subtracted_from(slot.samples))
    rate, energy = (1 - TAPERED_SHARE) * rate, float(strong.energy.sum())
    faint, others = find_peaks(residual, beams, rate, tapered=False, strongest=energy, farthest=farthest)
    peaks = strong + faint
    if (missing := (request.count or 0) - len(peaks)) > 0:
        peaks += likeliest_peaks(residual, beams, missing)
    is_direct, bounces = _is_searched(frame, peaks, beams), BounceTest(frame, rest, residual, fitted, beams)
    multipath = torch.zeros_like(peaks.energy)
    if is_direct.sum() > 1:
        searched = peaks.take(is_direct)
        direction = beams.directions.T[searched.beam]
        glint = torch.full_like(direction, GLINT * beams.half_width / direction.shape[1] ** 0.5)
        is_bounced, multipath[is_direct] = bounces(searched.delay, searched.doppler, direction, glint)
        is_direct = is_direct if is_bounced.all() else is_direct.masked_scatter(is_direct, ~is_bounced)
    return Detections(
        residual, fitted, peaks, is_direct, multipath, basins.is_cut_short or others.is_cut_short, beams, bounces
    )


def _is_searched(frame: Frame, peaks: Peaks, beams: Beams) -> Tensor:
    """Which peaks [K] lie in the sector and range that were asked for, and are none of the radio's own making."""
    (low, high), margin, grid = frame.request.sector, beams.half_width, frame.grid
    angle = torch.remainder(beams.directions[0, peaks.beam] - low + margin, 2 * torch.pi)
    is_near = frame.range_m(peaks.delay) < (frame.request.options.max_range_m or torch.inf)
    # An I/Q mixer mirrors a beat signal, and so each echo's delay and Doppler.
    is_image = (
        (wrapped(peaks.delay[:, None] + peaks.delay, len(grid.used)).abs() < 1)
        & (wrapped(peaks.doppler[:, None] + peaks.doppler).abs() * len(grid.times) < 1)
        & (peaks.energy[:, None] < STRONGEST_IMAGE * peaks.energy)
    ).any(1)
    return (angle <= high - low + 2 * margin) & is_near & ~_is_leakage(frame, peaks) & ~is_image


def _is_leakage(frame: Frame, peaks: Peaks) -> Tensor:
    """Which peaks [K] are the leakage: it drifts on its own, and shows every error of a radio that was steadied."""
    grid = frame.grid
    distance, is_slow = grid.signed(peaks.delay).abs(), peaks.doppler.abs() * len(grid.times) < 1
    is_own = (distance < 1 + frame.is_steadied) & (is_slow | frame.is_steadied) & grid.static_removed
    if not is_own.any():
        return is_own
    # Once it is seen to drift, so does its whole depth.
    is_alike = is_slow & (peaks.energy < DRIFT_MARGIN * peaks.energy[is_own].max())
    return is_own | (is_alike & (distance < leakage_depth(frame)))
