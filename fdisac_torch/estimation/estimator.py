"""From a prepared batch to its estimates: a start, the search, and the summary."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import (
    Start,
    TrainedNetwork,
    cell_axis,
    fft_2d_candidates,
    fft_candidates,
    spectral_features,
    votes,
)
from fdisac_torch.estimation.fit import Refined, Solution, differentiated, likelihood_start, refine_ml, refine_wls
from fdisac_torch.estimation.kernels import with_kernels
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.results import Estimate
from fdisac_torch.estimation.search import Detail, Search, as_points, countable_targets, identifiable
from fdisac_torch.estimation.summary import summarize, unrefined
from fdisac_torch.threads import in_parallel, num_threads

# Counting starts from the FFT minima that are this prominent, and finds fainter targets in the residual.
OBVIOUS_PEAK_DB = 4.0
BLOCK_ENTRIES = 2**13  # of covariances, that are worth a thread. With fewer, threads mostly wait for the interpreter

Group = tuple[Tensor, Observation, Start]  # some items of a batch, and their start with one number of targets


@dataclass(frozen=True)
class Estimator:
    """The stages that an `Observation` goes through, for every front end. `Search` explains what it is told."""

    trained: TrainedNetwork | None = None  # None is the FFT stage
    refine: str | None = "ml"
    fixed_step: float | None = None
    fft_size: int | None = None
    fewest: int = 0
    detail: Detail | None = None
    compile: bool = False

    def coarse(self, observation: Observation, count: int | None) -> Start:
        """The coarse stage's `count` targets, or for None its candidates."""
        most = countable_targets(observation.model) if count is None else count
        if most == 0:
            nothing = observation.scale.new_zeros(len(observation), observation.model.layout.axes, 0)
            return Start(nothing, nothing, nothing[:, 0].bool())
        if self.trained is not None:
            cells, axis = (
                self.trained.network.in_blocks(spectral_features(observation, count or 0)),
                cell_axis(observation.model.array),
            )
            start = (votes.likeliest_targets if count is None else votes.exactly)(cells, most, axis, observation.sector)
            start = start.unsure_above(0.95 * math.radians(self.trained.domain.max_spread_deg))
        else:
            candidates = fft_candidates if observation.model.layout.axes == 1 else fft_2d_candidates
            centre, spread, prominence = candidates(observation, most, self.fft_size)
            start = Start(centre, spread, prominence > OBVIOUS_PEAK_DB)
        start.likely[:, : count or self.fewest] = True
        return start

    def run(
        self, observation: Observation, count: int | None, start: Start | None = None
    ) -> list[tuple[Tensor, Estimate]]:
        """(items, their estimates) for groups that together hold the batch. A given `start` has the count in it."""
        is_heavy = observation.covariance.numel() >= 2 * BLOCK_ENTRIES
        if not is_heavy or num_threads() == 1:
            return self._run(observation, count, start)

        def of_block(items: Tensor) -> list[tuple[Tensor, Estimate]]:
            own = replace(self, detail=self.detail and self.detail.take(items))
            return [
                (items[some], found)
                for some, found in own._run(observation.take(items), count, start and start.take(items))
            ]

        blocks = min(len(observation), num_threads(), observation.covariance.numel() // BLOCK_ENTRIES)
        items = torch.arange(len(observation), device=observation.scale.device)
        return [
            each for part in in_parallel(of_block, [items[first::blocks] for first in range(blocks)]) for each in part
        ]

    def _run(self, observation: Observation, count: int | None, start: Start | None) -> list[tuple[Tensor, Estimate]]:
        # In inference mode each of the many small operations costs less.
        with torch.inference_mode(), (with_kernels if self.compile else nullcontext)(observation) as observation:
            if self.refine is None:
                return [(items, unrefined(part, own)) for items, part, own in self._counted(observation, count, start)]
            start, solutions = self._solve(observation, count, start)
            return [(each.items, summarize(each, start)) for each in solutions]

    def run_differentiably(
        self, observation: Observation, count: int | None, start: Start | None = None
    ) -> list[tuple[Tensor, Estimate]]:
        """`run`, where each answer is the objective's optimum and carries its gradient."""
        with torch.inference_mode():
            _, solutions = self._solve(observation, count, start)
        groups = []
        for solution in solutions:
            items, part = solution.items.clone(), observation.take(solution.items.clone())
            part = part if solution.refined.layout.extended else as_points(part)
            refined = differentiated(part, solution.refined)
            with torch.no_grad():
                assessed = Solution.of(items, part, refined)
            # A copy, since `refined` remembers its targets as they were found without gradients.
            groups.append((items, summarize(replace(assessed, refined=replace(refined)))))
        return groups

    def steps(self, observation: Observation, count: int) -> list[Callable[[], object]]:
        """The coarse stage, the fit and the error bars, each as a job that can be timed alone."""
        start, items = self.coarse(observation, count), torch.arange(len(observation), device=observation.scale.device)

        def fit() -> Refined:
            return refine_ml(observation, likelihood_start(observation, start.centre, start.spread))

        refined = fit()
        return [
            lambda: self.coarse(observation, count),
            fit,
            lambda: summarize(Solution.of(items, observation, refined)),
        ]

    def _solve(
        self, observation: Observation, count: int | None, start: Start | None
    ) -> tuple[Start | None, list[Solution]]:
        """The refined fits, and the start if they all began from one."""
        if self.refine == "wls":
            groups = self._counted(observation, count, start)
            return None, [
                Solution.of(items, part, refine_wls(part, own.centre, own.spread, self.fixed_step))
                for items, part, own in groups
            ]
        is_counted = count is None and start is None
        start = self.coarse(observation, count) if start is None else start
        search = Search(self.fewest, None if start.centre_std is None else start.likely.sum(-1), self.detail)
        solutions = []
        for items, part, own in _by_count(observation, start):
            part = identifiable(part, max(1, own.likely.shape[1]))
            first = Solution.solve(items, part, likelihood_start(part, own.centre, own.spread))
            solutions += search.count(first) if is_counted else search.keep_count(first)
        return start, solutions

    def _counted(self, observation: Observation, count: int | None, start: Start | None) -> list[Group]:
        """Starts with the right numbers of targets. Only the likelihood can count."""
        if start is not None or count is not None:
            return _by_count(observation, self.coarse(observation, count) if start is None else start)
        _, solutions = replace(self, refine="ml")._solve(observation, None, None)
        parts = [(each.items, observation.take(each.items), each.refined.count) for each in solutions]
        return [(items, part, self.coarse(part, size)) for items, part, size in parts]


def _by_count(observation: Observation, start: Start) -> list[Group]:
    """The items in groups, each with the likely targets of its start."""
    counts = start.likely.sum(-1)
    if len(sizes := sorted(set(counts.tolist()))) == 1:
        return [(torch.arange(len(counts), device=counts.device), observation, start.first(sizes[0]))]
    groups = [((counts == size).nonzero()[:, 0], size) for size in sizes]
    return [(items, observation.take(items), start.take(items).first(size)) for items, size in groups]
