"""MATLAB's .mat files. Arrays keep MATLAB's shape, and a field of a struct is named `struct.field`."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import mat_struct

from fdisac_torch.captures.stored import Index, Stored, check_fits_in_memory

_NUMERIC_CLASSES = (b"double", b"single", b"int", b"uint")


def open_mat(path: Path) -> dict[str, Stored]:
    """The variables of a file of versions 4 to 7, which is read whole."""
    check_fits_in_memory(max(path.stat().st_size, sum(8 * math.prod(shape) for _, shape, _ in whosmat(path))))
    classes = {name: kind for name, _, kind in whosmat(path)}
    variables = loadmat(path, struct_as_record=False, appendmat=False)
    found = {}
    for name, kind in classes.items():
        if kind != "logical" and not name.startswith("__"):
            for field, values in _arrays(name, variables[name]):
                # MATLAB stores a double that holds small whole numbers as unsigned bytes.
                narrowed = values.dtype.kind == "u" and kind == "double"
                found[field] = Stored.of(values.astype(float) if narrowed else values)
    return found


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, mat_struct):
        for field in value._fieldnames:
            yield from _arrays(f"{name}.{field}", getattr(value, field))
    elif isinstance(value, np.ndarray) and value.dtype.hasobject and value.size == 1:
        yield from _arrays(name, value.item())
    elif isinstance(value, np.ndarray):
        yield name, value


def open_mat73(path: Path) -> dict[str, Stored]:
    """The variables of a version 7.3 file, which is HDF5 with the axes reversed."""
    found = {}

    def fetch(name: str, index: Index) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return np.asarray(file[name][index[::-1]]).T

    def note(name: str, item: Any) -> None:
        is_numeric = np.bytes_(item.attrs.get("MATLAB_class", b"double")).startswith(_NUMERIC_CLASSES)
        is_plain = not ({"MATLAB_empty", "MATLAB_sparse"} & {*item.attrs, *item.parent.attrs} or name.startswith("#"))
        if isinstance(item, h5py.Dataset) and is_numeric and is_plain:
            found[name.replace("/", ".")] = Stored(item.shape[::-1], item.dtype, functools.partial(fetch, name))

    with h5py.File(path, "r") as file:
        file.visititems(note)
    return found
