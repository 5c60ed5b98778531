"""The `fdisac` command."""

import importlib
import sys
import warnings

COMMANDS = {
    "estimate": "find the targets in a recorded file",
    "calibrate": "derive antenna gains from a capture of one reflector",
    "sample": "write a simulated capture to try the other commands on",
    "evaluate": "run an experiment (Hydra overrides, such as estimator=nn)",
    "merge": "merge the shards of an experiment and draw its figures",
    "train": "train the coarse network (Hydra overrides)",
}


def run(command: str, arguments: list[str]) -> None:
    """Run one command. Bad input ends it with one line and exit status 1."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        importlib.import_module(f"fdisac_torch.commands.{command}").main(arguments)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {' '.join(str(error).split())}")
    except KeyboardInterrupt:
        sys.exit(130)


def main() -> None:
    """Dispatch on the first argument."""
    command, *arguments = sys.argv[1:] or ["--help"]
    if command in COMMANDS:
        run(command, arguments)
    elif command in ("-h", "--help"):
        print("usage: fdisac COMMAND [--help] ...\n", *(f"  {n:10} {text}" for n, text in COMMANDS.items()), sep="\n")
    else:
        sys.exit(f"error: unknown command {command!r}; choose from {', '.join(COMMANDS)}")
