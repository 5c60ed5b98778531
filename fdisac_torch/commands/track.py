"""`fdisac track`."""

import argparse
import csv
import io
import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from fdisac_torch.captures import IQ_CHOICES, open_recording, read_gains
from fdisac_torch.commands.arguments import OneLineParser, check_image_path
from fdisac_torch.commands.capture_options import add_array_options
from fdisac_torch.commands.frame_options import add_frame_options, estimate_frame, frame_call, in_flags
from fdisac_torch.commands.report import aligned
from fdisac_torch.estimation import SlotEstimate, lost
from fdisac_torch.files import require_free, write_new
from fdisac_torch.model import checks
from fdisac_torch.slots import NoDataError
from fdisac_torch.tracking import Tracker

FORMAT_VERSION = 1
_VECTORS = {"position_m": "{}_m", "velocity_mps": "v{}_mps", "size_m": "size_{}_m"}
COLUMNS = ("time_s", "id", *(name.format(axis) for name in _VECTORS.values() for axis in "xyz"), "unseen_s")


def main(arguments: list[str]) -> None:
    """Follow the moving objects of a recording of many frames."""
    options = _parser().parse_args(arguments)
    check_image_path(options.plot)
    if options.csv is not None:
        require_free(options.csv)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        rows, count = _follow(options)
    messages = list(dict.fromkeys(in_flags(str(each.message)) for each in caught))
    if options.csv is not None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([COLUMNS, *(row.values() for row in rows)])
        write_new(options.csv, text.getvalue())
    if options.plot is not None:
        from fdisac_torch.commands.figures import tracks_image

        points = np.reshape([(row["id"], row["x_m"], row["y_m"]) for row in rows], (-1, 3))
        write_new(options.plot, tracks_image(points, f"{options.file.name}: {count} frames", options.plot.suffix))
    summary = {"format_version": FORMAT_VERSION, "file": str(options.file), "num_frames": count, "warnings": messages}
    print(
        json.dumps(summary | {"tracks": rows}, indent=1) if options.json else _table(options.file, count, rows),
        flush=True,
    )
    for message in messages:
        warnings.warn(message, stacklevel=1)


def _parser() -> OneLineParser:
    parser = OneLineParser("fdisac track", description=main.__doc__)
    add = parser.add_argument
    add("file", type=Path, help=".npz, .npy, .mat or HDF5, as for fdisac estimate but with an axis of frames")
    add("--csv", type=Path, metavar="OUT.csv", help="write every track at every frame")
    add("--json", action="store_true", help="print the same as one JSON object, not a table")
    add("--plot", type=Path, metavar="OUT.png", help="draw the tracks from above")
    add("--frame-interval", type=float, metavar="SECONDS", help="unless the file has each frame's time_s")
    add(
        "--height", type=float, metavar="METRES", help="of a line array above the objects, unless the file has height_m"
    )
    add("--keep-mirrors", action="store_true", help="also show tracks that look like a wall's image of another")
    add("--frame-axis", type=int, default=0, metavar="AXIS", help="counted from 0; the first unless given")
    add("--variable", metavar="NAME", help="the received signal, or the channel")
    add("--antenna-axis", type=int, metavar="AXIS", help="within one frame, counted from 0")
    add("--iq", choices=IQ_CHOICES, help="where a real array keeps I and Q")
    add("--calibration", metavar="FILE", help="from fdisac calibrate, or a vector of complex gains")
    add("--reciprocal", action=argparse.BooleanOptionalAction, help="a ray's channel is a a^T, not a a^H")
    add("--sector", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the angles to search, in degrees")
    add("--coarse", choices=("fft", "nn"), default="fft", help="the coarse stage")
    add_array_options(parser)
    add_frame_options(parser)
    parser.set_defaults(remove_static=True, distribution="uniform")
    add("--keep-static", dest="remove_static", action="store_false", help="do not cancel leakage and clutter")
    return parser


def _follow(options: argparse.Namespace) -> tuple[list[dict[str, Any]], int]:
    names = ("variable", "transmitted", "frame_axis", "antenna_axis", "subcarrier_axis", "iq")
    recording = open_recording(
        options.file, channel=options.channel or options.fmcw, **{name: getattr(options, name) for name in names}
    )
    times = recording.time_s
    if options.frame_interval is not None:
        times = checks.positive_number(options.frame_interval, "--frame-interval") * np.arange(recording.num_frames)
    if times is None:
        raise ValueError(f"{options.file} has no time_s; give --frame-interval")
    if not (np.diff(times) >= 0).all():
        raise ValueError(
            f"{options.file}: time_s runs backwards, or is not a number, at frame {np.argmin(np.diff(times) >= 0) + 1}"
        )
    gains = None if options.calibration is None else read_gains(options.calibration)
    height_m = recording.height_m if options.height is None else options.height
    tracker, rows, lost_frames = Tracker(height_m or 0.0, suppress_mirrors=not options.keep_mirrors), [], 0
    for index, now in enumerate(tqdm(times.tolist(), unit="frame", leave=False)):
        data, known = frame_call(options, recording.frame(index), gains)
        try:
            found = estimate_frame(data, coarse=options.coarse, **known)
        except NoDataError:
            found, lost_frames = lost(SlotEstimate, 1, data[0].device), lost_frames + 1
        except ValueError as error:
            raise ValueError(f"frame {index}: {in_flags(str(error))}") from None
        tracks = tracker.update(found, now)
        columns = torch.cat([*(getattr(tracks, name) for name in _VECTORS), tracks.unseen_s[:, None]], 1).tolist()
        for name, values in zip(tracks.id.tolist(), columns, strict=True):
            rows.append(
                dict(
                    zip(
                        COLUMNS,
                        [now, name, *(None if math.isnan(each) else round(each, 3) for each in values)],
                        strict=True,
                    )
                )
            )
    if lost_frames:
        warnings.warn(
            f"{lost_frames} of {len(times)} frames are all zero or not finite, and were coasted through", stacklevel=1
        )
    if "carrier_hz" not in known:
        warnings.warn("without --carrier the Doppler is not used, so velocities settle slowly", stacklevel=1)
    return rows, len(times)


def _table(file: Path, count: int, rows: list[dict[str, Any]]) -> str:
    """Each track as it was last seen."""
    first = {row["id"]: row["time_s"] for row in reversed(rows)}
    last = {row["id"]: row for row in rows if not row["unseen_s"]}
    names = ("x_m", "y_m", "z_m", "vx_mps", "vy_mps", "size_x_m", "size_y_m")
    lines = [["id", "from_s", "to_s", *names]]
    lines += [
        [str(key), *(f"{each:.2f}" for each in (first[key], row["time_s"], *(row[name] for name in names)))]
        for key, row in sorted(last.items())
    ]
    ending = f"{aligned(lines)}\n\nEach track is as it was last seen." if last else "No track was confirmed."
    return f"{file}: {count} frames\n\n{ending}"
