import math

import numpy as np
import pytest
import torch
from scipy import stats

from fdisac_torch.estimation import FINEST_STD, CellVotes
from fdisac_torch.training.examples import Examples
from fdisac_torch.training.loss import PRESENCE_WEIGHT, vote_loss

CELLS = 24
# The third target is only a placeholder.
LABELS = Examples(
    None, torch.tensor([[4.3, 15.6, 9.0]]), torch.tensor([[0.5, 5.0, 3.0]]), torch.tensor([[1, 1, 0]]) > 0
)


def literal_loss(presence, offset, half_width, offset_log_std, half_width_log_std):
    """Cell by cell, with SciPy's densities."""
    total = 0.0
    for cell in range(CELLS):
        distance, centre, width = min(
            (abs(at - cell) / max(1, size / 2), at, size) for at, size in ((4.3, 0.5), (15.6, 5))
        )
        total -= PRESENCE_WEIGHT * stats.bernoulli.logpmf(int(distance <= 1), 1 / (1 + math.exp(-presence[cell])))
        for error, log_std in (
            (offset[cell] + cell - centre, offset_log_std),
            (half_width[cell] - width, half_width_log_std),
        ):
            density = stats.t.logpdf(error, 8, scale=math.hypot(math.exp(log_std[cell]), FINEST_STD))
            total += (distance <= 1.5) * (stats.t.logpdf(0, 8, scale=FINEST_STD) - density) / (3 * max(1, width / 2))
    return total


@pytest.mark.parametrize("seed", range(3))
def test_the_loss_is_the_negative_log_likelihood_of_the_labels(seed):
    votes = np.random.default_rng(seed).normal(size=(5, CELLS))
    found = vote_loss(CellVotes(*torch.from_numpy(votes)[:, None]), LABELS)
    assert float(found) == pytest.approx(literal_loss(*votes), rel=1e-5)


def test_an_empty_scene_asks_only_for_absence():
    votes = torch.zeros(5, 1, CELLS, requires_grad=True)
    loss = vote_loss(CellVotes(*votes), LABELS._replace(present=torch.zeros(1, 3) > 0))
    loss.backward()
    assert loss.item() == pytest.approx(PRESENCE_WEIGHT * CELLS * math.log(2))
    assert (votes.grad[0] > 0).all() and not votes.grad[1:].any()
