"""What the RMSE experiments share: cases, on each of which every method sees the same trials."""

import functools
import time
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure
from torch import Tensor

from fdisac_torch.experiments.methods import Contest, all_methods, half_beamwidth_deg
from fdisac_torch.experiments.runner import Experiment, Row, joined
from fdisac_torch.experiments.scoring import matched_errors, score
from fdisac_torch.experiments.settings import Settings
from fdisac_torch.experiments.station import Capture, Station
from fdisac_torch.model import cramer_rao_bound

TRIALS_PER_PIECE = 50  # the most that a killed run loses. Stored runs depend on it
SCORES = ("method", "angle_rmse_deg", "spread_rmse_deg", "spread_bias_deg", "outlier_share", "time_ms")


@dataclass(frozen=True)
class Case:
    """One point of a sweep. `labels` are its columns in the results."""

    labels: Row
    settings: Settings
    heed_si: bool = True
    snr_under_even_beam: bool = False  # else under the beam that is sent


class PreparedCase:
    """A case with its beam."""

    def __init__(self, case: Case) -> None:
        self.station, self.contest = Station(case.settings), Contest.in_window(case.settings)
        self.precoder = self.station.configured_precoder(heed_si=case.heed_si)
        self.powers: Tensor = self.station.scene.powers(
            self.station.even if case.snr_under_even_beam else self.precoder
        )

    def capture(self, trials: range) -> Capture:
        return self.station.capture(self.precoder, trials, self.powers)

    def bound(self) -> Row:
        """The CRB of independent snapshots, averaged over the targets."""
        station, scene = self.station, self.station.scene
        bound = cramer_rao_bound(
            station.array,
            station.angle_deg,
            station.spread_deg,
            self.powers,
            num_snapshots=scene.slot.num_snapshots,
            noise_power=scene.noise_w,
            tx_covariance=self.precoder @ self.precoder.mH,
            distribution=scene.distribution,
        )
        return {"angle_crb_deg": float(bound.angle_deg.mean()), "spread_crb_deg": float(bound.spread_deg.mean())}


class MonteCarlo(Experiment):
    """A subclass lists the cases and draws the figures."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.cases, self.methods = self.list_cases(), all_methods(settings)
        # One at a time, since a case holds the baselines' tables.
        self.prepared = functools.lru_cache(1)(lambda index: PreparedCase(self.cases[index]))

    @abstractmethod
    def list_cases(self) -> list[Case]: ...

    @abstractmethod
    def draw(self, rows: list[Row], results: dict[str, Any]) -> dict[str, Figure]: ...

    def pieces(self) -> dict[str, Callable[[], Any]]:
        return {
            piece_name(index, trials): functools.partial(self._measure, index, trials)
            for index in range(len(self.cases))
            for trials in self.trial_blocks(TRIALS_PER_PIECE)
        }

    def _measure(self, index: int, trials: range) -> dict[str, dict[str, list]]:
        case = self.prepared(index)
        capture, result = case.capture(trials), {}
        for method in self.methods:
            case.contest.run(method, capture.first())  # builds the tables, which are not timed
            start = time.perf_counter()
            errors = matched_errors(case.contest.run(method, capture), case.station.angle_deg, case.station.spread_deg)
            result[method] = errors | {"seconds": [time.perf_counter() - start]}
        return result

    def report(self, results: dict[str, Any]) -> tuple[list[Row], dict[str, Figure]]:
        rows = []
        for index, case in enumerate(self.cases):
            prepared = self.prepared(index)
            link = {name: float(value) for name, value in prepared.station.link_figures(prepared.precoder).items()}
            shared = prepared.bound() | link
            for method in self.methods:
                trials = joined(
                    results[piece_name(index, each)][method] for each in self.trial_blocks(TRIALS_PER_PIECE)
                )
                scores = score(trials, half_beamwidth_deg(prepared.station.array))
                time_ms = 1e3 * sum(trials["seconds"]) / self.settings.trials
                rows.append(case.labels | {"method": method} | scores | {"time_ms": time_ms} | shared)
        return rows, self.draw(rows, results)


def piece_name(case_index: int, trials: range) -> str:
    """The name of the piece that holds these trials of a case."""
    return f"case{case_index:02d}_trial{trials.start:06d}"
