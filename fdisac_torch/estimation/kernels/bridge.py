"""The stand-ins for the `replaceable` torch functions, each with its name and signature.

They turn tensors into arrays, and hand the torch path's constants to the kernels.
"""

import functools
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.estimation.coarse import fft
from fdisac_torch.estimation.coarse.peaks import FEWEST_CANDIDATES, Spectrum
from fdisac_torch.estimation.fit import fading, gauss_newton, priors, refinement, residual
from fdisac_torch.estimation.fit.objectives import Likelihood
from fdisac_torch.estimation.kernels import likelihood, spectrum
from fdisac_torch.estimation.observation import MIN_NOISE, Observation
from fdisac_torch.model import (
    DISTRIBUTIONS,
    LARGEST_DROP,
    MIN_SPREAD,
    SHORT_STEP,
    Distribution,
    Layout,
    SignatureModel,
    cached_tables,
)

CLOSED_FORMS = {"uniform": likelihood.UNIFORM, "gaussian": likelihood.GAUSSIAN, "laplacian": likelihood.LAPLACIAN}


def projected_norms(beam: fft.BeamTables, weight: Tensor, distribution: Distribution) -> Tensor:
    if distribution is not DISTRIBUTIONS["uniform"]:  # Only a box has running sums.
        return cast(Any, fft.projected_norms).__wrapped__(beam, weight, distribution)
    rays, width = beam.overlap.shape
    out = np.empty((len(weight), width // 2 + 1, rays - width + 1))
    spectrum.box_sums(_array(beam.steering[:rays].T), _array(weight), _array(beam.overlap.T), _array(beam.gain), out)
    return torch.from_numpy(out).mT


def deepest_minima(found: Spectrum, count: int, num_antennas: int) -> tuple[Tensor, ...]:
    if len(found.angles) < count:
        raise ValueError(f"the search grid has {len(found.angles)} angles, too few for {count} targets")
    cost, compactness, angles, spreads = map(_array, (found.cost.mT, found.compactness.mT, found.angles, found.spreads))
    out = np.zeros((len(cost), 3, count))
    candidates = max(FEWEST_CANDIDATES, num_antennas)
    spectrum.minima(cost, compactness, angles, spreads, float(found.clear_peak_db), candidates, out)
    return torch.from_numpy(out).unbind(1)


def initial_parameters(observation: Observation, centre: Tensor, spread: Tensor) -> Tensor:
    points = _array(observation.model.layout.pack(torch.ones_like(centre[:, 0]), centre, spread, observation.noise))
    whiteners = _array(observation.loaded_inverse(0.5))
    likelihood.start(_tables(observation.model), _array(observation.visible), whiteners, MIN_NOISE, points)
    return torch.from_numpy(points)


def minimize_likelihood(
    objective: Likelihood,
    start: Tensor,
    misfit_tolerance: float = 0.0,
    max_iterations: int = gauss_newton.MAX_ITERATIONS,
    goal: Tensor | None = None,
) -> gauss_newton.Minimum:
    layout = objective.model.layout
    network = objective.network
    if network is None:
        prior = np.empty((len(start), 0))
    else:
        prior = _array(torch.cat([network.mean, network.inverse_std, network.softening], 1))
    arrays = likelihood.Objective(
        _array(objective.data),
        _array(objective.lowest_floor),
        _array(objective.highest_floor),
        _array(objective.looks),
        prior,
    )
    ranges = _ranges(layout, layout.count(start), objective.sector)
    tolerances = _array(refinement.tolerance_for(objective.looks))
    goals = np.full(len(start), np.inf) if goal is None else _array(goal)
    ends = likelihood.minimize(
        _tables(objective.model), arrays, ranges, tolerances, goals, misfit_tolerance, max_iterations, _array(start)
    )
    return gauss_newton.Minimum(*map(torch.from_numpy, ends))


def fading_log_odds(observation: Observation, parameters: Tensor, excess: Tensor) -> tuple[Tensor, Tensor]:
    data = _array(observation.visible)
    unseen = np.zeros_like(data) if observation.unseen is None else _array(observation.unseen)
    log_odds = np.zeros(excess.shape)
    beams = np.ones(len(excess))
    known = (_array(parameters), _array(observation.snapshots), _array(excess), 1 / fading.TYPICAL_LOOKS)
    likelihood.fading_log_odds(_tables(observation.model), data, unseen, *known, log_odds, beams)
    return torch.from_numpy(log_odds), torch.from_numpy(beams)


def read_residual(objective: Likelihood, parameters: Tensor, noise: Tensor, looks: Tensor) -> residual.Residual:
    scan = _scan(objective.model, objective.sector)
    rule = (residual.RAYS_PER_RIPPLE, residual.LOWEST_RATIO)
    data, points, noise_array, looks_array = map(_array, (objective.data, parameters, noise, looks))
    fields = likelihood.read_residual(_tables(objective.model), data, points, noise_array, looks_array, scan, rule)
    return residual.Residual(*map(torch.from_numpy, fields))


def sandwich_stds(objective: Likelihood, parameters: Tensor, loadings: Tensor, variances: Tensor) -> Tensor:
    out = np.empty(parameters.shape)
    likelihood.sandwich_stds(_tables(objective.model), _array(parameters), _array(loadings), _array(variances), out)
    return torch.from_numpy(out)


def signature_traces(model: SignatureModel, centre: Tensor, spread: Tensor) -> Tensor:
    out = np.empty(centre.shape[::2])
    likelihood.traces(_tables(model), _array(centre[:, 0]), _array(spread[:, 0]), out)
    return torch.from_numpy(out)


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.numpy(force=True))


@functools.lru_cache(maxsize=64)
def _ranges(layout: Layout, count: int, sector: tuple[float, float]) -> np.ndarray:
    """The lowest and highest parameters [2, P], in which the floor's are still to be set."""
    return torch.cat(layout.bounds(count, [sector], torch.ones(2, 1, dtype=torch.float64, device="cpu"))).numpy()


@cached_tables
def _scan(model: SignatureModel, sector: tuple[float, float]) -> np.ndarray:
    """The rows `aᴴ` [S, N] of the directions in which the residual is read."""
    _, steering = model.rays_inside(sector)
    return _array(steering.mH)


@cached_tables
def _tables(model: SignatureModel) -> likelihood.Model:
    """A line array's `model`, as the kernels take it."""
    rays, to_weights, beam = model.as_few_rays()
    unit = model.half_beamwidth
    widths = (priors.SOFTENING * unit, priors.CLEARANCE * unit, priors.OVERLAP_STD * unit)
    with_floor = np.concatenate([rays.numpy(), np.eye(rays.shape[1])])
    return likelihood.Model(
        np.ascontiguousarray(with_floor.T),
        np.ascontiguousarray(with_floor.conj()),
        np.square(np.abs(rays.numpy())).sum(1),
        _array(to_weights.flatten(2)),
        _array(beam),
        CLOSED_FORMS[model.distribution.name],
        model.layout.per_target,
        MIN_SPREAD**2,
        unit,
        LARGEST_DROP,
        SHORT_STEP * unit,
        (model.distribution.half_width, *widths),
        priors.TAIL_START,
        tuple(gauss_newton.DAMPING),
        gauss_newton.HOPELESS,
    )
