"""Estimates within a sector.

A source outside the sector is still in the covariance, and a fit that may not place a target there bends the targets
inside to explain it. So wherever something lies outside, the whole view is fitted and the sector only filters. The
search still begins inside the sector, which lets a user choose between directions that the array cannot tell apart.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from fdisac_torch.estimation.causes import Cause
from fdisac_torch.estimation.coarse import Start
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.estimation.results import Estimate, Groups, by_axis

# Estimates a batch with its targets held to its sector. It takes the count or None, and a start or None.
Run = Callable[[Observation, int | None, Start | None], Groups]


class Runs(NamedTuple):
    """Three ways to run the estimator."""

    usual: Run  # As the caller asked.
    survey: Run  # It can count, from a given start.
    polish: Run  # As the caller asked, but it only refines its start.


def within_sector(runs: Runs, observation: Observation, count: int | None, start: Start | None) -> Groups:
    """The targets in the sector of `observation`. `count` and `start` describe those alone."""
    whole_view = replace(observation, sector=observation.model.array.field_of_view)
    is_given = count is not None or start is not None
    groups: Groups = []
    for items, bounded in runs.usual(observation, count, start):
        is_replaced = torch.zeros_like(items, dtype=torch.bool)
        part = whole_view.take(items)
        for rows, found in _among_outsiders(runs, part, bounded, observation.sector, is_given):
            groups.append((items[rows], found))
            is_replaced[rows] = True
        groups.append((items[~is_replaced], _take(bounded, ~is_replaced)))
    return [(items, found) for items, found in groups if len(items)]


def _among_outsiders(
    runs: Runs, whole_view: Observation, bounded: Estimate, sector: tuple[float, float], is_given: bool
) -> Groups:
    """New estimates of the targets inside, for those items of `bounded` that have a source outside."""
    axes = whole_view.model.layout.axes
    wanted = bounded.angle_deg.shape[1]
    groups: Groups = []
    for surveyed, everything in runs.survey(whole_view, None, _as_start([bounded], axes, fixes_count=False)):
        is_inside = _is_inside(everything, sector)
        for rows, outside in _select(everything, ~is_inside):
            if outside.angle_deg.shape[1] == 0:
                continue
            items = surveyed[rows]
            [(_, inside)] = _select(_take(everything, rows), is_inside[rows])
            is_asked_in_vain = is_given and wanted > 0 and inside.angle_deg.shape[1] == 0
            if is_given and inside.angle_deg.shape[1] != wanted:
                inside = _take(bounded, items)
            start = _as_start([outside, inside], axes, fixes_count=True)
            for some, joint in runs.polish(whole_view.take(items), None, start):
                if is_asked_in_vain:
                    joint = replace(joint, causes=joint.causes | Cause.TOO_FEW_TARGETS)
                elif not is_given and inside.angle_deg.shape[1] > 0:
                    # The survey did the counting, so its doubt of the count holds for this answer too.
                    joint = replace(joint, causes=joint.causes | inside.causes[some])
                # If a target that was asked for has left the sector, the bounded estimate stands.
                groups += [
                    (items[some][kept], found)
                    for kept, found in _select(joint, _is_inside(joint, sector))
                    if not is_given or found.angle_deg.shape[1] == wanted
                ]
    return groups


def _is_inside(found: Estimate, sector: tuple[float, float]) -> Tensor:
    """Which targets [B, K] have their centre in the sector."""
    low, high = sector
    return torch.remainder(found.angle_deg.detach().deg2rad() - low, math.tau) <= high - low


def _select(found: Estimate, is_kept: Tensor) -> Groups:
    """The targets that `is_kept` [B, K] marks, grouped by their number."""
    counts = is_kept.sum(1)
    groups = []
    for count in counts.unique().tolist():
        rows = (counts == count).nonzero()[:, 0]
        some = _take(found, rows)
        columns = {
            name: each[is_kept[rows]].view(len(rows), count) for name, each in vars(some).items() if each.ndim == 2
        }
        groups.append((rows, replace(some, **columns, num_targets=counts[rows])))
    return groups


def _take(found: Estimate, rows: Tensor) -> Estimate:
    return Estimate(**{name: each[rows] for name, each in vars(found).items()})


def _as_start(parts: list[Estimate], axes: int, fixes_count: bool) -> Start:
    """The targets of all `parts`, which are of the same items."""
    centre, spread = (torch.cat([by_axis(each, axes)[column] for each in parts], -1).detach() for column in (0, 1))
    likely = torch.ones_like(centre[:, 0], dtype=torch.bool)
    return Start(centre.deg2rad(), spread.deg2rad(), likely, fixes_count=fixes_count)
