"""RMSE against any one number of the config. The default experiment and the paper's two studies are such sweeps."""

import copy
import re
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdisac_torch.estimation import display_spectrum
from fdisac_torch.experiments.curves import column, draw_rmse, legend_below, select, style
from fdisac_torch.experiments.monte_carlo import SCORES, Case, MonteCarlo, piece_name
from fdisac_torch.experiments.printing import pdf_bytes
from fdisac_torch.experiments.runner import Row
from fdisac_torch.experiments.settings import Settings, read_settings
from fdisac_torch.model import checks
from fdisac_torch.plotting import draw_spectrum, panels
from fdisac_torch.simulation import SlotFormat

SEPARATION = "separation_deg"
BANDWIDTH = "bandwidth_hz"  # It sets the subcarriers' spacing.
GROUPS = ("scene", "link", "front_end")
# These experiments list their values under the name of their column, and sweep this key.
PRESETS = {
    "default": ("snr_db", "scene.snr_db"),
    "snr": ("snr_db", "scene.snr_db"),
    "spread": ("spread_deg", "scene.targets.spread_deg"),
}
_QUANTITIES = {
    "snr": "SNR",
    "spread": "true spread",
    "min_rate": "rate of each user (bit/s/Hz)",
    "si_limit": "SI limit",
}
_UNITS = {"deg": "°", "db": "dB", "dbm": "dBm", "m": "m", "mps": "m/s", "hz": "Hz"}


class Sweep(MonteCarlo):
    """Every method against one key, which is the first column of the results."""

    def __init__(self, settings: Settings) -> None:
        if settings.experiment["name"] in PRESETS:
            self.column, self.key = PRESETS[settings.experiment["name"]]
            self.listed = self.column
        else:
            self.column = self.key = _checked_key(settings)
            self.listed = "values"
        self.shown = (self.column, *SCORES)
        super().__init__(settings)

    @classmethod
    def keys(cls, name: str) -> tuple[str, ...]:
        return (*super().keys(name), *(PRESETS[name][:1] if name in PRESETS else ("key", "values")))

    def list_cases(self) -> list[Case]:
        return [
            Case({self.column: value}, read_settings(_with_value(self.settings.config, self.key, value)))
            for value in self.settings.numbers(self.listed)
        ]

    def draw(self, rows: list[Row], results: dict[str, Any]) -> dict[str, Figure | bytes]:
        rows = sorted(rows, key=lambda row: row[self.column])
        name = f"rmse_vs_{_name_and_unit(self.key)[0]}"
        wide, side_by_side = panels(3, width=4.2, height=5.2)
        narrow, stacked = panels(1, 3, width=3.5, height=2.1)
        for figure, axes in ((wide, side_by_side), (narrow, stacked)):
            self._draw_curves(axes, rows)
            legend_below(figure)
        wide.suptitle(self._conditions())
        figures: dict[str, Figure | bytes] = {name: wide, f"{name}.pdf": pdf_bytes(narrow)}
        return figures | ({"spectrum": self._spectrum(results)} if self.listed != "values" else {})

    @property
    def axis_label(self) -> str:
        name, unit = _name_and_unit(self.key)
        words = _QUANTITIES.get(name, re.sub("^num_", "number of ", name).replace("_", " "))
        return f"{words} ({unit})" if unit else words

    def _conditions(self) -> str:
        settings = self.settings
        aim = f" aimed {settings.aim_error_deg:g}° off (RMS)" if settings.has_random_aim else ""
        signal = "ray-level slots" if settings.signal == "slot" else "sets of independent snapshots"
        size = settings.scene.array.antennas.num_antennas
        antennas = "" if self.key == "scene.num_antennas" else f"{size} antennas, "
        return f"{antennas}{settings.beam} beam{aim}, {settings.trials} {signal} at each point, 95% bands"

    def _draw_curves(self, axes: list[Axes], rows: list[Row]) -> None:
        first = select(rows, method=self.methods[0])
        values = column(first, self.column)
        for panel, quantity in zip(axes, ("angle", "spread"), strict=False):
            for method in self.methods:
                draw_rmse(panel, select(rows, method=method), self.column, quantity, style(method))
            panel.plot(values, column(first, f"{quantity}_crb_deg"), **style("crb"))
            if self.settings.signal == "slot":
                panel.plot(values, column(first, f"{quantity}_faded_bound_deg"), **style("faded_bound"))
                # The CRB may leave the panel, so that the methods stay apart.
                errors = column(rows, f"{quantity}_rmse_deg")
                panel.set_ylim(max(min(errors), 1e-4) / 8, max(*errors, 1e-4) * 1.5)
        for method in self.methods:
            axes[2].plot(values, column(select(rows, method=method), "outlier_share"), **style(method))
        axes[2].set(ylabel="share of outliers", ylim=(-0.02, max(0.1, 1.05 * max(column(rows, "outlier_share")))))
        for panel in axes:
            panel.set_xlabel(self.axis_label)

    def _spectrum(self, results: dict[str, Any]) -> Figure:
        index = len(self.cases) // 2
        case = self.prepared(index)
        figure, (axes,) = panels(1, width=8, height=5.6)
        angle, spread = (each.cpu() for each in case.station.truth)
        [capture] = case.captures(range(1))
        draw_spectrum(axes, *display_spectrum(case.contest.observe(capture)))
        axes.plot(angle, spread, "o", color="black", markerfacecolor="none", markersize=16, label="truth")
        for method, errors in results[piece_name(index, range(1))].items():
            found = (angle + angle.new_tensor(errors["angle"][0]), spread + angle.new_tensor(errors["spread"][0]))
            axes.plot(*found, **style(method, linestyle="", markersize=8, clip_on=False))
        low, high = axes.get_xlim()
        axes.set_xlim(max(low, float(angle.min()) - 15), min(high, float(angle.max()) + 15))
        axes.set_title(f"The first trial at {self.axis_label} = {self.cases[index].labels[self.column]:g}")
        legend_below(figure)
        return figure


