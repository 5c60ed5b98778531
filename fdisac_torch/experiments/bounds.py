"""The bounds that the Monte Carlo experiments draw beside the errors."""

import math

from torch import Tensor

from fdisac_torch.experiments.runner import Row
from fdisac_torch.experiments.station import Station
from fdisac_torch.model import LIGHT_SPEED_MPS, cramer_rao_bound
from fdisac_torch.simulation import Scene


def bounds_of(station: Station, precoders: Tensor, powers: Tensor) -> Row:
    """The CRB, and for slots an approximate bound with fading, under `precoders` [B, N, N] with `powers` [B, K].

    The second is the CRB of the estimator's own model of fading: L snapshots, in a noise that is lower by √(L/T). It is
    approximate, since a slot is not Gaussian and has a finite number of rays. Each is the RMS over the beams and then
    the mean over the targets, as the errors are.
    """
    scene = station.scene
    snapshots = scene.slot.num_snapshots
    kinds = {"crb": snapshots} | ({"faded_bound": looks_of(scene)} if station.settings.signal == "slot" else {})
    beams = precoders @ precoders.mH
    row: Row = {}
    for kind, looks in kinds.items():
        bound = cramer_rao_bound(
            station.array,
            station.angle_deg,
            station.spread_deg,
            powers,
            num_snapshots=1,
            noise_power=scene.noise_w * math.sqrt(looks / snapshots),
            tx_covariance=beams.conj() if scene.reciprocal else beams,
            distribution=scene.distribution,
        )
        for name, std in (("angle", bound.angle_deg), ("spread", station.spread_scale * bound.spread_deg)):
            row[f"{name}_{kind}_deg"] = float((std.square().mean(0) / looks).sqrt().mean())
    return row


def looks_of(scene: Scene) -> float:
    """L: one look, and one more for each range cell that the targets' mean depth spans."""
    depth_m = 2 * float(scene.column("range_spread_m").mean())
    return min(1 + depth_m * 2 * scene.slot.bandwidth_hz / LIGHT_SPEED_MPS, scene.slot.num_subcarriers)
