"""The FFT stage's kernels: the paper's table Υ summed over every box on its diagonal, and the choice of minima."""

import math

import numpy as np

from fdisac_torch.estimation.kernels.jit import kernel

Array = np.ndarray


@kernel
def box_sums(steering: Array, weight: Array, overlap: Array, gain: Array, out: Array) -> None:
    """`fft._box_sums` of `Re(g g' aᴴ W a' conj(aᴴ a'))` into `out` [B, half-widths, centres].

    `steering` is [N, rays], `weight` [B or 1, N, N], `overlap` [width, rays] and `gain` [B or 1, rays].
    """
    (width, rays), margin = overlap.shape, len(overlap) // 2
    band, product = np.zeros((width, rays)), np.empty_like(steering[0])
    after, before = np.zeros((width, rays)), np.zeros((width, rays))  # running sums along a row, and up a column
    for item in range(len(out)):
        filtered, lit = weight[item % len(weight)] @ steering, gain[item % len(gain)]
        for lag in range(width):
            product[:] = 0
            for antenna in range(len(steering)):
                left, right = filtered[antenna], steering[antenna, lag:]
                for ray in range(rays - lag):
                    product[ray] += np.conj(left[ray]) * right[ray]
            row, further = band[lag], lit[lag:]
            for ray in range(rays - lag):
                row[ray] = (product[ray] * np.conj(overlap[lag, ray])).real * lit[ray] * further[ray]
            if lag:
                up, last_up = before[lag, lag:], before[lag - 1, lag:]
                for ray in range(rays - lag):
                    after[lag, ray], up[ray] = after[lag - 1, ray] + row[ray], last_up[ray] + row[ray]
        total = band[0, margin : rays - margin].copy()
        for half in range(margin + 1):
            if half:
                low, high = band[0, margin - half :], band[0, margin + half :]
                top, side = after[2 * half, margin - half :], before[2 * half - 1, margin + half :]
                for centre in range(len(total)):
                    total[centre] += low[centre] + high[centre] + 2 * (top[centre] + side[centre])
            for centre in range(len(total)):
                out[item, half, centre] = abs(total[centre])


@kernel
def _prominent_peaks(profile: Array, candidates: int, periodic: bool, index: Array, prominence: Array) -> None:
    """`peaks.prominent_peaks` of one `profile` [S], into `index` and `prominence` [count]."""
    size, count, lowest = len(profile), len(index), profile.min()
    shift = int(profile.argmin()) if periodic else 0
    padded, heights = np.full(size + 2, -math.inf), np.full(size, -math.inf)
    for i in range(size):
        padded[i + 1] = profile[(i + shift) % size]
    for i in range(size):
        if padded[i] < padded[i + 1] >= padded[i + 2]:
            heights[i] = padded[i + 1]
    rank, standing = np.full(size, size), np.full(size, -math.inf)
    for place in range(min(size, max(count, candidates))):
        top = int(heights.argmax())
        if heights[top] == -math.inf:
            break
        base, rank[top] = lowest, place
        for step in (-1, 1):
            col, i = heights[top], top + step
            while 0 <= i < size and rank[i] == size:
                col, i = min(col, padded[i + 1]), i + step
            base = max(base, col) if 0 <= i < size else base
        standing[top], heights[top] = heights[top] - base, -math.inf
    for k in range(count):
        top = int(standing.argmax())
        index[k] = ((top if standing[top] > -math.inf else (2 * k + 1) * size // (2 * count)) + shift) % size
        prominence[k], standing[top] = max(standing[top], 0), -math.inf


@kernel
def minima(
    cost: Array, compactness: Array, angles: Array, spreads: Array, clear_peak_db: float, candidates: int, out: Array
) -> None:
    """`find_basins` and `Basins.lowest` of `cost` [B, spreads, angles]. `out` [B, 3, count] ends in the prominence."""
    size, index = len(angles), np.empty(out.shape[2], np.int64)
    step = angles[1] - angles[0] if size > 1 else 1.0
    periodic, reach = size * step > 2 * math.pi - 1e-6, math.ceil(spreads[-1] / step)
    for item in range(len(out)):
        profile = cost[item, 0].copy()
        for row in cost[item]:
            for i in range(size):
                profile[i] = min(profile[i], row[i])
        for i in range(size):
            profile[i] = -5 * math.log10(profile[i])
        _prominent_peaks(profile, candidates, periodic, index, out[item, 2])
        for k, peak in enumerate(index):
            blend, best = min(max(profile[peak] / clear_peak_db, 0.0), 1.0) ** 2, math.inf
            for near in range(peak - reach, peak + reach + 1):
                i, to_own, to_other = near % size if periodic else min(max(near, 0), size - 1), 0.0, math.inf
                for other in range(len(index)):
                    apart = abs(i - index[other])
                    distance = step * (min(apart, size - apart) if periodic else apart)
                    to_own, to_other = (distance, to_other) if other == k else (to_own, min(to_other, distance))
                for j, spread in enumerate(spreads):
                    if to_own <= spread + step / 2 and (to_other > spread or j == 0):
                        share = compactness[item % len(compactness), j, i]
                        # A bound from below spares most of the powers, which are slow.
                        is_near = cost[item, j, i] * max(share, 1 + blend * (1 - 1 / share)) < best
                        value = cost[item, j, i] * share**blend if is_near else math.inf
                        if value < best:
                            best, out[item, 0, k], out[item, 1, k] = value, angles[i], spread
