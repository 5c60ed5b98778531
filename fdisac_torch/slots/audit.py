"""What a frame's result leaves unexplained, and the likely cure."""

import math
from dataclasses import replace

from fdisac_torch.estimation import MISFIT_LIMIT, dead_antennas
from fdisac_torch.model import trace
from fdisac_torch.slots.algebra import squared_norm
from fdisac_torch.slots.delays import delay_profile
from fdisac_torch.slots.echoes import Echo
from fdisac_torch.slots.fitting import EchoFit
from fdisac_torch.slots.frames import Frame
from fdisac_torch.slots.paths import has_other_convention
from fdisac_torch.slots.virtual_array import VirtualSlot

# Of the noise. Less unexplained power than this hides little, and uneven receivers alone can give it.
HARMLESS_SHARE = 0.25
# An echo with this share of all echoes' energy must be explained, even if it gave no target.
NOTABLE_SHARE = 0.1
SILENT_SHARE = 0.25  # of the median antenna's power, below which one is blamed for a poor fit
STILL_CELLS = 0.05  # the Doppler, in cells, below which an echo counts as static
# Static echoes that fill more range than this, or start at the station, are clutter or leakage and not objects.
DEEPEST_OBJECT_M = 25.0

STATIC = "static clutter or leakage hides what moves: give remove_static=True"
IF_STATIC = "; if there is clutter or leakage, give remove_static=True"
CONVENTION = (
    "the echoes follow the other convention for the channel, so angles are mirrored or lost: give reciprocal={}"
)
UNEXPLAINED = (
    "most of the received signal is no echo that the model explains: check the calibration, array and tx_array, "
    "subcarrier_order, that both signals are of one frame, and for interference"
)
POOR_FIT = "the model does not explain an echo: check the calibration, array and tx_array, and the number of targets"


def audit(frame: Frame, slot: VirtualSlot, echoes: list[Echo], fits: list[EchoFit]) -> tuple[float, str | None]:
    """The frame's misfit, which is above the limit whenever there is a cause, and that cause with its cure."""
    request, energy = frame.request, sum(echo.energy for echo in echoes)
    # Faint echoes are often multipath, which fits poorly on a sound rig. Their own error bars grow instead.
    judged = [fit for fit in fits if fit.echo.energy >= NOTABLE_SHARE * energy or len(fits) == 1]
    misfit = max((math.inf if math.isnan(fit.misfit) else fit.misfit for fit in judged), default=0.0)

    empty = {id(fit.echo) for fit in fits if not fit.parts}
    explained = sum(_received_power(frame, slot, echo) for echo in echoes if id(echo) not in empty)
    noise = request.pair.rx.num_antennas * frame.noise
    unexplained = (frame.total - noise - explained) / max(explained, HARMLESS_SHARE * noise, 1e-9 * frame.total, 1e-11)
    misfit = max(misfit, MISFIT_LIMIT * unexplained)

    static = (
        []
        if request.remove_static or frame.grid.used_rounds < 2
        else [each for each in echoes if _is_still(frame, each)]
    )
    is_poor, cause = misfit > MISFIT_LIMIT, None
    mostly_static = is_poor and not request.remove_static and not frame.static_share() < 0.5
    dead = (frame.antenna_powers < SILENT_SHARE * frame.antenna_powers.median()).nonzero()[:, 0].tolist()
    if dead and ((is_poor and not mostly_static) or not frame.antenna_powers.all()):
        cause = dead_antennas(dead)
    elif _is_clutter(frame, static):
        cause = STATIC
    elif _wrong_convention(frame, slot, echoes):
        cause = CONVENTION.format(not request.pair.reciprocal) + IF_STATIC * mostly_static
    elif is_poor:
        cause = (
            STATIC
            if mostly_static and unexplained > 1
            else (UNEXPLAINED if unexplained > 1 else POOR_FIT) + IF_STATIC * mostly_static
        )
    return 2 * MISFIT_LIMIT if cause and not is_poor else misfit, cause


def _received_power(frame: Frame, slot: VirtualSlot, echo: Echo) -> float:
    form, looks = slot.array.received_form, echo.looks
    powers = ((looks @ form) * looks.conj()).real.sum((1, 2)) - looks.shape[1] * trace(form)
    return max(0.0, float(powers @ squared_norm(echo.shapes.T))) * frame.tx_power / frame.grid.num_elements


def _is_still(frame: Frame, echo: Echo) -> bool:
    return abs(echo.doppler) * len(frame.grid.round_gain) < STILL_CELLS


def _is_clutter(frame: Frame, static: list[Echo]) -> bool:
    extents = [each.basis.delays[each.basis.extent(each.by_delay(), each.by_delay().shape[1])] for each in static]
    depths = [float(each[-1] - each[0]) * frame.bin_m for each in extents]
    at_the_station = any(frame.grid.signed(each[0]) < 0.5 for each in extents)
    return at_the_station or max(depths, default=0) > DEEPEST_OBJECT_M or sum(depths) > 2 * DEEPEST_OBJECT_M


def _wrong_convention(frame: Frame, slot: VirtualSlot, echoes: list[Echo]) -> bool:
    pair = frame.request.pair
    if pair.tx.num_antennas == 1:
        return False
    if echoes:
        directions, _ = slot.array.model("uniform").rays_inside(pair.field_of_view)
        return has_other_convention(frame, echoes[0], directions)
    return bool(delay_profile(frame.correlate(replace(pair, reciprocal=not pair.reciprocal))).detected.any())
