"""The likelihood's kernels. All are in one file, since Numba's cache does not see a change in another.

Every matrix of the model is `Σ w_l a_l a_lᴴ` over a few rays, of which the last N are the unit vectors of the floor.
With `R = C Cᴴ` and `z_l = C⁻¹ a_l`, the trace `tr(M W M' W)` of two such matrices is `wᵀ |Zᴴ Z|² w'`.
"""

import math
from typing import NamedTuple

import numpy as np

from fdisac_torch.estimation.kernels.jit import kernel

Array = np.ndarray
UNIFORM, GAUSSIAN, LAPLACIAN = range(3)


class Model(NamedTuple):
    """A `SignatureModel`, and the numbers of the torch path."""

    rays: Array  # [N, L + N]
    traces: Array  # [L]: aᴴ a
    to_weights: Array  # [B or 1, L, 2n], from a density's series
    distribution: int
    per_target: int
    point_variance: float
    half_beamwidth: float
    largest_drop: float
    overlap: tuple[float, float, float, float]  # half-width over spread, then softening, clearance and std in radians
    damping: tuple[float, ...]  # a `gauss_newton.Damping`


@kernel
def _series(distribution: int, angle: float, variance: float, orders: int) -> Array:
    """`e^{-jnθ} ψ(nσ)` and its closed-form derivatives in θ and σ², [3, 2n]."""
    series, spread = np.empty((3, 2 * orders)), math.sqrt(variance)
    turn, step = 1 + 0j, complex(math.cos(angle), -math.sin(angle))
    edge, edge_step = 1 + 0j, complex(math.cos(spread), math.sin(spread))
    for n in range(orders):
        squared = n * n * variance
        if distribution == GAUSSIAN:
            taper = math.exp(-squared / 2)
            slope = -n * n / 2 * taper
        elif distribution == LAPLACIAN:
            taper = 1 / (1 + squared / 2)
            slope = -n * n / 2 * taper * taper
        elif squared < 1e-5:  # Taylor's series, where the closed form loses its digits
            taper, slope = 1 - squared / 6 + squared * squared / 120, n * n * (squared / 60 - 1 / 6)
        else:
            taper = edge.imag / (n * spread)
            slope = (edge.real - taper) / (2 * variance)
        series[0, n], series[0, orders + n] = turn.real * taper, turn.imag * taper
        series[1, n], series[1, orders + n] = n * turn.imag * taper, -n * turn.real * taper
        series[2, n], series[2, orders + n] = turn.real * slope, turn.imag * slope
        turn, edge = turn * step, edge * edge_step
    return series


@kernel
def _three_rows(rows: Array, table: Array) -> Array:
    """`rows @ table.T`. For so few rows, BLAS spends its time on copying the table."""
    result = np.empty((3, len(table)))
    for i in range(len(table)):
        first = second = third = 0.0
        for j in range(table.shape[1]):
            first += rows[0, j] * table[i, j]
            second += rows[1, j] * table[i, j]
            third += rows[2, j] * table[i, j]
        result[0, i], result[1, i], result[2, i] = first, second, third
    return result


