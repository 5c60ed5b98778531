import os
from pathlib import Path

import hypothesis
import pytest
import torch

from fdisac_torch import cli

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
hypothesis.settings.load_profile("seeded")

# Tests run side by side, and so do the processes that they start.
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)


@pytest.fixture
def public_captures():
    if not os.environ.get("FDISAC_CAPTURES"):
        pytest.skip("FDISAC_CAPTURES does not name a folder of public captures")
    return Path(os.environ["FDISAC_CAPTURES"])


@pytest.fixture
def fdisac(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, *arguments):
        capsys.readouterr()
        cli.run(command, [str(each) for each in arguments])
        return capsys.readouterr().out

    return run


@pytest.fixture
def refusal(fdisac, capsys):
    """Runs a command that must fail, and returns its one line."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            fdisac(*arguments)
        message = stopped.value.code
        assert message.startswith("error: ") and "\n" not in message
        assert "Error" not in capsys.readouterr().err
        return message

    return run
