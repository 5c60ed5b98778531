"""The one weight of the network's prior, calibrated on held-out slots.

The network has seen the same covariance as the likelihood, so no theory gives the weight of its answer. It is measured
instead, on ray-level slots of random scenes that neither training nor validation sees.
"""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.estimation import (
    Domain,
    Estimator,
    NetworkAnswer,
    Observation,
    TrainedNetwork,
    cell_axis,
    observe,
    refined_start,
)
from fdisac_torch.model import ULA, Array, SignatureModel
from fdisac_torch.simulation import Draws, Scene, SlotFormat, Target, even_precoder, simulate_slots

SEED = 7_000_101  # It lies apart from the seeds that users pick, and from those of the validation.
CANDIDATES = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
SIZES = (8, 16, 32)
SLOT = SlotFormat(198, subcarrier_spacing_hz=480e3)  # It fades as a whole slot does, at a quarter of the cost.
SNR_DB = (-10.0, 25.0)
DEPTH_M = (1.0, 10.0)


class HeldOut(NamedTuple):
    """Slots of one array, with the true angles and spreads [B, 2, K] in degrees."""

    observation: Observation
    truth: Tensor


@torch.inference_mode()
def calibrated(trained: TrainedNetwork, slots_per_batch: int, array: Array | None = None) -> TrainedNetwork:
    """`trained`, with the prior weight under which the hybrid's errors are least."""
    losses = sum(_losses(trained, batch) for batch in held_out_slots(trained.domain, slots_per_batch, array))
    return replace(trained, prior_weight=CANDIDATES[int(torch.as_tensor(losses).argmin())])


def _losses(trained: TrainedNetwork, batch: HeldOut) -> Tensor:
    """The sum of `log(1 + (error / bar)²)` under each candidate weight.

    The bar is that of the likelihood alone, so that easy and hard scenes count alike. The logarithm keeps a lost target
    from deciding. All weights are fitted as one batch, whose priors carry them in the errors that the network states.
    """
    size, _, count = batch.truth.shape
    items = torch.arange(size).repeat(len(CANDIDATES))
    start = Estimator(trained).coarse(batch.observation, count).take(items)
    answer = cast(NetworkAnswer, start.network)
    root = torch.tensor(CANDIDATES, dtype=torch.float64).repeat_interleave(size)[:, None].sqrt()
    stds = {name: getattr(answer, name) / root for name in ("centre_std", "spread_std", "least_spread_std")}
    answer = replace(answer, weight=1.0, **stds)
    found = refined_start(batch.observation.take(items), replace(start, network=answer))
    errors = torch.stack([found.angle_deg, found.spread_deg], 1) - batch.truth[items]
    bars = torch.stack([found.angle_std_deg, found.spread_std_deg], 1)[:size]
    return (errors.unflatten(0, (-1, size)) / bars).square().log1p().nansum((1, 2, 3))


def held_out_slots(domain: Domain, slots_per_batch: int, given: Array | None = None) -> list[HeldOut]:
    """Batches of one target and of two, on a few sizes of the domain's ULAs or on the `given` array."""
    fewest, most = domain.num_antennas
    arrays = [given] if given else [ULA(size) for size in sorted({min(max(each, fewest), most) for each in SIZES})]
    rng = np.random.default_rng(SEED)
    batches = []
    for array in arrays:
        size = array.num_antennas
        model = SignatureModel.build(array, None, domain.distribution, torch.device("cpu"))
        for count in range(1, min(2, domain.max_targets, size // 2) + 1):
            scenes = [_draw_scene(domain, array, count, rng) for _ in range(slots_per_batch)]
            draws = [Draws(SEED, [int(rng.integers(2**31))]) for _ in scenes]
            slots = (simulate_slots(scene, even_precoder(size), own) for scene, own in zip(scenes, draws, strict=True))
            covariance = torch.cat([each.covariance() for each in slots])
            snapshots = torch.full((slots_per_batch,), SLOT.num_snapshots, dtype=torch.float64)
            truth = torch.stack([torch.stack([each.column("angle_deg"), each.column("spread_deg")]) for each in scenes])
            batches.append(HeldOut(observe(model, covariance, snapshots), truth))
    return batches


def _draw_scene(domain: Domain, array: Array, count: int, rng: np.random.Generator) -> Scene:
    """The view is cut into `count` equal parts, and each holds one whole target."""
    axis = cell_axis(array)
    edge = min(domain.max_angle_deg, math.degrees(axis.half_view))
    half_part = edge / count
    targets = []
    for index in range(count):
        middle = math.degrees(axis.middle) - edge + (2 * index + 1) * half_part
        spread = min(domain.max_spread_deg, half_part / 3) * rng.uniform() ** 2
        angle = middle + rng.uniform(-1, 1) * (0.9 * half_part - spread)
        targets.append(Target(angle, spread, range_spread_m=math.exp(rng.uniform(*np.log(DEPTH_M)))))
    snr_db = float(np.clip(rng.uniform(*SNR_DB), *domain.snr_db))
    return Scene(array, targets, snr_db, distribution=domain.distribution, slot=SLOT)
