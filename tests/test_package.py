import ast
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fdisac_torch as fd

ROOT = Path(__file__).parent.parent


def imported_modules(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_the_reference_shares_no_code_with_the_package():
    libraries = {name.split(".")[0] for name in imported_modules(ROOT / "tests" / "reference")}
    assert libraries == {"numpy", "scipy", "cvxpy", "tests"}


def test_importing_loads_no_heavy_library():
    code = "import sys; from fdisac_torch import estimate, estimate_frame, Tracker; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "torch" in loaded
    assert not loaded & {"lightning", "cvxpy", "hydra", "matplotlib", "h5py", "sigmf", "numba"}


@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_the_version_and_the_help_do_not_wait_for_torch(flag):
    code = "import atexit, sys; from fdisac_torch import cli; atexit.register(lambda: print(*sys.modules)); cli.main()"
    loaded = subprocess.check_output([sys.executable, "-c", code, flag], text=True).split()
    assert "fdisac_torch.cli" in loaded and "torch" not in loaded


@pytest.mark.parametrize("name", fd.__all__)
def test_every_public_name_is_documented(name):
    assert inspect.getdoc(getattr(fd, name))
    assert re.search(rf"\b{name}\b", (ROOT / "docs" / "library.md").read_text(encoding="utf-8"))


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_a_type_checker_refuses_a_misspelt_name():
    code = "import fdisac_torch as fd; fd.estimate_frame; fd.estimat_frame"
    # The package alone is read, so that the check does not wait for torch's types.
    flags = ["--config-file=", "--no-site-packages", "--follow-imports=silent", f"--cache-dir={os.devnull}"]
    command = [sys.executable, "-m", "mypy", *flags]
    report = subprocess.run([*command, "-c", code], cwd=ROOT, capture_output=True, text=True, check=False).stdout
    assert 'has no attribute "estimat_frame"' in report and "Found 1 error" in report
