"""`fdisac merge`."""

from pathlib import Path

from fdisac_torch.commands.arguments import OneLineParser
from fdisac_torch.experiments import experiment_for, finish
from fdisac_torch.files import read_run_config


def main(arguments: list[str]) -> None:
    """Merge the shards of an experiment into results.csv, and draw its figures."""
    parser = OneLineParser("fdisac merge", description=main.__doc__)
    parser.add_argument("folder", type=Path, help="the output_dir that the shards shared")
    folder = parser.parse_args(arguments).folder
    config = read_run_config(folder)
    if "experiment" not in config:
        raise ValueError(f"{folder} holds a training run, not an experiment")
    print(finish(experiment_for(config | {"device": "cpu"}), folder))
