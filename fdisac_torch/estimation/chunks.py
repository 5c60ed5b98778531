"""A caller's batch of any shape and size, sent through the estimator a chunk at a time."""

import functools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.estimation.causes import Cause, Diagnosis
from fdisac_torch.estimation.coarse import Start
from fdisac_torch.estimation.diagnosis import diagnose
from fdisac_torch.estimation.estimator import Estimator
from fdisac_torch.estimation.observation import Observation, fitted_model, observe
from fdisac_torch.estimation.results import Estimate, collect, lost, with_doubts
from fdisac_torch.model import Array, Distribution, SignatureModel, build_model, checks
from fdisac_torch.threads import in_parallel, num_threads

# The entries of a chunk's largest tensor. More costs memory, and fewer costs time.
CHUNK_ENTRIES = 2**21
# A chunk whose targets are counted is sized for so many. A crowd takes more memory in proportion.
USUAL_TARGETS = 3
# Each chunk pays in full for the few fits that check its doubtful counts, so larger chunks count faster. Under a shared
# beam, no item needs tables of its own, and that leaves room for them.
COUNTING_ROOM = 1.5
THREAD_ENTRIES = 2**14  # A thread that has fewer entries to work on mostly waits for the interpreter.

# Some items of the flattened batch: their places, their estimates and their doubts.
Part = tuple[Tensor, Estimate, list[list[Diagnosis]]]


@dataclass(frozen=True)
class Covariances:
    """The arguments of `estimate`. `beams` and `noise` broadcast against `matrices` [..., N, N]."""

    matrices: Tensor
    snapshots: int
    beams: Tensor | None
    noise: Tensor | None
    array: Array
    distribution: Distribution
    sector: tuple[float, float]
    differentiable: bool
    whitener: Tensor | None = None  # [N, N]. It turns the matrices into those of `array`, whose noise is white.

    @property
    def shape(self) -> torch.Size:
        return self.matrices.shape[:-2]

    @property
    def has_own_beams(self) -> bool:
        """Whether the items differ in their transmit beams."""
        return self.beams is not None and self.beams.shape[:-2].numel() > 1

    def model(self, items: Tensor | None = None) -> SignatureModel:
        """That of some `items`. Without them, that of the shared beam, or of an even one if each has its own."""
        beams = self.beams
        device = self.matrices.device
        if beams is not None and self.has_own_beams:
            beams = None if items is None else self._pick(beams, items, 2)
        elif device.type == "cpu" and not self.differentiable:
            content = None if beams is None else beams.to(torch.complex128).numpy(force=True).tobytes()
            return _kept_model(self.array, content, self.distribution)
        beams = None if beams is None else checks.covariance_matrices(beams, "tx_covariance", device=device)
        return build_model(self.array, beams, self.distribution, device)

    def estimated(self, estimator: Estimator, count: int | None, start: Start | None) -> list[Part]:
        """The estimates of all items."""
        size = math.prod(self.shape)
        model = fitted_model(self.model())
        per_target = model.layout.per_target
        known_count = count if start is None else start.likely.shape[1]
        if known_count is None:
            slopes = (per_target + 1) * min(self.array.num_antennas - 1, USUAL_TARGETS)
        else:
            slopes = per_target * max(known_count, 1) + 2
        room = float(CHUNK_ENTRIES)
        if estimator.compile:
            room *= 2  # Kernels hold the slopes of one item at a time, which leaves room for larger chunks.
        elif known_count is None and not self.has_own_beams:
            room *= COUNTING_ROOM
        chunks = math.ceil(size * slopes * model.entries_per_matrix / room)
        # All threads hold their chunks at one time, so they share that room.
        threads = min(num_threads(), math.ceil(size * model.entries_per_matrix / THREAD_ENTRIES))
        items = torch.arange(size, device=self.matrices.device).tensor_split(min(size, chunks * threads))
        results = in_parallel(lambda each: self._chunk(each, estimator, count, start), items)
        return [part for parts in results for part in parts]

    def _chunk(self, items: Tensor, estimator: Estimator, count: int | None, start: Start | None) -> list[Part]:
        values = self._pick(self.matrices, items, 2)
        parts = []
        # A lone item without data is an error, which `covariance_matrices` names.
        if math.prod(self.shape) > 1 and not (has_data := values.isfinite().all((1, 2)) & values.any((1, 2))).all():
            empty = items[~has_data]
            parts.append((empty, lost(Estimate, len(empty), items.device), [[Diagnosis.of(Cause.LOST)]] * len(empty)))
            items = items[has_data]
            values = values[has_data]
            if not len(items):
                return parts
        observation = self._observed(items, values)
        del values  # The fit has its own copy, and this one would add to its peak memory.
        found = collect(estimator.run(observation, count, start and start.take(items)), items.shape)
        doubts = diagnose(observation, found) if estimator.refine == "ml" else [[]] * len(items)
        return [*parts, (items, with_doubts(found, doubts) if any(doubts) else found, doubts)]

    def _observed(self, items: Tensor, values: Tensor) -> Observation:
        """The `items`, whose matrices are `values`, checked and prepared for the fit."""
        covariance = checks.covariance_matrices(values, "covariance")
        return observe(
            self.model(items),
            covariance if self.whitener is None else self.whitener @ covariance @ self.whitener.mH,
            torch.full(items.shape, self.snapshots, dtype=torch.float64, device=items.device),
            None if self.noise is None else self._pick(self.noise, items, 0),
            self.sector,
        )

    def _pick(self, values: Tensor, items: Tensor, own_dims: int) -> Tensor:
        """Flat `items` of `values` broadcast to the batch, without copying the rest."""
        own_shape = values.shape[values.ndim - own_dims :]
        values = values.expand((*self.shape, *own_shape))
        if len(items) == math.prod(self.shape):
            return values.reshape(-1, *own_shape)
        return values[torch.unravel_index(items.to(values.device), self.shape)]


@functools.lru_cache(maxsize=4)
def _kept_model(array: Array, beam: bytes | None, distribution: Distribution) -> SignatureModel:
    """A station keeps its beam for many calls, which then share the model and its tables."""
    size = array.antennas.num_antennas
    device = torch.device("cpu")
    if beam is None:
        return build_model(array, None, distribution, device)
    values = torch.frombuffer(bytearray(beam), dtype=torch.complex128).view(size, size)
    return build_model(array, checks.covariance_matrices(values, "tx_covariance"), distribution, device)
