"""The fine stage: Gauss-Newton on the likelihood, with fading allowed for and the priors added."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from fdisac_torch.estimation.backend import replaceable
from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.coarse import NetworkAnswer
from fdisac_torch.estimation.fit.fading import (
    FEWEST_LOOKS,
    ODDS_FOR_THE_FIT,
    ODDS_WITH_THE_NETWORK,
    Fading,
    estimate_fading,
    faded_likelihood,
    may_fade,
    plain_likelihood,
)
from fdisac_torch.estimation.fit.gauss_newton import MAX_ITERATIONS, Minimum, minimize
from fdisac_torch.estimation.fit.objectives import Likelihood, Objective
from fdisac_torch.estimation.fit.priors import NetworkPrior
from fdisac_torch.estimation.fit.residual import MISFIT_LIMIT, STRAY_LIMIT, Residual, read_residual
from fdisac_torch.estimation.fit.reuse import reusing
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import Layout, Targets

# In squared standard deviations. The last step is at most this long, and leaves about a tenth of it.
TOLERANCE = 0.05
# With few looks the likelihood has flat valleys, along which a fit would crawl for a gain far below its real error.
LOOSE_TOLERANCE = 0.2
FEW_LOOKS = 40.0
# The first fit only has to show the fading, so it may also leave this share of its misfit. If it left more, a start
# that is far off would pass for fading.
ROUGH_TOLERANCE = 0.25


@dataclass(frozen=True)
class Fit(Batch):
    """Some items of a batch, fitted with one number of targets."""

    items: Tensor  # [B], their places in the whole batch.
    observation: Observation
    objective: Objective
    minimum: Minimum
    fading: Fading
    removed_noise: Tensor  # [B], what the objective's data and floor lack of the observation's.

    @property
    def parameters(self) -> Tensor:
        return self.minimum.parameters

    @property
    def layout(self) -> Layout:
        return self.objective.model.layout

    @cached_property
    def count(self) -> int:
        return self.layout.count(self.parameters)

    @cached_property
    def targets(self) -> Targets:
        return self.layout.unpack(self.parameters)

    @cached_property
    def is_faded(self) -> Tensor:
        """Whether the fit takes fewer looks than there are snapshots, [B]."""
        return self.fading.looks < self.observation.snapshots

    @cached_property
    def has_one_look(self) -> Tensor:
        """Whether the signal is a single look, as that of a shallow target or of coherent points is, [B]."""
        return self.fading.looks <= FEWEST_LOOKS

    @cached_property
    def network_share(self) -> Tensor:
        """The `Fading.network_share` β [B]."""
        return self.fading.network_share(self.observation.snapshots)

    @cached_property
    def noise(self) -> Tensor:
        """The part [B] of the floor that is noise. The rest is the array's error, which fades as the signal does."""
        return self.objective.lowest_floor.where(self.is_faded, self.targets.floor)

    @cached_property
    def residual(self) -> Residual:
        """What the fit leaves unexplained."""
        # However many looks there are, the array has one draw of its errors. The part of the floor that they make
        # ripples as one complex look for each target does, which is two real ones.
        error_share = 1.0 - self.noise / self.targets.floor
        ripple = self.fading.looks.reciprocal() + error_share.square() / (2.0 * max(self.count, 1))
        return read_residual(self.objective, self.parameters, self.noise, ripple.reciprocal())

    @cached_property
    def misfit(self) -> Tensor:
        """The residual's misfit [B], or that of a floor which holds too much of the signal, whichever is worse."""
        stray_share = self.observation.stray_share(self.targets.floor + self.removed_noise)
        return self.residual.misfit.maximum(MISFIT_LIMIT / STRAY_LIMIT * stray_share)

    def plain_parameters(self) -> Tensor:
        """The parameters [B, P] with the removed noise back in the floor."""
        return self.layout.with_floor(self.parameters, self.targets.floor + self.removed_noise)

    def take(self, items: Tensor | slice) -> Self:
        part = super().take(items)
        if "residual" in vars(self):  # It is costly, and the other items of a batch must not pay for it twice.
            vars(part)["residual"] = self.residual.take(items)
        return part

    def where(self, chosen: Tensor) -> list["Fit"]:
        """The `chosen` [B] items as one fit, or as none if there are none."""
        places = chosen.nonzero()[:, 0]  # A mask would be searched again for each of the fit's tensors.
        if len(places) == 0:
            return []
        return [self if len(places) == len(chosen) else self.take(places)]


@replaceable
def minimize_likelihood(
    likelihood: Likelihood,
    start: Tensor,
    misfit_tolerance: float = 0.0,
    max_iterations: int = MAX_ITERATIONS,
    goal: Tensor | None = None,
) -> Minimum:
    """`minimize` from `start` [B, P], to a small part of an error bar."""
    tolerance = tolerance_for(likelihood.looks)
    return minimize(
        likelihood, start, tolerance, misfit_tolerance=misfit_tolerance, max_iterations=max_iterations, goal=goal
    )


def tolerance_for(looks: Tensor) -> Tensor:
    """That of `minimize` [B], for a likelihood of so many `looks` [B]."""
    return torch.full_like(looks, TOLERANCE).masked_fill_(looks < FEW_LOOKS, LOOSE_TOLERANCE) / looks


@reusing()
def refine(items: Tensor, observation: Observation, start: Tensor, network: NetworkAnswer | None = None) -> Fit:
    """Minimise the objective from the parameters `start` [B, P].

    A rough fit that takes the snapshots as independent comes first, and its residual gives the number of looks L. The
    objective for that L is then minimised from there.

    Args:
        items: [B], the places of `observation` in the whole batch.
        observation: the data.
        start: the first parameters.
        network: its answer for the whole batch, which becomes a prior.
    """
    if not may_fade(observation):
        plain = plain_likelihood(observation)
        minimum = minimize_likelihood(plain, start)
        return Fit(items, observation, plain, minimum, Fading.none(plain.looks), 0 * plain.looks)
    rough = minimize_likelihood(plain_likelihood(observation), start, ROUGH_TOLERANCE)
    fit = refine_near(items, observation, rough.parameters, network)
    return replace(fit, minimum=replace(fit.minimum, iterations=rough.iterations + fit.minimum.iterations))


@reusing()
def refine_near(items: Tensor, observation: Observation, near: Tensor, network: NetworkAnswer | None = None) -> Fit:
    """`refine` without the rough fit, for parameters `near` [B, P] that are a minimum for some L already."""
    layout = observation.model.layout
    least_odds = ODDS_FOR_THE_FIT if network is None else ODDS_WITH_THE_NETWORK
    fading = estimate_fading(observation, near, least_odds)
    floor = layout.floor(near)
    likelihood, removed_noise = faded_likelihood(observation, floor, fading.looks)
    if network is not None:
        share = fading.network_share(observation.snapshots)
        prior = NetworkPrior.of(network.take(items), layout, near, share)
        likelihood = replace(likelihood, network=prior)
    # This floor often lies on its bound. Rounding must not lift it off, or the answer would depend on the unit.
    minimum = minimize_likelihood(likelihood, layout.with_floor(near, (floor - removed_noise) * (1 - 1e-12)))
    return Fit(items, observation, likelihood, minimum, fading, removed_noise)
