"""A file that holds an OFDM slot: what was received, and what was sent."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.captures.iq import as_complex
from fdisac_torch.captures.snapshots import checked_axis
from fdisac_torch.captures.stored import Stored
from fdisac_torch.captures.variables import PathLike, choose, open_variables, reading, scalar

USUAL_NAMES = (("received", "transmitted"), ("rx", "tx"))
NR_SYMBOLS = 14


@dataclass(frozen=True)
class StoredSlot:
    """Both signals are [subcarrier, symbol, antenna]. The spacing is the file's `subcarrier_spacing_hz`, if any."""

    received: Tensor
    transmitted: Tensor
    subcarrier_spacing_hz: float | None
    description: str


def read_slot(
    path: PathLike,
    *,
    received: str | None = None,
    transmitted: str | None = None,
    antenna_axis: int | None = None,
    subcarrier_axis: int | None = None,
    iq: str | None = None,
) -> StoredSlot | None:
    """The slot in the named variables. With no names, None unless the file has a usual pair of them."""
    with reading(path):
        if transmitted is None and (received is not None or not str(path).lower().endswith((".npz", ".mat"))):
            return None
        variables = open_variables(path)
        if transmitted is None:
            names = {name.lower(): name for name, stored in variables.items() if len(stored.shape) >= 3}
            pair = next((pair for pair in USUAL_NAMES if set(pair) <= set(names)), None)
            if pair is None:
                return None
            received, transmitted = (names[each] for each in pair)
        transmitted = choose(variables, transmitted)
        received = choose({name: each for name, each in variables.items() if name != transmitted}, received)
        heard, sent = (_cube(variables[name], name, iq) for name in (received, transmitted))
        if heard.shape != sent.shape:
            raise ValueError(f"{received} is {heard.dimensions}, but {transmitted} is {sent.dimensions}")
        order = _axis_order(heard, antenna_axis, subcarrier_axis)
        rx, tx = (torch.from_numpy(np.transpose(each.whole(), order)) for each in (heard, sent))
        content = "{} subcarriers, {} symbols and {} antennas".format(*rx.shape)
        spacing = scalar(variables, "subcarrier_spacing_hz")
    return StoredSlot(rx, tx, spacing, f"variables {received} and {transmitted}, a slot of {content}")


def _cube(stored: Stored, name: str, iq: str | None) -> Stored:
    samples, _ = as_complex(stored, iq)
    if len(samples.shape) == 4 and not stored.is_complex:
        samples = Stored.of(samples.whole().squeeze(stored.shape.index(2) if iq is None else -("column" in iq)))
    if len(samples.shape) != 3:
        raise ValueError(f"{name} is {stored.dimensions}, and a slot has three axes: subcarrier, symbol and antenna")
    return samples


def _axis_order(stored: Stored, antenna_axis: int | None, subcarrier_axis: int | None) -> list[int]:
    """The axes of subcarriers, symbols and antennas. Without flags, only that order is accepted."""
    shape = stored.shape
    if antenna_axis is None:
        if shape[0] < max(shape) or shape[2] == NR_SYMBOLS != shape[1]:
            raise ValueError(
                f"{stored.dimensions} does not look like subcarrier x symbol x antenna; give --antenna-axis"
            )
        antenna_axis = 2
    antennas = checked_axis(stored, antenna_axis, "--antenna-axis")
    others = sorted((axis for axis in range(3) if axis != antennas), key=lambda axis: -shape[axis])
    if subcarrier_axis is None:
        if others[0] > others[1] and shape[others[1]] > NR_SYMBOLS:
            raise ValueError(f"the subcarriers of {stored.dimensions} are in doubt; give --subcarrier-axis")
        subcarrier_axis = others[0]
    subcarriers = checked_axis(stored, subcarrier_axis, "--subcarrier-axis")
    if subcarriers == antennas:
        raise ValueError("--subcarrier-axis and --antenna-axis must differ")
    return [subcarriers, 3 - subcarriers - antennas, antennas]
