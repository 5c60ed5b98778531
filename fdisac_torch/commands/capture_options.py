"""The flags that say how to read a capture and what array took it, for `estimate` and `calibrate`."""

import argparse
from pathlib import Path
from typing import cast

import numpy as np
from torch import Tensor

from fdisac_torch.captures import (
    DECIMAL_MARKS,
    LAYOUTS,
    METRES,
    Capture,
    in_wavelengths,
    read_array,
    read_capture,
    read_positions,
)
from fdisac_torch.model import SAME_PLACE, ULA, Array, MeasuredArray, PlanarArray


def add_capture_options(parser: argparse.ArgumentParser) -> None:
    """Add the file, and the flags for its reading and its array."""
    parser.add_argument("file", type=Path, help="snapshots or a covariance: .npy, .npz, .mat, SigMF or CSV")
    add = parser.add_argument_group("reading the file").add_argument
    add("--variable", metavar="NAME", help="which array of a .npz or .mat file")
    add("--antenna-axis", type=int, metavar="AXIS", help="counted from 0: 0 if each row is an antenna")
    add("--snapshots", type=int, metavar="T", help="how many snapshots a stored covariance averages")
    add("--iq", choices=[*LAYOUTS, "none"], help="where a real array keeps I and Q: alternating, or in two halves")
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
    add("--positions-unit", choices=METRES, help="of positions whose file states none; wavelengths unless given")
    add("--carrier", type=float, metavar="HZ", help="turns lengths into wavelengths, and Doppler into speed")
    add("--opposite-sign", action="store_true", help="phase falls along the array for a positive angle")


def described_array(options: argparse.Namespace, carrier_hz: float | None) -> Array | None:
    """The array of --positions or --steering-table. A ULA has to wait for its size."""
    if options.positions is not None:
        return array_at(read_positions(options.positions, carrier_hz, options.positions_unit))
    if options.steering_table is None:
        return None
    if options.opposite_sign:
        raise ValueError("--opposite-sign does not apply with --steering-table, which has the sign in it")
    angles, table = (read_array(options.steering_table, name) for name in ("angle_deg", "steering"))
    return MeasuredArray(angles, table if table.shape[:1] == angles.shape else table.T)


def uniform_array(options: argparse.Namespace, num_antennas: int, carrier_hz: float | None) -> ULA:
    """The ULA of --spacing."""
    return ULA(
        num_antennas, 0.5 if options.spacing is None else in_wavelengths(options.spacing, carrier_hz, "--spacing")
    )


def array_at(positions: np.ndarray) -> Array:
    """The array with these `positions` [N, 3] in wavelengths."""
    if np.ptp(positions[:, 2]) > SAME_PLACE:
        raise ValueError("the positions differ in z, and the model is of azimuth alone")
    return PlanarArray(positions[:, :2])


def opposite(array: Array) -> Array:
    """The array whose steering vectors are the conjugates of this one's."""
    return array_at(-cast(Tensor, array.positions).numpy())


def capture_of(options: argparse.Namespace, num_antennas: int | None) -> Capture:
    """The file, read as the flags say."""
    return read_capture(
        options.file,
        variable=options.variable,
        antenna_axis=options.antenna_axis,
        num_antennas=num_antennas,
        num_snapshots=options.snapshots,
        iq=options.iq,
        decimal=options.decimal,
        remove_mean=options.remove_mean,
    )
