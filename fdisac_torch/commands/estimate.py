"""`fdisac estimate`."""

import argparse
import warnings
from pathlib import Path

import torch
from torch import Tensor

from fdisac_torch.captures import (
    Capture,
    Stored,
    StoredSlot,
    apply_gains,
    as_complex,
    checked_gains,
    read_array,
    read_gains,
    read_slot,
    reading,
)
from fdisac_torch.commands import report
from fdisac_torch.commands.arguments import OneLineParser
from fdisac_torch.commands.capture_options import add_capture_options, capture_of, described_array, uniform_array
from fdisac_torch.estimation import Estimate, array_for, display_spectrum, estimate, observe, searched_sector
from fdisac_torch.files import require_free, write_new
from fdisac_torch.model import DISTRIBUTIONS, SignatureModel
from fdisac_torch.simulation import SlotFormat, sample_covariance
from fdisac_torch.slots import estimate_slot

FEW_SNAPSHOTS = 4  # below this, a note says that spreads cannot be measured
IMAGE_SUFFIXES = (".png", ".pdf", ".svg")
_SLOT_ONLY = ("subcarrier_spacing", "symbol_duration")
_NOT_FOR_SLOT_FILES = ("snapshots", "remove_mean", "tx_covariance")
_NOT_FOR_SLOT_ESTIMATOR = ("noise_power", "positions", "steering_table", "weights")


def main(arguments: list[str]) -> None:
    """Find each target's angle and angular spread in a recorded file, with error bars."""
    options = _parser().parse_args(arguments)
    if options.plot is not None:
        if options.plot.suffix.lower() not in IMAGE_SUFFIXES:
            raise ValueError(f"--plot must end in {', '.join(IMAGE_SUFFIXES)}, got {options.plot}")
        require_free(options.plot)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found, description, image = _analyse(options)
    messages = list(dict.fromkeys(str(each.message) for each in caught))
    if image is not None:
        write_new(options.plot, image)
    summary = report.summary(found, options.file, description, options.estimator, options.distribution, messages)
    print(report.as_json(summary) if options.json else report.as_table(summary), flush=True)
    for message in messages:
        warnings.warn(message, stacklevel=1)


