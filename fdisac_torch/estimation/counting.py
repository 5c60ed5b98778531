"""How many targets there are.

Eigenvalue criteria such as AIC and MDL count a wide target several times. Here a target counts if it raises
the fading-aware likelihood by more than noise or fading would.
"""

from collections import defaultdict
from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation.fit import FADING_LOOKS, PRIOR_LOOKS, Refined, assess, likelihood_start, refine_ml
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.rivals import best_of, grow, shrink, significant_gain
from fdisac_torch.model import SignatureModel

MAX_COUNT = 16  # the search's time grows with its cube


def countable_targets(model: SignatureModel) -> int:
    """The most targets that counting looks for. A ULA's covariance has 2N - 1 real numbers, and the floor takes one."""
    return max(1, min(MAX_COUNT, (2 * model.array.num_antennas - 2) // model.layout.per_target))


def count_targets(
    observation: Observation, centre: Tensor, spread: Tensor, guess: Tensor
) -> list[tuple[Tensor, Refined]]:
    """Search up and down from the first `guess` [B] of the candidates `centre` and `spread` [B, A, C].

    Returns (items, their fit) for each number of targets that was found.
    """
    most, threshold = countable_targets(observation.model), significant_gain(observation.num_antennas)
    guess = guess.clamp(max=most)
    rising: dict[int, list[tuple[Tensor, Tensor]]] = defaultdict(list)
    falling: dict[int, list[tuple[Tensor, Tensor]]] = defaultdict(list)
    for count in guess.unique().tolist():
        items = (guess == count).nonzero()[:, 0]
        start = likelihood_start(observation.take(items), centre[items, :, :count], spread[items, :, :count])
        rising[count].append((items, start))

    for count in range(most):
        if waiting := _refit(observation, rising[count]):
            items, part, current = waiting
            larger = refine_ml(part, replace(current, fit=grow(current)).plain_parameters())
            floor = current.targets.floor.maximum(larger.targets.floor)
            same = best_of(larger, larger.layout.with_floor(current.fit.parameters, floor)[:, None])
            promote = _worth(part, larger) * (same.cost - larger.fit.cost) > threshold
            rising[count + 1].append((items[promote], larger.plain_parameters()[promote]))
            falling[count].append((items[~promote], current.plain_parameters()[~promote]))
    falling[most] = rising[most]

    found = []
    for count in range(most, -1, -1):
        if waiting := _refit(observation, falling[count]):
            items, part, current = waiting
            keep = torch.ones_like(items, dtype=torch.bool)
            if count:
                smaller = replace(current, fit=shrink(current))
                keep = _worth(part, current) * (smaller.fit.cost - current.fit.cost) > threshold
                falling[count - 1].append((items[~keep], smaller.plain_parameters()[~keep]))
            if keep.any():
                found.append((items[keep], current.take(keep)))
    return found


def _worth(observation: Observation, refined: Refined) -> Tensor:
    """How many looks [B] a gain in likelihood is worth: T, or FADING_LOOKS, less where the fading is deep."""
    measured = FADING_LOOKS * (assess(observation, refined).signal_looks / PRIOR_LOOKS).clamp(max=1)
    return torch.where(refined.regime.faded, measured, observation.snapshots)


def _refit(observation: Observation, queue: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Observation, Refined] | None:
    if not any(len(items) for items, _ in queue):
        return None
    items, starts = (torch.cat(parts) for parts in zip(*queue, strict=True))
    part = observation.take(items)
    return items, part, refine_ml(part, starts)
