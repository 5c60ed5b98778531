"""The flags that describe an OFDM frame and its radio, and the keywords of `estimate_slot` that they become."""

import argparse
import warnings
from typing import Any

from torch import Tensor

from fdisac_torch.captures import StoredFrame, checked_gains, in_wavelengths, read_positions
from fdisac_torch.commands.capture_options import described_array, opposite, uniform_array
from fdisac_torch.estimation import SlotEstimate
from fdisac_torch.model import ULA, array_at, panel_of
from fdisac_torch.simulation import SlotFormat
from fdisac_torch.slots import DEFAULT_MERGE_M, estimate_channel, estimate_slot

# The flags that pass straight through, and their keywords.
KEYWORDS = {
    "subcarrier_spacing": "subcarrier_spacing_hz",
    "symbol_duration": "symbol_duration_s",
    "subcarrier_order": "subcarrier_order",
    "range_offset": "range_offset_m",
    "merge": "merge_m",
}
FRAME_ONLY = (*KEYWORDS, "remove_static", "tx_spacing", "tx_rows", "tx_positions")
_AS_FLAGS = {
    "remove_static=True": "--remove-static",
    "reciprocal=True": "--reciprocal",
    "reciprocal=False": "--no-reciprocal",
    "subcarrier_order": "--subcarrier-order",
    "array and tx_array": "both arrays",
    "tx_array": "--tx-spacing or --tx-positions",
}


def add_frame_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags for two signals or a channel."""
    add = parser.add_argument_group("a frame: two signals, or a channel").add_argument
    add("--remove-static", action="store_true", help="cancel leakage and clutter, and find only what moves")
    add("--transmitted", metavar="NAME", help="the variable that was sent, unless the two are received and transmitted")
    add("--channel", action="store_true", help="the array is a channel, [subcarrier, symbol, rx, tx]")
    add("--fmcw", action="store_true", help="the array is an FMCW beat signal, [sample, chirp, rx, tx]")
    add("--subcarrier-axis", type=int, metavar="AXIS", help="counted from 0")
    add("--subcarrier-spacing", type=float, metavar="HZ", help="unless the file has subcarrier_spacing_hz")
    add("--subcarrier-order", choices=("rising", "fft"), help="fft: from the carrier up, then those below it")
    add("--symbol-duration", type=float, metavar="SECONDS", help="from one symbol to the next; 5G NR's unless given")
    add("--range-offset", type=float, metavar="METRES", help="the range that the cables add")
    add(
        "--merge",
        type=float,
        metavar="METRES",
        help=f"the widest gap within one object; {DEFAULT_MERGE_M:g} unless given",
    )
    add("--tx-spacing", metavar="LENGTH", help="of a transmit ULA; the receive array sends unless given")
    add("--tx-rows", type=int, metavar="R", help="the transmit antennas are a panel, like --rows")
    add("--tx-positions", metavar="FILE", help="of the transmit antennas, like --positions")


def frame_call(
    options: argparse.Namespace, frame: StoredFrame, gains: Tensor | None
) -> tuple[list[Tensor], dict[str, Any]]:
    """The arguments and keywords with which to estimate `frame`. A flag overrules what the file states."""
    data, (size, senders) = list(frame.data), (frame.data[0].shape[2], frame.data[-1].shape[-1])
    if gains is not None:
        data[0] = data[0] / checked_gains(gains, size).view(-1, *[1] * frame.is_channel)
    if options.fmcw:
        data[0] = data[0].conj_physical()
    flags = {keyword: getattr(options, flag) for flag, keyword in KEYWORDS.items()}
    flags |= {"carrier_hz": options.carrier, "reciprocal": options.reciprocal, "sector_deg": options.sector}
    known = (
        {"reciprocal": frame.is_channel}
        | frame.known
        | {name: each for name, each in flags.items() if each is not None}
    )
    if "subcarrier_spacing_hz" not in known:
        assumed = SlotFormat().subcarrier_spacing_hz
        warnings.warn(
            f"range and Doppler assume {assumed:g} Hz between subcarriers; give --subcarrier-spacing", stacklevel=1
        )
    carrier = known.get("carrier_hz")
    rx, tx = described_array(options, carrier) or uniform_array(options, size, carrier), None
    if options.tx_positions is not None:
        tx = array_at(read_positions(options.tx_positions, carrier, options.positions_unit))
    elif options.tx_spacing is not None or options.tx_rows is not None:
        spacing = in_wavelengths(options.tx_spacing or "0.5", carrier, "--tx-spacing")
        tx = ULA(senders, spacing) if options.tx_rows is None else panel_of(senders, options.tx_rows, spacing)
    if options.opposite_sign:  # in space alone, so the data cannot simply be conjugated
        rx, tx = opposite(rx), tx and opposite(tx)
    return data, known | {
        "array": rx,
        "tx_array": tx,
        "remove_static": options.remove_static,
        "distribution": options.distribution,
    }


def in_flags(message: str) -> str:
    """A message of the library, with the flags in place of the keywords that it names."""
    for keyword, flag in _AS_FLAGS.items():
        message = message.replace(keyword, flag)
    return message


def estimate_frame(data: list[Tensor], **known: Any) -> SlotEstimate:
    """The estimate of a channel, or of two signals."""
    return estimate_channel(*data, **known) if len(data) == 1 else estimate_slot(*data, **known)
