"""What wraps the algorithm: the choice of its stages, threads, kernels, sectors and gradients."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import torch

from fdisac_torch.estimation.algorithm import estimate_of, fit_targets
from fdisac_torch.estimation.causes import Cause
from fdisac_torch.estimation.coarse import CoarseStage, Start, TrainedNetwork, fft_start, network_start
from fdisac_torch.estimation.count import CountPrior
from fdisac_torch.estimation.fit import (
    Fit,
    differentiated,
    error_bars,
    initial_parameters,
    refine,
    refine_wls,
    unrolled,
)
from fdisac_torch.estimation.kernels import with_kernels
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.results import Estimate, Groups
from fdisac_torch.estimation.sectors import Runs, within_sector
from fdisac_torch.estimation.summary import summarize, unrefined
from fdisac_torch.threads import in_parallel, num_threads

# Entries of covariances that are worth a thread. With fewer, threads mostly wait for the interpreter.
BLOCK_ENTRIES = 2**13


@dataclass(frozen=True)
class Estimator:
    """The algorithm with the options of `estimate`, for every front end."""

    trained: TrainedNetwork | None = None  # None chooses the FFT stage.
    refine: str | None = "ml"
    fixed_step: float | None = None
    fft_size: int | None = None
    prior: CountPrior = field(default_factory=CountPrior)
    compile: bool = False
    differentiable: bool = False
    num_steps: int | None = None  # None runs Gauss-Newton to convergence.

    def run(self, observation: Observation, count: int | None, start: Start | None = None) -> Groups:
        """The estimates of a batch. `count` is None to count the targets, and a user's `start` has the count in it."""
        blocks = min(len(observation), num_threads(), observation.covariance.numel() // BLOCK_ENTRIES)
        if blocks < 2 or self.differentiable:
            return self._in_sector(observation, count, start)

        def of_block(items: torch.Tensor) -> Groups:
            groups = self._in_sector(observation.take(items), count, start and start.take(items))
            return [(items[some], found) for some, found in groups]

        items = torch.arange(len(observation), device=observation.scale.device)
        parts = in_parallel(of_block, [items[first::blocks] for first in range(blocks)])
        return [group for part in parts for group in part]

    def coarse(self, observation: Observation, count: int | None) -> Start:
        """The chosen coarse stage."""
        if self.trained is None:
            return fft_start(observation, count, self.fft_size)
        return network_start(observation, count, self.trained)

    def steps(self, observation: Observation, count: int) -> list[Callable[[], object]]:
        """The coarse stage, the fit and the error bars, each as a job that can be timed alone."""
        start = self.coarse(observation, count)
        fit = _first_fit(observation, start)
        return [
            lambda: self.coarse(observation, count),
            lambda: _first_fit(observation, start),
            lambda: estimate_of(replace(fit)),
        ]

    def _in_sector(self, observation: Observation, count: int | None, start: Start | None) -> Groups:
        if self.num_steps is not None:
            return self._after_steps(observation, count, start, self.num_steps)
        # A coarse stage judges each direction by itself, so a source outside the sector does not disturb it.
        is_coarse_only = self.refine is None and (count is not None or start is not None)
        if observation.is_whole_view or is_coarse_only:
            return self._estimates(observation, count, start)
        # Where the two ends of the view look alike, the sector has chosen between them.
        survey_prior = replace(self.prior, may_change_ends=False)
        survey = replace(self, refine="ml", fixed_step=None, differentiable=False, prior=survey_prior)
        polish = replace(self, prior=replace(self.prior, keeps_targets=True))
        return within_sector(Runs(self._estimates, survey._estimates, polish._estimates), observation, count, start)

    def _estimates(self, observation: Observation, count: int | None, start: Start | None) -> Groups:
        coarse: CoarseStage = self.coarse if start is None else lambda *_: start
        is_compiled = self.compile and self.refine != "wls" and not self.differentiable
        # In inference mode, each of the many small operations costs less.
        with torch.inference_mode(), (with_kernels if is_compiled else nullcontext)(observation) as prepared:
            if self.refine is None:
                groups = self._counted_starts(prepared, count, start)
                return [(items, unrefined(group, own)) for items, group, own in groups]
            if self.refine == "ml":
                fits, uncertain = fit_targets(prepared, coarse, count, self.prior)
            else:
                uncertain = set()
                fits = [
                    refine_wls(items, group, own.centre, own.spread, self.fixed_step)
                    for items, group, own in self._counted_starts(prepared, count, start)
                ]
            if not self.differentiable:
                return _marked([(fit.items, estimate_of(fit)) for fit in fits], uncertain)
        return _marked([_with_gradients(observation, fit) for fit in fits], uncertain)

    def _after_steps(self, observation: Observation, count: int | None, start: Start | None, steps: int) -> Groups:
        """The estimates after so many steps from the start, held to the sector and with no proposal tried."""
        with torch.set_grad_enabled(start is not None and self.differentiable):
            groups = self._counted_starts(observation, count, start)
        # The groups' own observations may have lost their gradients.
        parts = [(items, observation.take(items).fit_for(own.centre.shape[-1]), own) for items, _, own in groups]
        return [_summary_of(unrolled(items, part, own.centre, own.spread, steps)) for items, part, own in parts]

    def _counted_starts(
        self, observation: Observation, count: int | None, start: Start | None
    ) -> list[tuple[torch.Tensor, Observation, Start]]:
        """Groups of items with their starts. Only the likelihood can count, whichever refinement follows."""
        if start is not None or count is not None:
            groups = (start or self.coarse(observation, count)).groups(observation)
            return [(items, group.as_clusters(), own) for items, group, own in groups]
        fits = fit_targets(observation, self.coarse, None, self.prior).fits
        parts = [(fit.items, observation.take(fit.items), fit.count) for fit in fits]
        return [(items, part, self.coarse(part, size)) for items, part, size in parts]


def refined_start(observation: Observation, start: Start) -> Estimate:
    """The estimate [B] that Gauss-Newton reaches from all candidates of `start`, with no other proposal tried."""
    return estimate_of(_first_fit(observation, start))


def _first_fit(observation: Observation, start: Start) -> Fit:
    items = torch.arange(len(observation), device=observation.scale.device)
    observation = observation.fit_for(start.centre.shape[-1])
    return refine(items, observation, initial_parameters(observation, start.centre, start.spread), start.network)


def _marked(groups: Groups, uncertain: set[int]) -> Groups:
    """The estimates, with `Cause.UNCERTAIN_COUNT` for the items at the places `uncertain`."""
    if not uncertain:
        return groups
    marked = []
    for items, found in groups:
        causes = [Cause.UNCERTAIN_COUNT if item in uncertain else 0 for item in items.tolist()]
        marked.append((items, replace(found, causes=items.new_tensor(causes))))
    return marked


def _with_gradients(observation: Observation, fit: Fit) -> tuple[torch.Tensor, Estimate]:
    """The estimate of `fit`, solved again so that it carries gradients in the tensors of `observation`."""
    items = fit.items.clone()
    part = observation.take(items)
    return _summary_of(differentiated(items, part if fit.layout.extended else part.as_points(), fit))


def _summary_of(fit: Fit) -> tuple[torch.Tensor, Estimate]:
    """The places and the estimate of a fit, whose error bars carry no gradients."""
    with torch.no_grad():
        bars = error_bars(replace(fit))  # A copy, since a fit caches its targets, and these have no gradients.
    return fit.items, summarize(fit, bars)
