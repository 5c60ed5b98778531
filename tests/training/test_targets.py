import numpy as np
import pytest
import torch

from fdisac_torch.estimation import CellAxis, Domain
from fdisac_torch.training import targets as training_targets
from fdisac_torch.training.dice import Dice
from fdisac_torch.training.targets import draw_targets


def drawn(is_given):
    domain = Domain(max_spread_deg=25, street_share=0.2)
    return draw_targets(domain, torch.full((4000,), is_given), 16, CellAxis(16), Dice(np.random.default_rng(0)))


@pytest.fixture
def scattered_only(monkeypatch):
    monkeypatch.setattr(training_targets, "ROW_SHARE", 0.0)
    monkeypatch.setattr(training_targets, "WIDE_SHARE", 0.0)


def relative_gaps(targets):
    """Each pair's gap over the sum of its half-widths."""
    first, second = torch.triu_indices(5, 5, 1)
    both = targets.spread[:, first] + targets.spread[:, second]
    gaps = (targets.angle[:, first] - targets.angle[:, second]).abs() / both - 1
    return gaps[targets.present[:, first] & targets.present[:, second]]


def test_a_narrow_gap_between_wide_targets_comes_up_only_where_the_count_is_given(scattered_only):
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


def test_pairs_that_a_fade_would_mimic_come_up_only_where_the_count_is_given(scattered_only):
    def counts(is_given):
        gaps, differences = gaps_and_differences(drawn(is_given))
        very_close, close_and_unequal = gaps < 1.7, (gaps < 3.5) & (differences > 10)
        return [int(each.sum()) for each in (very_close, close_and_unequal, (gaps < 2.5) & (differences < 3))]

    assert min(counts(True)) > 200
    very_close, close_and_unequal, close_and_equal = counts(False)
    assert very_close == close_and_unequal == 0 and close_and_equal > 200


def test_scenes_that_are_counted_hold_more_targets_of_few_rays(scattered_only):
    given, counting = (each.has_few_rays.sum() / each.present.sum() for each in map(drawn, (True, False)))
    assert 0.05 < given < 0.15 and 0.3 < counting < 0.5


@pytest.mark.parametrize("axis", [CellAxis(32), CellAxis(32, 0.3, 1.0), CellAxis(32, 0.0, np.pi, is_line=False)])
def test_rows_stay_in_view_keep_their_gaps_and_reach_the_most_targets(axis, monkeypatch):
    monkeypatch.setattr(training_targets, "ROW_SHARE", 1.0)
    monkeypatch.setattr(training_targets, "WIDE_SHARE", 0.0)
    rows = draw_targets(Domain(max_targets=8), torch.zeros(2000).bool(), 32, axis, Dice(np.random.default_rng(0)))
    counts = rows.present.sum(1)
    assert (counts >= 3).double().mean() > 0.9 and (counts == 8).sum() > 100
    reach = min(axis.half_view, np.radians(70)) if axis.is_line else np.pi
    assert ((rows.angle - axis.middle).abs() < reach + 1e-9).all()
    cells = axis.position(rows.angle) * axis.cells / 2
    steps = cells.diff()[rows.present[:, 1:] & rows.present[:, :-1]]
    assert steps.abs().min() > 1.8 and 0.4 < (steps > 0).double().mean() < 0.6


def test_scenes_hold_both_long_rows_and_the_wide_targets_that_they_resemble():
    domain = Domain(max_targets=8, max_spread_deg=25)
    found = draw_targets(domain, torch.zeros(4000).bool(), 32, CellAxis(32), Dice(np.random.default_rng(0)))
    counts = found.present.sum(1)
    is_very_wide = (counts <= 2) & (found.present & (found.spread > np.radians(15))).any(1)
    assert (counts > 5).sum() > 200 and is_very_wide.sum() > 550


def test_the_extra_wide_targets_come_up_only_where_the_targets_are_counted(monkeypatch):
    given, counting = drawn(True), drawn(False)
    monkeypatch.setattr(training_targets, "WIDE_SHARE", 0.0)
    assert drawn(True).spread.equal(given.spread)
    assert not drawn(False).spread.equal(counting.spread)


def test_most_counted_scenes_of_several_targets_hold_a_close_pair(scattered_only):
    targets = drawn(False)
    has_two = targets.present[:, 1]
    gaps = (targets.angle[:, 0] - targets.angle[:, 1]).abs() - targets.spread[:, :2].sum(1)
    assert (gaps[has_two] < 0.9 * 2 / 16).double().mean() > 0.5
