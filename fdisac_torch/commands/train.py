"""`fdisac train` and `python train.py`."""

import functools
import os
import shlex
import sys
from pathlib import Path

from omegaconf import DictConfig

from fdisac_torch.commands.hydra_app import plain, run_with_hydra, split_off
from fdisac_torch.estimation import Architecture, Domain
from fdisac_torch.files import claim_run_folder
from fdisac_torch.training import Recipe, train

# Lightning starts further processes with the same command line, and they must not invent a folder of their own.
_FOLDER_VARIABLE = "FDISAC_TRAIN_FOLDER"
_MAY_CHANGE_ON_RESUME = ("trainer.", "data.num_workers")


def main(arguments: list[str]) -> None:
    """Train the coarse network."""
    run_with_hydra(functools.update_wrapper(functools.partial(_task, sys.argv), _task), "train", arguments)


def _task(command_line: list[str], hydra_config: DictConfig) -> None:
    config = plain(hydra_config)
    is_helper = int(os.environ.get("LOCAL_RANK", "0")) > 0
    folder = Path(str(config.pop("output_dir")))
    if is_helper:
        folder = Path(os.environ.get(_FOLDER_VARIABLE, folder))
    values = {"seed": config["seed"], **config["data"], **config["model"], **config["trainer"]}
    architecture, domain, recipe = split_off(Architecture, values), split_off(Domain, values), split_off(Recipe, values)
    if not is_helper:
        claim_run_folder(folder, config, _MAY_CHANGE_ON_RESUME)
        print(f"Training in {folder}. If it stops, the same command with output_dir={folder} resumes it.")
    os.environ[_FOLDER_VARIABLE] = str(folder.absolute())
    sys.argv = command_line
    weights = train(architecture, domain, recipe, folder, hardware=values)
    if weights:
        program = "python evaluate.py" if command_line[0].endswith("train.py") else "fdisac evaluate"
        path = str(weights) if shlex.quote(str(weights)) == str(weights) else f'"{weights}"'
        print(f"Evaluate the weights with:\n  {program} estimator=nn {shlex.quote(f'estimator.weights={path}')}")
