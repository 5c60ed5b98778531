"""The one score by which fits with different targets are compared."""

import math
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdisac_torch.estimation.coarse import MAX_COARSE_SPREAD, NetworkAnswer
from fdisac_torch.estimation.count.geometry import half_widths
from fdisac_torch.estimation.fit import Fit, Likelihood

# The chance that noise passes for a target anywhere in view. A lower one misses more faint targets.
FALSE_ALARM_RATE = math.exp(-6)
# The weight of the network's log odds in the score. More finds more close pairs, and splits more wide targets.
ODDS_WEIGHT = 4.0


@dataclass(frozen=True)
class CountPrior:
    """What is known of the number of targets in a whole batch, before the likelihood is asked."""

    fewest: int = 0  # Every item holds at least so many targets.
    faintest_share: float = 0.0  # Of the strongest target's power. Once a fainter one is found, no more are sought.
    may_be_points: bool = True  # Whether what looks like a cluster may be several coherent points.
    may_change_ends: bool = True  # Whether a target at one end of a line array's view may really lie at the other.
    keeps_targets: bool = False  # The start's targets are refined, and no others are tried.
    is_given: bool = False  # The start has the right number of targets.
    network: NetworkAnswer | None = None

    def least_count(self, fit: Fit) -> Tensor:
        """The fewest targets [B]. A scene is never empty if its eigenvalues alone show a signal."""
        return fit.observation.has_strong_signal.long().clamp(min=self.fewest)

    def penalties(self, fit: Fit, count: int) -> Tensor:
        """The log-likelihood [B, count] that the first target must gain, the second, and so on.

        Noise gains more than g in one of N independent directions with the probability `N e⁻ᵍ`, so a target pays
        `λ = log(N / FALSE_ALARM_RATE)`. If the network gives its k-th target the log odds g_k, then with its share β
        that target pays

            λ − β · min(λ − p/2, ODDS_WEIGHT · max(0, g_k)).

        A target's p parameters gain p/2 by chance, so the likelihood can overrule even a network that is sure. The
        network never raises a penalty, because it also doubts real targets that its training left out, such as pairs
        of wide neighbours.
        """
        threshold = detection_threshold(fit)
        if self.network is None or self.is_given:
            return fit.fading.looks.new_full((len(fit.items), count), threshold)
        log_odds = pad(self.network.log_odds[fit.items], (0, count))[:, :count]
        discount = (ODDS_WEIGHT * log_odds).clamp(0, threshold - fit.layout.per_target / 2)
        return threshold - fit.network_share[:, None] * discount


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
    if prior.is_given:
        # A caller who gives the count means targets that can be detected. One that cannot pays the difference.
        shortfall = detection_threshold(fit) - likelihood.looks * fit.residual.weakest_gain
        return total + _width_prior(fit) + shortfall.clamp(min=0)
    penalties = prior.penalties(fit, fit.count + 1)
    # The width prior and the network's discount on the next target both say that a wide target may be two. The network
    # knows how rare wide targets are, so the width prior counts only where it exceeds that discount.
    discount = detection_threshold(fit) - penalties[:, -1]
    total = total + (_width_prior(fit) - discount).clamp(min=0) + penalties[:, :-1].sum(1)
    return total.masked_fill(fit.count < prior.least_count(fit), torch.inf)


def _width_prior(fit: Fit) -> Tensor:
    """The negative log prior [B] of the half-widths: half-normal with a flat tail.

    The coarse stages cover two standard deviations. Without it, neighbours that fade deeply pass for one wide target.
    """
    half_normal = 2 * (half_widths(fit) / MAX_COARSE_SPREAD).square()
    return half_normal.clamp(max=-math.log(FALSE_ALARM_RATE)).sum((1, 2))
