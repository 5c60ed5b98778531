"""The steps that follow either front end: from one frame to its objects."""

import math
from collections import Counter

import torch
from torch import Tensor

from fdisac_torch.estimation import SlotEstimate, axis_fields, load_weights
from fdisac_torch.slots.audit import audit
from fdisac_torch.slots.delays import DelayProfile, delay_profile, likeliest_stretch, split_into_stretches
from fdisac_torch.slots.echoes import Echo, find_echoes
from fdisac_torch.slots.fitting import EchoFit, Part, fit_echoes
from fdisac_torch.slots.frames import Frame
from fdisac_torch.slots.objects import merge_parts
from fdisac_torch.slots.paths import is_bounced, is_diffuse, is_drift
from fdisac_torch.slots.request import Request
from fdisac_torch.slots.virtual_array import VirtualSlot


@torch.inference_mode()
def analyse(frame: Frame) -> tuple[SlotEstimate, str | None]:
    """The frame's result as a batch of one, and what is wrong with it, if anything."""
    request, span = frame.request, frame.request.object_doppler_hz / frame.round_hz

    def search(slot: VirtualSlot) -> tuple[DelayProfile, list[Echo]]:
        profile = delay_profile(slot)
        return profile, find_echoes(slot, profile, split_into_stretches(profile), span)

    slot = frame.correlate(request.pair)
    if request.coarse == "nn":
        domain = load_weights(request.weights, slot.samples.device).domain
        domain.check(slot.array.model(request.distribution), None, 1)
    profile, echoes = search(slot)
    # A strong echo hides weaker ones under its own noise.
    if request.count != 1 and (clean := frame.without_self_noise(slot, echoes)) is not None:
        slot, (profile, echoes) = clean, search(clean)

    count = request.count
    if count and not echoes:
        echoes = find_echoes(slot, profile, [likeliest_stretch(profile)], span)[:1]
    if count is not None and count <= 1:
        fits = fit_echoes(slot, echoes[:count], request, count)
        found = [part for fit in fits for part in fit.parts]
    else:
        fits = fit_echoes(slot, echoes, request)
        found = _objects(frame, slot, fits)[:count]
        if count is not None and len(found) < count:
            fits = _fit_exactly(slot, profile, fits, request, span)
            found = [part for fit in fits for part in fit.parts]
    misfit, cause = audit(frame, slot, echoes, fits)
    return _result(frame, found, fits, misfit), cause


def _objects(frame: Frame, slot: VirtualSlot, fits: list[EchoFit]) -> list[Part]:
    parts = [part for fit in fits for part in fit.parts if not is_drift(frame, part)]
    strongest = max((part.energy for part in parts), default=0.0)
    parts = [part for part in parts if not is_diffuse(frame, part, strongest)]
    model = slot.array.model(frame.request.distribution)
    if len(parts) > 1 and frame.request.pair.tx.num_antennas > 1:
        directions, _ = model.rays_inside(slot.array.field_of_view)
        parts = [part for part in parts if not is_bounced(frame, part, directions)] or parts
    return merge_parts(parts, frame, math.degrees(model.half_beamwidth) / 2)


def _fit_exactly(
    slot: VirtualSlot, profile: DelayProfile, fits: list[EchoFit], request: Request, span: float
) -> list[EchoFit]:
    """Share a given number of targets out among the echoes, when fewer objects were counted."""
    count = request.count or 0
    if (missing := count - sum(max(1, len(fit.parts)) for fit in fits)) > 0:
        finer = find_echoes(slot, profile, split_into_stretches(profile, missing), span)
        if len(finer) > len(fits):
            fits = fit_echoes(slot, finer, request)
    # The strongest targets come first, then echoes that showed none, and the strongest echo takes the rest.
    ranked = sorted((-part.energy, index) for index, fit in enumerate(fits) for part in fit.parts)
    empty = [index for index, fit in enumerate(fits) if not fit.parts]
    shares = Counter(([index for _, index in ranked] + empty + [0] * count)[:count])
    return [
        fits[index] if len(fits[index].parts) == share else fit_echoes(slot, [fits[index].echo], request, share)[0]
        for index, share in shares.items()
    ]


def _result(frame: Frame, found: list[Part], fits: list[EchoFit], misfit: float) -> SlotEstimate:
    like, found = frame.grid.symbol_gain, sorted(found, key=lambda part: float(part.centre[0]))

    def column(name: str) -> Tensor:
        return like.new_tensor([[getattr(part, name) for part in found]])

    def angles(name: str) -> Tensor:
        return (
            torch.stack([getattr(part, name) for part in found], -1)[None]
            if found
            else like.new_zeros(1, frame.request.pair.axes, 0)
        )

    doppler_hz = column("doppler") * (frame.round_hz if frame.grid.used_rounds > 1 else math.nan)
    reported = {id(part.echo) for part in found}
    return SlotEstimate(
        **axis_fields(*map(angles, ("centre", "spread", "centre_std", "spread_std"))),
        power=column("power") * frame.power_unit,
        num_targets=like.new_tensor([len(found)]).long(),
        noise_power=like.new_tensor([frame.noise * frame.noise_unit]),
        converged=like.new_tensor([all(fit.converged for fit in fits if id(fit.echo) in reported)]).bool(),
        iterations=like.new_tensor([sum(fit.iterations for fit in fits)]).long(),
        misfit=like.new_tensor([misfit]),
        range_m=frame.grid.signed(column("delay")) * frame.bin_m,
        range_spread_m=column("delay_spread") * frame.bin_m,
        doppler_hz=doppler_hz,
        velocity_mps=doppler_hz * frame.request.mps_per_hz,
    )
