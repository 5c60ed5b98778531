import json

import numpy as np
import pytest
from sigmf import SigMFCollection, SigMFFile

import fdisac_torch as fd
from fdisac_torch.captures import snapshots
from tests.captures.samples import PAIRS, SNAPSHOTS, assert_reads


def record(base, samples, datatype="cf32_le"):
    data = base.with_name(f"{base.name}.sigmf-data")
    samples.tofile(data)
    recording = SigMFFile(
        data_file=data, global_info={"core:datatype": datatype, "core:num_channels": samples.shape[1]}
    )
    recording.add_capture(0)
    recording.tofile(base.with_name(f"{base.name}.sigmf-meta"))
    return recording


def collect(folder, streams):
    for index, samples in enumerate(streams):
        record(folder / f"rx{index}", samples.astype("<c8"))
    names = [f"rx{index}.sigmf-meta" for index in range(len(streams))]
    SigMFCollection(names, base_path=folder).tofile(folder / "array.sigmf-collection")
    return folder / "array.sigmf-collection"


@pytest.mark.parametrize(
    ("samples", "datatype", "unit"),
    [
        (SNAPSHOTS.astype("<c8"), "cf32_le", 1),
        (SNAPSHOTS.astype(">c16"), "cf64_be", 1),
        (PAIRS.astype("<i2"), "ci16_le", 2**-15),
        ((PAIRS + 2**15).astype("<u2"), "cu16_le", 2**-15),
    ],
)
def test_a_recording_reads_in_parts_by_either_file(tmp_path, monkeypatch, samples, datatype, unit):
    monkeypatch.setattr(snapshots, "BLOCK_ENTRIES", 70)
    record(tmp_path / "run_2.4GHz", samples, datatype)
    assert_reads(tmp_path / "run_2.4GHz.sigmf-meta", unit)
    assert_reads(tmp_path / "run_2.4GHz.sigmf-data", unit)


def test_an_archive(tmp_path):
    record(tmp_path / "a", SNAPSHOTS.astype("<c8")).archive(tmp_path / "packed.sigmf")
    assert_reads(tmp_path / "packed.sigmf")


def test_a_collections_streams_are_the_antennas(tmp_path):
    assert_reads(collect(tmp_path, np.split(SNAPSHOTS, [1, 2, 5], 1)))


def test_metadata_with_a_byte_order_mark(tmp_path):
    record(tmp_path / "a", SNAPSHOTS.astype("<c8"))
    meta = tmp_path / "a.sigmf-meta"
    meta.write_text(meta.read_text(), encoding="utf-8-sig")
    assert_reads(meta)


def test_streams_of_different_length_are_refused(tmp_path):
    with pytest.raises(ValueError, match="from 90 to 96 samples"):
        fd.read_capture(collect(tmp_path, [SNAPSHOTS[:, :3], SNAPSHOTS[:90, 3:]]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda meta, folder: meta["global"].update({"core:num_channels": 1}), "2 to 512"),
        (lambda meta, folder: meta["global"].update({"core:datatype": "rf32_le"}), "complex I/Q"),
        (lambda meta, folder: meta["global"].pop("core:datatype"), "SigMF"),
        (lambda meta, folder: meta["captures"][0].update({"core:header_bytes": 48}), "header_bytes"),
        (lambda meta, folder: (folder / "a.sigmf-data").unlink(), "are missing"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, change, message):
    record(tmp_path / "a", SNAPSHOTS.astype("<c8"))
    meta = json.loads((tmp_path / "a.sigmf-meta").read_text())
    change(meta, tmp_path)
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    with pytest.raises(ValueError, match=message):
        fd.read_capture(tmp_path / "a.sigmf-meta")
