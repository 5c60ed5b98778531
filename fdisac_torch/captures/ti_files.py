"""A DCA1000's adc_data.bin, with the .cfg of TI's mmWave SDK that made it.

The order of the samples is that of TI's application report SWRA581, "Mmwave Radar Device ADC Raw Data Capture".
"""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdisac_torch.captures.fmcw import BeatFile
from fdisac_torch.captures.raw_files import Source
from fdisac_torch.captures.text_cells import decode
from fdisac_torch.captures.variables import reading, require_file
from fdisac_torch.model import checks


@dataclass(frozen=True)
class Board:
    """An evaluation board: its LVDS lanes, and its antennas by their numbers, as (x, y, z) in wavelengths."""

    lanes: int
    senders: tuple[tuple[float, float, float], ...]
    receivers: tuple[tuple[float, float, float], ...] = ((0, 0, 0), (0.5, 0, 0), (1, 0, 0), (1.5, 0, 0))


_RAISED_MIDDLE = ((0, 0, 0), (1, 0, 0.5), (2, 0, 0))
BOARDS = {
    "awr1243boost": Board(4, _RAISED_MIDDLE),
    "awr1642boost": Board(2, ((0, 0, 0), (2, 0, 0))),
    "iwr1843boost": Board(2, _RAISED_MIDDLE),
}
# The fewest numbers that each command must have.
_NEEDED = {"channelCfg": 2, "adcCfg": 2, "profileCfg": 11, "chirpCfg": 8, "frameCfg": 5}

Commands = dict[str, list[list[float]]]


def open_dca1000(path: Path, config: Path, board: str | None, lanes: int | None) -> BeatFile:
    """The recording at `path`. Without a known `board`, `lanes` must be given, and the antennas' places are unknown."""
    if board is not None:
        checks.one_of(board := board.lower(), "--board", BOARDS)
    if (lanes := lanes or (BOARDS[board].lanes if board else None)) is None:
        raise ValueError(
            f"give --board, one of {', '.join(BOARDS)}; or for another board --lanes, --positions and --tx-positions"
        )
    checks.one_of(lanes, "--lanes", (2, 4))
    with reading(config):
        commands = _commands(config)
        first, last, loops, frames, period_ms = commands["frameCfg"][-1][:5]
        profile, senders = _chirps(commands, range(int(first), int(last) + 1))
        receivers = _bits(commands["channelCfg"][-1][0])
        bits, kind = (int(each) for each in commands["adcCfg"][-1][:2])
        chirps = checks.whole_number(loops, "the loops of frameCfg", 1) * int(last - first + 1)
        size = checks.whole_number(profile[9], "the samples of profileCfg", 2)
        if lanes == 2 and kind and size % 2:
            raise ValueError(f"two lanes carry samples in pairs, and profileCfg has {size}")
    is_swapped = commands.get("adcbufCfg", [[0, 0, 0]])[-1][2] == 1  # the SDK's demo puts Q before I
    # Four lanes are one for each receiver, and those of receivers that are off hold zeros.
    frame_bytes = 2 * (2 if kind else 1) * size * chirps * (4 if lanes == 4 else len(receivers))
    with reading(path):
        require_file(path)
        source = Source.of_file(path)
        count = _count_frames(source.size, frame_bytes, int(frames), config)

    def beat(index: int) -> np.ndarray:
        words = np.frombuffer(source.read(index * frame_bytes, frame_bytes), "<i2")
        spare = 4 - 2 * bits  # a sample of 12 or 14 bits is not extended by its sign
        words = ((words << spare) >> spare).astype(np.float32)
        if lanes == 4:
            parts = np.moveaxis(words.reshape(chirps, size, -1, 4)[..., receivers], 3, 1)
        else:
            parts = words.reshape(-1, 2, 2).swapaxes(1, 2) if kind else words
            parts = parts.reshape(chirps, len(receivers), size, -1)
        samples = parts[..., int(is_swapped)] + 1j * parts[..., int(not is_swapped)] if kind else parts[..., 0]
        return samples.reshape(-1, len(senders), len(receivers), size).transpose(3, 0, 2, 1)

    start_ghz, idle_us, adc_start_us, ramp_us, slope, rate = *profile[1:5], 1e12 * profile[7], 1e3 * profile[10]
    chirp = {
        "slope_hz_per_s": slope,
        "sample_rate_hz": checks.positive_number(rate, "the sample rate of profileCfg"),
        "carrier_hz": 1e9 * start_ghz + slope * (1e-6 * adc_start_us + size / rate / 2),
        "chirp_interval_s": 1e-6 * (idle_us + ramp_us),
    }
    places = (
        (np.array(BOARDS[board].receivers, float), np.array(BOARDS[board].senders, float)) if board else (None, None)
    )
    return BeatFile(count, beat, chirp, 1e-3 * period_ms, receivers, senders, *places)


