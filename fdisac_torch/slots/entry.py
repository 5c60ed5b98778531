"""`estimate_slot` and `estimate_channel`: they check the input, and send each frame through its front end."""

import math
import os
from collections.abc import Callable

import torch
from torch import Tensor

from fdisac_torch.estimation import LOST, SlotEstimate, collect, lost, warn_of, with_status
from fdisac_torch.model import Array, ArrayLike, checks, compiled, warn_of_fallback
from fdisac_torch.slots.frames import ChannelFrame, Frame, NoDataError, SignalFrame
from fdisac_torch.slots.pipeline import analyse
from fdisac_torch.slots.request import DEFAULT_MERGE_M, Request

ECHOES_AT_ONCE = 8  # in a compiled graph: about as many as a street has


@torch.no_grad()
def estimate_slot(
    received: ArrayLike,
    transmitted: ArrayLike,
    *,
    subcarrier_spacing_hz: float = 120e3,
    num_targets: int | None = None,
    array: Array | None = None,
    tx_array: Array | None = None,
    symbol_duration_s: float | None = None,
    reciprocal: bool = False,
    distribution: str = "uniform",
    sector_deg: tuple[float, float] | None = None,
    remove_static: bool = False,
    carrier_hz: float | None = None,
    subcarrier_order: str = "rising",
    range_offset_m: float = 0.0,
    merge_m: float = DEFAULT_MERGE_M,
    coarse: str = "fft",
    weights: str | os.PathLike[str] | None = None,
    compile: bool = False,
) -> SlotEstimate:
    """Estimate each object's angle, range, their spreads and its Doppler from an OFDM frame and the symbols sent.

    Args:
        received: [..., subcarrier, symbol, antenna], in any unit.
        transmitted: the same but for the antennas, after the precoder. Zero wherever an antenna sends nothing.
        subcarrier_spacing_hz: Δf.
        num_targets: K. None counts them, for each frame.
        array: the receive antennas. None is a half-wavelength ULA.
        tx_array: the transmit antennas. None is `array`, or one antenna if `transmitted` has one.
        symbol_duration_s: from the start of one of the frame's symbols to the next. None is 5G NR's `15 / (14 Δf)`.
        reciprocal: a ray's channel is `a aᵀ`, as on a real rig, and not the paper's `a aᴴ`.
        distribution: of the rays' angles: "uniform", "gaussian" or "laplacian".
        sector_deg: (lowest, highest) angle to search. None is the whole field of view.
        remove_static: cancel leakage and everything else at zero Doppler, a target at rest included.
        carrier_hz: gives `velocity_mps`.
        subcarrier_order: "rising" in frequency, or "fft": from the carrier up, and then those below it.
        range_offset_m: the range that the cables add, which is taken off.
        merge_m: counted clusters that move alike, with edges closer than this, are one object. 0 merges none.
        coarse: "fft", or "nn" for the network on the virtual array.
        weights: a file written by `fdisac train`, for "nn". None is the shipped network.
        compile: as for `estimate`. Only the solver's step is compiled, since each frame has its own virtual array.

    Returns:
        A `SlotEstimate` on the device of `received`. Its Doppler is NaN if each antenna sends in only one symbol.

    Warns:
        ModelMismatchWarning: where the result leaves the frame unexplained. It names the likely cure.
    """
    options = {name: value for name, value in locals().items() if name not in ("received", "transmitted")}
    received, transmitted = checks.as_tensor(received, "received"), checks.as_tensor(transmitted, "transmitted")
    shape = received.shape
    if len(shape) < 3 or 0 in shape:
        raise ValueError(f"received must be [..., subcarrier, symbol, antenna], got shape {list(shape)}")
    if transmitted.shape[:-1] != shape[:-1]:
        raise ValueError(
            f"transmitted has shape {list(transmitted.shape)}, but received has {list(shape)}; "
            "they may differ only in the last axis, the antennas"
        )
    request = Request.checked("received", shape[-1], transmitted.shape[-1], **options)
    return _gather(SignalFrame, [received, transmitted], 3, request)


@torch.no_grad()
def estimate_channel(
    channel: ArrayLike,
    *,
    subcarrier_spacing_hz: float = 120e3,
    num_targets: int | None = None,
    array: Array | None = None,
    tx_array: Array | None = None,
    symbol_duration_s: float | None = None,
    reciprocal: bool = True,
    distribution: str = "uniform",
    sector_deg: tuple[float, float] | None = None,
    remove_static: bool = False,
    carrier_hz: float | None = None,
    subcarrier_order: str = "rising",
    range_offset_m: float = 0.0,
    merge_m: float = DEFAULT_MERGE_M,
    coarse: str = "fft",
    weights: str | os.PathLike[str] | None = None,
    compile: bool = False,
) -> SlotEstimate:
    """`estimate_slot` for a channel estimate or an FMCW cube, with the same keywords. `reciprocal` is True here.

    Args:
        channel: [..., subcarrier, symbol, rx, tx], in white noise, and zero where it was not measured. An FMCW cube
            is the conjugate of its beat signal, as [sample, chirp, rx, tx]. Its `subcarrier_spacing_hz` is the
            chirp's slope over the sample rate, and its `symbol_duration_s` the time between chirps.

    Returns:
        A `SlotEstimate`, whose `noise_power` is that of one entry of `channel`.
    """
    options = {name: value for name, value in locals().items() if name != "channel"}
    channel = checks.as_tensor(channel, "channel")
    shape = channel.shape
    if len(shape) < 4 or 0 in shape:
        raise ValueError(
            f"channel must be [..., subcarrier, symbol, rx, tx], got shape {list(shape)}; "
            "with one transmit antenna, give channel[..., None]"
        )
    request = Request.checked("channel", *shape[-2:], **options)
    return _gather(ChannelFrame, [channel], 4, request)


def _gather(front_end: Callable[..., Frame], data: list[Tensor], own_dims: int, request: Request) -> SlotEstimate:
    """Each frame has its own virtual array and its own number of echoes, so frames cannot share a batch."""
    shape, device = data[0].shape[:-own_dims], data[0].device
    results: list[SlotEstimate] = []
    causes: list[str | None] = []
    for values in zip(*(each.reshape(-1, *each.shape[-own_dims:]) for each in data), strict=True):
        try:
            with compiled(request.compile, ECHOES_AT_ONCE):
                found, cause = analyse(front_end(*values, request))
        except NoDataError:
            if causes.count(LOST) == math.prod(shape) - 1:  # every frame is lost
                raise
            found, cause = lost(SlotEstimate, 1, device), LOST
        results.append(with_status(found, [cause]))
        causes.append(cause)
    warn_of(causes, "frame", stacklevel=4)
    warn_of_fallback(request.compile, stacklevel=4)
    return collect([(each.num_targets.new_tensor([index]), each) for index, each in enumerate(results)], shape)
