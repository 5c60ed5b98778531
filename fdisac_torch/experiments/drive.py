"""The closed loop in a street: each frame's tracks set the next beam, against a fixed beam."""

import functools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from fdisac_torch.beamforming import beampattern
from fdisac_torch.estimation import ModelMismatchWarning
from fdisac_torch.experiments.curves import column, legend_below
from fdisac_torch.experiments.runner import Experiment, Row
from fdisac_torch.experiments.settings import Settings, build
from fdisac_torch.experiments.station import Station, sensing_options
from fdisac_torch.model import checks
from fdisac_torch.plotting import animation_bytes, draw_tracks, panels
from fdisac_torch.simulation import REFERENCE_RANGE_M, Mover, scene_at, simulate_in_parts
from fdisac_torch.slots import estimate_slot
from fdisac_torch.tracking import Tracker, Tracks

BEAMS = {"loop": "closed loop", "fixed": "fixed beam"}
MATCH_M = 2.5  # a track further than this from every object's centre is false
# 3GPP TS 22.137, category 4.
MARK = {"beam": "3GPP mark", "error_95_m": 0.5, "missed": 0.01, "false": 0.03, "compute_s": 0.1}
WARM_UP_S = 0.25  # after an object appears, in which no tracker could confirm it


class Drive(Experiment):
    shown = ("beam", "error_95_m", "missed", "false", "compute_s", "id_changes", "lowest_rate", "highest_si_dbm")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        options = settings.experiment
        if not isinstance(listed := options.get("movers"), list) or not listed:
            raise ValueError(f"experiment.movers must list one or more objects, got {listed!r}")
        self.movers = [build(Mover, each, f"experiment.movers.{index}") for index, each in enumerate(listed)]
        self.height_m, self.step_s = settings.number("height_m", 0, 100), settings.number("step_s", 1e-3, 10)
        self.times = self.step_s * np.arange(checks.whole_number(options.get("frames"), "experiment.frames", 4, 10_000))
        wall = settings.number("wall_x_m", -1e3, 1e3), settings.number("wall_loss_db", 0, 200)
        self.echoing = [*self.movers, *(each.image(*wall) for each in self.movers)]
        self.sector_deg, self.search_weight = (
            settings.number("sector_deg", 1, 90),
            settings.number("search_weight", 1e-3, 1e3),
        )
        self.guard_deg, self.station = settings.number("guard_deg", 0, 45), Station(settings)

    def pieces(self) -> dict[str, Callable[[], Any]]:
        trials = range(self.settings.trials)
        return {
            f"{beam}_drive{trial:06d}": functools.partial(self._follow, beam, trial)
            for beam in BEAMS
            for trial in trials
        }

    def _follow(self, beam: str, trial: int) -> list[Row]:
        station, scene, tracker, frames = self.station, self.settings.scene, Tracker(self.height_m), []
        known = sensing_options(scene) | {"carrier_hz": scene.slot.carrier_hz, "remove_static": True}
        precoder = self._design(tracker.predict(0.0))
        for step, now in enumerate(self.times.tolist()):
            current = scene_at(scene, self.echoing, now, self.height_m)
            slots = simulate_in_parts(
                current, precoder, self.settings.seed, range(trial, trial + 1), current.powers(station.even), step
            )
            row = {name: float(value) for name, value in station.link_figures(precoder).items()}
            row["newcomer_db"] = 10 * math.log10(self._lit(precoder) / station.tx_power_w)
            start = time.perf_counter()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ModelMismatchWarning)  # the results count these instead
                found = estimate_slot(
                    slots.received[0], slots.transmitted[0], compile=self.settings.estimator.compile, **cast(Any, known)
                )
            tracks = tracker.update(found, now)
            if beam == "loop":
                precoder = self._design(tracker.predict(now + self.step_s))
            listed = torch.cat([tracks.id[:, None], tracks.position_m[:, :2]], 1).tolist()
            frames.append(row | {"seconds": time.perf_counter() - start, "warned": int(found.status), "tracks": listed})
        return frames

    def _design(self, tracks: Tracks) -> Tensor:
        """The beam on the tracks, and more faintly on the whole sector, where newcomers appear."""
        station, position = self.station, tracks.position_m
        distance, is_panel = position.norm(dim=1), station.array.axes == 2
        angle = (position[:, 0].atan2(position[:, 1]) if is_panel else (position[:, 0] / distance).asin()).rad2deg()
        reach = (tracks.size_m[:, :2].amax(1) / 2 + 2 * tracks.position_std_m[:, 0]) / distance
        spread = reach.atan().rad2deg() + self.guard_deg
        # Far objects echo least, so they get the most.
        weight = (distance / REFERENCE_RANGE_M).clamp(0.5, 2)
        elevation = (position[:, 2] / distance).asin().rad2deg()
        heights: dict[str, Any] = {
            "elevation_deg": [-15, *elevation.tolist()],
            "elevation_spread_deg": [15, *spread.tolist()],
        }
        return station.design(
            [0, *angle.tolist()],
            [self.sector_deg, *spread.tolist()],
            target_weight=[self.search_weight, *weight.tolist()],
            si_error=station.leakage.error_rms,
            **(heights if is_panel else {}),
        )

    def _lit(self, precoder: Tensor) -> float:
        """The median over the sector of the power that a newcomer would get."""
        angles = torch.linspace(-self.sector_deg, self.sector_deg, 61, device=precoder.device)
        return float(
            beampattern(
                self.station.array, precoder.conj() if self.settings.scene.reciprocal else precoder, angles
            ).median()
        )

    def report(self, results: dict[str, Any]) -> tuple[list[Row], dict[str, Figure | bytes]]:
        drives = {beam: [frames for name, frames in results.items() if name.startswith(beam)] for beam in BEAMS}
        rows = [{"beam": beam} | self._score(drives[beam]) for beam in BEAMS]
        figure, axes = panels(len(BEAMS), width=4.6, height=6.4)
        for panel, (beam, title) in zip(axes, BEAMS.items(), strict=True):
            self._draw(panel, drives[beam][0])
            panel.set_title(title)
        legend_below(figure, 4)
        return [*rows, MARK], {"drive": figure, "drive.gif": self._animation(drives["loop"][0])}

    def _score(self, drives: list[list[Row]]) -> Row:
        errors, missed, due, false, shown, changes = [], 0, 0, 0, 0, 0
        for frames in drives:
            names: list[set[int]] = [set() for _ in self.movers]
            for now, frame in zip(self.times, frames, strict=True):
                tracks, since = (
                    np.reshape(frame["tracks"], (-1, 3)),
                    now - np.array([each.appears_s for each in self.movers]),
                )
                gaps = np.linalg.norm(
                    np.array([each.place(now) for each in self.movers])[:, None] - tracks[:, 1:], axis=-1
                )
                gaps[since < 0] = math.inf
                pairs = [
                    pair
                    for pair in zip(*linear_sum_assignment(gaps.clip(max=2 * MATCH_M)), strict=True)
                    if gaps[pair] < MATCH_M
                ]
                for mover, track in pairs:
                    errors.append(gaps[mover, track])
                    names[mover].add(tracks[track, 0])
                is_due = since > WARM_UP_S
                due, missed = due + is_due.sum(), missed + is_due.sum() - sum(is_due[mover] for mover, _ in pairs)
                shown, false = shown + len(tracks), false + len(tracks) - len(pairs)
            changes += sum(len(each) - 1 for each in names if each)
        every = [frame for frames in drives for frame in frames]
        return {
            "error_95_m": float(np.quantile(errors, 0.95)) if errors else math.nan,
            "missed": float(missed / max(due, 1)),
            "false": false / max(shown, 1),
            "compute_s": float(np.median(column(every, "seconds"))),
            "id_changes": changes,
            "lowest_rate": min(column(every, "lowest_rate")),
            "highest_si_dbm": max(column(every, "highest_si_dbm")),
            "newcomer_db": float(np.median(column(every, "newcomer_db"))),
            "warned": float(np.mean(column(every, "warned"))),
        }

    def _draw(self, axes: Axes, frames: list[Row]) -> None:
        """The first `frames` of one drive from above: each object's true way and place, and the tracks."""
        now = self.times[len(frames) - 1]
        for mover in self.movers:
            way = np.array([mover.place(each) for each in (mover.appears_s, self.times[-1])])
            axes.plot(*way.T, color="gainsboro", linewidth=5, label="true way", zorder=1)
            if mover.appears_s <= now:
                x, y = mover.place(now) - np.array(mover.size_m[:2]) / 2
                axes.add_patch(
                    Rectangle((x, y), *mover.size_m[:2], color="darkgray", label="object, at the last frame")
                )
        axes.axvline(self.settings.experiment["wall_x_m"], color="saddlebrown", label="wall")
        draw_tracks(axes, np.reshape([track for frame in frames for track in frame["tracks"]], (-1, 3)))

    def _animation(self, frames: list[Row]) -> bytes:
        figures = []
        for count in range(1, len(frames) + 1, math.ceil(len(frames) / 40)):
            figure, (axes,) = panels(1, width=4.6, height=6)
            self._draw(axes, frames[:count])
            axes.set_title(f"{BEAMS['loop']}, {self.times[count - 1]:.1f} s")
            figures.append(figure)
        return animation_bytes(figures, self.step_s * len(frames) / len(figures))
