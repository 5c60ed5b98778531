"""`fdisac train` and `python train.py`."""

import functools
import os
import sys
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from fdisac_torch.captures import in_wavelengths, read_positions
from fdisac_torch.commands.capture_options import measured_array
from fdisac_torch.commands.hydra_app import launcher_name, override, plain, run_with_hydra, split_off, sweep_job
from fdisac_torch.estimation import Architecture, Domain, fingerprint
from fdisac_torch.files import claim_run_folder, with_stored_defaults
from fdisac_torch.model import ULA, Array, array_at
from fdisac_torch.training import Recipe, train

# Lightning starts further processes with the same command line, and they must not invent a folder of their own.
_FOLDER_VARIABLE = "FDISAC_TRAIN_FOLDER"
_MAY_CHANGE_ON_RESUME = ("trainer.", "data.num_workers")
# Keys whose default has changed: what it is now, and what it was for the run folders of version 1.
_VERSION_1_DEFAULTS = {
    "data.num_antennas": ([4, 64], [8, 64]),
    "data.num_snapshots": ([1, 20000], [16, 20000]),
    "data.street_share": (0.2, 0.0),
}


def main(arguments: list[str]) -> None:
    """Train the coarse network."""
    run_with_hydra(functools.update_wrapper(functools.partial(_task, sys.argv), _task), "train", arguments)


def _task(command_line: list[str], hydra_config: DictConfig) -> None:
    config = plain(hydra_config)
    is_helper = int(os.environ.get("LOCAL_RANK", "0")) > 0
    folder = parent = Path(str(config.pop("output_dir")))
    if (job := sweep_job()) is not None:
        _check_sweep(config)
        folder = parent / str(job)
    if is_helper:
        folder = Path(os.environ.get(_FOLDER_VARIABLE, folder))
    config = with_stored_defaults(folder, config, _VERSION_1_DEFAULTS)
    values = {"seed": config["seed"], **config["data"], **config["model"], **config["trainer"]}
    array = _array_of(values)
    if array is not None and array.axes == 2:
        raise ValueError("data.positions differ in z, and the network does not see elevation")
    if array is not None:
        values |= {"array_print": fingerprint(array), "num_antennas": [array.num_antennas] * 2}
    architecture, domain, recipe = split_off(Architecture, values), split_off(Domain, values), split_off(Recipe, values)
    if not is_helper:
        claim_run_folder(folder, config, _MAY_CHANGE_ON_RESUME)
        print(f"Training in {folder}. If it stops, the same command with {override('output_dir', parent)} resumes it.")
    os.environ[_FOLDER_VARIABLE] = str(folder.absolute())
    sys.argv = command_line
    weights = train(architecture, domain, recipe, folder, hardware=values, array=array)
    if weights:
        program = "python evaluate.py" if command_line[0].endswith("train.py") else "fdisac evaluate"
        print(f"Evaluate the weights with:\n  {program} estimator=nn {override('estimator.weights', weights)}")


def _check_sweep(config: dict[str, Any]) -> None:
    """Refuse what would crash a later job."""
    devices = config["trainer"].get("devices", 1)
    is_several = len(devices) > 1 if isinstance(devices, list) else str(devices) not in ("1", "auto")
    if is_several and launcher_name() in ("BasicLauncher", "JoblibLauncher"):
        raise ValueError(
            "a sweep cannot use several trainer.devices, since Lightning starts its processes by running the whole "
            "command again; give each job one device, or run the jobs one by one"
        )
    if config["data"]["num_workers"] and launcher_name() == "JoblibLauncher":
        raise ValueError("joblib's processes cannot start the loader's workers; use data.num_workers=0")


def _array_of(values: dict[str, Any]) -> Array | None:
    """Take the keys that describe one array out of `values`. None stands for half-wavelength ULAs."""
    spacing, positions, table, carrier = (
        values.pop(key) for key in ("spacing", "positions", "steering_table", "carrier_hz")
    )
    if sum(each is not None for each in (spacing, positions, table)) > 1:
        raise ValueError("give only one of data.spacing, data.positions and data.steering_table")
    if positions is not None:
        return array_at(read_positions(str(positions), carrier))
    if table is not None:
        return measured_array(str(table))
    if spacing is None:
        return None
    fewest, most = Domain(values["num_antennas"]).num_antennas
    if fewest != most:
        raise ValueError("data.spacing needs one size, such as 'data.num_antennas=[8,8]'")
    return ULA(most, in_wavelengths(spacing, carrier, "data.spacing"))
