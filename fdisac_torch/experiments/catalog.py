"""The experiments by name."""

from collections.abc import Callable, Mapping
from typing import Any

from fdisac_torch.experiments.accuracy import AgainstSnr, AgainstSpread
from fdisac_torch.experiments.beampattern import Beampattern
from fdisac_torch.experiments.drive import Drive
from fdisac_torch.experiments.elevation import Elevation
from fdisac_torch.experiments.initializers import Initializers
from fdisac_torch.experiments.runner import Experiment
from fdisac_torch.experiments.settings import Settings, read_settings
from fdisac_torch.experiments.speed import Speed
from fdisac_torch.experiments.street import Street
from fdisac_torch.experiments.tracking import Tracking
from fdisac_torch.experiments.tradeoff import Tradeoff
from fdisac_torch.model import checks

EXPERIMENTS: dict[str, Callable[[Settings], Experiment]] = {
    "default": AgainstSnr,
    "snr": AgainstSnr,
    "spread": AgainstSpread,
    "initializers": Initializers,
    "beampattern": Beampattern,
    "tradeoff": Tradeoff,
    "tracking": Tracking,
    "speed": Speed,
    "street": Street,
    "drive": Drive,
    "elevation": Elevation,
}


def experiment_for(config: Mapping[str, Any]) -> Experiment:
    """The experiment that a resolved config describes."""
    settings = read_settings({key: value for key, value in config.items() if key != "weights_sha256"})
    checks.one_of(settings.experiment.get("name"), "experiment.name", EXPERIMENTS)
    if not settings.scene.targets and settings.experiment["name"] != "street":
        raise ValueError("scene.targets must list one or more targets, got []")
    if not settings.scene.array.even_spacing and settings.experiment["name"] not in ("elevation", "drive"):
        raise ValueError("scene.rows needs experiment=elevation or drive: the baselines of the others are for a ULA")
    return EXPERIMENTS[settings.experiment["name"]](settings)
