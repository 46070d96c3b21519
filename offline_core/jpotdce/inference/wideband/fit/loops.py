"""The compiled loops that assemble a fit's information and covariances. See `information.py`."""

import numpy as np

from jpotdce.compiled.jit import compiled


@compiled
def add_products(
    time: np.ndarray,
    beams: np.ndarray,
    band: np.ndarray,
    index: np.ndarray,
    slopes: np.ndarray,
    scales: np.ndarray,
    half: np.ndarray,
    cross: np.ndarray,
    stage: int,
) -> None:
    """Add one stage's `J^H W J` to `half` (which with its transpose makes twice the real part),
    and its `E^H W J` to `cross`. `scales` turn each product into its share of a column of J."""
    for block in range(len(time)):
        for i in range(slopes.size):
            in_time, in_beams = time[block, index[0, i]], beams[block, index[1, i]]
            in_band, row = band[block, index[2, i]], half[slopes[i]]
            for k in range(cross.shape[2]):
                product = in_time[k] * in_beams[k] * in_band[k]
                cross[slopes[i], stage, k] += product.conjugate() * scales[i]
            for j in range(i + 1):
                product = in_time[index[0, j]] * in_beams[index[1, j]] * in_band[index[2, j]]
                value = (scales[i].conjugate() * (product * scales[j])).real
                row[slopes[j]] += value if i == j else 2 * value


@compiled
def own_blocks(
    free: np.ndarray,
    inverse: np.ndarray,
    slopes: np.ndarray,
    across: np.ndarray,
    variances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return `Linearisation.covariances`. `across` is the covariance of columns with gains."""
    (count, columns), parts = free.shape, 2 * len(variances)
    size, first = columns + parts, 0
    blocks, given_place = np.zeros((count, size, size)), np.empty((count, parts, parts))
    work, own = np.empty((size, size)), np.empty(columns, np.int64)
    for k in range(count):
        block, total = blocks[k], 0
        for column in range(columns):
            own[total] = column
            total += free[k, column]
        for a in range(parts):
            gain = 2 * (a // 2 * count + k) + a % 2
            for i in range(total):
                block[own[i], columns + a] = block[columns + a, own[i]] = across[first + i, gain]
            for b in range(parts):
                other = 2 * (b // 2 * count + k) + b % 2
                value = variances[a // 2, k] / 2 if a == b else 0.0
                for n in range(len(slopes)):
                    value += slopes[n, gain] * across[n, other]
                block[columns + a, columns + b] = value
        for i in range(total):
            for j in range(total):
                block[own[i], own[j]] = inverse[first + i, first + j]
        first += total

        for i in range(size):
            for j in range(size):
                work[i, j] = block[i, j]
        for n in range(total):  # condition on one column after another
            for i in range(own[n] + 1, size):
                share = work[i, own[n]] / work[own[n], own[n]]
                for j in range(own[n] + 1, size):
                    work[i, j] -= share * work[own[n], j]
        for a in range(parts):
            for b in range(parts):
                given_place[k, a, b] = work[columns + a, columns + b]
    return blocks, given_place
