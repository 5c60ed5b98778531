import csv
import json
from pathlib import Path

import numpy as np
import pytest

from fdisac_torch.commands import sample


@pytest.fixture
def recording(fdisac, monkeypatch):
    monkeypatch.setattr(sample, "DRIVE_TIMES_S", 0.1 * np.arange(7))
    fdisac("sample", "drive.npz", "--drive")
    return dict(np.load("drive.npz"))


def test_from_a_sample_to_a_table_a_csv_and_a_picture(fdisac, refusal, recording):
    assert len(fdisac("track", "drive.npz", "--csv", "a.csv", "--plot", "a.png").splitlines()) == 8
    with Path("a.csv").open() as file:
        last = sorted((float(row["x_m"]), float(row["y_m"])) for row in csv.DictReader(file) if row["time_s"] == "0.4")
    np.testing.assert_allclose(last, sorted(tuple(each.place(0.4)) for each in sample.MOVERS), atol=0.7)
    assert Path("a.png").stat().st_size > 10_000 and "exists" in refusal("track", "drive.npz", "--csv", "a.csv")


def test_a_lost_frame_is_coasted_through_and_missing_times_are_asked_for(fdisac, refusal, recording):
    recording["received"][5] = 0
    del recording["time_s"]
    np.savez_compressed("lost.npz", **recording)
    assert "--frame-interval" in refusal("track", "lost.npz")
    with pytest.warns(UserWarning, match="1 of 7 frames"):
        rows = json.loads(fdisac("track", "lost.npz", "--frame-interval", 0.1, "--json"))["tracks"]
    assert [[row["unseen_s"] for row in rows if row["id"] == each][-3:] for each in range(3)] == [[0, 0.1, 0]] * 3
