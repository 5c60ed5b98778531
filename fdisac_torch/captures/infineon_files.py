"""The folder of Infineon's recorder: radar.npy as [frame, rx, chirp, sample], and config.json."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from fdisac_torch.captures.fmcw import BeatFile
from fdisac_torch.captures.numpy_files import open_npy
from fdisac_torch.captures.variables import reading, require_file
from fdisac_torch.model import checks

SAMPLES_NAME, CONFIG_NAME = "radar.npy", "config.json"
# A BGT60TR13C's receivers by their numbers, in wavelengths: 1 and 3 are level, and 2 and 3 upright.
RECEIVERS = np.array([(0.5, 0, 0), (0, 0, 0.5), (0, 0, 0)])


def infineon_samples(path: Path) -> Path | None:
    """The radar.npy that `path` is or holds, if a config.json lies beside it."""
    found = sorted({*path.glob(SAMPLES_NAME), *path.glob(f"*/{SAMPLES_NAME}")}) if path.is_dir() else [path]
    found = [each for each in found if each.name == SAMPLES_NAME and each.with_name(CONFIG_NAME).is_file()]
    if len(found) > 1:
        raise ValueError(f"{path} holds {len(found)} recordings, such as {found[0]}; give one")
    return found[0] if found else None


def open_infineon(path: Path, config: Path) -> BeatFile:
    """The recording of real samples at `path`."""
    with reading(config):
        require_file(config)
        shape = _single_shape(json.loads(config.read_bytes()))

        def number(*names: str) -> float:
            name = next((each for each in names if each in shape), None)
            if name is None:
                raise ValueError(f"it has no {names[0]}")
            return checks.positive_number(shape[name], name)

        low, high = number("start_frequency_hz", "lower_frequency_hz"), number("end_frequency_hz", "upper_frequency_hz")
        size, chirps, rate = (
            int(number("num_samples_per_chirp")),
            int(number("num_chirps_per_frame")),
            number("sample_rate_hz"),
        )
        interval, period = number("chirp_repetition_time_s"), number("frame_repetition_time_s")
        receivers = sorted(checks.whole_number(each, "rx_antennas", 1) - 1 for each in shape.get("rx_antennas", []))
        if len(shape.get("tx_antennas", [1])) > 1:
            raise ValueError("it has several tx_antennas, and only one is read; give the samples to from_fmcw")
    with reading(path):
        require_file(path)
        stored = open_npy(path)[""]
        if stored.shape[1:] != (len(receivers), chirps, size):
            raise ValueError(
                f"it is {stored.dimensions}, and {config} gives frames of {len(receivers)} x {chirps} x {size}"
            )

    def beat(index: int) -> np.ndarray:
        codes = stored.along(0, slice(index, index + 1))[0].astype(np.float32)
        return np.where(codes.any(-1, keepdims=True), codes - codes.mean(), 0).T[..., None]

    chirp = {
        "slope_hz_per_s": (high - low) * rate / size,
        "sample_rate_hz": rate,
        "carrier_hz": (low + high) / 2,
        "chirp_interval_s": interval,
    }
    places = RECEIVERS if max(receivers) < len(RECEIVERS) else None
    return BeatFile(stored.shape[0], beat, chirp, period, receivers, [0], places, np.zeros((1, 3)))


def _single_shape(config: Any) -> dict[str, Any]:
    """The chirp's settings, with lower-case keys."""
    device = config.get("device_config", config) if isinstance(config, dict) else {}
    if not isinstance(shape := device.get("fmcw_single_shape"), dict):
        raise ValueError("it has no device_config.fmcw_single_shape, so it is not from Infineon's recorder")
    return {key.lower(): value for key, value in shape.items()}
