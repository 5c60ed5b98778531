import numpy as np
import torch

from fdisac_torch.estimation import CellAxis, Domain
from fdisac_torch.training.dice import Dice
from fdisac_torch.training.targets import draw_targets


def drawn(is_given):
    domain = Domain(max_spread_deg=25, street_share=0.2)
    return draw_targets(domain, torch.full((4000,), is_given), 16, CellAxis(16), Dice(np.random.default_rng(0)))


def relative_gaps(targets):
    """Each pair's gap over the sum of its half-widths."""
    first, second = torch.triu_indices(5, 5, 1)
    both = targets.spread[:, first] + targets.spread[:, second]
    gaps = (targets.angle[:, first] - targets.angle[:, second]).abs() / both - 1
    return gaps[targets.present[:, first] & targets.present[:, second]]


def test_a_narrow_gap_between_wide_targets_comes_up_only_where_the_count_is_given():
    given, counting = (relative_gaps(drawn(each)) for each in (True, False))
    assert given.min() > 0 and (given < 0.4).sum() > 300
    assert (counting < 0.4).sum() < 10 and (counting < 1).sum() > 300


def gaps_and_differences(targets):
    """Each pair's gap in cells, and the difference of its levels in dB."""
    first, second = torch.triu_indices(5, 5, 1)
    low, high = (32 * (targets.angle + side * targets.spread).clamp(-np.pi / 2, np.pi / 2).sin() for side in (-1, 1))
    gaps = torch.maximum(low[:, first] - high[:, second], low[:, second] - high[:, first])
    differences = (targets.loss_db[:, first] - targets.loss_db[:, second]).abs()
    is_pair = targets.present[:, first] & targets.present[:, second]
    return gaps[is_pair], differences[is_pair]


def test_pairs_that_a_fade_would_mimic_come_up_only_where_the_count_is_given():
    def counts(is_given):
        gaps, differences = gaps_and_differences(drawn(is_given))
        very_close, close_and_unequal = gaps < 1.7, (gaps < 3.5) & (differences > 10)
        return [int(each.sum()) for each in (very_close, close_and_unequal, (gaps < 2.5) & (differences < 3))]

    assert min(counts(True)) > 200
    very_close, close_and_unequal, close_and_equal = counts(False)
    assert very_close == close_and_unequal == 0 and close_and_equal > 200


def test_scenes_that_are_counted_hold_more_targets_of_few_rays():
    given, counting = (each.has_few_rays.sum() / each.present.sum() for each in map(drawn, (True, False)))
    assert 0.05 < given < 0.15 and 0.3 < counting < 0.5
