"""What follows from isotropic elements' positions [N, 3] in wavelengths: x along the array, y broadside, z up."""

import math

import torch
from torch import Tensor

# Positions this close, in wavelengths, are one. It covers a file with five digits, and moves a phase by 0.04°.
SAME_PLACE = 1e-4
FINEST_LATTICE = 0.02  # in wavelengths. Any positions lie on a lattice that is fine enough


def distinct_rows(points: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct rows [L, C] of `points` [..., C], and each point's index [...] among them."""
    flat = points.flatten(0, -2)
    labels = torch.zeros_like(flat[:, 0], dtype=torch.long)
    for column in flat.T:
        values, order = column.sort()
        ranks = torch.empty_like(labels).scatter_(0, order, (values.diff(prepend=values[:1]) > SAME_PLACE).cumsum(0))
        labels = (labels * len(flat) + ranks).unique(return_inverse=True)[1]
    sums = flat.new_zeros(int(labels.max()) + 1, flat.shape[1]).index_add_(0, labels, flat)
    return sums / labels.bincount()[:, None], labels.view(points.shape[:-1])


def lattice_steps(positions: Tensor) -> list[float] | None:
    """The coarsest step on each axis of which all offsets are multiples, or None. It is 1 on an axis with none."""
    steps = []
    for column in positions.T:
        offsets = distinct_rows(column[:, None])[0][:, 0] - column.min()
        gap = float(offsets.diff().min()) if len(offsets) > 1 else 1.0
        tried = (gap / parts for parts in range(1, int(gap / FINEST_LATTICE) + 1))
        step = next(
            (each for each in tried if (offsets - each * (offsets / each).round()).abs().max() < SAME_PLACE), None
        )
        if step is None:
            return None
        steps.append(step)
    return steps


def _spacing_along_x(positions: Tensor) -> float | None:
    steps = lattice_steps(positions) if (positions[:, 1:] - positions[0, 1:]).abs().max() < SAME_PLACE else None
    return steps[0] if steps else None


def view_of(positions: Tensor) -> tuple[float, float]:
    """The angles that the elements tell apart, in radians: the front of a line, less what aliases, or the circle."""
    spacing = _spacing_along_x(positions)
    if spacing is None:
        return front_of(positions)
    edge = math.asin(min(1.0, 0.5 / spacing)) if spacing > 0.5 + SAME_PLACE else math.pi / 2
    return -edge, edge


def front_of(positions: Tensor) -> tuple[float, float]:
    """The whole circle in radians, or only its front half if the elements stand on one line when seen from above."""
    _, extents, axes = torch.linalg.svd(positions[:, :2] - positions[:, :2].mean(0), full_matrices=False)
    if extents[1] > 1e-6 * extents[0]:
        return -math.pi, math.pi
    x, y = (axes[0] if axes[0, 0] >= 0 else -axes[0]).tolist()
    normal = math.atan2(-y, x)
    return normal - math.pi / 2, normal + math.pi / 2


def aliasing_of(positions: Tensor) -> str | None:
    """How the elements make different angles look alike, or None if they do not."""
    if (spacing := _spacing_along_x(positions)) is not None:
        if spacing <= 0.5 + SAME_PLACE:
            return None
        return (
            f"a spacing of {spacing:g} wavelengths aliases: a target beyond "
            f"±{math.degrees(view_of(positions)[1]):.1f}° may be reported at its alias inside that sector"
        )
    if torch.pdist(positions).min() > 0.5 + SAME_PLACE:
        return "no two elements are within half a wavelength, so distant angles may alias"
    return None
