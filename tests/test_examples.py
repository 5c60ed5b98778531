"""The examples and every block of Python in the manual run as written."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parent.parent
BLOCKS = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_ends_in_its_figure(script, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", BLOCKS)
def test_a_pages_blocks_run_in_order_and_print_something(page, fdisac, capsys):
    fdisac("sample", "capture.npy")
    fdisac("sample", "slot.npz")
    exec("\n".join(BLOCKS[page]), {})
    assert capsys.readouterr().out
