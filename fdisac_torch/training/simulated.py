"""Simulated training data: covariances of the MST model to learn from, and ray-level slots that are held out."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from fdisac_torch.estimation import Domain, cell_axis, observe
from fdisac_torch.model import ULA, Array, SignatureModel
from fdisac_torch.simulation import Draws, Scene, SlotFormat, Target, even_precoder, simulate_slots
from fdisac_torch.training.examples import CPU, Examples, HeldOut
from fdisac_torch.training.synthetic import draw_examples

# These lie apart from the seeds that users pick.
VALIDATION_SEED = 7_000_001
CALIBRATION_SEED = 7_000_101
SLOTS_AT_ONCE = 8  # This bounds the memory of the simulated channels.
# Antennas, SNR in dB, and targets as shares of the domain's largest angle and spread.
VALIDATION_SCENES = (
    (16, -5.0, [(-0.5, 0.25)]),
    (16, 15.0, [(-0.2, 0.6), (0.4, 0.15)]),
    (12, 5.0, [(0.1, 0.45)]),
    (24, 10.0, [(-0.6, 0.2), (-0.1, 0.4), (0.3, 0.1)]),
)
# The calibration's scenes are drawn at random from the next four.
SIZES = (8, 16, 32)
SLOT = SlotFormat(198, subcarrier_spacing_hz=480e3)  # It fades as a whole slot does, at a quarter of the cost.
SNR_DB = (-10.0, 25.0)
DEPTH_M = (1.0, 10.0)


@dataclass
class SimulatedData:
    """Scenes of `domain`, on the one `array` or else on half-wavelength ULAs."""

    domain: Domain
    slots_per_scene: int
    array: Array | None = None

    def batch(self, antennas_per_batch: int, rng: np.random.Generator) -> Examples:
        return draw_examples(self.domain, antennas_per_batch, rng, self.array)

    def validation(self) -> list[HeldOut]:
        """Four fixed scenes."""
        batches = []
        for index, (size, snr_db, shares) in enumerate(VALIDATION_SCENES):
            array = self._array_near(size)
            middle, edge = self._view_deg(array)
            targets = [Target(middle + angle * edge, spread * self.domain.max_spread_deg) for angle, spread in shares]
            most = min(self.domain.max_targets, array.num_antennas // 2)
            scene = Scene(array, targets[:most], snr_db, distribution=self.domain.distribution)
            trials = range(self.slots_per_scene)
            parts = [trials[first : first + SLOTS_AT_ONCE] for first in trials[::SLOTS_AT_ONCE]]
            batches.append(self._held_out([(scene, Draws(VALIDATION_SEED + index, part)) for part in parts]))
        return batches

    def calibration(self) -> list[HeldOut]:
        """Random scenes of one target and of two, on a few sizes of array."""
        arrays = {each.num_antennas: each for each in map(self._array_near, SIZES)}
        rng = np.random.default_rng(CALIBRATION_SEED)
        batches = []
        for size, array in arrays.items():
            for count in range(1, min(2, self.domain.max_targets, size // 2) + 1):
                scenes = [self._draw_scene(array, count, rng) for _ in range(self.slots_per_scene)]
                draws = [Draws(CALIBRATION_SEED, [int(rng.integers(2**31))]) for _ in scenes]
                batches.append(self._held_out(list(zip(scenes, draws, strict=True))))
        return batches

    def _array_near(self, size: int) -> Array:
        fewest, most = self.domain.num_antennas
        return self.array or ULA(min(max(size, fewest), most))

    def _view_deg(self, array: Array) -> tuple[float, float]:
        """The middle of the angles that training covers, and how far they reach to each side."""
        axis = cell_axis(array)
        return math.degrees(axis.middle), min(self.domain.max_angle_deg, math.degrees(axis.half_view))

    def _draw_scene(self, array: Array, count: int, rng: np.random.Generator) -> Scene:
        """The view is cut into `count` equal parts, and each holds one whole target."""
        middle, edge = self._view_deg(array)
        half_part = edge / count
        targets = []
        for index in range(count):
            spread = min(self.domain.max_spread_deg, half_part / 3) * rng.uniform() ** 2
            angle = middle - edge + (2 * index + 1) * half_part + rng.uniform(-1, 1) * (0.9 * half_part - spread)
            targets.append(Target(angle, spread, range_spread_m=math.exp(rng.uniform(*np.log(DEPTH_M)))))
        snr_db = float(np.clip(rng.uniform(*SNR_DB), *self.domain.snr_db))
        return Scene(array, targets, snr_db, distribution=self.domain.distribution, slot=SLOT)

    def _held_out(self, parts: list[tuple[Scene, Draws]]) -> HeldOut:
        """The slots of all `parts`, whose scenes share an array, a slot format and a count."""
        first, _ = parts[0]
        precoder = even_precoder(first.array.num_antennas)
        covariance = torch.cat([simulate_slots(scene, precoder, draws).covariance() for scene, draws in parts])
        truth = [
            torch.stack([scene.column("angle_deg"), scene.column("spread_deg")]).expand(len(draws), -1, -1)
            for scene, draws in parts
        ]
        model = SignatureModel.build(first.array, None, self.domain.distribution, CPU)
        snapshots = torch.full((len(covariance),), first.slot.num_snapshots, dtype=torch.float64)
        return HeldOut(observe(model, covariance, snapshots), torch.cat(truth))
