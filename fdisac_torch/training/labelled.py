"""A user's labelled covariances as training data."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.captures import read_arrays
from fdisac_torch.estimation import Domain, Observation, cell_axis, observe
from fdisac_torch.model import Array, SignatureModel, checks
from fdisac_torch.training.examples import COUNT_GIVEN_SHARE, CPU, Examples, HeldOut, examples_of

REQUIRED = ("covariance", "angle_deg", "spread_deg", "num_snapshots")
OPTIONAL = ("tx_covariance", "noise_power")
SPLIT_SEED = 7_000_201  # The split does not follow the run's seed, so that runs are validated on the same items.
HELD_OUT_AT_ONCE = 64  # The calibration fits each item once for each of its candidates, which takes memory.


@dataclass(frozen=True)
class Labelled:
    """M checked items. The labels are [M, K] in degrees, by rising angle, and NaN past an item's own count."""

    covariance: Tensor  # [M, N, N]
    angle_deg: Tensor
    spread_deg: Tensor
    snapshots: Tensor  # [M]
    tx_covariance: Tensor | None  # [M or 1, N, N]
    noise_power: Tensor | None  # [M]

    @property
    def counts(self) -> Tensor:
        return self.angle_deg.isfinite().sum(1)


def read_labelled(path: str) -> Labelled:
    """Read a file in the format of docs/files.md. An error names the file and the variable."""
    arrays = read_arrays(path, REQUIRED, OPTIONAL)
    try:
        return _checked(**arrays)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _checked(
    covariance: np.ndarray,
    angle_deg: np.ndarray,
    spread_deg: np.ndarray,
    num_snapshots: np.ndarray,
    tx_covariance: np.ndarray | None = None,
    noise_power: np.ndarray | None = None,
) -> Labelled:
    if covariance.ndim != 3 or covariance.shape[1] != covariance.shape[2] or len(covariance) < 2:
        raise ValueError(f"covariance must be [M, N, N] with M of at least 2, got {list(covariance.shape)}")
    matrices = checks.covariance_matrices(covariance, "covariance")
    size, antennas, _ = matrices.shape
    angle = _labels(angle_deg, "angle_deg", size)
    spread = _labels(spread_deg, "spread_deg", size)
    if angle.shape != spread.shape or (angle.isnan() != spread.isnan()).any():
        raise ValueError("angle_deg and spread_deg must have one shape, and be NaN at the same places")
    if (spread < 0).any():
        raise ValueError("spread_deg must not be negative")
    order = angle.nan_to_num(math.inf).argsort(1)

    snapshots = _per_item(checks.real_tensor(num_snapshots, "num_snapshots"), "num_snapshots", size)
    if (snapshots < 1).any():
        raise ValueError(f"num_snapshots must be at least 1, got {snapshots.min():g}")
    noise = None
    if noise_power is not None:
        noise = _per_item(checks.power_tensor(noise_power, "noise_power", CPU), "noise_power", size)
    beams = None
    if tx_covariance is not None:
        beams = checks.covariance_matrices(tx_covariance, "tx_covariance", antennas).reshape(-1, antennas, antennas)
        if len(beams) not in (1, size):
            raise ValueError(f"tx_covariance must be one matrix or {size}, got {len(beams)}")
    return Labelled(matrices, angle.gather(1, order), spread.gather(1, order), snapshots, beams, noise)


def _labels(values: np.ndarray, name: str, size: int) -> Tensor:
    if values.shape in ((size,), (1, size)):  # MATLAB stores a vector as a row.
        values = values.reshape(size, 1)
    if values.ndim != 2 or len(values) != size or np.iscomplexobj(values) or np.isinf(values).any():
        raise ValueError(f"{name} must be real and [{size}, K], with NaN for no target, got {list(values.shape)}")
    return torch.from_numpy(values)


def _per_item(values: Tensor, name: str, size: int) -> Tensor:
    if values.numel() not in (1, size):
        raise ValueError(f"{name} must be one number or {size}, got {values.numel()}")
    return values.flatten().expand(size)


class LabelledData:
    """Batches from all but a held-out share of the items, which serves for validation and calibration."""

    def __init__(self, items: Labelled, array: Array, domain: Domain, held_out_share: float) -> None:
        size, antennas, _ = items.covariance.shape
        if array.num_antennas != antennas:
            raise ValueError(f"data.path has {antennas} antennas, but the array has {array.num_antennas}")
        low, high = array.field_of_view
        is_outside = (items.angle_deg.deg2rad() < low) | (items.angle_deg.deg2rad() > high)
        if is_outside.any():
            raise ValueError(
                f"data.path has a target at {items.angle_deg[is_outside][0]:g}°, outside the array's view of "
                f"{math.degrees(low):g}° to {math.degrees(high):g}°"
            )
        share = checks.finite_number(held_out_share, "validation_share", 1e-6, 0.9)
        order = torch.from_numpy(np.random.default_rng(SPLIT_SEED).permutation(size))
        self.held_items, self.training_items = order.tensor_split([min(math.ceil(share * size), size - 1)])
        if not items.counts[self.held_items].any():
            raise ValueError("no held-out item of data.path has a target; raise data.validation_share")
        self.items = items
        self.array = array
        self.domain = replace(
            domain,
            num_antennas=(antennas, antennas),
            max_targets=int(items.counts.max()),
            num_snapshots=(int(items.snapshots.min()), int(items.snapshots.max())),
        )

    def batch(self, antennas_per_batch: int, rng: np.random.Generator) -> Examples:
        size = max(2, antennas_per_batch // self.array.num_antennas)
        chosen = self.training_items[rng.integers(len(self.training_items), size=size)]
        is_given = torch.from_numpy(rng.random(size) < COUNT_GIVEN_SHARE)
        angle = self.items.angle_deg[chosen].deg2rad()
        spread = self.items.spread_deg[chosen].deg2rad()
        middle = cell_axis(self.array).middle
        return examples_of(
            self._observe(chosen), angle.nan_to_num(middle), spread.nan_to_num(), angle.isfinite(), is_given
        )

    def validation(self) -> list[HeldOut]:
        counts = self.items.counts[self.held_items]
        batches = []
        for count in counts[counts > 0].unique().tolist():
            for chosen in self.held_items[counts == count].split(HELD_OUT_AT_ONCE):
                truth = torch.stack([self.items.angle_deg[chosen, :count], self.items.spread_deg[chosen, :count]], 1)
                batches.append(HeldOut(self._observe(chosen), truth))
        return batches

    def calibration(self) -> list[HeldOut]:
        return self.validation()

    def _observe(self, chosen: Tensor) -> Observation:
        beams = self.items.tx_covariance
        if beams is not None and len(beams) > 1:
            beams = beams[chosen]
        model = SignatureModel.build(self.array, beams, self.domain.distribution, CPU)
        noise = None if self.items.noise_power is None else self.items.noise_power[chosen]
        return observe(model, self.items.covariance[chosen], self.items.snapshots[chosen], noise)
