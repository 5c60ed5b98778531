"""Fixed ray-level slots for validation. Training never sees a ray-level slot."""

import math
from dataclasses import astuple
from typing import Any

import torch

from fdisac_torch.estimation import Domain, cell_axis, observe, spectral_features
from fdisac_torch.model import ULA, Array, SignatureModel
from fdisac_torch.simulation import Draws, Scene, Target, even_precoder, simulate_slots
from fdisac_torch.training.synthetic import Examples, in_cells

SEED = 7_000_001  # It lies apart from the seeds that users pick.
SLOTS_AT_ONCE = 8  # This bounds the memory of the simulated channels.

# Antennas, SNR in dB, and targets as shares of the domain's largest angle and spread.
SCENES = (
    (16, -5.0, [(-0.5, 0.25)]),
    (16, 15.0, [(-0.2, 0.6), (0.4, 0.15)]),
    (12, 5.0, [(0.1, 0.45)]),
    (24, 10.0, [(-0.6, 0.2), (-0.1, 0.4), (0.3, 0.1)]),
)


def validation_examples(
    domain: Domain, slots_per_scene: int, given: Array | None = None
) -> list[tuple[Examples, tuple[Any, ...]]]:
    """Batches of slots, with the targets in rising order of angle, each with the fields of its `CellAxis`."""
    batches = []
    for index, (size, snr_db, shares) in enumerate(SCENES):
        array = given or ULA(min(max(size, domain.num_antennas[0]), domain.num_antennas[1]))
        axis = cell_axis(array)
        middle = math.degrees(axis.middle)
        edge = min(domain.max_angle_deg, math.degrees(axis.half_view))
        targets = [Target(middle + angle * edge, spread * domain.max_spread_deg) for angle, spread in shares]
        scene = Scene(
            array,
            tuple(targets[: min(domain.max_targets, array.num_antennas // 2)]),
            snr_db,
            distribution=domain.distribution,
        )
        model = SignatureModel.build(array, None, domain.distribution, torch.device("cpu"))
        for first in range(0, slots_per_scene, SLOTS_AT_ONCE):
            draws = Draws(SEED + index, range(first, min(first + SLOTS_AT_ONCE, slots_per_scene)))
            covariance = simulate_slots(scene, even_precoder(array.num_antennas), draws).covariance()
            snapshots = torch.full((len(draws),), scene.slot.num_snapshots, dtype=torch.float64)
            angle, spread = (scene.column(name).deg2rad().repeat(len(draws), 1) for name in ("angle_deg", "spread_deg"))
            features = spectral_features(observe(model, covariance, snapshots), len(scene.targets))
            batches.append(
                (
                    Examples(features, *in_cells(axis, angle, spread), torch.ones_like(angle, dtype=torch.bool)),
                    astuple(axis),
                )
            )
    return batches
