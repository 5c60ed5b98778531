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
    width, rays = overlap.shape
    margin = len(overlap) // 2
    band = np.zeros((width, rays))
    product = np.empty_like(steering[0])
    # These are running sums along a row, and up a column.
    after = np.zeros((width, rays))
    before = np.zeros((width, rays))
    for item in range(len(out)):
        filtered = weight[item % len(weight)] @ steering
        lit = gain[item % len(gain)]
        for lag in range(width):
            product[:] = 0
            for antenna in range(len(steering)):
                left = filtered[antenna]
                right = steering[antenna, lag:]
                for ray in range(rays - lag):
                    product[ray] += np.conj(left[ray]) * right[ray]
            row = band[lag]
            further = lit[lag:]
            for ray in range(rays - lag):
                row[ray] = (product[ray] * np.conj(overlap[lag, ray])).real * lit[ray] * further[ray]
            if lag:
                up = before[lag, lag:]
                last_up = before[lag - 1, lag:]
                for ray in range(rays - lag):
                    after[lag, ray] = after[lag - 1, ray] + row[ray]
                    up[ray] = last_up[ray] + row[ray]
        total = band[0, margin : rays - margin].copy()
        for half in range(margin + 1):
            if half:
                low = band[0, margin - half :]
                high = band[0, margin + half :]
                top = after[2 * half, margin - half :]
                side = before[2 * half - 1, margin + half :]
                for centre in range(len(total)):
                    total[centre] += low[centre] + high[centre] + 2 * (top[centre] + side[centre])
            for centre in range(len(total)):
                out[item, half, centre] = abs(total[centre])


@kernel
def _prominent_peaks(profile: Array, candidates: int, periodic: bool, index: Array, prominence: Array) -> None:
    """`peaks.prominent_peaks` of one `profile` [S], into `index` and `prominence` [count]."""
    size = len(profile)
    count = len(index)
    lowest = profile.min()
    shift = int(profile.argmin()) if periodic else 0
    padded = np.full(size + 2, -math.inf)
    heights = np.full(size, -math.inf)
    for i in range(size):
        padded[i + 1] = profile[(i + shift) % size]
    for i in range(size):
        if padded[i] < padded[i + 1] >= padded[i + 2]:
            heights[i] = padded[i + 1]
    rank = np.full(size, size)
    standing = np.full(size, -math.inf)
    for place in range(min(size, max(count, candidates))):
        top = int(heights.argmax())
        if heights[top] == -math.inf:
            break
        base = lowest
        rank[top] = place
        for step in (-1, 1):
            col = heights[top]
            i = top + step
            while 0 <= i < size and rank[i] == size:
                col = min(col, padded[i + 1])
                i = i + step
            base = max(base, col) if 0 <= i < size else base
        standing[top] = heights[top] - base
        heights[top] = -math.inf
    for k in range(count):
        top = int(standing.argmax())
        index[k] = ((top if standing[top] > -math.inf else (2 * k + 1) * size // (2 * count)) + shift) % size
        prominence[k] = max(standing[top], 0)
        standing[top] = -math.inf


@kernel
def minima(
    cost: Array, compactness: Array, angles: Array, spreads: Array, clear_peak_db: float, candidates: int, out: Array
) -> None:
    """`find_basins` and `Basins.lowest` of `cost` [B, spreads, angles]. `out` [B, 3, count] ends in the prominence."""
    size = len(angles)
    index = np.empty(out.shape[2], np.int64)
    step = angles[1] - angles[0] if size > 1 else 1.0
    periodic = size * step > 2 * math.pi - 1e-6
    reach = math.ceil(spreads[-1] / step)
    for item in range(len(out)):
        profile = cost[item, 0].copy()
        for row in cost[item]:
            for i in range(size):
                profile[i] = min(profile[i], row[i])
        for i in range(size):
            profile[i] = -5 * math.log10(profile[i])
        _prominent_peaks(profile, candidates, periodic, index, out[item, 2])
        for k, peak in enumerate(index):
            blend = min(max(profile[peak] / clear_peak_db, 0.0), 1.0) ** 2
            best = math.inf
            for near in range(peak - reach, peak + reach + 1):
                i = near % size if periodic else min(max(near, 0), size - 1)
                to_own = 0.0
                to_other = math.inf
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
                            best = value
                            out[item, 0, k] = angles[i]
                            out[item, 1, k] = spread
