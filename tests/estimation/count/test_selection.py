"""Each proposal, and each term of the score, on a scene that needs it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.count import CountPrior, proposals, select_count, selection, trials
from fdisac_torch.estimation.count.coherent import points
from fdisac_torch.estimation.count.score import FALSE_ALARM_RATE
from fdisac_torch.estimation.fit import refinement
from tests.scenes import (
    SURE,
    coherent,
    counted,
    directed_precoder,
    exact_covariance,
    fitted,
    network_seeing,
    observed,
    rmse,
    sampled,
    share,
    slots_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")


def counts_from(observation, angles, spreads, **prior):
    """The counts [B] that the selection reaches from a given first fit."""
    fits = select_count(observation, [fitted(observation, angles, spreads)], CountPrior(**prior)).fits
    return torch.cat([torch.full_like(fit.items, fit.count) for fit in fits])


def test_faint_targets_that_the_start_lacks_are_added_one_by_one():
    observation = observed(sampled(exact_covariance([-40.0, 0.0, 30.0], 2.0, -14), 1000, 20), 1000)
    assert share(counts_from(observation, [], []) == 3) > 0.9


def test_a_start_that_spans_two_targets_is_split():
    observation = observed(slots_of([(-4.5, 1.5, 40, 10), (4.5, 1.5, 40, 10)], 15, 20).covariance())
    assert share(counts_from(observation, [0], [6]) == 2) > 0.8


def test_neither_a_split_nor_its_winner_gets_another_rough_fit(monkeypatch):
    fit = fitted(observed(slots_of([(-7, 2), (7, 2)], 15, 10).covariance()), [0], [9])
    monkeypatch.delattr(refinement, "ROUGH_TOLERANCE")
    assert {each.count for each in select_count(fit.observation, [fit], CountPrior(may_be_points=False)).fits} == {2}


def test_a_start_in_the_noise_is_dropped():
    observation = observed(sampled(exact_covariance(20.0, 2.0), 500, 20), 500)
    assert (counts_from(observation, [-30, 20], [1, 2]) == 1).all()


def test_two_halves_of_one_target_are_merged():
    assert share(counts_from(observed(slots_of([(0, 8)], 10, 20).covariance()), [-5, 5], [3, 3]) == 1) > 0.85


@pytest.mark.parametrize("size", [4, 16])
def test_noise_passes_for_a_target_at_about_the_stated_rate(size):
    noise = sampled(torch.eye(size, dtype=torch.complex128), 100, 2000)
    assert share(counted(noise, 100) > 0) < 2 * FALSE_ALARM_RATE


def test_a_shallow_target_is_not_split_at_its_fades():
    assert share(counted(slots_of([(-8, 4, 40, 0.2)], 10, 60).covariance()) == 1) > 0.88


def test_the_width_prior_parts_neighbours_that_fade_deeply():
    covariance = slots_of([(-9, 2, 40, 1), (9, 2, 40, 1)], 5, 60, array=fd.ULA(8)).covariance()
    assert share(counted(covariance) == 2) > 0.87


def test_a_gap_between_neighbours_is_not_dismissed_as_a_deep_fade():
    # One target over both shows very few looks, under which the gap would gain too little.
    assert share(counted(slots_of([(-3.5, 1), (3.5, 1)], 10, 60).covariance()) == 2) > 0.83


def test_a_scene_that_is_known_to_hold_a_target_keeps_one():
    noise = observed(sampled(torch.eye(8, dtype=torch.complex128), 100, 10), 100)
    assert (counts_from(noise, [0], [1], fewest=1) == 1).all() and (counts_from(noise, [0], [1]) == 0).all()


def test_a_strong_signal_that_fits_no_direction_is_not_an_empty_scene():
    rng = np.random.default_rng(0)
    wave = torch.from_numpy(np.exp(2j * np.pi * rng.random((20, 6, 1))))
    assert (counted(100 * wave @ wave.mH + torch.eye(6), 1000) > 0).all()


@pytest.mark.parametrize("coarse", ["fft", "nn"])
def test_coherent_sources_are_counted_and_placed_as_points(coarse):
    angles = [-44.0, -20.0, 3.0, 31.0]
    found = fd.estimate(coherent(angles), num_snapshots=100, coarse=coarse)
    assert share(found.num_targets == 4) > 0.9
    assert share((found.angle_deg[:, :4] - torch.tensor(angles)).abs() < 1) > 0.9


def test_coherent_points_that_pass_for_a_cluster_without_misfit_are_found():
    covariance = coherent([-43.0, -25.0, -5.0, 12.0], amplitude=8, trials=150)
    assert share(counted(covariance, 100, coarse="nn") == 4) > 0.9


def test_an_echo_that_is_known_to_be_one_object_is_not_taken_for_points():
    fit = fitted(observed(coherent([-44.0, -20.0, 3.0, 31.0]), 100), [-5], [35])
    assert list(points(fit, CountPrior())) and not list(points(fit, CountPrior(may_be_points=False)))


def test_no_more_targets_are_sought_once_one_is_fainter_than_is_wanted():
    strong = exact_covariance(0.0, 1.0, 20) - torch.eye(16)
    observation = observed(sampled(strong + exact_covariance([-40.0, 40.0], 1.0, -8), 1000, 5), 1000)
    assert (counts_from(observation, [0, -40], [1, 1]) == 3).all()
    assert (counts_from(observation, [0, -40], [1, 1], faintest_share=0.01, may_be_points=False) == 2).all()


def test_with_the_count_given_a_close_pair_is_not_lost_to_a_peak_of_the_noise():
    found = fd.estimate(slots_of([(-21, 2), (-13, 2)], 10, 60).covariance(), num_snapshots=2772, num_targets=2)
    assert rmse(found.angle_deg, [-21, -13]) < 0.5


def test_with_the_count_given_a_target_that_cannot_be_detected_is_no_answer():
    found = fd.estimate(slots_of([(-21, 2), (-13, 2)], 0, 60).covariance(), num_snapshots=2772, num_targets=2)
    assert rmse(found.angle_deg, [-21, -13]) < 0.8


@pytest.mark.parametrize("count", [None, 1])
def test_a_target_at_the_edge_of_the_beam_does_not_spread_into_the_dark(count):
    precoder = directed_precoder(22.5, 1.0)
    covariance = slots_of([(20, 3)], -6, 30, precoder).covariance()
    found = fd.estimate(covariance, num_snapshots=2772, num_targets=count, tx_covariance=precoder @ precoder.mH)
    assert rmse(found.angle_deg[:, 0], 20) < 1.5


def test_a_fit_that_has_drifted_into_the_dark_is_cut_back():
    precoder = directed_precoder(22.5, 1.0)
    covariance = slots_of([(20, 3)], -8, 30, precoder).covariance()
    start = SimpleNamespace(angle_deg=[14.0], spread_deg=[9.0])
    found = fd.estimate(covariance, num_snapshots=2772, start=start, tx_covariance=precoder @ precoder.mH)
    assert rmse(found.angle_deg, 20) < 1.5


def test_the_network_counts_a_close_pair_that_the_likelihood_alone_cannot():
    covariance = slots_of([(-21, 2), (-13, 2)], 10, 60).covariance()
    assert share(counted(covariance, coarse="nn") == 2) > max(0.7, 0.3 + share(counted(covariance) == 2))


@pytest.mark.parametrize(("size", "spread"), [(32, 8), (16, 12), (24, 17), (16, 26)])
def test_the_network_does_not_split_a_wide_target(size, spread):
    covariance = slots_of([(-6, spread)], 10, 40, array=fd.ULA(size)).covariance()
    assert share(counted(covariance, coarse="nn") == 1) >= min(0.9, share(counted(covariance) == 1) - 0.1)


def test_the_width_prior_does_not_add_to_the_networks_reasons_for_splitting_a_faint_wide_target():
    covariance = slots_of([(-5, 18, 40, 1)], -3, 200, array=fd.ULA(8)).covariance()
    assert share(counted(covariance, coarse="nn") == 1) >= share(counted(covariance) == 1) - 0.1


def test_the_network_seldom_splits_a_target_of_few_rays():
    covariance = slots_of([(-6, 5)], 10, 100, array=fd.ULA(32), num_rays=15).covariance()
    assert share(counted(covariance, coarse="nn") == 1) >= share(counted(covariance) == 1) - 0.05


def counts_under(log_odds, observation, angles, spreads):
    return counts_from(observation, angles, spreads, network=network_seeing(log_odds, len(observation)))


def test_the_surer_the_network_is_of_a_pair_the_more_often_it_is_counted():
    pair = observed(slots_of([(-21, 2), (-13, 2)], 10, 60).covariance())
    alone = share(counts_from(pair, [-21, -13], [2, 2]) == 2)
    views = ([SURE, -2], [SURE, 1], [SURE, SURE])
    against, doubtful, sure = (share(counts_under(each, pair, [-21, -13], [2, 2]) == 2) for each in views)
    assert against == alone < doubtful < sure and sure > 0.85


def test_the_likelihood_overrules_a_network_that_is_sure_of_a_wrong_count():
    pair = observed(slots_of([(-21, 2), (15, 2)], 10, 20).covariance())
    assert (counts_under([SURE], pair, [-21], [2]) == 2).all()
    faint = observed(slots_of([(-40, 2), (0, 2), (20, 1, 20, 4, 0, -19), (45, 2)], 10, 20).covariance())
    assert share(counts_under([-SURE], faint, [-40, 0, 45], [2, 2, 2]) == 4) > 0.8
    assert share(counts_under([SURE] * 3, pair, [-50, -21, 15], [1, 2, 2]) == 2) > 0.5


def test_more_targets_are_counted_than_the_network_was_trained_on():
    angles = np.degrees(np.arcsin(np.linspace(-0.64, 0.64, 6)))
    covariance = slots_of([(angle, 3) for angle in angles], 10, 80).covariance()
    assert share(counted(covariance, coarse="nn") == 6) > 0.9


def test_the_network_lowers_a_penalty_by_its_odds_down_to_the_gain_by_chance_and_raises_none():
    fit = fitted(observed(slots_of([(0, 3)], 10, 4).covariance()), [0], [3])
    penalties = CountPrior(network=network_seeing([20.0, 1.0, 0.5, -3.0], 4)).penalties(fit, 5)
    change = penalties - CountPrior().penalties(fit, 5)
    assert (change[:, 1] < -1).all() and (change[:, 3:] == 0).all()
    torch.testing.assert_close(change[:, 0], fit.network_share * (1.5 - penalties[:, 4]))
    torch.testing.assert_close(change[:, 1], 2 * change[:, 2])


def test_wide_neighbours_which_training_leaves_out_are_counted_as_often_as_by_the_fft_stage():
    covariance = slots_of([(-7, 5.5), (7, 5.5)], 10, 100, array=fd.ULA(32)).covariance()
    assert share(counted(covariance, coarse="nn") == 2) >= share(counted(covariance) == 2) - 0.05


def test_with_one_look_the_network_has_little_say_in_the_count():
    shallow = observed(slots_of([(-8, 4, 40, 0.2)], 10, 60).covariance())
    assert share(counts_under([SURE] * 2, shallow, [-10, -6], [1, 1]) == 1) > 0.7


def test_the_network_merges_close_coherent_points_no_more_often_than_the_fft_stage():
    covariance = coherent([-26.0, -11.0, 9.0, 24.0], amplitude=8, trials=150)
    assert share(counted(covariance, 100, coarse="nn") == 4) > share(counted(covariance, 100) == 4) - 0.05


def test_an_item_that_goes_round_in_a_circle_stops_where_it_returns(monkeypatch):
    observation = observed(slots_of([(-20, 2), (20, 2)], 10, 4).covariance())
    left, right = (fitted(observation, [angle], [2]) for angle in (-20, 20))
    rounds = []

    def to_the_other(fit, prior):
        rounds.append(fit)
        worse = replace(fit, minimum=replace(fit.minimum, cost=fit.minimum.cost + 1e6))
        yield worse, right if len(rounds) % 2 else left

    monkeypatch.setattr(selection, "WHEN_COUNTING", (to_the_other,))
    monkeypatch.setattr(selection, "refine_near", lambda *_: right if len(rounds) % 2 else left)
    assert select_count(observation, [left], CountPrior()).fits == [left] and len(rounds) == 2


def test_items_that_reach_one_count_from_either_side_go_on_as_one_fit():
    pairs = [[-30.0, 20.0], [-10.0, 40.0]]
    observation = observed(torch.cat([sampled(exact_covariance(each, 2.0), 500, 1) for each in pairs]), 500)
    too_many = fitted(observation, [-30, 20, 50], [2, 2, 1]).take(torch.tensor([0]))
    too_few = fitted(observation, [-10], [2]).take(torch.tensor([1]))
    [fit] = select_count(observation, [too_many, too_few], CountPrior()).fits
    angles = fit.targets.centre[fit.items.argsort(), 0].rad2deg().sort().values
    torch.testing.assert_close(angles, torch.tensor(pairs).double(), atol=0.5, rtol=0)


@pytest.mark.parametrize("is_given", [False, True])
def test_a_sound_fit_is_spared_every_proposal(is_given, monkeypatch):
    fit = fitted(observed(sampled(exact_covariance([-30.0, 20.0], 2.0), 500, 1), 500), [-30, 20], [2, 2])
    monkeypatch.setattr(trials, "minimize_likelihood", None)
    monkeypatch.setattr("fdisac_torch.estimation.count.coherent.minimize_likelihood", None)
    assert select_count(fit.observation, [fit], CountPrior(is_given)).fits == [fit]


@pytest.mark.parametrize("compile", [False, True])
def test_giving_up_hopeless_candidates_saves_steps_and_changes_no_count(compile, monkeypatch):
    covariance = slots_of([(-30, 3), (-3, 1.5), (4, 1.5)], 10, 30).covariance()
    monkeypatch.setattr(proposals, "WEAK_SCREEN", torch.inf)  # The screen would keep most hopeless candidates away.
    minimize = trials.minimize_likelihood

    def counts_and_steps(has_goal):
        steps = []

        def counted(*arguments, goal=None, **options):
            minimum = minimize(*arguments, goal=goal if has_goal else None, **options)
            steps.extend([] if goal is None else minimum.iterations.tolist())
            return minimum

        monkeypatch.setattr(trials, "minimize_likelihood", counted)
        return fd.estimate(covariance, num_snapshots=2772, coarse="nn", compile=compile).num_targets, sum(steps)

    counts, steps = counts_and_steps(True)
    all_counts, all_steps = counts_and_steps(False)
    assert counts.equal(all_counts) and len(counts.unique()) > 1
    assert 0 < steps < 0.7 * all_steps


@pytest.fixture
def starts_tried(monkeypatch):
    """The angles [V, K] in degrees of each batch of starts that a proposal fits."""
    tried = []
    minimize = trials.minimize_likelihood

    def recorded(likelihood, start, **options):
        tried.append(likelihood.model.layout.unpack(start).centre[:, 0].rad2deg())
        return minimize(likelihood, start, **options)

    monkeypatch.setattr(trials, "minimize_likelihood", recorded)
    return tried


def test_only_weak_targets_are_dropped_and_only_close_ones_merged(starts_tried):
    observation = observed(sampled(exact_covariance([-40.0, 0.0, 5.0], 1.0, 10), 500, 1), 500)
    list(proposals.one_fewer(fitted(observation, [-40, 0, 5, 45], [1, 1, 1, 1]), CountPrior()))
    [(merged, dropped)] = starts_tried
    assert merged[:2].tolist() == pytest.approx([-40, 2.5], abs=0.5)
    assert dropped.tolist() == pytest.approx([-40, 0, 5], abs=0.5)


@pytest.mark.parametrize("place", [0, 1, 2])
def test_only_the_target_with_the_gap_is_split(place, starts_tried):
    middles = [-35.0, 0.0, 35.0]
    angles = [*np.delete(middles, place), middles[place] - 5, middles[place] + 5]
    observation = observed(sampled(exact_covariance(angles, 1.0, 10), 500, 1), 500)
    spreads = [6 if each == place else 1 for each in range(3)]
    list(proposals.one_more(fitted(observation, middles, spreads), CountPrior()))
    [start] = starts_tried[0]
    assert start[place] < middles[place] - 1 and start[-1] == pytest.approx(middles[place] + 4, abs=2.5)


def test_a_split_and_a_new_target_are_fitted_as_one_batch_and_each_stays_with_its_item(starts_tried):
    pair = exact_covariance([-5.0, 5.0], 1.0, 10)
    with_a_faint_one = exact_covariance(0.0, 6.0, 10) + exact_covariance(40.0, 1.0, -14) - torch.eye(16)
    observation = observed(torch.stack([pair, with_a_faint_one]), 500)
    [(_, candidate)] = proposals.one_more(fitted(observation, [0], [6]), CountPrior())
    assert starts_tried[0].shape == (2, 2)
    angles = candidate.targets.centre[:, 0].rad2deg().sort().values
    torch.testing.assert_close(angles, torch.tensor([[-5.0, 5], [0, 40]]).double(), atol=0.5, rtol=0)


def test_a_dip_in_the_floor_that_chain_errors_raise_is_no_gap_in_a_target():
    covariance = slots_of([(10, 0)], 20, 40, chain_error_deg=3).covariance()
    assert not proposals._has_gap(fitted(observed(covariance), [10], [0]), CountPrior()).any()


def test_each_item_keeps_the_best_of_its_own_starts():
    owners = torch.tensor([0, 1, 1, 2, 0, 1, 2])
    scores = torch.tensor([5.0, torch.nan, 9.0, torch.inf, 1.0, 8.0, torch.nan])
    assert trials._lowest_of_each(owners, scores).tolist() == [4, 5, 3]


def test_a_part_of_a_fit_keeps_the_residual_that_the_whole_has_read(monkeypatch):
    fit = fitted(observed(slots_of([(20, 3)], 10, 6).covariance()), [20], [3])
    items = torch.tensor([4, 1])
    expected = fit.take(items).residual
    assert len(fit.residual.misfit) == 6
    monkeypatch.delattr(refinement, "read_residual")
    torch.testing.assert_close(vars(fit.take(items).residual), vars(expected))
