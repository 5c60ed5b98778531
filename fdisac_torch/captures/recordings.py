"""A file of many frames, read one at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdisac_torch.captures.frames import StoredFrame, frame_names, load_frame, stated_in
from fdisac_torch.captures.snapshots import checked_axis
from fdisac_torch.captures.stored import Stored
from fdisac_torch.captures.variables import PathLike, last_part, open_variables, reading, scalar


@dataclass(frozen=True)
class Recording:
    """`frame` reads the frame with one index. The times and the array's height are the file's, if it has them."""

    num_frames: int
    frame: Callable[[int], StoredFrame]
    time_s: np.ndarray | None
    height_m: float | None


def open_recording(
    path: PathLike,
    *,
    variable: str | None,
    transmitted: str | None,
    channel: bool,
    frame_axis: int,
    antenna_axis: int | None,
    subcarrier_axis: int | None,
    iq: str | None,
) -> Recording:
    """As `read_frame`, with one more axis. Symbols that are the same in every frame may be stored once."""
    with reading(path):
        variables = open_variables(path)
        names = frame_names(variables, variable, transmitted, channel)
        if not names:
            raise ValueError(
                "it does not hold received and transmitted; give --variable and --transmitted, or --channel"
            )
        first = variables[names[0]]
        if len(first.shape) < 4:
            raise ValueError(f"it is {first.dimensions}, and a recording has frames on one more axis than a frame has")
        axis = checked_axis(first, frame_axis, "--frame-axis")
        count, known = first.shape[axis], stated_in(variables)
        for name in (each for each in names if len(variables[each].shape) == len(first.shape)):
            if variables[name].shape[axis] != count:
                raise ValueError(f"{names[0]} has {count} frames, but {name} has {variables[name].shape[axis]}")
        times = next((each.whole().ravel() for name, each in variables.items() if last_part(name) == "time_s"), None)
        if times is not None and (len(times) != count or np.iscomplexobj(times)):
            raise ValueError(f"it has {count} frames, so time_s must be as many real numbers, and it has {len(times)}")
        height_m = scalar(variables, "height_m")

    def part(stored: Stored, index: int) -> Stored:
        is_shared = len(stored.shape) < len(first.shape)
        return stored if is_shared else Stored.of(stored.along(axis, slice(index, index + 1)).squeeze(axis))

    def frame(index: int) -> StoredFrame:
        with reading(path):
            return load_frame(
                {name: part(variables[name], index) for name in names}, known, antenna_axis, subcarrier_axis, iq
            )

    return Recording(count, frame, times, height_m)
