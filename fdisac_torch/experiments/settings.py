"""An experiment's config, checked and turned into the library's dataclasses."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import torch

from fdisac_torch.model import ULA, Array, checks, panel_of
from fdisac_torch.simulation import FrontEnd, Link, Scene, SlotFormat, Target

MAX_TRIALS = 1_000_000  # the table holds every trial's errors at once

Built = TypeVar("Built")


@dataclass(frozen=True)
class EstimatorChoice:
    """`conf/estimator` explains the fields."""

    name: str
    refine: str | None = "ml"
    fixed_step: float | None = None
    weights: str | None = None
    compile: bool = False

    def __post_init__(self) -> None:
        checks.one_of(self.name, "name", ("fft", "nn", "slot"))
        checks.one_of(self.refine, "refine", ("ml",) if self.name == "slot" else ("ml", "wls", None))
        checks.one_of(self.compile, "compile", (True, False))
        if self.fixed_step is not None:
            checks.finite_number(self.fixed_step, "fixed_step", 1e-4, 1)

    @property
    def method(self) -> str:
        """Its name among the methods of an experiment."""
        return self.name if self.name == "slot" or self.refine is None else f"{self.name}+{self.refine}"


@dataclass(frozen=True)
class Settings:
    """`conf/evaluate.yaml` explains the fields. `experiment` holds the options of one experiment."""

    estimator: EstimatorChoice
    scene: Scene
    link: Link
    front_end: FrontEnd
    experiment: Mapping[str, Any]
    trials: int
    seed: int
    device: torch.device
    beam: str
    signal: str
    full_chain: bool
    known_noise: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "trials", checks.whole_number(self.trials, "trials", 1, MAX_TRIALS))
        object.__setattr__(self, "seed", checks.whole_number(self.seed, "seed", 0, 2**63 - 1))
        checks.one_of(self.beam, "beam", ("designed", "even"))
        checks.one_of(self.signal, "signal", ("slot", "independent"))
        for name in ("full_chain", "known_noise"):
            checks.one_of(getattr(self, name), name, (True, False))
        if self.full_chain and self.signal != "slot":
            raise ValueError("full_chain needs signal=slot")

    def number(self, key: str, lowest: float, highest: float) -> float:
        """The experiment's option `key`."""
        return checks.finite_number(self.experiment.get(key), f"experiment.{key}", lowest, highest)

    def numbers(self, key: str) -> list[float]:
        """The experiment's option `key`, a list of numbers or just one."""
        values = self.experiment.get(key)
        values = values if isinstance(values, list) and values else [values]
        return list(dict.fromkeys(checks.finite_number(value, f"experiment.{key}") for value in values))


def read_settings(config: Mapping[str, Any]) -> Settings:
    """Check a resolved config. An error names the key."""
    parts = {
        "estimator": build(EstimatorChoice, config["estimator"], "estimator"),
        "scene": build(read_scene, config["scene"], "scene"),
        "link": build(Link, config["link"], "link"),
        "front_end": build(FrontEnd, config["front_end"], "front_end"),
        "device": checks.usable_device(config["device"]),
    }
    try:
        return Settings(**{**config, **parts})
    except TypeError as error:
        raise ValueError(f"the config has an {str(error).split('got an ')[-1]}") from None


def build(kind: Callable[..., Built], values: Any, key: str) -> Built:
    """`kind(**values)`, with `key` in front of any error."""
    if not isinstance(values, Mapping):
        raise ValueError(f"{key} must be a set of keys and values, got {values!r}")
    try:
        return kind(**values)
    except ValueError as error:
        raise ValueError(f"{key}.{error}") from None
    except TypeError as error:
        raise ValueError(f"{key}: {str(error).split('() ')[-1]}") from None


def read_targets(targets: Any) -> tuple[Target, ...]:
    """A config's list of targets, by rising angle."""
    if not isinstance(targets, list) or not targets:
        raise ValueError(f"targets must list one or more targets, got {targets!r}")
    built = (build(Target, each, f"targets.{index}") for index, each in enumerate(targets))
    return tuple(sorted(built, key=lambda target: target.angle_deg))


def read_scene(
    num_antennas: int, spacing: float, targets: Any, slot: Any, rows: int | None = None, **others: Any
) -> Scene:
    """The scene that the keys of `conf/scene` describe."""
    array: Array = ULA(num_antennas, spacing) if rows is None else panel_of(num_antennas, rows, spacing)
    scene = Scene(array, () if targets == [] else read_targets(targets), slot=build(SlotFormat, slot, "slot"), **others)
    if len(scene.targets) >= scene.array.num_antennas:
        raise ValueError(f"targets must be fewer than the {num_antennas} antennas")
    return scene
