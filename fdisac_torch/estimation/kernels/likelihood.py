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
# Each call of BLAS copies its matrices and takes a lock that all threads share. So a real product goes to BLAS only if
# it has at least this many rows and this many multiplications.
LEAST_BLAS_ROWS = 16
LEAST_BLAS_PRODUCTS = 2**17


class Model(NamedTuple):
    """A `SignatureModel`, and the numbers of the torch path."""

    rays: Array  # [N, L + N]
    ray_rows: Array  # [L + N, N], the adjoint of `rays`
    traces: Array  # [L]: aᴴ a
    to_weights: Array  # [beams, L, 2n], from a density's series
    beam: Array  # [B or 1], which of those serves each item
    distribution: int
    per_target: int
    point_variance: float
    half_beamwidth: float
    largest_drop: float
    short_step: float  # In radians.
    # The ratio of half-width to spread, and then the softening, the clearance and the standard deviation in radians.
    overlap: tuple[float, float, float, float]
    tail_start: float  # Where the heavy tails of the network's prior begin.
    damping: tuple[float, ...]  # The fields of a `gauss_newton.Damping`.
    hopeless: float


class Objective(NamedTuple):
    """A `Likelihood` without its model."""

    data: Array  # [B, N, N]
    lowest_floor: Array  # [B]
    highest_floor: Array  # [B]
    looks: Array  # [B]
    network: Array  # [B, 5K or 0]: the means, the inverse deviations and the softenings of the network's prior


@kernel
def _series(distribution: int, angle: float, variance: float, orders: int) -> Array:
    """`e^{-jnθ} ψ(nσ)` and its closed-form derivatives in θ and σ², [3, 2n], with real and imaginary parts in turn."""
    series = np.empty((3, 2 * orders))
    spread = math.sqrt(variance)
    turn = 1 + 0j
    step = complex(math.cos(angle), -math.sin(angle))
    edge = 1 + 0j
    edge_step = complex(math.cos(spread), math.sin(spread))
    for n in range(orders):
        squared = n * n * variance
        if distribution == GAUSSIAN:
            taper = math.exp(-squared / 2)
            slope = -n * n / 2 * taper
        elif distribution == LAPLACIAN:
            taper = 1 / (1 + squared / 2)
            slope = -n * n / 2 * taper * taper
        elif squared < 1e-5:  # The closed form loses its digits here, so Taylor's series stands in.
            taper = 1 - squared / 6 + squared * squared / 120
            slope = n * n * (squared / 60 - 1 / 6)
        else:
            taper = edge.imag / (n * spread)
            slope = (edge.real - taper) / (2 * variance)
        series[0, 2 * n] = turn.real * taper
        series[0, 2 * n + 1] = turn.imag * taper
        series[1, 2 * n] = n * turn.imag * taper
        series[1, 2 * n + 1] = -n * turn.real * taper
        series[2, 2 * n] = turn.real * slope
        series[2, 2 * n + 1] = turn.imag * slope
        turn = turn * step
        edge = edge * edge_step
    return series


@kernel
def _times_adjoint(left: Array, right: Array) -> Array:
    """`left @ rightᴴ`, which is `left @ right` wherever the kernels pass a Hermitian `right`.

    A real product that is too small for BLAS is summed in tiles of 4 by 2 entries, which stay in the processor's
    registers. For complex products, such tiles are not reliably faster.
    """
    if np.iscomplexobj(right):
        return left @ np.conj(right).T
    if len(left) >= LEAST_BLAS_ROWS and left.size * len(right) >= LEAST_BLAS_PRODUCTS:
        return left @ right.T
    result = np.empty((len(left), len(right)), left.dtype)
    for i0 in range(0, len(left), 4):
        # At the edge, a tile repeats the last row or column.
        i1 = min(i0 + 1, len(left) - 1)
        i2 = min(i0 + 2, len(left) - 1)
        i3 = min(i0 + 3, len(left) - 1)
        for j0 in range(0, len(right), 2):
            j1 = min(j0 + 1, len(right) - 1)
            s00 = s10 = s20 = s30 = s01 = s11 = s21 = s31 = left.dtype.type(0)
            for k in range(left.shape[1]):
                first = right[j0, k]
                second = right[j1, k]
                s00 += left[i0, k] * first
                s10 += left[i1, k] * first
                s20 += left[i2, k] * first
                s30 += left[i3, k] * first
                s01 += left[i0, k] * second
                s11 += left[i1, k] * second
                s21 += left[i2, k] * second
                s31 += left[i3, k] * second
            result[i0, j0], result[i1, j0], result[i2, j0], result[i3, j0] = s00, s10, s20, s30
            result[i0, j1], result[i1, j1], result[i2, j1], result[i3, j1] = s01, s11, s21, s31
    return result


