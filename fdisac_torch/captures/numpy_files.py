"""NumPy's .npy and .npz files. Nothing is unpickled."""

import functools
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from fdisac_torch.captures.stored import Index, Stored, check_fits_in_memory


def open_npy(path: Path) -> dict[str, Stored]:
    """The file's one array, under the empty name."""
    with path.open("rb") as file:
        shape, dtype = _header(file)
        missing = file.tell() + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded; save a plain array, or use np.savez")
    if missing > 0:
        raise ValueError(f"it is cut short: its header promises {missing} more bytes")

    def fetch(index: Index) -> np.ndarray:
        # A new map for each part, since the pages of one that stays open would add up to the whole file.
        return np.array(np.load(path, mmap_mode="r")[index])

    return {"": Stored(shape, dtype, fetch)}


def open_npz(path: Path) -> dict[str, Stored]:
    """The archive's arrays by name. Each is unpacked when it is first used."""

    @functools.cache
    def load(name: str) -> np.ndarray:
        shape, dtype = headers[name]
        check_fits_in_memory(math.prod(shape) * dtype.itemsize)
        with zipfile.ZipFile(path) as archive, archive.open(name) as file:
            return npy.read_array(file, allow_pickle=False)

    def fetch(name: str, index: Index) -> np.ndarray:
        return load(name)[index]

    with zipfile.ZipFile(path) as archive:
        headers = {name: _header(archive.open(name)) for name in archive.namelist() if name.endswith(".npy")}
    if not headers:
        raise ValueError("it is a zip archive with no NumPy array; export a spreadsheet as CSV, and tensors as .npy")
    return {name.removesuffix(".npy"): Stored(*headers[name], functools.partial(fetch, name)) for name in headers}


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype
