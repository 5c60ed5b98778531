"""Movers among clutter and leakage: our estimator beside the usual radar chain, against the clutter's level."""

import functools
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from fdisac_torch.baselines import Clusters, radar_chain
from fdisac_torch.estimation import ModelMismatchWarning, SlotEstimate
from fdisac_torch.experiments.curves import column, legend_below, select, style
from fdisac_torch.experiments.monte_carlo import piece_name
from fdisac_torch.experiments.runner import Experiment, Row, joined
from fdisac_torch.experiments.settings import Settings
from fdisac_torch.experiments.station import sensing_options
from fdisac_torch.model import watts
from fdisac_torch.plotting import draw_station, outline, panels
from fdisac_torch.simulation import Draws, Scene, even_precoder, simulate_slots
from fdisac_torch.slots import Request, SignalFrame, estimate_slot

TRIALS_PER_PIECE = 5  # the most that a killed run loses
METHODS = ("slot", "chain", "slot_plain")
QUANTITIES = {"angle": "°", "spread": "°", "range": "m", "velocity": "m/s"}
# An answer finds a target if it is this close to the target's extent: in degrees, metres and m/s.
GATE = (2.0, 2.0, 2.0)
FARTHEST_M = 250.0  # that the chain searches, which saves it time and false alarms


def run_chain(received: Tensor, transmitted: Tensor, scene: Scene) -> Clusters:
    """The usual chain, after our own cancellation of the static."""
    known = sensing_options(scene)
    request = Request.checked("received", received.shape[-1], transmitted.shape[-1], remove_static=True, **known)
    frame = SignalFrame(received, transmitted, request)
    return radar_chain(frame.received, frame.transmitted, farthest_m=FARTHEST_M, **known)


class Street(Experiment):
    shown = (
        "clutter_db",
        "method",
        "detected",
        "false_alarms",
        "warned",
        *(f"{name}_rmse" for name in QUANTITIES),
        "time_ms",
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.scenes = [replace(settings.scene, clutter_db=level) for level in settings.numbers("clutter_db")]

    def pieces(self) -> dict[str, Callable[[], Any]]:
        return {
            piece_name(index, trials): functools.partial(self._measure, scene, trials)
            for index, scene in enumerate(self.scenes)
            for trials in self.trial_blocks(TRIALS_PER_PIECE)
        }

    def _measure(self, scene: Scene, trials: range) -> dict[str, list]:
        settings = self.settings
        precoder = even_precoder(scene.transmit_array.num_antennas, watts(settings.link.tx_power_dbm), settings.device)
        answers: dict[str, list] = {method: [] for method in METHODS}
        for trial in trials:  # a long frame is large, and the estimators take one at a time
            slots = simulate_slots(scene, precoder, Draws(settings.seed, [trial], settings.device))
            for method in METHODS:
                answers[method].append(self._answer(method, slots.received[0], slots.transmitted[0], scene))
        return answers

    def _answer(self, method: str, received: Tensor, transmitted: Tensor, scene: Scene) -> Row:
        start = time.perf_counter()
        found: SlotEstimate | Clusters
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelMismatchWarning)
            if method == "chain":
                found = run_chain(received, transmitted, scene)
            else:
                known: dict[str, Any] = sensing_options(scene) | {
                    "carrier_hz": scene.slot.carrier_hz,
                    "distribution": scene.distribution,
                    "compile": self.settings.estimator.compile,
                }
                found = estimate_slot(received, transmitted, remove_static=method == "slot", **known)
        columns = (found.angle_deg, found.spread_deg, found.range_m, found.doppler_hz * scene.slot.wavelength_m / 2)
        return {
            "found": torch.stack(columns, -1).tolist(),
            "warned": bool(caught),
            "seconds": time.perf_counter() - start,
        }

    def report(self, results: dict[str, Any]) -> tuple[list[Row], dict[str, Figure]]:
        rows = []
        for index, scene in enumerate(self.scenes):
            answers = joined(results[piece_name(index, trials)] for trials in self.trial_blocks(TRIALS_PER_PIECE))
            rows += [
                {"clutter_db": scene.clutter_db, "method": name} | _score(answers[name], scene) for name in METHODS
            ]
        middle = len(self.scenes) // 2
        first = results[piece_name(middle, range(1))]
        return rows, {"street": self._curves(rows), "from_above": _from_above(self.scenes[middle], first)}

    def _curves(self, rows: list[Row]) -> Figure:
        figure, axes = panels(3, 2, width=4.2, height=3.4)
        labels = {"detected": "share of targets found", "false_alarms": "false alarms a frame"}
        labels |= {f"{name}_rmse": f"RMSE of the {name} ({unit})" for name, unit in QUANTITIES.items()}
        for panel, (key, label) in zip(axes, labels.items(), strict=True):
            for method in METHODS if "rmse" not in key else METHODS[:2]:
                curve = sorted(select(rows, method=method), key=lambda row: row["clutter_db"])
                panel.plot(column(curve, "clutter_db"), column(curve, key), **style(method), clip_on=False)
            panel.set(xlabel="clutter over the noise (dB)", ylabel=label, ylim=(0, 1.1 * panel.get_ylim()[1]))
        figure.suptitle(f"{self.settings.trials} frames a point. Errors are over the targets found.")
        legend_below(figure)
        return figure


def _score(answers: list[Row], scene: Scene) -> Row:
    """Each answer finds at most one target, and every other answer is a false alarm."""
    truth = np.array([(each.angle_deg, each.spread_deg, each.range_m, each.velocity_mps) for each in scene.targets])
    reach = (
        np.array([(each.spread_deg, each.range_spread_m, each.velocity_spread_mps) for each in scene.targets]) + GATE
    )
    errors, hits, extra = [], np.zeros(len(truth)), 0
    for answer in answers:
        offsets = np.reshape(answer["found"], (-1, 1, 4)) - truth
        distance = np.nan_to_num(np.abs(offsets[..., [0, 2, 3]] / reach), nan=0).max(-1)
        pairs = [pair for pair in zip(*linear_sum_assignment(distance.clip(max=2)), strict=True) if distance[pair] <= 1]
        errors += [offsets[pair] for pair in pairs]
        hits[[target for _, target in pairs]] += 1
        extra += len(offsets) - len(pairs)
    rmse = np.sqrt(np.square(errors).mean(0)) if errors else [math.nan] * len(QUANTITIES)
    return {
        "detected": float(hits.mean()) / len(answers),
        "false_alarms": extra / len(answers),
        "warned": float(np.mean([answer["warned"] for answer in answers])),
        **{f"{name}_rmse": float(value) for name, value in zip(QUANTITIES, rmse, strict=True)},
        "time_ms": 1e3 * float(np.median([answer["seconds"] for answer in answers])),
        **{f"detected_{index}": float(count) / len(answers) for index, count in enumerate(hits)},
    }


def _from_above(scene: Scene, answers: dict[str, list]) -> Figure:
    figure, (axes,) = panels(1, width=8, height=7)
    for index, target in enumerate(scene.targets):
        extent = (target.angle_deg, target.spread_deg, target.range_m, target.range_spread_m)
        axes.fill(*outline(*extent), color="silver", label=None if index else "truth")
    for method in METHODS[:2]:
        for angle, spread, distance, _ in answers[method][0]["found"]:
            axes.plot(*outline(angle, spread, distance, 0), color=style(method)["color"], linewidth=1.5)
            axes.plot(
                *(each[0] for each in outline(angle, 0, distance, 0)),
                **style(method, linestyle="", markersize=8, fillstyle="none"),
            )
    draw_station(axes)
    axes.set_title(f"The first frame, with clutter at {scene.clutter_db:g} dB. Arcs are the estimated widths.")
    legend_below(figure, 4)
    return figure
