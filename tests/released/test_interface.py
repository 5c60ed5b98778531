"""Nothing that release 1e63c7b offered is gone. That release wrote `interface.yaml`."""

from pathlib import Path

import yaml

from tests.released.interface import interface


def test_released_names_arguments_flags_and_config_keys_remain():
    released = yaml.safe_load(Path(__file__).with_name("interface.yaml").read_text(encoding="utf-8"))
    today = interface()
    assert released.keys() <= today.keys()
    assert [(owner, name) for owner, names in released.items() for name in names if name not in today[owner]] == []
