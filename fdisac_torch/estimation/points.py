"""Reading a covariance as points, where clusters leave it unexplained.

Coherent reflectors pay off only once all are in the fit, so a search that asks each to earn its place finds none.
And a point has two parameters where a cluster has three, so N antennas can place N - 1 of them.
"""

from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.counting import MAX_COUNT
from fdisac_torch.estimation.fit import (
    FADING_LOOKS,
    MISFIT_LIMIT,
    PRIOR_LOOKS,
    STRAY_LIMIT,
    TOLERANCE,
    Refined,
    Regime,
    Solution,
    fading_of,
    is_faded,
    likelihood_start,
    minimize,
    plain_likelihood,
)
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.rivals import grow, is_too_wide, nesting_price, significant_gain, width_price
from fdisac_torch.model import Targets, never_compiled

POINT_DISCOUNT = 1.0  # in log-likelihood: what a target saves by having no spread to fit


def as_points(observation: Observation) -> Observation:
    """The same, to be fitted without spreads."""
    model = observation.model
    return replace(observation, model=replace(model, layout=replace(model.layout, extended=False)))


def identifiable(observation: Observation, count: int) -> Observation:
    """`observation`, or `as_points` of it if its covariance has too few numbers for `count` spreads and the floor."""
    model = observation.model
    needed = model.layout.per_target * count + 1
    fits = needed < 2 * observation.num_antennas or needed <= model.array.degrees_of_freedom
    return observation if fits else as_points(observation)


@never_compiled
def reconsider(current: Solution) -> list[Solution]:
    """Where points explain an item better than its clusters do, those."""
    observation = current.observation
    # So few snapshots do not show the noise, and then nothing says whether the clusters have left something.
    is_blind = (observation.snapshots <= FADING_LOOKS) & (observation.given_noise is None)
    suspect = is_blind | (current.uncertainty.misfit > MISFIT_LIMIT) | is_too_wide(current.refined)
    solutions = current.where(~suspect)
    for part in current.where(suspect):
        counts, paths = _best_count(part)
        solutions += part.where(counts == 0)
        for count in counts[counts > 0].unique().tolist():
            [chosen] = part.where(counts == count)
            final = identifiable(chosen.observation, count)
            targets = Targets(*(each[counts == count] for each in paths[count - 1]))
            solutions.append(Solution.solve(chosen.items, final, final.model.layout.pack(*targets)))
    return solutions


def _best_count(current: Solution) -> tuple[Tensor, list[Targets]]:
    """The number of points [B] that beats the clusters, or 0, and the best points for each number from 1."""
    observation, price = current.observation, significant_gain(current.observation.num_antennas)
    snapshots, size = observation.snapshots, observation.num_antennas
    clusters = minimize(plain_likelihood(observation), current.refined.plain_parameters(), TOLERANCE / snapshots)
    clusters_price = price * current.refined.count + nesting_price(current.refined) + width_price(current.refined)
    # A signal of rank r tells (N + r) / 2 points or more apart in more than one way.
    most = ((size + observation.signal_rank().clamp(min=1) - 1) // 2).clamp(max=min(size - 1, MAX_COUNT))

    points = as_points(observation)
    nothing = observation.scale.new_zeros(len(observation), points.model.layout.axes, 0)
    start, zero = likelihood_start(points, nothing, nothing), torch.zeros_like(snapshots)
    objective = plain_likelihood(points)
    refined = Refined(
        minimize(objective, start, TOLERANCE / snapshots),
        objective,
        Regime(zero, snapshots.clamp(max=FADING_LOOKS), zero),
    )
    counts, best = torch.zeros_like(most), zero
    paths: list[Targets] = []
    while (len(paths) < most).any():
        fit = minimize(objective, grow(refined).parameters, TOLERANCE / snapshots, misfit_tolerance=TOLERANCE)
        refined = replace(refined, fit=fit)
        paths.append(refined.targets)
        one_look = FADING_LOOKS / PRIOR_LOOKS  # as `Solution.worth` counts it
        worth = torch.where(is_faded(fading_of(points, fit.parameters)), one_look, snapshots)
        lead = worth * (clusters.cost - fit.cost) + clusters_price - len(paths) * (price - POINT_DISCOUNT)
        is_explained = observation.stray_share(refined.targets.floor) < STRAY_LIMIT
        wins = (lead > best) & (len(paths) <= most) & is_explained
        counts, best = counts.masked_fill(wins, len(paths)), lead.where(wins, best)
        most = most.masked_fill(is_explained & (counts > 0) & ~wins, 0)
    return counts, paths
