"""The estimator: the paper's Algorithm 1, with the count and the error bars added.

The model is `R(η) = Σ q² Ψ(θ, σ) + floor · I`. The answer is the η that minimises

    J(η) = L · (log det R + tr(R⁻¹ R̂)) + overlap prior + network prior,

where L is the number of independent looks at the signal, as the data show it. The network prior is there only if the
network gave the start. Batches, threads, kernels, sectors and diagnosis are added from outside, by `Estimator`.
"""

from dataclasses import replace

from fdisac_torch.estimation.coarse import CoarseStage
from fdisac_torch.estimation.count import CountPrior, Selection, select_count
from fdisac_torch.estimation.fit import Fit, error_bars, initial_parameters, refine
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.results import Estimate
from fdisac_torch.estimation.summary import summarize


def fit_targets(observation: Observation, coarse: CoarseStage, count: int | None, prior: CountPrior) -> Selection:
    """The minimum of J for each item of a batch, in groups of items that have the same number of targets.

    The items whose count was a close call are returned too.

    Args:
        observation: the sample covariances R̂, with the array's model.
        coarse: the FFT search, the network, or a user's own start.
        count: the number of targets K, or None to count them.
        prior: what else is known of that number.
    """
    # 1. Start. The coarse stage gives angles and spreads, and Generalized Capon gives the powers.
    start = coarse(observation, count).with_at_least(prior.fewest)
    fits = []
    for items, group, targets in start.groups(observation):
        parameters = initial_parameters(group, targets.centre, targets.spread)

        # 2. Minimize J by Gauss-Newton.
        fits.append(refine(items, group, parameters, start.network))

    # 3. Select the count. Add, split, drop and merge targets for as long as that lowers the score.
    is_given = count is not None or start.fixes_count
    return select_count(observation, fits, replace(prior, is_given=is_given, network=start.network))


def estimate_of(fit: Fit) -> Estimate:
    """The answer in the caller's units."""
    # 4. Error bars, from the curvature of the likelihood at the answer.
    return summarize(fit, error_bars(fit))
