"""The one weight of the network's prior, calibrated on held-out data.

The network has seen the same covariance as the likelihood, so no theory gives the weight of its answer. It is measured.
"""

from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from fdisac_torch.estimation import Estimator, NetworkAnswer, TrainedNetwork, refined_start
from fdisac_torch.training.examples import HeldOut

CANDIDATES = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)


@torch.inference_mode()
def calibrated(trained: TrainedNetwork, held_out: list[HeldOut]) -> TrainedNetwork:
    """`trained`, with the prior weight under which the hybrid's errors are least."""
    losses = sum(_losses(trained, batch) for batch in held_out)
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
    stds = {name: getattr(answer, name) / root for name in ("centre_std", "spread_std")}
    answer = replace(answer, weight=1.0, **stds)
    found = refined_start(batch.observation.take(items), replace(start, network=answer))
    errors = torch.stack([found.angle_deg, found.spread_deg], 1) - batch.truth[items]
    bars = torch.stack([found.angle_std_deg, found.spread_std_deg], 1)[:size]
    return (errors.unflatten(0, (-1, size)) / bars).square().log1p().nansum((1, 2, 3))