def _commands(config: Path) -> Commands:
    """The numbers of each command's lines."""
    require_file(config)
    commands: Commands = {}
    for number, line in enumerate(decode(config.read_bytes()).splitlines(), 1):
        name, *words = line.split("%")[0].split("#")[0].split() or [""]
        if name in (*_NEEDED, "adcbufCfg", "lvdsStreamCfg", "bpmCfg", "advFrameCfg"):
            try:
                values = [float(int(each, 16)) if each.lower().startswith("0x") else float(each) for each in words]
            except ValueError:
                raise ValueError(f"line {number}: {name} must be followed by numbers, got {line.strip()!r}") from None
            if len(values) < _NEEDED.get(name, 3):
                raise ValueError(f"line {number}: {name} needs {_NEEDED.get(name, 3)} numbers, and has {len(values)}")
            commands.setdefault(name, []).append(values)
    if "advFrameCfg" in commands or any(each[1] for each in commands.get("bpmCfg", [])):
        raise ValueError("subframes (advFrameCfg) and phase-coded senders (bpmCfg) are not read")
    if any(each[1] or each[2] > 1 for each in commands.get("lvdsStreamCfg", [])):
        raise ValueError("lvdsStreamCfg adds headers or other data to the samples; record with lvdsStreamCfg -1 0 1 0")
    if missing := [name for name in _NEEDED if name not in commands]:
        raise ValueError(f"it has no {missing[0]} line, so it is no configuration of TI's mmWave SDK")
    return commands


def _chirps(commands: Commands, indices: range) -> tuple[list[float], list[int]]:
    """The profile of a frame's chirps, and the senders of one round in their order, counted from 0."""
    by_index = {index: each for each in commands["chirpCfg"] for index in range(int(each[0]), int(each[1]) + 1)}
    if not indices or not set(indices) <= set(by_index):
        raise ValueError(f"frameCfg uses the chirps {indices.start} to {indices.stop - 1}, and chirpCfg lacks one")
    chirps, profiles = [by_index[each] for each in indices], {each[0]: each for each in commands["profileCfg"]}
    if len({each[2] for each in chirps}) > 1 or any(any(each[3:7]) for each in chirps) or chirps[0][2] not in profiles:
        raise ValueError("a frame's chirps must share one profileCfg, and vary only in their sender")
    masks = [each[7] for each in chirps]
    turn = list(dict.fromkeys(masks))
    if (
        masks != turn * (len(masks) // len(turn))
        or not all(turn)
        or (len(turn) > 1 and any(len(_bits(each)) > 1 for each in turn))
    ):
        raise ValueError(
            f"the senders must take turns one at a time, and chirpCfg has the masks {[int(each) for each in masks]}"
        )
    return profiles[chirps[0][2]], [_bits(each)[0] for each in turn]


def _bits(mask: float) -> list[int]:
    return [place for place in range(4) if int(mask) >> place & 1]


def _count_frames(size: int, frame_bytes: int, stated: int, config: Path) -> int:
    """The whole frames in `size` bytes. A configuration that states 0 frames runs until it is stopped."""
    count, extra = divmod(size, frame_bytes)
    if not count or (stated and count + bool(extra) != stated):
        expected = (
            f"{stated} frames of {frame_bytes} bytes, {stated * frame_bytes} in all"
            if stated
            else f"frames of {frame_bytes} bytes"
        )
        raise ValueError(
            f"it has {size} bytes, and {config} gives {expected}: check that both are of one recording, and the "
            "board. If it was stopped early, set the frames of frameCfg to 0"
        )
    if extra:
        warnings.warn(
            f"the last frame is cut short and left out: it has {extra} of the {frame_bytes} bytes that {config} gives",
            stacklevel=2,
        )
    return count
