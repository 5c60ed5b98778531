import pytest
import torch

import fdisac_torch as fd
from fdisac_torch.estimation.fit import uncertainty
from tests.radios import OFDM, channel_of, in_noise, line
from tests.scenes import exact_covariance, rmse, sampled, share, slots_of

pytestmark = pytest.mark.filterwarnings("ignore::fdisac_torch.ModelMismatchWarning")


def coverage(found, angle, spread):
    """The shares of the angles and of the spreads that lie within two error bars."""
    return (
        share((found.angle_deg - angle).abs() < 2 * found.angle_std_deg),
        share((found.spread_deg - spread).abs() < 2 * found.spread_std_deg),
    )


@pytest.mark.parametrize("depth_m", [0.2, 20.0], ids=["person", "train"])
def test_two_bars_cover_about_95_percent_at_any_depth(depth_m):
    covariance = slots_of([(-14, 4, 40, depth_m)], 12, 300, array=fd.ULA(12)).covariance()
    for coarse in ("fft", "nn"):
        found = fd.estimate(covariance, num_snapshots=2772, num_targets=1, coarse=coarse)
        assert min(coverage(found, -14, 4)) > 0.9
        # Nor are the bars much too wide. They assume fewer rays than these slots have, which leaves some room.
        assert rmse((found.angle_deg + 14) / found.angle_std_deg, 0) > 0.7
        assert rmse((found.spread_deg - 4) / found.spread_std_deg, 0) > 0.6


def test_the_networks_stated_errors_grow_where_there_are_few_looks(monkeypatch):
    covariance = slots_of([(-8, 5, 40, 0.2)], 10, 400).covariance()

    def covered():
        return coverage(fd.estimate(covariance, num_snapshots=2772, num_targets=1, coarse="nn"), -8, 5)

    grown = covered()
    monkeypatch.setattr(uncertainty, "TYPICAL_LOOKS", 1.0)  # No fit takes fewer looks than this, so nothing grows.
    for ours, as_stated in zip(grown, covered(), strict=True):
        assert as_stated < ours < 0.96


def test_the_bars_allow_for_fading_that_the_data_cannot_rule_out():
    covariance = slots_of([(25, 2.5)], -9, 200, array=fd.ULA(12)).covariance()
    assert coverage(fd.estimate(covariance, num_snapshots=2772, num_targets=1), 25, 2.5)[0] > 0.9


def test_the_steady_entries_between_two_trains_do_not_rule_their_fading_out():
    covariance = slots_of([(-20, 2, 40, 20), (25, 1.5, 40, 20)], -3, 200).covariance()
    found = fd.estimate(covariance, num_snapshots=2772, num_targets=2)
    assert coverage(found, torch.tensor([-20, 25]), torch.tensor([2, 1.5]))[0] > 0.72


@pytest.mark.parametrize("angle", [75.0, 84.0, 88.0, 90.0])
def test_bars_near_endfire_are_of_the_size_of_the_error(angle):
    covariance = sampled(exact_covariance(angle, 0.0, 15, fd.ULA(8, 0.4)), 200, 400)
    found = fd.estimate(covariance, num_snapshots=200, num_targets=1, array=fd.ULA(8, 0.4))
    assert coverage(found, angle, 0)[0] > 0.85
    assert found.angle_std_deg.quantile(0.9) < 30


def test_a_frames_point_near_endfire_has_no_twin_that_spoils_its_bar():
    channel = torch.as_tensor(in_noise(channel_of([(76, 20, 3, 5)], line(4), [0])))
    found = fd.estimate_channel(channel, **OFDM)
    assert found.num_targets == 1 and abs(found.angle_deg - 76) < 3 * found.angle_std_deg < 6


def test_two_bars_never_reach_beyond_the_whole_view():
    found = fd.estimate(exact_covariance(10.0, 0.0, 20), num_snapshots=50, num_targets=3)
    assert found.angle_std_deg.max() <= 90.001 and found.spread_std_deg.max() <= 22.501