@kernel
def _weights(model: Model, item: int, point: Array) -> Array:
    """The rays' weights [P + 1, L + N] of each slope of R, and last of R itself: `covariance_and_slopes`."""
    size = len(point)
    rays = len(model.traces)
    count = (len(point) - 1) // model.per_target
    table = model.to_weights[model.beam[item % len(model.beam)]]
    weights = np.zeros((size + 1, model.rays.shape[1]))
    for k in range(count):
        variance = point[2 * count + k] if model.per_target == 3 else model.point_variance
        own = _times_adjoint(_series(model.distribution, point[count + k], variance, table.shape[1] // 2), table)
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
    result = np.empty(matrix.shape[::-1], matrix.dtype)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = np.conj(matrix[i, j])
    return result


@kernel
def _sum_of_outers(columns: Array, weights: Array) -> Array:
    scaled = np.empty_like(columns)
    for i in range(columns.shape[0]):
        for j in range(columns.shape[1]):
            scaled[i, j] = columns[i, j] * weights[j]
    return _times_adjoint(scaled, columns)


@kernel
def _in_basis(whitener: Array, matrix: Array) -> Array:
    """`whitener @ matrixᴴ @ whitenerᴴ`."""
    return _times_adjoint(_times_adjoint(whitener, matrix), whitener)


@kernel
def _square(value: complex) -> float:
    return value.real**2 + value.imag**2


@kernel
def _squared(matrix: Array) -> Array:
    result = np.empty(matrix.shape)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[i, j] = _square(matrix[i, j])
    return result


@kernel
def _inner(left: Array, right: Array) -> Array:
    """The real inner product of each pair of rows."""
    result = np.empty(len(left))
    for i in range(left.shape[0]):
        total = 0.0
        for j in range(left.shape[1]):
            total += (np.conj(left[i, j]) * right[i, j]).real
        result[i] = total
    return result


@kernel
def _whitener(matrix: Array) -> tuple[Array, float]:
    """`C⁻¹` and `log det`, by Cholesky's elimination, which uses `matrix` up. NaN unless it is positive definite."""
    size = len(matrix)
    inverse = np.zeros_like(matrix)
    log_det = 0.0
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
    """The whitener `C⁻¹`, the residual `C⁻¹ (R̂ - R) C⁻ᴴ`, and the likelihood's cost."""
    whitener, cost = _whitener(_sum_of_outers(model.rays, weights[-1]))
    residual = _in_basis(whitener, data)
    for i in range(len(data)):
        cost += residual[i, i].real
        residual[i, i] -= 1
    return whitener, residual, cost if math.isfinite(cost) else math.inf


@kernel
def _curvature(slopes: Array, products: Array) -> Array:
    """`w |Zᴴ Z|² wᵀ` [P, P], given the `products` Zᴴ Z."""
    return _times_adjoint(_times_adjoint(slopes, _squared(products)), slopes)


@kernel
def _linearize(
    model: Model, item: int, point: Array, data: Array, prior: Array, looks: float
) -> tuple[float, Array, Array, float]:
    """`Likelihood.linearize`, with both priors. `prior` holds the fields of a `NetworkPrior` in a row, or nothing."""
    weights = _weights(model, item, point)
    whitener, residual, cost = _whitened(model, weights, data)
    rows = _times_adjoint(model.ray_rows, whitener)  # This is Zᴴ.
    slopes = weights[:-1]
    count = (len(point) - 1) // model.per_target
    descent = slopes @ _inner(rows, _times_adjoint(rows, residual))
    curvature = _curvature(slopes, _times_adjoint(rows, rows))
    scale, softening, clearance, std = model.overlap
    for i in range(count if model.per_target == 3 else 0):
        for k in range(i):
            first = math.sqrt(point[2 * count + i] + softening**2)
            second = math.sqrt(point[2 * count + k] + softening**2)
            apart = (point[count + i] - point[count + k] + math.pi) % (2 * math.pi) - math.pi
            depth = scale * (first + second) + clearance - abs(apart)
            if depth > 0:
                places = (count + i, count + k, 2 * count + i, 2 * count + k)
                weight = 1 / (std**2 * looks)
                by = (-np.sign(apart), np.sign(apart), scale / (2 * first), scale / (2 * second))
                cost += weight * depth**2 / 2
                for a in range(4):
                    descent[places[a]] -= weight * depth * by[a]
                    for b in range(4):
                        curvature[places[a], places[b]] += weight * by[a] * by[b]
    for i in range(2 * count if len(prior) else 0):
        place = count + i
        value = point[place] if i < count else math.sqrt(point[place] + prior[3 * count + i])
        inverse_std = prior[2 * count + i]
        error = inverse_std * ((value - prior[i] + math.pi) % (2 * math.pi) - math.pi) / model.tail_start
        excess = model.tail_start * math.asinh(error)
        slope = inverse_std / math.sqrt(1 + error**2) / (1 if i < count else 2 * value)
        cost += excess**2 / (2 * looks)
        descent[place] -= excess * slope / looks
        curvature[place, place] += slope**2 / looks
    return cost, descent, curvature, _squared(residual).sum()


@kernel
def _damped_step(descent: Array, curvature: Array, point: Array, bounds: Array, damping: float) -> Array:
    """`gauss_newton.damped_step`."""
    scale = np.zeros(len(point))
    system = np.empty_like(curvature)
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
    count = (len(point) - 1) // model.per_target
    moved = np.empty(len(point))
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
def minimize(
    model: Model,
    objective: Objective,
    ranges: Array,
    tolerances: Array,
    goals: Array,
    misfit_tolerance: float,
    iterations: int,
    starts: Array,
) -> tuple[Array, Array, Array, Array]:
    """`gauss_newton.minimize` from `starts` [B, P], with the targets' `ranges` [2, P]. Returns a `Minimum`'s fields."""
    start, good, poor, fall, rise, least, failed_rise, failed_least, trusted, most = model.damping
    points = np.empty_like(starts)
    costs = np.empty(len(starts))
    converged = np.empty(len(starts), np.bool_)
    steps = np.empty(len(starts), np.int64)
    bounds = ranges.copy()
    for item, tolerance in enumerate(tolerances):
        bounds[0, -1] = math.log(objective.lowest_floor[item])
        bounds[1, -1] = math.log(objective.highest_floor[item])
        point = trial = np.minimum(np.maximum(starts[item], bounds[0]), bounds[1])
        cost = math.inf
        misfit = tolerance
        promised = tolerance
        damping = fall * start
        done = False
        iteration = 0
        descent = np.zeros(len(point))
        curvature = np.zeros((len(point), len(point)))
        while not done and iteration < iterations:
            tried = _linearize(model, item, trial, objective.data[item], objective.network[item], objective.looks[item])
            iteration += 1
            ratio = 2 * (cost - tried[0]) / promised
            if ratio > 0:
                point = trial
                cost, descent, curvature, misfit = tried
                damping = damping / fall if ratio > good else max(rise * damping, least) if ratio < poor else damping
            else:
                damping = max(failed_rise * damping, failed_least)
            damping = min(damping, most)
            step = _damped_step(descent, curvature, point, bounds, damping)
            promised = step @ descent
            enough = max(tolerance + misfit * misfit_tolerance, (cost - goals[item]) / model.hopeless)
            done = promised * (1 + min(damping, trusted)) < enough and cost < math.inf
            trial = _moved(model, point, step, bounds)
        count = (len(point) - 1) // model.per_target
        is_short = (np.abs(trial - point)[count : 2 * count] < model.short_step).all()
        if done and promised < tolerance and is_short:
            point = trial
            cost = cost - promised / 2
        for i in range(len(point)):
            points[item, i] = point[i]
        costs[item] = cost
        converged[item] = done
        steps[item] = iteration
    return points, costs, converged, steps


@kernel
def start(model: Model, data: Array, whiteners: Array, least_power: float, points: Array) -> None:
    """`initial_parameters`: the powers and the floor of `points` [B, P], which come with powers of 1 and the noise."""
    for item, point in enumerate(points):
        rays = _times_adjoint(whiteners[item], model.ray_rows)
        weights = _weights(model, item, point)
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
        table = model.to_weights[model.beam[item % len(model.beam)]]
        for k in range(out.shape[1]):
            series = _series(model.distribution, centre[item, k], spread[item, k] ** 2, table.shape[1] // 2)
            out[item, k] = _times_adjoint(series, table)[0] @ model.traces


@kernel
def _deviance(ratio: float) -> float:
    return ratio - 1 - math.log(ratio)


@kernel
def _inverse_root(curvature: Array) -> tuple[Array, float]:
    """A matrix M with `Mᵀ M = H⁻¹`, and `log det H`."""
    size = len(curvature)
    scale = 1 / np.sqrt(np.maximum(np.diag(curvature), 1e-30))
    system = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            system[i, j] = curvature[i, j] * scale[i] * scale[j] + 1e-12 * (i == j)
    root, log_det = _whitener(system)
    return root * scale, log_det - 2 * np.log(scale).sum()


@kernel
def read_residual(
    model: Model,
    data: Array,
    points: Array,
    noise: Array,
    looks: Array,
    scan: Array,
    rule: tuple[float, float],
) -> tuple[Array, Array, Array, Array, Array]:
    """`residual.read_residual` along the rows `aᴴ` of `scan` [S, N]. Returns the fields of a `Residual`."""
    rays_per_ripple, lowest_ratio = rule
    count = (points.shape[1] - 1) // model.per_target
    misfits, peak_gains, gap_gains = np.empty((3, len(points)))
    gap_places = np.empty(len(points), np.int64)
    target_gains = np.empty((len(points), count))
    for item in range(len(points)):
        weights = _weights(model, item, points[item])
        whitener, residual, _ = _whitened(model, weights, data[item])
        rays = _times_adjoint(whitener, model.ray_rows)
        beams = _times_adjoint(scan, whitener)
        filters = _times_adjoint(beams, _adjoint(whitener))
        response = _inner(beams, beams)
        ripples = _inner(beams, _times_adjoint(beams, residual))
        passed_noise = _inner(filters, filters)
        floor = math.exp(points[item, -1])
        on_sum = on_weight = off_sum = off_weight = peak = 0.0
        gaps = np.empty(len(response))
        for ray, gain in enumerate(response):
            ripple = ripples[ray] / gain if gain > 0 else 0.0
            signal = min(max(1 - noise[item] * passed_noise[ray] / gain, 0), 1)
            on_sum += signal**2 * 2 * _deviance(max(1 + ripple, lowest_ratio))
            on_weight += signal**2
            off_sum += (1 - signal**2) * ripple**2
            off_weight += 1 - signal**2
            peak = max(peak, ripple)
            gaps[ray] = ripple * min(max(1 - floor * passed_noise[ray] / gain, 0), 1)
        for k in range(count):
            target = _sum_of_outers(rays, weights[k])
            total = np.trace(target).real
            squares = max(_squared(target).sum(), 1e-300)
            target_gains[item, k] = total**2 / squares * _deviance(1 / (1 - min(squares / total, 1 - 1e-9)))
        misfit = max(on_sum / (on_weight + rays_per_ripple), off_sum / (off_weight + rays_per_ripple))
        misfits[item] = looks[item] * misfit
        peak_gains[item] = _deviance(1 + peak)
        gap_gains[item] = _deviance(1 + min(max(gaps.min(), lowest_ratio - 1), 0))
        gap_places[item] = gaps.argmin()
    return misfits, peak_gains, gap_gains, gap_places, target_gains


@kernel
def sandwich_stds(model: Model, points: Array, loadings: Array, variances: Array, out: Array) -> None:
    """`uncertainty.sandwich_stds` into `out` [B, P].

    Between two rays, `W (R + loading · I) W` gives `aᴴ W a' + loading · aᴴ W² a'`.
    """
    for item in range(len(points)):
        weights = _weights(model, item, points[item])
        slopes = weights[:-1]
        whitener, _ = _whitener(_sum_of_outers(model.rays, weights[-1]))
        rows = _times_adjoint(model.ray_rows, whitener)
        products = _times_adjoint(rows, rows)
        filters = _times_adjoint(rows, _adjoint(whitener))  # These rows are each `aᴴ W`.
        filter_products = _times_adjoint(filters, filters)
        of_whole, of_signal = variances[item]
        whole_loading, signal_loading = loadings[item]
        ray_variances = np.empty(products.shape)
        for i in range(len(products)):
            for j in range(len(products)):
                whole = products[i, j] + whole_loading * filter_products[i, j]
                signal = products[i, j] + signal_loading * filter_products[i, j]
                ray_variances[i, j] = of_whole * _square(whole) + of_signal * _square(signal)
        root, _ = _inverse_root(_curvature(slopes, products))
        responses = root.T @ root @ slopes
        for i, variance in enumerate(_inner(responses, _times_adjoint(responses, ray_variances))):
            out[item, i] = math.sqrt(abs(variance))


@kernel
def _real_rows(matrix: Array, out: Array) -> None:
    """A Hermitian matrix as N² real numbers, with the same sum of squares for each pair of mirrored entries."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            out[i * size + j] = matrix[i, j].real + matrix[i, j].imag


@kernel
def _linear_fit(jacobian: Array, weighted: Array, residual: Array) -> tuple[Array, Array, float]:
    """Least squares, for a `jacobian` [P, N²] that is `weighted` by the precision of each entry of the `residual`.

    Returns the squares [N²] that are left, and the `_inverse_root` of the curvature.
    """
    root, log_det = _inverse_root(_times_adjoint(weighted, jacobian))
    return (residual - (root @ (weighted @ residual)) @ root @ jacobian) ** 2, root, log_det


@kernel
def _faded_deviances(
    jacobian: Array, residual: Array, unseen: Array, patterns: Array, typical: float, excess: Array
) -> Array:
    """`−2 log p` [M, G] under the variances `1 + pattern · excess`, for `patterns` [M, N²] and `excess` [G].

    η is fitted under the first pattern and the `typical` excess.
    """
    size = round(math.sqrt(len(residual)))
    precision = 1 / (1 + patterns[0] * typical)
    weighted = np.empty_like(jacobian)
    for row in range(len(jacobian)):
        for entry in range(len(residual)):
            weighted[row, entry] = jacobian[row, entry] * precision[entry]
    left, root, log_det = _linear_fit(jacobian, weighted, residual)
    leverage = _inner((root.T @ root @ weighted).T, jacobian.T)
    deviances = np.zeros((len(patterns), len(excess)))
    constant = log_det
    for i in range(size):
        for j in range(i + 1):  # Mirrored entries have the same variance.
            entry = i * size + j
            mirror = j * size + i
            share = 0.5 if i == j else 1.0
            squares = share * (left[entry] + left[mirror] + unseen[entry] + unseen[mirror])
            absorbed = share * (leverage[entry] + leverage[mirror])
            constant -= absorbed * math.log(precision[entry])
            for m in range(len(patterns)):
                for g in range(len(excess)):
                    variance = 1 + patterns[m, entry] * excess[g]
                    deviances[m, g] += squares / variance + (2 * share - absorbed) * math.log(variance)
    return deviances + constant


@kernel
def _patterns(shares: Array, beams: Array) -> Array:
    """`fading._patterns` [patterns, N²], for `shares` [K, N] and `beams` [K]."""
    count, size = shares.shape
    share = shares.sum(0)
    all_beams = beams.sum()
    patterns = np.zeros((2, size * size))
    for i in range(size):
        for j in range(size):
            patterns[0, i * size + j] = share[i] * share[j] / all_beams
            for k in range(count):
                patterns[1, i * size + j] += shares[k, i] * shares[k, j] / beams[k]
    return patterns[: 1 if count == 1 else 2]  # For a lone target, the two patterns are the same.


@kernel
def fading_log_odds(
    model: Model,
    data: Array,
    unseen: Array,
    points: Array,
    all_snapshots: Array,
    excess: Array,
    typical: float,
    out: Array,
    out_beams: Array,
) -> None:
    """`fading.fading_log_odds` into `out` [B, G] and `out_beams` [B]."""
    size = data.shape[1]
    count = (points.shape[1] - 1) // model.per_target
    for item in range(len(points)):
        snapshots = all_snapshots[item]
        weights = _weights(model, item, points[item])
        covariance = _sum_of_outers(model.rays, weights[-1])
        if not np.isfinite(covariance).all():
            continue
        values, vectors = np.linalg.eigh(covariance)
        whitener = _adjoint(vectors / np.sqrt(np.maximum(values, 1e-30)))
        rays = _times_adjoint(whitener, model.ray_rows)

        jacobian = np.empty((points.shape[1], size * size))
        shares = np.empty((count, size))
        beams = np.empty(count)
        for row in range(len(jacobian)):
            slope = _sum_of_outers(rays, weights[row])
            _real_rows(slope, jacobian[row])
            if row < count:
                power = weights[row, : len(model.traces)] @ model.traces
                beams[row] = power**2 / (values @ _squared(slope) @ values)
                for i in range(size):
                    shares[row, i] = max(slope[i, i].real, 0.0)
        out_beams[item] = beams.sum()
        residual = np.empty(size * size)
        _real_rows(_in_basis(whitener, data[item] - covariance), residual)
        residual *= math.sqrt(snapshots)
        skew = snapshots * _squared(_in_basis(whitener, unseen[item])).ravel()

        patterns = snapshots * _patterns(shares, beams)
        left, _, log_det = _linear_fit(jacobian, jacobian, residual)
        independent = left.sum() + skew.sum() + log_det
        faded = _faded_deviances(jacobian, residual, skew, patterns, typical, excess[item])
        for g in range(faded.shape[1]):
            # With a single pattern, the first and the last are the same.
            out[item, g] = np.logaddexp(-faded[0, g] / 2, -faded[-1, g] / 2) + independent / 2 - math.log(2)
