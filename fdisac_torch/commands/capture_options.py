"""The flags that say how to read a capture and what array took it, for `estimate` and `calibrate`."""

import argparse
from pathlib import Path
from typing import cast

from torch import Tensor

from fdisac_torch.captures import (
    DECIMAL_MARKS,
    IQ_CHOICES,
    METRES,
    Capture,
    in_wavelengths,
    read_capture,
    read_positions,
    read_steering_table,
)
from fdisac_torch.estimation import array_for
from fdisac_torch.model import ULA, Array, array_at, panel_of


def add_capture_options(parser: argparse.ArgumentParser) -> None:
    """Add the file, and the flags for its reading and its array."""
    parser.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="file",
        help="NumPy, MATLAB, HDF5, SigMF, CSV or raw; or one for each antenna",
    )
    add = parser.add_argument_group("reading the file").add_argument
    add("--variable", metavar="NAME", help="which array of a file that holds several")
    add("--raw", metavar="TYPE", help="the file is bare samples of this SigMF type, such as cf32_le or ci16_le")
    add("--antennas", type=int, metavar="N", help="how many there are; a single raw file needs it")
    add("--antenna-axis", type=int, metavar="AXIS", help="counted from 0: 0 if each row is an antenna")
    add("--snapshots", type=int, metavar="T", help="how many snapshots a stored covariance averages")
    add("--iq", choices=IQ_CHOICES, help="where a real array keeps I and Q: alternating, or in two halves")
    add("--decimal", choices=DECIMAL_MARKS, help="the decimal mark of a text file")
    add("--remove-mean", action="store_true", help="subtract each antenna's mean, such as a DC offset")
    add_array_options(parser)


def add_array_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags for the receive array."""
    group = parser.add_argument_group("the array (a half-wavelength ULA unless given)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--spacing", metavar="LENGTH", help="of a ULA: in wavelengths, or such as 0.04m or 62mm with --carrier")
    add("--positions", metavar="FILE", help="x, y and z of each element; a header such as x_mm names axes and units")
    add("--steering-table", metavar="FILE", help=".npz or .mat with angle_deg [A] and steering [A, N]")
    add = group.add_argument
    add("--rows", type=int, metavar="R", help="the antennas are a panel of R rows, numbered row by row from the bottom")
    add("--positions-unit", choices=METRES, help="of positions whose file states none; wavelengths unless given")
    add("--carrier", type=float, metavar="HZ", help="turns lengths into wavelengths, and Doppler into speed")
    add("--opposite-sign", action="store_true", help="phase falls along the array for a positive angle")


def described_array(options: argparse.Namespace, carrier_hz: float | None) -> Array | None:
    """The array of --positions or --steering-table. A ULA has to wait for its size."""
    if options.rows is not None and (options.positions or options.steering_table):
        raise ValueError("--rows does not apply with --positions or --steering-table")
    if options.positions is not None:
        return array_at(read_positions(options.positions, carrier_hz, options.positions_unit))
    if options.steering_table is None:
        return None
    if options.opposite_sign:
        raise ValueError("--opposite-sign does not apply with --steering-table, which has the sign in it")
    return read_steering_table(options.steering_table)


def uniform_array(options: argparse.Namespace, num_antennas: int, carrier_hz: float | None) -> Array:
    """The ULA of --spacing, or the panel of --rows."""
    spacing = 0.5 if options.spacing is None else in_wavelengths(options.spacing, carrier_hz, "--spacing")
    return ULA(num_antennas, spacing) if options.rows is None else panel_of(num_antennas, options.rows, spacing)


def opposite(array: Array) -> Array:
    """The array whose steering vectors are the conjugates of this one's."""
    return array_at(-cast(Tensor, array.positions).numpy())


def capture_of(options: argparse.Namespace, num_antennas: int | None) -> Capture:
    """The file, read as the flags say."""
    return read_capture(
        options.files,
        raw=options.raw,
        carrier_hz=options.carrier,
        variable=options.variable,
        antenna_axis=options.antenna_axis,
        num_antennas=num_antennas if options.antennas is None else options.antennas,
        num_snapshots=options.snapshots,
        iq=options.iq,
        decimal=options.decimal,
        remove_mean=options.remove_mean,
    )


def array_of(options: argparse.Namespace, described: Array | None, capture: Capture) -> Array:
    """The array that took `capture`: as the flags say, or else as its file does."""
    size, stated = len(capture.covariance), capture.array if options.spacing is None and options.rows is None else None
    return array_for(described or stated or uniform_array(options, size, capture.carrier_hz), size, "the capture")


def name_of(options: argparse.Namespace) -> str:
    """The file or the files, for people."""
    return str(options.files[0]) + f" and {len(options.files) - 1} more" * (len(options.files) > 1)
