import math
from dataclasses import replace

import pytest
import torch
from safetensors import safe_open
from safetensors.torch import save_file

import fdisac_torch as fd
from fdisac_torch.estimation.coarse import votes
from fdisac_torch.estimation.coarse.cells import CellAxis
from fdisac_torch.estimation.coarse.network import (
    NUM_FIRST_FEATURES,
    Architecture,
    CellVotes,
    CoarseNetwork,
    spectral_features,
)
from fdisac_torch.estimation.coarse.weights import (
    EARLIER_WEIGHTS,
    SHIPPED_WEIGHTS,
    Domain,
    TrainedNetwork,
    load_weights,
    serialize_weights,
)
from tests.scenes import assert_near, exact_covariance, observed, rmse, slots_of

CPU, VIEW = torch.device("cpu"), (CellAxis(16), (-math.pi / 2, math.pi / 2))


def test_the_shipped_network_is_small():
    assert sum(each.numel() for each in load_weights(None, CPU).network.parameters()) <= 300_000
    assert SHIPPED_WEIGHTS.stat().st_size < 2_000_000


@pytest.mark.parametrize(("size", "limit"), [(8, 0.6), (21, 0.4), (64, 0.3)])
def test_one_network_serves_every_size_without_refinement(size, limit):
    covariance = slots_of([(-28, 3), (17, 2)], 10, 8, array=fd.ULA(size)).covariance()
    found = fd.estimate(covariance, num_snapshots=2772, num_targets=2, coarse="nn", refine=None)
    assert rmse(found.angle_deg, [-28, 17]) < limit
    assert rmse(found.spread_deg, [3, 2]) < 1.3 * limit


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (3, {}),
        (80, {}),
        (16, {"array": fd.ULA(16, 0.4)}),
        (16, {"array": fd.PlanarArray(torch.arange(16) / 2)}),
        (16, {"distribution": "gaussian"}),
        (16, {"num_targets": 9}),
    ],
)
def test_outside_its_domain_the_network_points_to_fft(size, options):
    with pytest.raises(ValueError, match=r'use the "fft" coarse stage.*fdisac train .?data\.'):
        fd.estimate(exact_covariance(0.0, 1.0, array=fd.ULA(size)), coarse="nn", **{"num_snapshots": 100} | options)


@pytest.mark.parametrize("release", EARLIER_WEIGHTS)
def test_the_networks_of_earlier_releases_still_serve(release):
    covariance = slots_of([(-28, 3), (17, 2)], 10, 8).covariance()
    found = fd.estimate(covariance, num_snapshots=2772, coarse="nn", weights=EARLIER_WEIGHTS[release])
    assert rmse(found.angle_deg, [-28, 17]) < 0.4 and rmse(found.spread_deg, [3, 2]) < 0.5


def test_the_coherence_features_tell_few_looks_from_many():
    def coherence(depth_m):
        covariance = slots_of([(0, 6, 40, depth_m)], 15, 10).covariance()
        return spectral_features(observed(covariance))[:, 30:34, NUM_FIRST_FEATURES:].mean((1, 2))

    assert coherence(0.2).min() > coherence(20).max()


def votes_for(*targets):
    """Perfect votes over 64 cells, for targets given as (cell, half-width in cells)."""
    centres, half_widths = torch.tensor(targets).T
    offsets = centres - torch.arange(64.0)[:, None]
    distance, nearest = offsets.abs().min(-1)
    is_absent = distance > (half_widths[nearest] / 2).clamp(min=1)
    parts = (10 - 20.0 * is_absent, offsets[range(64), nearest], half_widths[nearest], 0 * distance, 0 * distance)
    return CellVotes(*(each[None] for each in parts))


def test_votes_become_radians():
    start = votes.likeliest_targets(votes_for((47.5, 2.0)), 2, *VIEW)
    assert_near([start.centre.item(), start.spread.item()], [math.pi / 6, 1 / 16 / math.cos(math.pi / 6)], 1e-6)
    assert start.likely.tolist() == [[True]]


def test_votes_outside_the_sector_are_not_counted():
    start = votes.likeliest_targets(votes_for((15.5, 1.0), (47.5, 2.0)), 2, CellAxis(16), (0.1, 1.0))
    assert_near(start.centre[:, 0][start.likely], [math.pi / 6], 1e-6)


def test_each_target_keeps_the_odds_of_its_votes_and_the_likeliest_comes_first():
    both = votes_for((15.5, 1.0), (47.5, 2.0))
    limits = torch.where(torch.arange(64) < 32, 0.5, 3.0)
    start = votes.likeliest_targets(replace(both, presence_logit=both.presence_logit.minimum(limits)), 4, *VIEW)
    assert_near(start.network.log_odds, [[3.0, 0.5]], 1e-5)
    assert_near(start.centre[0, 0], [math.pi / 6, -math.pi / 6], 1e-6)


def test_a_known_count_joins_or_splits_detections():
    halves, whole = votes_for((29.5, 2.0), (33.5, 2.0)), votes_for((31.5, 4.0))
    joined, one = (votes.exactly(each, 1, *VIEW) for each in (halves, whole))
    assert_near([joined.centre, joined.spread], [one.centre, one.spread], 1e-6)
    assert_near(*(votes.exactly(each, 2, *VIEW).centre.sort().values for each in (halves, whole)), 1e-6)


def test_weights_round_trip(tmp_path):
    trained = TrainedNetwork(CoarseNetwork(Architecture(8, (1, 2))), Domain(num_antennas=(4, 12), max_targets=2), 8.0)
    (tmp_path / "w").write_bytes(serialize_weights(trained))
    loaded = load_weights(tmp_path / "w", CPU)
    assert (loaded.domain, loaded.network.architecture) == (trained.domain, trained.network.architecture)
    assert loaded.prior_weight == 8
    torch.testing.assert_close(loaded.network.state_dict(), trained.network.state_dict(), rtol=0, atol=0)


def rewritten(path, tensors=None, **changes):
    with safe_open(SHIPPED_WEIGHTS, "pt") as stored:
        names = stored.keys()
        save_file(
            {name: stored.get_tensor(name) for name in names} | (tensors or {}), path, stored.metadata() | changes
        )


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "is not a file"),
        (lambda path: path.write_bytes(SHIPPED_WEIGHTS.read_bytes()[:9000]), "damaged"),
        (lambda path: torch.save({"a": 1}, path), "not a safetensors file"),
        (lambda path: save_file({"a": torch.ones(1)}, path), "not one written by fdisac train"),
        (lambda path: rewritten(path, format_version="4"), "format version 4"),
        (lambda path: rewritten(path, prior_weight="-1"), "damaged"),
        (lambda path: rewritten(path, architecture='{"width": 3}'), "do not agree"),
        (lambda path: rewritten(path, {"head.bias": torch.full((5,), torch.nan)}), "NaN"),
    ],
)
def test_a_damaged_or_foreign_file_is_named(tmp_path, write, message):
    write(tmp_path / "w")
    with pytest.raises(ValueError, match=message):
        load_weights(tmp_path / "w", CPU)
