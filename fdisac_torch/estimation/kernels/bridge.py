"""Between torch's batches and the kernels' arrays. The torch path's numbers are handed over here."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.estimation.coarse.peaks import FEWEST_CANDIDATES, Spectrum
from fdisac_torch.estimation.fit import Refined, gauss_newton, overlap, uncertainty
from fdisac_torch.estimation.fit.objectives import Likelihood
from fdisac_torch.estimation.kernels import likelihood, spectrum
from fdisac_torch.estimation.observation import MIN_NOISE, Observation
from fdisac_torch.model import LARGEST_DROP, MIN_SPREAD, Layout, SignatureModel, cached_tables

CLOSED_FORMS = {"uniform": likelihood.UNIFORM, "gaussian": likelihood.GAUSSIAN, "laplacian": likelihood.LAPLACIAN}


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.numpy(force=tensor.is_conj() or tensor.requires_grad))


@functools.lru_cache(maxsize=64)
def _bounds(layout: Layout, count: int, sector: tuple[float, float]) -> np.ndarray:
    """[1, 2, P], in which the floor's are still to be set."""
    return torch.stack(layout.bounds(count, [sector], torch.ones(2, 1, dtype=torch.float64, device="cpu")), 1).numpy()


@dataclass(frozen=True)
class NumbaKernels:
    """`Kernels` for one batch's model."""

    tables: likelihood.Model

    @staticmethod
    @cached_tables
    def of(model: SignatureModel) -> "NumbaKernels":
        """The kernels of a line array's `model`."""
        (rays, to_weights), unit = model.as_few_rays(), model.half_beamwidth
        rays_and_floor = np.concatenate([rays.numpy().T, np.eye(rays.shape[1])], 1)
        widths = (overlap.SOFTENING * unit, overlap.CLEARANCE * unit, overlap.OVERLAP_STD * unit)
        tables = likelihood.Model(
            np.ascontiguousarray(rays_and_floor),
            np.square(np.abs(rays.numpy())).sum(1),
            _array(to_weights.mT),
            CLOSED_FORMS[model.distribution.name],
            model.layout.per_target,
            MIN_SPREAD**2,
            unit,
            LARGEST_DROP,
            (model.distribution.std * math.sqrt(3), *widths),
            tuple(gauss_newton.DAMPING),
        )
        return NumbaKernels(tables)

    def take(self, items: Tensor | slice) -> "NumbaKernels":
        """Those of some items of the batch."""
        if len(to_weights := self.tables.to_weights) == 1:
            return self
        return replace(self, tables=self.tables._replace(to_weights=_array(torch.from_numpy(to_weights)[items])))

    def _model(self, layout: Layout) -> likelihood.Model:
        is_same = layout.per_target == self.tables.per_target
        return self.tables if is_same else self.tables._replace(per_target=layout.per_target)

    def box_sums(self, steering: Tensor, weight: Tensor, overlap: Tensor, gain: Tensor) -> Tensor:
        rays, width = overlap.shape
        out = np.empty((len(weight), width // 2 + 1, rays - width + 1))
        spectrum.box_sums(_array(steering[:rays].T), _array(weight), _array(overlap.T), _array(gain), out)
        return torch.from_numpy(out).mT

    def minima(self, found: Spectrum, count: int, num_antennas: int) -> tuple[Tensor, ...]:
        if len(found.angles) < count:
            raise ValueError(f"the search grid has {len(found.angles)} angles, too few for {count} targets")
        cost, compactness, angles, spreads = map(
            _array, (found.cost.mT, found.compactness.mT, found.angles, found.spreads)
        )
        out, candidates = np.zeros((len(cost), 3, count)), max(FEWEST_CANDIDATES, num_antennas)
        spectrum.minima(cost, compactness, angles, spreads, float(found.clear_peak_db), candidates, out)
        return torch.from_numpy(out).unbind(1)

    def traces(self, centre: Tensor, spread: Tensor) -> Tensor:
        out = np.empty(centre.shape[::2])
        likelihood.traces(self.tables, _array(centre[:, 0]), _array(spread[:, 0]), out)
        return torch.from_numpy(out)

    def likelihood_start(self, observation: Observation, centre: Tensor, spread: Tensor) -> Tensor:
        layout = observation.model.layout
        points = _array(layout.pack(torch.ones_like(centre[:, 0]), centre, spread, observation.noise))
        whiteners = _array(observation.loaded_inverse(0.5))
        likelihood.start(self._model(layout), _array(observation.visible), whiteners, MIN_NOISE, points)
        return torch.from_numpy(points)

    def minimize(
        self, objective: Likelihood, start: Tensor, tolerance: Tensor, misfit_tolerance: float, max_iterations: int
    ) -> gauss_newton.Fit:
        layout, batch = objective.model.layout, len(start)
        bounds = _bounds(layout, layout.count(start), objective.sector).repeat(batch, 0)
        bounds[:, :, -1] = np.log([objective.lowest_floor.numpy(), objective.highest_floor.numpy()]).T
        limits, ends = np.empty((batch, 4)), np.empty((batch, 3))
        limits[:, 0], limits[:, 1], limits[:, 2:] = (
            objective.looks.numpy(),
            tolerance.numpy(),
            (misfit_tolerance, max_iterations),
        )
        points = np.minimum(np.maximum(_array(start), bounds[:, 0]), bounds[:, 1])
        likelihood.minimize(self._model(layout), _array(objective.data), bounds, limits, points, ends)
        return gauss_newton.Fit(
            *map(torch.from_numpy, (points, ends[:, 0], ends[:, 1] > 0, ends[:, 2].astype(np.int64)))
        )

    def residual_norms(self, objective: Likelihood, parameters: Tensor, unseen: Tensor | None) -> Tensor:
        data, out = _array(objective.data), np.empty((len(parameters), 4))
        skew = np.zeros_like(data) if unseen is None else _array(unseen)
        likelihood.residual_norms(self._model(objective.model.layout), data, skew, _array(parameters), out)
        return torch.from_numpy(out.T)

    def evidence(self, refined: Refined, loads: Tensor, snapshots: Tensor) -> tuple[Tensor, ...]:
        objective, points = refined.objective, _array(refined.fit.parameters)
        scan, known = _array(objective.model.rays_inside(objective.sector)[1]), np.empty((len(points), 5))
        known[:, :2] = loads.numpy()
        known[:, 2:].T[:] = [each.numpy() for each in (snapshots, refined.regime.looks, refined.regime.maybe_faded)]
        out = tuple(np.empty((len(points), *shape)) for shape in (points.shape[1:], (), (), scan.shape[1:], (), ()))
        rule = np.array(uncertainty.RULE)
        likelihood.evidence(self._model(refined.layout), _array(objective.data), points, known, scan, rule, out)
        return tuple(map(torch.from_numpy, out))
