"""From a prepared batch to its estimates: a coarse stage, counting, refinement and error bars."""

import math
from dataclasses import dataclass, field, replace
from typing import cast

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
from fdisac_torch.estimation.counting import Effort, count_targets, countable_targets, without_faint
from fdisac_torch.estimation.fit import Solution, differentiated, likelihood_start, refine_wls
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.points import as_points, identifiable, reconsider
from fdisac_torch.estimation.results import Estimate
from fdisac_torch.estimation.rivals import repair
from fdisac_torch.estimation.summary import summarize, unrefined

# Counting starts from the FFT minima that are this prominent, and finds fainter targets in the residual.
OBVIOUS_PEAK_DB = 4.0


@dataclass(frozen=True)
class Estimator:
    """The stages that an `Observation` goes through, for every front end."""

    trained: TrainedNetwork | None = None  # None is the FFT stage
    refine: str | None = "ml"
    fixed_step: float | None = None
    fft_size: int | None = None
    effort: Effort = field(default_factory=Effort)

    def coarse(self, observation: Observation, count: int | None) -> Start:
        """The coarse stage's `count` targets, or for None its candidates."""
        most = countable_targets(observation.model) if count is None else count
        if most == 0:
            nothing = observation.scale.new_zeros(len(observation), observation.model.layout.axes, 0)
            return Start(nothing, nothing, nothing[:, 0].bool())
        if self.trained is None and observation.model.layout.axes == 2:
            centre, spread, prominence = fft_2d_candidates(observation, most, self.fft_size)
            return Start(centre, spread, prominence > OBVIOUS_PEAK_DB)
        if self.trained is None:
            angle, spread, prominence = fft_candidates(observation, most, self.fft_size)
            return Start(angle[:, None], spread[:, None], prominence > OBVIOUS_PEAK_DB)
        cells = self.trained.network.in_blocks(spectral_features(observation, count or 0))
        axis = cell_axis(observation.model.array)
        return (votes.likeliest_targets if count is None else votes.exactly)(cells, most, axis, observation.sector)

    def run(self, observation: Observation, count: int | None) -> list[tuple[Tensor, Estimate]]:
        """(items, their estimates) for groups that together hold the whole batch."""
        with torch.inference_mode():  # each of the many small operations then costs less
            if self.refine is None:
                return [
                    (items, unrefined(part, self.coarse(part, size)))
                    for items, part, size in self._counted(observation, count)
                ]
            start, solutions = self.solve(observation, count)
            return [(each.items, summarize(each, self._learned(start, each))) for each in solutions]

    def run_differentiably(self, observation: Observation, count: int | None) -> list[tuple[Tensor, Estimate]]:
        """`run`, where each answer is the objective's optimum and carries its gradient."""
        with torch.inference_mode():
            _, solutions = self.solve(observation, count)
        groups = []
        for solution in solutions:
            items, part = solution.items.clone(), observation.take(solution.items.clone())
            part = part if solution.refined.layout.extended else as_points(part)
            refined = differentiated(part, solution.refined)
            with torch.no_grad():
                assessed = Solution.of(items, part, refined)
            groups.append((items, summarize(assessed)))
        return groups

    def solve(self, observation: Observation, count: int | None) -> tuple[Start | None, list[Solution]]:
        """The refined fits, and the coarse stage's answer if they began from one."""
        if self.refine == "wls":
            return None, [self._by_the_paper(*group) for group in self._counted(observation, count)]
        observation = identifiable(observation, count or 1)
        start = self.coarse(observation, count)
        if count is None:
            start = without_faint(observation, start, self.effort.faintest) if self.effort.faintest else start
            counted = count_targets(observation, start, self.effort)
            return start, [each for group in counted for each in reconsider(group)] if self.effort.resolve else counted
        start = replace(start, likely=torch.ones_like(start.likely))
        items = torch.arange(len(observation), device=observation.scale.device)
        return start, repair(
            Solution.solve(items, observation, likelihood_start(observation, start.centre, start.spread))
        )

    def _counted(self, observation: Observation, count: int | None) -> list[tuple[Tensor, Observation, int]]:
        """Groups of (items, their observation, their number of targets). Only the likelihood can count."""
        if count is not None:
            return [(torch.arange(len(observation), device=observation.scale.device), observation, count)]
        _, solutions = replace(self, refine="ml").solve(observation, None)
        return [(each.items, observation.take(each.items), each.refined.count) for each in solutions]

    def _by_the_paper(self, items: Tensor, observation: Observation, count: int) -> Solution:
        start = self.coarse(observation, count)
        return Solution.of(items, observation, refine_wls(observation, start.centre, start.spread, self.fixed_step))

    def _learned(self, start: Start | None, solution: Solution) -> Start | None:
        """The network's answer for these items, with no confidence in a target as wide as any that it knows."""
        count = solution.refined.count
        if (
            self.trained is None
            or start is None
            or not 0 < count <= start.likely.shape[-1]
            or not solution.refined.layout.extended
        ):
            return None
        start = start if len(start.likely) == len(solution.items) == 1 else start.take(solution.items)
        is_other_count = (start.likely.sum(-1) != count)[:, None, None]
        start = start.first(count)
        unsure = is_other_count | (start.spread > 0.95 * math.radians(self.trained.domain.max_spread_deg))
        stds = {
            name: cast(Tensor, getattr(start, name)).masked_fill(unsure, torch.inf)
            for name in ("centre_std", "spread_std")
        }
        return replace(start, centre_std=stds["centre_std"], spread_std=stds["spread_std"])
