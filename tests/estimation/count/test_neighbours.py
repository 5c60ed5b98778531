"""The starts with one target more or fewer, against values worked out on paper."""

from dataclasses import replace

import pytest
import torch

from fdisac_torch.estimation.count import neighbours
from tests.scenes import exact_covariance, fitted, in_radians, observed


def fit_at(powers, angles, spreads):
    """A fit of one item on 16 antennas with exactly these targets, above a floor of 1."""
    fit = fitted(observed(exact_covariance(0.0, 1.0)[None]), [0], [1])
    power = torch.tensor([powers]).double()
    parameters = fit.layout.pack(power, in_radians(angles, 1), in_radians(spreads, 1), torch.ones(1).double())
    return replace(fit, minimum=replace(fit.minimum, parameters=parameters))


def described(fit, starts):
    """For each start: its powers, its angles and spreads in degrees, and its floor."""
    power, centre, spread, floor = fit.layout.unpack(starts.parameters)
    rows = torch.cat([power, centre[:, 0].rad2deg(), spread[:, 0].rad2deg(), floor[:, None]], 1)
    return [pytest.approx(row, abs=1e-6) for row in rows.tolist()]


def test_a_dropped_target_goes_into_the_floor_and_a_merged_pair_spans_both():
    fit = fit_at([16, 32], [10, 0], [1, 3])
    assert described(fit, neighbours.all_smaller(fit)) == [[32, 0, 3, 2], [48, 4, 7, 1], [16, 10, 1, 3]]


def test_each_target_is_merged_with_the_next_above_it():
    fit = fit_at([1, 1, 1], [30, -20, 0], [1, 1, 1])
    merged = [row for row in described(fit, neighbours.all_smaller(fit)) if row.expected[-1] == 1]
    assert merged == [[1, 2, 30, -10, 1, 11, 1], [1, 2, -20, 15, 1, 16, 1]]


def test_targets_on_either_side_of_the_half_turn_are_merged_the_short_way():
    fit = fit_at([1, 1, 1], [0, 175, -177], [1, 1, 1])
    pair = torch.zeros(1, 3, 3, dtype=torch.bool)
    pair[0, 1, 2] = True
    assert described(fit, neighbours.with_one_fewer(fit, pair)) == [[1, 2, 0, 179, 1, 5, 1]]


def test_a_split_target_leaves_two_halves_in_its_place():
    fit = fit_at([8, 4], [-30, 10], [1, 6])
    second = torch.tensor([[False, True]])
    assert described(fit, neighbours.with_one_split(fit, second)) == [[8, 2, 2, -30, 7, 13, 1, 3, 3, 1]]
