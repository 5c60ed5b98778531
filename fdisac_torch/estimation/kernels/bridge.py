"""Between torch's batches and the kernels' arrays. The torch path's numbers are handed over here."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.estimation.fit import gauss_newton, overlap
from fdisac_torch.estimation.fit.objectives import Likelihood
from fdisac_torch.estimation.kernels import likelihood, spectrum
from fdisac_torch.estimation.kernels.jit import over_items
from fdisac_torch.model import LARGEST_DROP, MIN_SPREAD, SignatureModel

CLOSED_FORMS = {"uniform": likelihood.UNIFORM, "gaussian": likelihood.GAUSSIAN, "laplacian": likelihood.LAPLACIAN}


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.numpy(force=True))


@dataclass(frozen=True)
class NumbaKernels:
    """`Kernels` for one batch's model."""

    tables: likelihood.Model

    @classmethod
    def of(cls, model: SignatureModel) -> "NumbaKernels":
        """The kernels of a line array's `model`."""
        (rays, to_weights), unit = model.as_few_rays(), model.half_beamwidth
        rays_and_floor = np.concatenate([rays.numpy().T, np.eye(rays.shape[1])], 1)
        widths = (overlap.SOFTENING * unit, overlap.CLEARANCE * unit, overlap.OVERLAP_STD * unit)
        tables = likelihood.Model(
            np.ascontiguousarray(rays_and_floor),
            np.square(np.abs(rays.numpy())).sum(1),
            _array(to_weights),
            CLOSED_FORMS[model.distribution.name],
            model.layout.per_target,
            MIN_SPREAD**2,
            unit,
            LARGEST_DROP,
            (model.distribution.std * math.sqrt(3), *widths),
            tuple(gauss_newton.DAMPING),
        )
        return cls(tables)

    def take(self, items: Tensor | slice) -> "NumbaKernels":
        """Those of some items of the batch."""
        if len(to_weights := self.tables.to_weights) == 1:
            return self
        return replace(self, tables=self.tables._replace(to_weights=_array(torch.from_numpy(to_weights)[items])))

    def _model(self, objective: Likelihood) -> likelihood.Model:
        return self.tables._replace(per_target=objective.model.layout.per_target)

    def minimize(
        self, objective: Likelihood, start: Tensor, tolerance: Tensor, misfit_tolerance: float, max_iterations: int
    ) -> gauss_newton.Fit:
        bounds = np.stack([each.numpy() for each in objective.bounds(start)], 1)
        limits, ends = np.empty((len(start), 4)), np.empty((len(start), 3))
        limits[:, 0], limits[:, 1], limits[:, 2:] = objective.looks, tolerance, (misfit_tolerance, max_iterations)
        points = _array(start).clip(bounds[:, 0], bounds[:, 1])
        arguments = (self._model(objective), _array(objective.data), np.ascontiguousarray(bounds), limits, points, ends)
        over_items(likelihood.minimize, len(start), *arguments)
        return gauss_newton.Fit(
            *map(torch.from_numpy, (points, ends[:, 0], ends[:, 1] > 0, ends[:, 2].astype(np.int64)))
        )

    def moments(self, objective: Likelihood, parameters: Tensor, loads: Tensor) -> tuple[Tensor, ...]:
        (batch, size), scan = parameters.shape, _array(objective.model.rays_inside(objective.sector)[1])
        shapes = ((3, size, size), (size + 3, scan.shape[1]), (objective.model.layout.count(parameters),))
        out = tuple(np.empty((batch, *shape)) for shape in shapes)
        arguments = (self._model(objective), *map(_array, (objective.data, parameters, loads)), scan, out)
        over_items(likelihood.moments, batch, *arguments)
        return tuple(map(torch.from_numpy, out))

    def residual_norms(self, objective: Likelihood, parameters: Tensor, unseen: Tensor | None) -> Tensor:
        data, out = _array(objective.data), np.empty((len(parameters), 4))
        skew = np.zeros_like(data) if unseen is None else _array(unseen)
        over_items(likelihood.residual_norms, len(out), self._model(objective), data, skew, _array(parameters), out)
        return torch.from_numpy(out.T)

    def box_sums(self, steering: Tensor, weight: Tensor, overlap: Tensor, gain: Tensor) -> Tensor:
        (rays, width), batch = overlap.shape, max(len(weight), len(gain))
        out = np.empty((batch, width // 2 + 1, rays - width + 1))
        over_items(spectrum.box_sums, batch, *map(_array, (steering[:rays].T, weight, overlap.T, gain)), out)
        return torch.from_numpy(out).mT
