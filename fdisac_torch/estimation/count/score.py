"""The one score by which fits with different targets are compared."""

import math
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import MAX_COARSE_SPREAD, NetworkAnswer
from fdisac_torch.estimation.count.geometry import half_widths
from fdisac_torch.estimation.fit import Fit, Likelihood
from fdisac_torch.estimation.observation import MAX_COUNT
from fdisac_torch.model import ShortLived, cached_tables

# The chance that noise passes for a target anywhere in view. A lower one misses more faint targets.
FALSE_ALARM_RATE = math.exp(-6)
# What the network's doubt of a whole target costs. Less finds more close pairs, and splits more single targets.
DOUBT_COST = 17.0


@dataclass(frozen=True)
class CountPrior(ShortLived):
    """What is known of the number of targets in a whole batch, before the likelihood is asked."""

    fewest: int = 0  # Every item holds at least so many targets.
    faintest_share: float = 0.0  # Of the strongest target's power. Once a fainter one is found, no more are sought.
    may_be_points: bool = True  # Whether what looks like a cluster may be several coherent points.
    keeps_targets: bool = False  # The start's targets are refined, and no others are tried.
    is_given: bool = False  # The start has the right number of targets.
    network: NetworkAnswer | None = None

    def least_count(self, fit: Fit) -> Tensor:
        """The fewest targets [B]. A scene is never empty if its eigenvalues alone show a signal."""
        return fit.observation.has_strong_signal.long().clamp(min=self.fewest)

    def network_share(self, fit: Fit) -> Tensor:
        """How much say β [B] the network has in the count, from 0 to 1."""
        if self.network is None or self.is_given:
            return torch.zeros_like(fit.fading.looks)
        return fit.network_share

    def penalties(self, fit: Fit, count: int) -> Tensor:
        """The log-likelihood [B, count] that the first target must gain, the second, and so on.

        Noise gains more than g in one of N independent directions with the probability `N e⁻ᵍ`, so a target pays
        `λ = log(N / FALSE_ALARM_RATE)`. If the network expects m targets, then with its share β the k-th pays

            (1 − β) λ + β · (p/2 + DOUBT_COST · max(0, k − m)),

        where p/2 is what a target's p parameters gain by chance. The network raises all penalties together by at most
        `λ − p/2`, so the likelihood can overrule it even where it has missed many targets.
        """
        threshold = detection_threshold(fit)
        if self.network is None:
            return fit.fading.looks.new_full((len(fit.items), count), threshold)
        changes = _learned_changes(self, threshold, fit.layout.per_target / 2)
        return threshold + self.network_share(fit)[:, None] * changes[:, :count].index_select(0, fit.items)


@cached_tables
def _learned_changes(prior: CountPrior, threshold: float, by_chance: float) -> Tensor:
    """What the network would add to each penalty of the whole batch if it had all the say, [B, MAX_COUNT + 1]."""
    network = cast(NetworkAnswer, prior.network)
    ranks = torch.arange(MAX_COUNT + 2, dtype=torch.float64, device=network.count.device)
    doubt = (ranks - network.expected_count[:, None]).clamp(min=0)
    change = by_chance - threshold + DOUBT_COST * doubt
    total_rise = change.clamp(min=0).cumsum(1).clamp(max=threshold - by_chance)
    changes = change[:, 1:].clamp(max=0) + total_rise.diff()
    # Training taught it to doubt every target past `max_targets`, whatever the data show. So there it has no say.
    changes[:, network.max_targets :] = 0.0
    return changes


def detection_threshold(fit: Fit) -> float:
    """λ, the log-likelihood that one target must gain."""
    return math.log(fit.observation.num_antennas / FALSE_ALARM_RATE)


def score(fit: Fit, prior: CountPrior) -> Tensor:
    """`S = L · (log det R + tr(R⁻¹ R̂)) + overlap prior + width prior + penalty`, [B]. The lower, the better.

    Scores compare only under one likelihood, that is with one L. The network enters through the penalty. Its prior on
    the angles is left out, since that would count against its own number of targets alone.
    """
    likelihood = cast(Likelihood, fit.objective)
    total = likelihood.looks * fit.minimum.cost
    if likelihood.network is not None:
        total = total - likelihood.network.residuals(fit.parameters).values.square().sum(1) / 2
    # The network has learned how wide targets are, and that must not count twice.
    total = total + (1 - prior.network_share(fit)) * _width_prior(fit)
    if prior.is_given:
        # A caller who gives the count means targets that can be detected. One that cannot pays the difference.
        shortfall = detection_threshold(fit) - likelihood.looks * fit.residual.weakest_gain
        return total + shortfall.clamp(min=0)
    total = total + prior.penalties(fit, fit.count).sum(1)
    return total.masked_fill(fit.count < prior.least_count(fit), torch.inf)


def _width_prior(fit: Fit) -> Tensor:
    """The negative log prior [B] of the half-widths: half-normal with a flat tail.

    The coarse stages cover two standard deviations. Without it, neighbours that fade deeply pass for one wide target.
    """
    half_normal = 2 * (half_widths(fit) / MAX_COARSE_SPREAD).square()
    return half_normal.clamp(max=-math.log(FALSE_ALARM_RATE)).sum((1, 2))