@kernel
def _weights(model: Model, item: int, point: Array) -> Array:
    """The rays' weights [P + 1, L + N] of each slope of R, and last of R itself: `covariance_and_slopes`."""
    size, rays, count = len(point), len(model.traces), (len(point) - 1) // model.per_target
    table, weights = model.to_weights[item % len(model.to_weights)], np.zeros((size + 1, model.rays.shape[1]))
    for k in range(count):
        variance = point[2 * count + k] if model.per_target == 3 else model.point_variance
        own = _three_rows(_series(model.distribution, point[count + k], variance, table.shape[1] // 2), table)
        for ray in range(rays):
            own[0, ray] -= model.point_variance * own[2, ray]
        traces = own @ model.traces
        scale = math.exp(point[k]) / traces[0]
        for row in range(model.per_target):
            rescaling = traces[row] / traces[0] if row else 0.0
            for ray in range(rays):
                weights[row * count + k, ray] = scale * (own[row, ray] - rescaling * own[0, ray])
        for ray in range(rays):
            weights[size, ray] += weights[k, ray]
    for ray in range(rays, weights.shape[1]):
        weights[size - 1, ray] = weights[size, ray] = math.exp(point[-1])
    return weights


@kernel
def _adjoint(matrix: Array) -> Array:
    result = np.empty_like(matrix)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[i, j] = np.conj(matrix[i, j])
    return result.T


@kernel
def _sum_of_outers(columns: Array, weights: Array) -> Array:
    scaled = np.empty_like(columns)
    for i in range(columns.shape[0]):
        for j in range(columns.shape[1]):
            scaled[i, j] = np.conj(columns[i, j]) * weights[j]
    return columns @ scaled.T


@kernel
def _squared(matrix: Array) -> Array:
    result = np.empty(matrix.shape)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[i, j] = matrix[i, j].real ** 2 + matrix[i, j].imag ** 2
    return result


@kernel
def _inner(left: Array, right: Array) -> Array:
    """The real inner product of each pair of columns."""
    result = np.zeros(left.shape[1])
    for i in range(left.shape[0]):
        for j in range(left.shape[1]):
            result[j] += (np.conj(left[i, j]) * right[i, j]).real
    return result


@kernel
def _whitener(matrix: Array) -> tuple[Array, float]:
    """`C⁻¹` and `log det`, by Cholesky's elimination, which uses `matrix` up. NaN unless it is positive definite."""
    size, inverse, log_det = len(matrix), np.zeros_like(matrix), 0.0
    for i in range(size):
        inverse[i, i] = 1
    for i in range(size):
        pivot = matrix[i, i].real
        log_det += np.log(pivot)
        for row in range(i + 1, size):
            share = matrix[row, i] / pivot
            for j in range(size):
                matrix[row, j] -= share * matrix[i, j]
                inverse[row, j] -= share * inverse[i, j]
        root = 1 / np.sqrt(pivot)
        for j in range(size):
            inverse[i, j] *= root
    return inverse, log_det


@kernel
def _whitened(model: Model, weights: Array, data: Array) -> tuple[Array, Array, float]:
    """Z [N, L + N], whose last columns are `C⁻¹`, the residual `C⁻¹ (R̂ - R) C⁻ᴴ`, and the likelihood's cost."""
    whitener, cost = _whitener(_sum_of_outers(model.rays, weights[-1]))
    residual = whitener @ data @ _adjoint(whitener)
    for i in range(len(data)):
        cost += residual[i, i].real
        residual[i, i] -= 1
    return whitener @ model.rays, residual, cost if math.isfinite(cost) else math.inf


@kernel
def _curvature(slopes: Array, rays: Array) -> Array:
    """`w |Zᴴ Z|² wᵀ` [P, P]."""
    gram, result = _adjoint(rays) @ rays, np.zeros((len(slopes), len(slopes)))
    for i in range(len(gram)):
        for b in range(len(slopes)):
            total = 0.0
            for j in range(len(gram)):
                total += (gram[i, j].real ** 2 + gram[i, j].imag ** 2) * slopes[b, j]
            for a in range(len(slopes)):
                result[a, b] += slopes[a, i] * total
    return result


@kernel
def _linearize(model: Model, item: int, point: Array, data: Array, looks: float) -> tuple[float, Array, Array, float]:
    """`Likelihood.linearize`, with `overlap_residuals`."""
    weights = _weights(model, item, point)
    rays, residual, cost = _whitened(model, weights, data)
    slopes, count = weights[:-1], (len(point) - 1) // model.per_target
    descent, curvature = slopes @ _inner(rays, residual @ rays), _curvature(slopes, rays)
    scale, softening, clearance, std = model.overlap
    for i in range(count if model.per_target == 3 else 0):
        for k in range(i):
            first = math.sqrt(point[2 * count + i] + softening**2)
            second = math.sqrt(point[2 * count + k] + softening**2)
            apart = (point[count + i] - point[count + k] + math.pi) % (2 * math.pi) - math.pi
            depth = scale * (first + second) + clearance - abs(apart)
            if depth > 0:
                places, weight = (count + i, count + k, 2 * count + i, 2 * count + k), 1 / (std**2 * looks)
                by = (-np.sign(apart), np.sign(apart), scale / (2 * first), scale / (2 * second))
                cost += weight * depth**2 / 2
                for a in range(4):
                    descent[places[a]] -= weight * depth * by[a]
                    for b in range(4):
                        curvature[places[a], places[b]] += weight * by[a] * by[b]
    return cost, descent, curvature, _squared(residual).sum()


@kernel
def _damped_step(descent: Array, curvature: Array, point: Array, bounds: Array, damping: float) -> Array:
    """`gauss_newton.damped_step`."""
    scale, system = np.zeros(len(point)), np.empty_like(curvature)
    for i in range(len(point)):
        if not (point[i] <= bounds[0, i] if descent[i] < 0 else point[i] >= bounds[1, i]):
            scale[i] = 1 / np.sqrt(max(curvature[i, i], 1e-30))
    for i in range(len(point)):
        for j in range(len(point)):
            system[i, j] = 1 + 1e-12 + damping if i == j else curvature[i, j] * scale[i] * scale[j]
    whitener, log_det = _whitener(system)
    return (whitener @ (descent * scale)) @ whitener * scale if math.isfinite(log_det) else np.zeros(len(point))


@kernel
def _moved(model: Model, point: Array, step: Array, bounds: Array) -> Array:
    """`TrustRegion`, and then the bounds."""
    count, moved = (len(point) - 1) // model.per_target, np.empty(len(point))
    for i in range(len(point)):
        if i < count or i == len(point) - 1:
            value = point[i] + math.log1p(max(step[i], 1 / model.largest_drop - 1))
        else:
            spread = math.sqrt(point[2 * count + i % count] if model.per_target == 3 else model.point_variance)
            reach = spread / 2 + model.half_beamwidth
            if i < 2 * count:
                value = point[i] + min(max(step[i], -reach), reach)
            else:
                value = min(point[i] + step[i], (spread + reach) ** 2)
        moved[i] = min(max(value, bounds[0, i]), bounds[1, i])
    return moved


@kernel
def minimize(model: Model, data: Array, bounds: Array, limits: Array, points: Array, ends: Array) -> None:
    """`gauss_newton.minimize` of `points` [B, P], in place, within `bounds` [B, 2, P].

    `limits` [B, 4] are the looks, both tolerances and the most iterations. `ends` [B, 3] gets the cost, whether the
    item converged, and its iterations.
    """
    start, good, poor, fall, rise, least, failed_rise, failed_least, trusted, most = model.damping
    for item in range(len(points)):
        looks, tolerance, misfit_tolerance, iterations = limits[item]
        point = trial = points[item].copy()
        cost, misfit, promised, damping, done, iteration = math.inf, tolerance, tolerance, fall * start, False, 0
        descent, curvature = np.zeros(len(point)), np.zeros((len(point), len(point)))
        while not done and iteration < iterations:
            tried, iteration = _linearize(model, item, trial, data[item], looks), iteration + 1
            ratio = 2 * (cost - tried[0]) / promised
            if ratio > 0:
                point, (cost, descent, curvature, misfit) = trial, tried
                damping = damping / fall if ratio > good else max(rise * damping, least) if ratio < poor else damping
            else:
                damping = max(failed_rise * damping, failed_least)
            damping = min(damping, most)
            step = _damped_step(descent, curvature, point, bounds[item], damping)
            promised = step @ descent
            done = promised * (1 + min(damping, trusted)) < tolerance + misfit * misfit_tolerance and cost < math.inf
            trial = _moved(model, point, step, bounds[item])
        if done and promised < tolerance:
            point, cost = trial, cost - promised / 2
        for i in range(len(point)):
            points[item, i] = point[i]
        ends[item, 0], ends[item, 1], ends[item, 2] = cost, done, iteration


@kernel
def start(model: Model, data: Array, whiteners: Array, least_power: float, points: Array) -> None:
    """`likelihood_start`: the powers and the floor of `points` [B, P], which come with powers of 1 and the noise."""
    for item, point in enumerate(points):
        rays, weights = whiteners[item] @ model.rays, _weights(model, item, point)
        powers = np.empty((len(point) - 1) // model.per_target)
        for k in range(len(powers)):
            powers[k] = max(1 / np.linalg.eigvalsh(_sum_of_outers(rays, weights[k]))[-1], least_power)
        for k in range(len(powers)):
            point[k] = math.log(powers[k] * max(len(rays) * (1 - math.exp(point[-1])) / powers.sum(), 1))
        residual = _whitened(model, _weights(model, item, point), data[item])[1]
        excess = np.trace(residual).real / len(residual)
        if excess > 0:
            point[-1] += math.log1p(excess)


@kernel
def traces(model: Model, centre: Array, spread: Array, out: Array) -> None:
    """`tr Ψ` into `out`. All three are [B, K]."""
    for item in range(len(out)):
        table = model.to_weights[item % len(model.to_weights)]
        for k in range(out.shape[1]):
            series = _series(model.distribution, centre[item, k], spread[item, k] ** 2, table.shape[1] // 2)
            out[item, k] = _three_rows(series, table)[0] @ model.traces


@kernel
def _deviance(ratio: float) -> float:
    return ratio - 1 - math.log(ratio)


@kernel
def evidence(
    model: Model, data: Array, points: Array, known: Array, scan: Array, rule: Array, out: tuple[Array, ...]
) -> None:
    """`uncertainty.evidence` along the steering `scan` [N, S], into the fields of an `Evidence`.

    `known` [B, 5] has both loads, the snapshots, the looks, and whether the signal may have faded. `rule` is a
    `uncertainty.Rule`.
    """
    prior_residuals, prior_looks, rays_per_residual, lowest_ratio = rule
    stds, signal_looks, misfit, point_gain, gap_gain, weakest_gain = out
    size, floor = points.shape[1], len(model.traces)
    for item in range(len(points)):
        weights, (snapshots, looks, maybe_faded) = _weights(model, item, points[item]), known[item, 2:]
        rays, residual, _ = _whitened(model, weights, data[item])
        slopes, adjoint, loaded = weights[:-1], _adjoint(rays), np.empty((size + 2, weights.shape[1]))
        for row in range(size + 2):
            for ray in range(weights.shape[1]):
                extra = known[item, row - size] if row >= size and ray >= floor else 0.0
                loaded[row, ray] = weights[min(row, size), ray] + extra
        curvature = _curvature(slopes, rays)
        scale, system = 1 / np.sqrt(np.maximum(np.diag(curvature), 1e-30)), np.empty((size, size))
        for i in range(size):
            for j in range(size):
                system[i, j] = curvature[i, j] * scale[i] * scale[j] + 1e-12 * (i == j)
        root = _whitener(system)[0] * scale  # of the curvature's inverse

        beams = np.ascontiguousarray(rays[:, floor:]) @ scan
        response, ripples = _inner(beams, beams), _inner(beams, residual @ beams)
        shares = loaded @ _squared(adjoint @ beams)
        absorbed = root @ shares[:size]
        fitted, sums, gap = _inner(absorbed, absorbed), np.zeros(6), 0.0
        for ray, gain in enumerate(response):
            total, signal, ripple = shares[size, ray] / gain, shares[size + 1, ray] / gain, ripples[ray] / gain
            unfitted, focus = min(max(1 - fitted[ray] / gain**2, 0), 1), signal**2 / rays_per_residual
            sums[0] += focus * (ripple**2 - unfitted * total**2 / snapshots)
            sums[1] += focus * unfitted * signal**2
            on = min(signal**2, 1)
            sums[2], sums[3] = sums[2] + on * 2 * _deviance(max(1 + ripple, lowest_ratio)), sums[3] + on
            sums[4], sums[5] = sums[4] + (1 - on) * ripple**2, sums[5] + 1 - on
            point_gain[item, ray] = _deviance(1 + ripple) if ripple > 0 else 0
            gap = min(gap, ripple * min(max(signal, 0), 1))
        signal_looks[item] = (sums[1] + prior_residuals) / (max(sums[0], 0) + prior_residuals / prior_looks)
        misfit[item] = looks * max(sums[2] / (sums[3] + rays_per_residual), sums[4] / (sums[5] + rays_per_residual))
        gap_gain[item], weakest_gain[item] = _deviance(1 + max(gap, lowest_ratio - 1)), math.inf

        responses, energies, variances = root.T @ root @ slopes, slopes @ _inner(rays, rays), np.zeros(size)
        for i, share in enumerate((1 / snapshots, maybe_faded / signal_looks[item])):
            between = _squared(adjoint @ (_sum_of_outers(rays, loaded[size + i]) @ rays))
            variances += share * np.diag(responses @ between @ responses.T)
        for i in range(size):
            stds[item, i] = math.sqrt(abs(variances[i]))
        for k in range((size - 1) // model.per_target):
            squares = max(curvature[k, k], 1e-300)
            gain = energies[k] ** 2 / squares * _deviance(1 / (1 - min(squares / energies[k], 1 - 1e-9)))
            weakest_gain[item] = min(weakest_gain[item], gain)


@kernel
def residual_norms(model: Model, data: Array, unseen: Array, points: Array, out: Array) -> None:
    """`fading.residual_norms` into `out` [B, 4]. `unseen` is zero where all is visible."""
    for item in range(len(points)):
        rays, residual, _ = _whitened(model, _weights(model, item, points[item]), data[item])
        whitener = np.ascontiguousarray(rays[:, len(model.traces) :])
        signal = _sum_of_outers(whitener, np.full(len(whitener), -math.exp(points[item, -1])))
        out[item, 2] = 0
        for i in range(len(signal)):
            signal[i, i] += 1
            out[item, 2] += signal[i, i].real
        skew = whitener @ unseen[item] @ _adjoint(whitener)
        out[item, 0] = _squared(residual).sum() + _squared(skew).sum()
        out[item, 1] = _inner(signal @ residual, residual @ signal).sum() + _inner(signal @ skew, skew @ signal).sum()
        out[item, 3] = _squared(signal).sum()
