"""SigMF recordings, archives and collections. Channels, and a collection's streams in order, are the antennas."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from sigmf import sigmffile
from sigmf.error import SigMFError

from fdisac_torch.captures.stored import Index, Stored
from fdisac_torch.model import MAX_ANTENNAS


def open_sigmf(path: Path) -> dict[str, Stored]:
    """The samples [T, N], under the empty name. Integers are scaled to ±1, as the sigmf library does."""
    try:
        streams = _streams(path)
    except SigMFError as error:
        raise ValueError(f"it is not a valid SigMF recording: {error}") from None
    lengths = sorted({stream.sample_count for stream in streams})
    if len(lengths) > 1:
        raise ValueError(f"its streams have from {lengths[0]} to {lengths[-1]} samples, so they are not simultaneous")
    if len({stream.get_global_field("core:sample_rate") for stream in streams} - {None}) > 1:
        raise ValueError("its streams have different sample rates")

    def fetch(index: Index) -> np.ndarray:
        start, stop, _ = index[0].indices(lengths[0])
        parts = [stream.read_samples(start, stop - start).reshape(stop - start, -1) for stream in streams]
        return np.concatenate(parts, 1)[:, index[1]]

    shape = (lengths[0], sum(stream.num_channels for stream in streams))
    return {"": Stored(shape, np.dtype(np.complex64), fetch, antenna_axis=1)}


def _streams(path: Path) -> list[Any]:
    if path.suffix != ".sigmf-collection":
        return [_recording(path)]
    collection = sigmffile.SigMFCollection(metadata=_metadata(path), base_path=path.parent, skip_checksums=True)
    # A stream is an object with a name, or in older files a pair of name and hash.
    listed = collection.get_collection_field("core:streams", [])
    names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in listed]
    if not 1 <= len(names) <= MAX_ANTENNAS:
        raise ValueError(f"it lists {len(names)} streams, and 1 to {MAX_ANTENNAS} are allowed")
    return [_recording(path.parent / sigmffile.get_sigmf_filenames(name)["meta_fn"]) for name in names]


def _recording(path: Path) -> Any:
    # Checksums are skipped, since they would read a long recording twice.
    if path.suffix in (".sigmf-meta", ".sigmf-data"):
        meta = path.with_suffix(".sigmf-meta")
        metadata = _metadata(meta)
        data = sigmffile.get_dataset_filename_from_metadata(meta, metadata)
        if data is None:
            raise ValueError(f"its samples, {meta.with_suffix('.sigmf-data').name}, are missing")
        recording = sigmffile.SigMFFile(metadata, data, skip_checksum=True)
    else:
        recording = sigmffile.fromarchive(path, skip_checksum=True)
    if not recording.is_complex_data:
        raise ValueError(f"its datatype is {recording.datatype}, which is real; angles need complex I/Q samples")
    headers = [capture.get("core:header_bytes", 0) for capture in recording.get_captures()]
    if any(headers[1:]) or any(headers) and not recording.data_offset:  # noqa: RUF021
        raise ValueError("it has headers among its samples (core:header_bytes), which would be read as samples")
    return recording


def _metadata(path: Path) -> Any:
    """Parsed here, since the library refuses a byte-order mark and UTF-16."""
    if not path.is_file():
        raise ValueError(f"its metadata, {path.name}, is missing")
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path.name} is not valid JSON ({error})") from None
