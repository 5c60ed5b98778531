"""`read_capture`: from a user's file to the covariance that `estimate` takes."""

import warnings
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.captures import snapshots
from fdisac_torch.captures.iq import as_complex
from fdisac_torch.captures.stored import Stored
from fdisac_torch.captures.variables import PathLike, choose, open_variables, reading, scalar
from fdisac_torch.model import checks

MIN_SNAPSHOTS_FOR_SIGN = 16  # with fewer, samples can all be positive by chance


@dataclass(frozen=True)
class Capture:
    """A recording, reduced to what `estimate` takes.

    Attributes:
        covariance: [N, N], the mean of `y yᴴ`, complex128, in the square of the file's unit.
        num_snapshots: T.
        description: how the file was understood, for people to check.
    """

    covariance: Tensor
    num_snapshots: int
    description: str


def read_capture(
    path: PathLike,
    *,
    variable: str | None = None,
    antenna_axis: int | None = None,
    num_antennas: int | None = None,
    num_snapshots: int | None = None,
    iq: str | None = None,
    decimal: str | None = None,
    remove_mean: bool = False,
) -> Capture:
    """Read snapshots or a covariance from a .npy, .npz, .mat, SigMF or CSV file.

    What the file leaves in doubt raises a ValueError. It names a flag of `fdisac estimate`, and the argument
    of the same name settles it here.

    Args:
        path: the file. One Hermitian matrix is a covariance, and anything else is snapshots.
        variable: which array of a .npz or .mat file.
        antenna_axis: counted from 0. Every other axis is snapshots.
        num_antennas: N, if it is known. It settles the axis, and is checked.
        num_snapshots: how many a stored covariance averages. None reads the file's variable `num_snapshots`.
        iq: where a real array keeps I and Q: "columns", "column-halves", "rows", "row-halves" or "none".
        decimal: "point" or "comma", for a text file.
        remove_mean: subtract each antenna's mean, which removes a DC offset and any echo of constant phase.
    """
    with reading(path):
        variables = open_variables(path, decimal)
        name = choose(variables, variable)
        stored, layout = as_complex(variables[name], iq)
        if snapshots.is_covariance(stored):
            if remove_mean:
                raise ValueError("it is a covariance, and --remove-mean needs snapshots")
            count = scalar(variables, "num_snapshots") if num_snapshots is None else num_snapshots
            if count is None:
                raise ValueError("it is a covariance; give the number of snapshots that it averages with --snapshots")
            covariance, count = stored.whole().squeeze(), checks.whole_number(count, "num_snapshots", 1)
            content = f"a covariance of {len(covariance)} antennas over {count} snapshots"
        else:
            _refuse_a_stack_of_covariances(stored)
            if antenna_axis is None and len(snapshots.long_axes(stored)) == 2 and num_snapshots in stored.shape:
                num_antennas = num_antennas or stored.size // (num_snapshots or 1)
            axis = snapshots.find_antenna_axis(stored, antenna_axis, num_antennas)
            covariance, count = _covariance(stored, axis, remove_mean)
            if num_snapshots not in (None, count):
                raise ValueError(f"it holds {count} snapshots and is no covariance, but --snapshots is {num_snapshots}")
            content = f"{count} snapshot{'s' * (count > 1)} of {len(covariance)} antennas (axis {axis})"
        if num_antennas not in (None, len(covariance)):
            raise ValueError(f"it has {len(covariance)} antennas, and {num_antennas} are expected")
        checked = checks.covariance_matrices(torch.from_numpy(covariance), "its covariance")
    details = [f"variable {name}"] * bool(name) + [content] + [f"I and Q in {layout}"] * bool(layout)
    return Capture(checked, count, ", ".join(details))


def _covariance(stored: Stored, axis: int, remove_mean: bool) -> tuple[np.ndarray, int]:
    mean, covariance, count = snapshots.mean_and_covariance(stored, axis)
    if remove_mean:
        if count == 1:
            raise ValueError("it holds one snapshot, of which --remove-mean would leave nothing")
        return (covariance - np.outer(mean, mean.conj())) * count / (count - 1), count - 1
    if count >= MIN_SNAPSHOTS_FOR_SIGN and _is_unsigned(stored):
        message = "no I or Q is negative: give --remove-mean for an ADC's offset, or convert two's complement to signed"
        warnings.warn(message, stacklevel=3)
    return covariance, count


def _is_unsigned(stored: Stored) -> bool:
    block = snapshots.first_block(stored)
    return bool(block.any() and min(block.real.min(), block.imag.min()) >= 0)


def _refuse_a_stack_of_covariances(stored: Stored) -> None:
    axes = snapshots.long_axes(stored)
    for axis in axes if len(axes) == 3 else ():
        rows, columns = (stored.shape[each] for each in axes if each != axis)
        if rows == columns <= snapshots.MAX_ANTENNAS and snapshots.is_hermitian(stored.along(axis, slice(1)).squeeze()):
            raise ValueError(f"it is a stack of {stored.shape[axis]} covariances; save one, or pass all to fd.estimate")