def _checked_key(settings: Settings) -> str:
    key = str(settings.experiment.get("key"))
    group, _, rest = key.partition(".")
    if key not in (SEPARATION, BANDWIDTH, "aim_error_deg") and not (group in GROUPS and rest):
        raise ValueError(
            f"experiment.key must be {SEPARATION}, {BANDWIDTH}, aim_error_deg, or a key of {', '.join(GROUPS)} "
            f"such as scene.num_antennas, got {key!r}"
        )
    scene = settings.config["scene"]
    if key in ("scene.num_antennas", "scene.spacing") and (scene.get("positions") or scene.get("steering_table")):
        raise ValueError(f"experiment.key: {key} changes nothing, since a file gives the array")
    return key


def _with_value(config: dict[str, Any], key: str, value: float) -> dict[str, Any]:
    """A copy of `config` with `key` set. Without an index after `scene.targets`, it is set in every target."""
    config = copy.deepcopy(config)
    if key == SEPARATION:
        config["scene"]["targets"] = _pair(config["scene"]["targets"], value)
        return config
    if key == BANDWIDTH:
        slot = config["scene"]["slot"]
        slot["subcarrier_spacing_hz"] = value / slot.get("num_subcarriers", SlotFormat.num_subcarriers)
        return config
    *path, name = key.split(".")
    node: Any = config
    try:
        for step in path:
            node = node[int(step)] if isinstance(node, list) else node[step]
        for each in node if path == ["scene", "targets"] else [node]:
            each[int(name) if isinstance(each, list) else name] = int(value) if value.is_integer() else value
    except (KeyError, IndexError, TypeError, ValueError):
        raise ValueError(f"experiment.key: the config has no {key}") from None
    return config


def _pair(targets: list[Row], separation_deg: float) -> list[Row]:
    """The scene's two targets, or two copies of its one, so far apart about their mean angle."""
    if len(targets) > 2:
        raise ValueError(f"experiment.key: {SEPARATION} needs a scene of one or two targets, got {len(targets)}")
    half = checks.finite_number(separation_deg, "experiment.values", 0, 180) / 2
    by_angle = sorted(targets, key=lambda target: target["angle_deg"])
    middle = (by_angle[0]["angle_deg"] + by_angle[-1]["angle_deg"]) / 2
    return [by_angle[0] | {"angle_deg": middle - half}, by_angle[-1] | {"angle_deg": middle + half}]


def _name_and_unit(key: str) -> tuple[str, str | None]:
    """The key's last word without its unit, and that unit."""
    last = next(part for part in reversed(key.split(".")) if not part.isdigit())
    name, _, suffix = last.rpartition("_")
    return (name, _UNITS[suffix]) if suffix in _UNITS else (last, None)