def _parser() -> OneLineParser:
    parser = OneLineParser("fdisac estimate", description=main.__doc__)
    add = parser.add_argument
    add("--targets", type=int, metavar="K", help="how many there are; without it they are counted")
    add("--estimator", choices=("fft", "nn", "slot"), help="slot if the file holds both signals, and else fft")
    add("--json", action="store_true", help="print one JSON object, not a table")
    add("--plot", type=Path, metavar="OUT.png", help="draw the spectrum and each target's extent")
    add("--noise-power", type=float, metavar="POWER", help="per antenna, linear; without it, it is estimated")
    add("--tx-covariance", metavar="FILE", help="R_x [N, N]; without it the beam is even. FILE:VARIABLE picks an array")
    add("--calibration", metavar="FILE", help="from fdisac calibrate, or a vector of complex gains")
    add("--reciprocal", action="store_true", help="a ray's channel is a a^T, not a a^H")
    add("--distribution", choices=DISTRIBUTIONS, default="uniform", help="of the rays' angles")
    add("--sector", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the angles to search, in degrees")
    add("--weights", type=Path, metavar="FILE", help="for nn, from fdisac train")
    add_capture_options(parser)
    add = parser.add_argument_group("a slot with its transmitted symbols").add_argument
    add("--transmitted", metavar="NAME", help="the variable that was sent, unless the two are received and transmitted")
    add("--subcarrier-axis", type=int, metavar="AXIS", help="counted from 0")
    add("--subcarrier-spacing", type=float, metavar="HZ", help="unless the file has subcarrier_spacing_hz")
    add("--symbol-duration", type=float, metavar="SECONDS", help="with the cyclic prefix; 5G NR's unless given")
    return parser


def _analyse(options: argparse.Namespace) -> tuple[Estimate, str, bytes | None]:
    gains = None if options.calibration is None else read_gains(options.calibration)
    slot = read_slot(
        options.file,
        received=options.variable,
        transmitted=options.transmitted,
        antenna_axis=options.antenna_axis,
        subcarrier_axis=options.subcarrier_axis,
        iq=options.iq,
    )
    options.estimator = options.estimator or ("fft" if slot is None else "slot")
    if slot is not None:
        _refuse(options, _NOT_FOR_SLOT_FILES, "to a file that holds both signals of a slot")
    if options.estimator != "slot":
        _refuse(options, _SLOT_ONLY, "without the slot estimator, which needs both signals in the file")
        return _from_covariance(options, slot, gains)
    if slot is None:
        raise ValueError(f"{options.file} does not hold received and transmitted; give --variable and --transmitted")
    _refuse(options, _NOT_FOR_SLOT_ESTIMATOR, "to the slot estimator; add --estimator fft or nn")
    return _from_slot(options, slot, gains)


def _refuse(options: argparse.Namespace, names: tuple[str, ...], where: str) -> None:
    for name in names:
        if (value := getattr(options, name)) is not None and value is not False:
            raise ValueError(f"--{name.replace('_', '-')} does not apply {where}")


def _from_covariance(
    options: argparse.Namespace, slot: StoredSlot | None, gains: Tensor | None
) -> tuple[Estimate, str, bytes | None]:
    array, beam = described_array(options), _read_beam(options.tx_covariance)
    if slot is None:
        size = array.num_antennas if array else next((len(each) for each in (gains, beam) if each is not None), None)
        capture = capture_of(options, size)
    else:
        heard, sent = slot.received.flatten(0, 1), slot.transmitted.flatten(0, 1)
        capture, beam = Capture(sample_covariance(heard), len(heard), slot.description), sample_covariance(sent)
    covariance, count = capture.covariance, capture.num_snapshots
    array = array_for(array or uniform_array(options, len(covariance)), len(covariance), str(options.file))
    if gains is not None:
        covariance = apply_gains(covariance, gains, num_snapshots=count)
    if options.opposite_sign:
        covariance = covariance.conj_physical()
    if beam is not None and options.opposite_sign != options.reciprocal:  # each of the two conjugates it
        beam = beam.conj_physical()
    found = estimate(
        covariance,
        num_snapshots=count,
        num_targets=options.targets,
        array=array,
        tx_covariance=beam,
        noise_power=options.noise_power,
        distribution=options.distribution,
        coarse=options.estimator,
        weights=options.weights,
        sector_deg=options.sector,
    )
    if count < FEW_SNAPSHOTS:
        message = f"fewer than {FEW_SNAPSHOTS} snapshots say little about spread or the number of targets"
        warnings.warn(message, stacklevel=1)
    if options.plot is None:
        return found, capture.description, None
    from fdisac_torch.commands.figures import spectrum_image

    model = SignatureModel.build(array, beam, options.distribution, covariance.device)
    sector = searched_sector(options.sector, array)
    spectrum = display_spectrum(observe(model, covariance[None], covariance.real.new_tensor([count]), None, sector))
    return found, capture.description, spectrum_image(found, spectrum, options.file.name, options.plot.suffix)


def _read_beam(source: str | None) -> Tensor | None:
    if source is None:
        return None
    values = read_array(source)
    with reading(source):
        if values.ndim < 2:
            raise ValueError("--tx-covariance must be a matrix, [N, N]")
        is_square = values.shape[0] == values.shape[-1] and values.ndim == 2
        matrix = values if is_square else as_complex(Stored.of(values), None)[0].whole().squeeze()
        if matrix.shape != (len(matrix), len(matrix)):
            raise ValueError(f"--tx-covariance must be [N, N], got {list(matrix.shape)}; for a precoder V it is V V^H")
    return torch.from_numpy(matrix).to(torch.complex128)


def _from_slot(
    options: argparse.Namespace, slot: StoredSlot, gains: Tensor | None
) -> tuple[Estimate, str, bytes | None]:
    size = slot.received.shape[-1]
    received = slot.received if gains is None else slot.received / checked_gains(gains, size)
    # Reversing a ULA changes the sign of its phases, and leaves those of delay and Doppler alone.
    received, transmitted = (each.flip(-1) if options.opposite_sign else each for each in (received, slot.transmitted))
    spacing = slot.subcarrier_spacing_hz if options.subcarrier_spacing is None else options.subcarrier_spacing
    if spacing is None:
        spacing = SlotFormat().subcarrier_spacing_hz
        warnings.warn(
            f"range and Doppler assume {spacing:g} Hz between subcarriers; give --subcarrier-spacing", stacklevel=1
        )
    found = estimate_slot(
        received,
        transmitted,
        subcarrier_spacing_hz=spacing,
        num_targets=options.targets,
        array=uniform_array(options, size),
        symbol_duration_s=options.symbol_duration,
        reciprocal=options.reciprocal,
        distribution=options.distribution,
        sector_deg=options.sector,
    )
    if options.plot is None:
        return found, slot.description, None
    from fdisac_torch.commands.figures import range_angle_image
    from fdisac_torch.slots import range_angle_map

    sent = transmitted.flip(-1) if options.reciprocal else transmitted
    levels = range_angle_map(received, sent, uniform_array(options, size), spacing)
    return found, slot.description, range_angle_image(found, levels, options.file.name, options.plot.suffix)
