"""The designed beam against the ideal one."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from fdisac_torch.beamforming import beampattern, ideal_precoder
from fdisac_torch.experiments.curves import legend_below
from fdisac_torch.experiments.methods import Contest, all_methods
from fdisac_torch.experiments.runner import Experiment, Row
from fdisac_torch.experiments.station import Station
from fdisac_torch.plotting import panels

ANGLES_DEG = np.linspace(-90, 90, 1801)
_BEAMS = {
    "ideal": {"label": "ideal (sensing only)", "color": "black", "linestyle": "--"},
    "designed": {"label": "designed for the true target", "color": "tab:blue"},
    "estimated": {
        "label": "designed for an estimate from one slot under an even beam",
        "color": "tab:orange",
        "linestyle": "-.",
    },
}


class Beampattern(Experiment):
    shown = ("min_rate", "beam", "illumination_db", "gap_to_ideal_db", "lowest_rate", "highest_si_dbm", "radiated_dbm")
    own_keys = ("min_rate",)

    def pieces(self) -> dict[str, Callable[[], Any]]:
        return {f"rate{rate:g}": functools.partial(self._design, rate) for rate in self.settings.numbers("min_rate")}

    def _design(self, rate: float) -> dict[str, Row]:
        settings = replace(self.settings, link=replace(self.settings.link, min_rate=rate))
        station = Station(settings)
        truth = station.truth
        found = Contest(settings).run(all_methods(settings)[0], station.capture(station.even, range(1)))
        precoders = {
            "ideal": ideal_precoder(station.array, *truth, station.tx_power_w, settings.assumed_distribution),
            "designed": station.design(*truth),
            "estimated": station.design(found.angle_deg[0], found.spread_deg[0]),
        }
        angles, result = torch.from_numpy(ANGLES_DEG).to(settings.device), {}
        for name, precoder in precoders.items():
            gain = (beampattern(station.array, precoder, angles) / station.tx_power_w).clamp(min=1e-12)
            figures = {key: float(value) for key, value in station.link_figures(precoder).items()}
            result[name] = figures | {"gain_db": (10 * gain.log10()).tolist()}
        return result

    def report(self, results: dict[str, Any]) -> tuple[list[Row], dict[str, Figure]]:
        rows, targets = [], self.settings.scene.targets
        figure, axes = panels(1, len(results), width=9, height=3.6)
        on_target = np.any([np.abs(ANGLES_DEG - each.angle_deg) <= each.spread_deg + 0.051 for each in targets], 0)
        for panel, rate, beams in zip(axes, self.settings.numbers("min_rate"), results.values(), strict=True):
            for name, beam in beams.items():
                gap = np.abs(np.subtract(beam["gain_db"], beams["ideal"]["gain_db"]))[on_target].max()
                figures = {key: value for key, value in beam.items() if key != "gain_db"}
                rows.append({"min_rate": rate, "beam": name, **figures, "gap_to_ideal_db": float(gap)})
                panel.plot(ANGLES_DEG, beam["gain_db"], linewidth=1.1, **_BEAMS[name])  # type: ignore[arg-type]
            for each in targets:
                edges = each.angle_deg - each.spread_deg, each.angle_deg + each.spread_deg
                panel.axvspan(*edges, color="tab:green", alpha=0.15, label="target")
            for angle in self.settings.link.user_angles_deg:
                panel.axvline(angle, color="tab:red", linestyle=":", label="users")
            panel.set(xlabel="angle (°)", ylabel="gain over an even beam (dB)", xlim=(-90, 90), ylim=(-30, 15))
            panel.set_title(f"{self.settings.scene.array.num_antennas} antennas, {rate:g} bit/s/Hz for each user")
        legend_below(figure)
        return rows, {"beampattern": figure}
