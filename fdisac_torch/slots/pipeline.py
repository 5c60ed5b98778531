"""One frame through its stages, once and in order."""

import math

import torch

from fdisac_torch.estimation import Diagnosis, SlotEstimate, axis_fields, load_weights
from fdisac_torch.model import wrapped
from fdisac_torch.slots.audit import audit
from fdisac_torch.slots.clean import cleaned
from fdisac_torch.slots.detect import detect
from fdisac_torch.slots.frame import Frame
from fdisac_torch.slots.group import echoes_of
from fdisac_torch.slots.measure import Clusters, measure


def analyse(frame: Frame) -> tuple[SlotEstimate, list[Diagnosis]]:
    """The frame's result as a batch of one, and what is wrong with it."""
    request = frame.request
    if frame.grid.static_removed:
        frame = cleaned(frame)
    found = detect(frame)
    if request.options.coarse == "nn":
        domain = load_weights(request.options.weights, frame.heard.device, request.options.network).domain
        domain.check(found.residual.array.model(request.distribution), None, 1)
    echoes = echoes_of(frame, found)
    objects = measure(frame, found, echoes)
    misfit, diagnoses = audit(frame, found, echoes, objects)
    return _result(frame, objects.take(objects.centre[:, 0].argsort()), misfit), diagnoses


def _result(frame: Frame, objects: Clusters, misfit: float) -> SlotEstimate:
    """In the caller's units."""
    grid, (power_unit, noise_unit, _), mps_per_hz = frame.grid, frame.units, frame.request.mps_per_hz
    round_hz = 1 / grid.round_s if grid.used_rounds > 1 else math.nan
    doppler_hz = wrapped(objects.doppler[None], grid.turns) * round_hz
    angles = (objects.centre, objects.spread, objects.centre_std, objects.spread_std)

    def one(value: float) -> torch.Tensor:
        return doppler_hz.new_tensor([value])

    return SlotEstimate(
        **axis_fields(*(each.T[None] for each in angles)),
        power=objects.power[None] * power_unit,
        num_targets=one(len(objects)).long(),
        noise_power=one(frame.noise * noise_unit),
        converged=objects.converged.bool().all()[None],
        iterations=objects.iterations.sum()[None],
        misfit=one(misfit),
        range_m=frame.range_m(objects.delay)[None],
        range_spread_m=objects.delay_spread[None] * frame.bin_m,
        range_std_m=objects.delay_std[None] * frame.bin_m,
        doppler_hz=doppler_hz,
        velocity_mps=doppler_hz * mps_per_hz,
        max_speed_mps=one(grid.turns * round_hz / 2 * mps_per_hz),
        missing_share=one(frame.missing_share),
    )
