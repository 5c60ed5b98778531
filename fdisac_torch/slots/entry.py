"""`estimate_slot`: checks the input, parts each slot into echoes, and shares the targets out among them."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from fdisac_torch.estimation import (
    SlotEstimate,
    array_for,
    collect,
    noise_from_eigenvalues,
    searched_sector,
    warn_of_misfit,
)
from fdisac_torch.model import LIGHT_SPEED_MPS, NR_SYMBOL_STRETCH, ULA, ArrayLike, checks, distribution_named
from fdisac_torch.slots import delays
from fdisac_torch.slots.echoes import Echo, find_echoes, synthesize
from fdisac_torch.slots.fitting import EchoFit, fit_echo
from fdisac_torch.slots.virtual_array import Correlator, VirtualSlot

MIN_SUBCARRIERS = 8
MAX_SLOT_ANTENNAS = 256
# Echoes are cancelled once their energy, spread over the slot, is this share of the noise of one element.
SELF_NOISE_LIMIT = 0.5
# Delay wraps round, and this share of it is read as just below zero.
NEGATIVE_DELAYS = 1 / 32


@dataclass(frozen=True)
class Request:
    """The arguments of `estimate_slot`, checked."""

    array: ULA
    count: int | None
    distribution: str
    sector: tuple[float, float]
    subcarrier_spacing_hz: float
    symbol_duration_s: float


@torch.no_grad()
def estimate_slot(
    received: ArrayLike,
    transmitted: ArrayLike,
    *,
    subcarrier_spacing_hz: float = 120e3,
    num_targets: int | None = None,
    array: ULA | None = None,
    symbol_duration_s: float | None = None,
    reciprocal: bool = False,
    distribution: str = "uniform",
    sector_deg: tuple[float, float] | None = None,
) -> SlotEstimate:
    """Estimate each target's angle, range, their spreads and its Doppler from an OFDM slot and the symbols sent.

    Args:
        received: [..., subcarrier, symbol, antenna], in any unit, by rising frequency.
        transmitted: the same shape, after the precoder. Zero where a subcarrier or symbol is unused.
        subcarrier_spacing_hz: Δf.
        num_targets: K. None counts them, for each slot.
        array: a ULA. None has half-wavelength spacing.
        symbol_duration_s: with the cyclic prefix. None is 5G NR's `15 / (14 Δf)`.
        reciprocal: a ray's channel is `a aᵀ`, and not the paper's `a aᴴ`.
        distribution: of the rays' angles: "uniform", "gaussian" or "laplacian".
        sector_deg: (lowest, highest) angle to search. None is the whole field of view.

    Returns:
        A `SlotEstimate` on the device of `received`. Its Doppler is NaN if only one symbol is used.

    Warns:
        ModelMismatchWarning: where `misfit` is above 3.
    """
    received, transmitted = checks.as_tensor(received, "received"), checks.as_tensor(transmitted, "transmitted")
    shape = received.shape
    if len(shape) < 3 or 0 in shape:
        raise ValueError(f"received must be [..., subcarrier, symbol, antenna], got shape {list(shape)}")
    if transmitted.shape != shape:
        raise ValueError(f"transmitted has shape {list(transmitted.shape)}, but received has {list(shape)}")
    checks.whole_number(shape[-1], "the number of antennas in received, its last axis,", 2, MAX_SLOT_ANTENNAS)
    ula = array_for(array, shape[-1], "received")
    if not ula.even_spacing:
        raise ValueError("array must be a ULA: only its channel is Toeplitz. Use estimate for other arrays")
    spacing = checks.positive_number(subcarrier_spacing_hz, "subcarrier_spacing_hz")
    duration = NR_SYMBOL_STRETCH / spacing if symbol_duration_s is None else symbol_duration_s
    request = Request(
        cast(ULA, ula),
        None if num_targets is None else checks.whole_number(num_targets, "num_targets", 0, shape[-1] - 1),
        distribution_named(distribution).name,
        searched_sector(sector_deg, ula),
        spacing,
        checks.positive_number(duration, "symbol_duration_s"),
    )

    # Each slot has its own virtual array and its own number of echoes, so slots cannot share a batch.
    parts: list[tuple[Tensor, SlotEstimate]] = []
    for heard, sent in zip(received.reshape(-1, *shape[-3:]), transmitted.reshape(-1, *shape[-3:]), strict=True):
        heard, sent = _signal(heard, "received", heard.device), _signal(sent, "transmitted", heard.device)
        found = _estimate_one(heard, sent.flip(-1) if reciprocal else sent, request)
        parts.append((torch.tensor([len(parts)], device=heard.device), found))
    found = collect(parts, shape[:-3])
    warn_of_misfit(found.misfit)
    return found


def _signal(values: Tensor, name: str, device: torch.device) -> Tensor:
    signal = checks.complex_tensor(values, name, device)
    if not (signal[0, 0].any() or signal.any()):
        raise ValueError(f"{name} is all zero")
    return signal


def _estimate_one(received: Tensor, transmitted: Tensor, request: Request) -> SlotEstimate:
    correlator = Correlator(request.array, received, transmitted)
    if (used := int(correlator.used.sum())) < MIN_SUBCARRIERS:
        raise ValueError(f"transmitted uses {used} subcarriers, and at least {MIN_SUBCARRIERS} are needed")
    slot = correlator.correlate()
    profile, echoes = _search(slot)
    # A strong echo hides weaker ones under its own noise.
    if request.count != 1 and sum(echo.energy for echo in echoes) > SELF_NOISE_LIMIT * used * len(slot.symbol_gain):
        slot = correlator.cancel(slot, synthesize(slot, echoes))
        profile, echoes = _search(slot)
    fits = _fit_targets(slot, profile, echoes, request)

    def joined(columns: list[Tensor]) -> Tensor:
        return torch.cat([slot.symbol_gain[:0], *(each.flatten() for each in columns)])

    names = ("angle_deg", "spread_deg", "power", "angle_std_deg", "spread_std_deg")
    columns = {name: joined([getattr(fit.found, name) for fit in fits]) for name in names}
    size = len(slot.used)
    bin_m = LIGHT_SPEED_MPS / (2 * size * slot.stride * request.subcarrier_spacing_hz)
    delay = torch.remainder(joined([fit.delay for fit in fits]) + NEGATIVE_DELAYS * size, size) - NEGATIVE_DELAYS * size
    columns |= {"range_m": delay * bin_m, "range_spread_m": joined([fit.delay_spread for fit in fits]) * bin_m}
    symbol_rate = 1 / request.symbol_duration_s if slot.used_symbols.sum() > 1 else math.nan
    columns["doppler_hz"] = joined([fit.doppler for fit in fits]) * symbol_rate
    order = columns["angle_deg"].argsort()
    return SlotEstimate(
        **{name: column[order][None] for name, column in columns.items()},
        num_targets=order.new_tensor([len(order)]),
        noise_power=_noise_power(received),
        converged=joined([fit.found.converged for fit in fits]).all()[None],
        iterations=joined([fit.found.iterations for fit in fits]).sum().long()[None],
        misfit=delay.new_tensor([max((float(fit.found.misfit) for fit in fits), default=math.nan)]),
    )


def _search(slot: VirtualSlot) -> tuple[delays.DelayProfile, list[Echo]]:
    profile = delays.delay_profile(slot)
    return profile, find_echoes(slot, profile, delays.split_into_stretches(profile))


def _fit_targets(
    slot: VirtualSlot, profile: delays.DelayProfile, echoes: list[Echo], request: Request
) -> list[EchoFit]:
    """Count the targets in each echo. Given their number, keep the strongest or look for more."""

    def fit(echo: Echo, count: int | None = None) -> EchoFit:
        return fit_echo(slot, echo, request.distribution, request.sector, count)

    count = request.count
    if count is None:
        return [each for each in map(fit, echoes) if len(each.energy)]
    if count and not echoes:
        return [fit(find_echoes(slot, profile, [delays.likeliest_stretch(profile)])[0], count)]
    if count <= 1:
        return [fit(echo, 1) for echo in echoes[:count]]

    fits = [fit(echo) for echo in echoes]
    if (missing := count - sum(max(1, len(each.energy)) for each in fits)) > 0:
        finer = find_echoes(slot, profile, delays.split_into_stretches(profile, missing))
        if len(finer) > len(echoes):
            echoes, fits = finer, [fit(echo) for echo in finer]
    # The strongest targets come first, then echoes that showed none, and the strongest echo takes the rest.
    ranked = sorted((-energy, index) for index, each in enumerate(fits) for energy in each.energy.tolist())
    empty = [index for index, each in enumerate(fits) if not len(each.energy)]
    shares = Counter(([index for _, index in ranked] + empty + [0] * count)[:count])
    return [fits[i] if len(fits[i].energy) == share else fit(echoes[i], share) for i, share in shares.items()]


def _noise_power(received: Tensor) -> Tensor:
    snapshots = received.flatten(0, 1)
    eigenvalues = torch.linalg.eigvalsh(snapshots.mH @ snapshots)[None] / len(snapshots)
    scale = eigenvalues.mean()
    return noise_from_eigenvalues(eigenvalues / scale, scale.new_tensor([len(snapshots)])) * scale
