"""Families of scenes drawn at random, for `benchmarks.random_scenes`. They use the public interface alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

import fdisac_torch as fd

# The bandwidth of a whole slot, and so its fading, at a quarter of the cost.
SLOT = fd.SlotFormat(198, subcarrier_spacing_hz=480e3)
WIDEST_ANGLE_DEG = 55.0


@dataclass(frozen=True)
class Scenes:
    """Scenes that share an array and a number of targets, and so can be estimated as one batch."""

    covariance: Tensor  # [B, N, N]
    tx_covariance: Tensor  # [B, N, N]
    num_snapshots: int
    angle_deg: np.ndarray  # [B, K], rising
    spread_deg: np.ndarray  # [B, K]


@dataclass(frozen=True)
class Family:
    """A kind of scene. Each pair is the range of a uniform draw, or of a log-uniform one for the depth."""

    sizes: tuple[int, ...] = (8, 16, 32)
    counts: tuple[int, ...] = (1, 2, 3, 4)
    spread_deg: tuple[float, float] = (0.3, 7.0)
    snr_db: tuple[float, float] = (-5.0, 25.0)
    gap_beamwidths: tuple[float, float] = (0.5, math.inf)  # between the edges of neighbours
    level_db: tuple[float, float] = (-5.0, 0.0)  # of each target
    depth_m: tuple[float, float] = (1.0, 8.0)
    num_rays: int = 100
    chain_error_deg: float = 0.0
    signal: str = "slot"  # or "independent" snapshots, or "coherent" copies of one signal
    num_snapshots: int = SLOT.num_snapshots

    def draw(self, num_scenes: int, seed: int) -> list[Scenes]:
        """About `num_scenes` scenes, shared evenly among the sizes and the counts that the arrays can hold."""
        most = 2 if self.signal == "coherent" else 4
        shapes = [(size, count) for size in self.sizes for count in self.counts if count <= size // most]
        each = math.ceil(num_scenes / len(shapes))
        return [self._batch(size, count, each, np.random.default_rng([seed, size, count])) for size, count in shapes]

    def _batch(self, size: int, count: int, num_scenes: int, rng: np.random.Generator) -> Scenes:
        targets = [self._targets(size, count, rng) for _ in range(num_scenes)]
        precoders = [draw_precoder(size, angles, spreads, rng) for angles, spreads in targets]
        observe: Callable[..., Tensor] = self._slot if self.signal == "slot" else self._snapshots
        covariances = [observe(*each, precoder, rng) for each, precoder in zip(targets, precoders, strict=True)]
        beams = torch.stack([each @ each.mH for each in precoders])
        return Scenes(torch.stack(covariances), beams, self.num_snapshots, *np.array(targets).swapaxes(0, 1))

    def _targets(self, size: int, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        narrowest, widest = (each * math.degrees(2 / size) for each in self.gap_beamwidths)
        while True:
            angles = np.sort(rng.uniform(-WIDEST_ANGLE_DEG, WIDEST_ANGLE_DEG, count))
            spreads = rng.uniform(*self.spread_deg, count)
            gaps = np.diff(angles) - spreads[1:] - spreads[:-1]
            if ((gaps > narrowest) & (gaps < widest)).all():
                return angles, spreads

    def _slot(self, angles: np.ndarray, spreads: np.ndarray, precoder: Tensor, rng: np.random.Generator) -> Tensor:
        depth = math.exp(rng.uniform(*np.log(self.depth_m)))
        targets = [
            fd.Target(angle, spread, 40.0, depth, relative_power_db=rng.uniform(*self.level_db))
            for angle, spread in zip(angles, spreads, strict=True)
        ]
        scene = fd.Scene(
            fd.ULA(len(precoder)),
            targets,
            rng.uniform(*self.snr_db),
            num_rays=self.num_rays,
            slot=SLOT,
            chain_error_deg=self.chain_error_deg,
        )
        return fd.simulate(scene, seed=int(rng.integers(2**31)), precoder=precoder).covariance()[0]

    def _snapshots(self, angles: np.ndarray, spreads: np.ndarray, precoder: Tensor, rng: np.random.Generator) -> Tensor:
        size = len(precoder)
        snr_db = rng.uniform(*self.snr_db) + rng.uniform(*self.level_db, len(angles))
        powers = torch.from_numpy(size * 10 ** (snr_db / 10))

        def normal(rows: int) -> Tensor:
            return torch.from_numpy(rng.standard_normal((rows, self.num_snapshots, 2)) @ [1, 1j]) / math.sqrt(2)

        if self.signal == "coherent":
            amplitudes = torch.polar(powers.sqrt(), torch.from_numpy(rng.uniform(0, math.tau, len(angles))))
            snapshots = (amplitudes @ fd.ULA(size).steering(angles))[:, None] * normal(1) + normal(size)
        else:
            signatures = fd.target_covariance(fd.ULA(size), angles, spreads, precoder @ precoder.mH)
            traces = signatures.diagonal(dim1=1, dim2=2).sum(1)
            covariance = ((powers / traces)[:, None, None] * signatures).sum(0) + torch.eye(size)
            snapshots = torch.linalg.cholesky(covariance) @ normal(size)
        return snapshots @ snapshots.mH / self.num_snapshots


def draw_precoder(size: int, angles: np.ndarray, spreads: np.ndarray, rng: np.random.Generator) -> Tensor:
    """An even beam, or as often one that favours the targets and their surroundings."""
    even = torch.eye(size, dtype=torch.complex128) / size
    if not len(angles) or rng.uniform() < 0.5:
        return torch.linalg.cholesky(even)
    lit = fd.target_covariance(fd.ULA(size), angles + rng.uniform(-1, 1, len(angles)), spreads + 3).mean(0)
    return torch.linalg.cholesky(0.8 * lit + 0.2 * even)


FAMILIES = {
    "slots": Family(),
    "faint": Family(counts=(1, 2), snr_db=(-12.0, -3.0)),
    "0.2 m deep": Family(counts=(1, 2), depth_m=(0.2, 0.2)),
    "20 m deep": Family(counts=(1, 2), depth_m=(20.0, 20.0)),
    "wide": Family(counts=(1,), spread_deg=(7.0, 14.0)),
    "very wide": Family(counts=(1,), spread_deg=(15.0, 25.0)),
    "wide in company": Family(sizes=(16, 32), counts=(2, 3), spread_deg=(1.0, 14.0), gap_beamwidths=(1.5, math.inf)),
    "crowds": Family(sizes=(32,), counts=(4, 5)),
    "close pairs": Family(sizes=(16, 32), counts=(2,), spread_deg=(0.5, 3.0), gap_beamwidths=(0.35, 0.8)),
    "unequal pairs": Family(
        sizes=(16, 32),
        counts=(2,),
        spread_deg=(0.5, 3.0),
        snr_db=(10.0, 25.0),
        gap_beamwidths=(0.35, 1.3),
        level_db=(-20.0, 0.0),
    ),
    "15 rays": Family(counts=(1, 2), num_rays=15),
    "chain errors": Family(counts=(1, 2), chain_error_deg=2.0),
    "points, chain errors": Family(counts=(1, 2), spread_deg=(0.0, 0.0), snr_db=(0.0, 25.0), chain_error_deg=2.0),
    "independent": Family(signal="independent", num_snapshots=500),
    "8 snapshots": Family(counts=(1, 2), snr_db=(5.0, 25.0), signal="independent", num_snapshots=8),
    "coherent": Family(
        sizes=(8, 16),
        counts=(2, 3, 4),
        spread_deg=(0.0, 0.0),
        snr_db=(5.0, 20.0),
        gap_beamwidths=(1.0, math.inf),
        signal="coherent",
        num_snapshots=100,
    ),
    "noise alone": Family(counts=(0,), signal="independent", num_snapshots=500),
}
