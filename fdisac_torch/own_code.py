"""A user's own function or class, named on a command line as `module.name`."""

import importlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

DOTTED_NAME = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)+")


def load_own(name: str, key: str) -> Callable[..., Any]:
    """Import it from the working directory or the Python path. `key` is the option that named it, for errors."""
    if not DOTTED_NAME.fullmatch(str(name)):
        raise ValueError(f"{key} must look like mine.Net, for Net in mine.py, got {name!r}")
    module, _, attribute = name.rpartition(".")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = getattr(importlib.import_module(module), attribute, None)
    except (ImportError, SyntaxError) as error:
        raise ValueError(f"{key}: {name} cannot be imported: {error}") from None
    if not callable(found):
        raise ValueError(f"{key}: the module {module} has no function or class {attribute}")
    return found
