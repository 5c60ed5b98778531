"""The FFT stage's kernel: the band of the paper's table Υ, summed over every box on its diagonal."""

import numpy as np

from fdisac_torch.estimation.kernels.jit import kernel

Array = np.ndarray


@kernel
def box_sums(first: int, last: int, steering: Array, weight: Array, overlap: Array, gain: Array, out: Array) -> None:
    """`fft._box_sums` of `Re(g g' aᴴ W a' conj(aᴴ a'))` into `out` [B, half-widths, centres].

    `steering` is [N, rays], `weight` [B or 1, N, N], `overlap` [width, rays] and `gain` [B or 1, rays].
    """
    (width, rays), margin = overlap.shape, len(overlap) // 2
    band, product = np.zeros((width, rays)), np.empty_like(steering[0])
    after, before = np.zeros((width, rays)), np.zeros((width, rays))  # running sums along a row, and up a column
    for item in range(first, last):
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
