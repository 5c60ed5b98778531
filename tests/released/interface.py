"""The names that users' programs rely on. At a release, record them with

python -m tests.released.interface > tests/released/interface.yaml
"""

import contextlib
import enum
import inspect
import io
import re
from pathlib import Path

import yaml

import fdisac_torch as fd
from fdisac_torch import cli

CONF = Path(__file__).parents[2] / "conf"


def arguments_and_members(exported):
    """Arguments are in parentheses, since a member may have the same name."""
    if isinstance(exported, enum.EnumMeta):
        return set(exported.__members__)
    members = [*vars(exported), *getattr(exported, "__dataclass_fields__", ())] if inspect.isclass(exported) else []
    names = {name for name in members if not name.startswith("_")}
    with contextlib.suppress(ValueError):  # An exception class may have no signature.
        names |= {f"({name})" for name in inspect.signature(exported).parameters}
    return names


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli.run(command, ["--help"])
    return set(re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", text.getvalue()))


def config_keys(settings, prefix=""):
    if not isinstance(settings, dict) or not settings:
        return {prefix.rstrip(".")}
    return {key for name, value in settings.items() for key in config_keys(value, f"{prefix}{name}.")}


def interface():
    """For each exported name, command and config file, what it offers."""
    names = {f"fd.{name}": arguments_and_members(getattr(fd, name)) for name in fd.__all__}
    names |= {f"fdisac {command}": flags(command) for command in ("estimate", "track", "calibrate", "sample", "merge")}
    for path in CONF.rglob("*.yaml"):
        settings = yaml.safe_load(path.read_text(encoding="utf-8"))
        names[path.relative_to(CONF.parent).as_posix()] = config_keys(settings)
    return {owner: sorted(offered) for owner, offered in names.items()}


if __name__ == "__main__":
    print(yaml.safe_dump(interface(), default_flow_style=None, width=120), end="")
