"""A count that could have gone either way is marked, and a clear one is not."""

import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.count.close_calls import close_calls_of, uncertain_items
from tests.scenes import QUICK_SLOT, exact_covariance, fitted, observed, sampled, share, slots_of

pytestmark = pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")

KNOWN = {"num_snapshots": QUICK_SLOT.num_snapshots}
GAINS = torch.tensor([-3.0, -2.0, 2.0, 3.0]).double()  # Odds of ten to one are a gain of 2.3.


def is_marked(found):
    return found.causes & fd.Cause.UNCERTAIN_COUNT != 0


def fits_of(angles, *starts):
    """A fit from each of the `starts`, for as many covariances as there are `GAINS`."""
    observation = observed(sampled(exact_covariance(angles, 1.0), 500, len(GAINS)), 500)
    return [fitted(observation, start, [1] * len(start)) for start in starts]


@pytest.fixture(scope="module")
def narrow_gap():
    """Slots of a pair that is often taken for one target."""
    return slots_of([(16, 2), (24, 2)], 10, 60).covariance()


def test_a_narrow_win_and_a_narrow_loss_put_both_counts_in_doubt():
    one, two = fits_of([-3.0, 3.0], [0], [-3, 3])
    expected = {(1, 1), (1, 2), (2, 1), (2, 2)}
    assert close_calls_of(one, two, GAINS) == close_calls_of(two, one, GAINS) == expected


def test_neither_a_target_far_from_the_others_nor_the_same_count_is_a_close_call():
    one, apart = fits_of([-20.0, 20.0], [-20], [-20, 20])
    [pair] = fits_of([-3.0, 3.0], [-3, 3])
    assert not close_calls_of(one, apart, GAINS)
    assert not close_calls_of(pair, pair, GAINS)


def test_a_close_call_on_the_way_to_another_count_leaves_no_doubt():
    [pair] = fits_of([-3.0, 3.0], [-3, 3])
    assert uncertain_items([pair], {(0, 3), (0, 4), (1, 1), (1, 2)}) == {1}


@pytest.mark.parametrize("coarse", ["fft", "nn"])
def test_most_splits_of_a_wide_target_are_marked_and_few_right_counts_are(coarse):
    wide = slots_of([(10, 14, 40, 1.0)], 10, 300).covariance()
    found = fd.estimate(wide, coarse=coarse, **KNOWN)
    is_split = found.num_targets > 1
    assert is_split.sum() >= 15
    assert share(is_marked(found)[is_split]) > 0.6
    assert share(is_marked(found)[~is_split]) < 0.15


@pytest.mark.parametrize("coarse", ["fft", "nn"])
@pytest.mark.parametrize("angles", [[20.0], [-30.0, 20.0]])
def test_sound_scenes_are_seldom_marked(coarse, angles):
    covariance = sampled(exact_covariance(angles, 2.0), 500, 200)
    assert share(is_marked(fd.estimate(covariance, num_snapshots=500, coarse=coarse))) <= 0.01


def test_the_warning_names_the_marked_items_and_the_cure(narrow_gap):
    with pytest.warns(fd.ModelMismatchWarning, match="count may be wrong: give num_targets") as caught:
        found = fd.estimate(narrow_gap, **KNOWN)
    [warning] = caught
    assert list(warning.message.diagnosis.items) == is_marked(found).nonzero()[:, 0].tolist()
    assert torch.equal(found.status == fd.Status.DOUBTFUL, is_marked(found))


def test_a_given_count_is_never_marked(narrow_gap):
    assert not is_marked(fd.estimate(narrow_gap, num_targets=2, **KNOWN)).any()


@pytest.mark.parametrize("option", ["compile", "differentiable"])
def test_every_path_marks_the_same_items(narrow_gap, option):
    plain = is_marked(fd.estimate(narrow_gap, **KNOWN))
    assert plain.any()
    assert torch.equal(is_marked(fd.estimate(narrow_gap, **KNOWN, **{option: True})), plain)


def test_an_item_is_marked_alone_as_in_its_batch(narrow_gap):
    alone = torch.stack([is_marked(fd.estimate(each, **KNOWN)) for each in narrow_gap[:20]])
    assert alone.any()
    assert torch.equal(alone, is_marked(fd.estimate(narrow_gap, **KNOWN))[:20])


def test_a_source_outside_the_sector_does_not_hide_the_doubt_inside():
    covariance = slots_of([(-30, 2), (16, 2), (24, 2)], 10, 60).covariance()
    assert is_marked(fd.estimate(covariance, sector_deg=(0, 50), **KNOWN)).sum() >= 3


def test_an_empty_sector_is_not_in_doubt_over_a_pair_outside(narrow_gap):
    found = fd.estimate(narrow_gap, sector_deg=(-60, -10), **KNOWN)
    assert not found.num_targets.any()
    assert not is_marked(found).any()
