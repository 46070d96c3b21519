"""The compiled loops that assemble a fit's information and covariances. See `information.py`."""

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.compiled.stack import compiled_in_place

# Added to the information's diagonal, as a share of it: the rounding error of single precision.
_ROUNDING_SHARE = 2e-6


@compiled_in_place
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
    """Add one stage's `J^H W J` to `half`, and its `E^H W J` to `cross`.

    `half` plus its transpose is twice the real part. `time`, `beams` and `band` are the three Gram
    matrices of each block, `index` and `slopes` are as in `_Terms`, and `scales` turn each product
    into its share of a column of J.
    """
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


@compiled_in_place
def complete_model(
    owners: np.ndarray,
    columns: np.ndarray,
    scales: np.ndarray,
    matched: np.ndarray,
    half: np.ndarray,
    deviations: np.ndarray,
    precisions: np.ndarray,
    information: np.ndarray,
    alone: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Complete `information` and `gradient`, which hold only the gains' share, and fill `alone`.

    They get the samples' share from `half` and `matched`, and the prior's from its (K, 8)
    `precisions` and the places' `deviations` from its centres.
    """
    for i in range(owners.size):
        k, column, total = owners[i], columns[i], 0.0
        for j in range(owners.size):
            information[i, j] = half[i, j] + half[j, i] + 2 * information[i, j]
        alone[i] = 2 * half[i, i]
        information[i, i] += _ROUNDING_SHARE * alone[i] + precisions[k, column]
        for s in range(len(matched)):
            total += (scales[s, i].conjugate() * matched[s, column, k]).real
        gradient[i] = 2 * (total - gradient[i]) - precisions[k, column] * deviations[k, column]


@inner_loop
def _dot(these: np.ndarray, those: np.ndarray) -> float:
    total = 0.0
    for n in range(these.size):
        total += these[n] * those[n]
    return total


@compiled_in_place
def own_blocks(
    owners: np.ndarray,
    columns: np.ndarray,
    of_columns: np.ndarray,
    of_gains: np.ndarray,
    inverses: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Fill `blocks`, (K, 8 + 2 S, 8 + 2 S), with the covariance of each one's columns and gains.

    The rows of `of_columns`, (N, N), and of `of_gains`, (S K 2, N), give the errors of the free
    columns, and those that the gains have through them, as mixtures of N independent unit errors.
    The gains also have errors of their own, whose covariances are the (S, K, K) `inverses`.
    """
    count, parts = len(blocks), 2 * len(inverses)
    first_gain, first = blocks.shape[1] - parts, 0
    for k in range(count):
        free = 0
        while first + free < owners.size and owners[first + free] == k:
            free += 1
        for a in range(free + parts):
            part = a - free
            i = columns[first + a] if part < 0 else first_gain + part
            row = of_columns[first + a] if part < 0 else of_gains[_row(part, k, count)]
            for b in range(a + 1):
                j = columns[first + b] if b < free else first_gain + b - free
                other = of_columns[first + b] if b < free else of_gains[_row(b - free, k, count)]
                blocks[k, i, j] = blocks[k, j, i] = _dot(row, other)
            if part >= 0:
                blocks[k, i, i] += inverses[part // 2, k, k].real / 2
        first += free


@inner_loop
def _row(part: int, k: int, count: int) -> int:
    """Return where a stage's real or imaginary `part` of scatterer k's gain lies in (S, K, 2)."""
    return 2 * (part // 2 * count + k) + part % 2


@compiled_in_place
def sweep(blocks: np.ndarray) -> None:
    """Replace each of (K, C, C) covariances by minus its inverse, by Goodnight's sweep operator.

    Rows and columns whose variance is zero are left as they are.
    """
    size = blocks.shape[1]
    for k in range(len(blocks)):
        for n in range(size):
            if blocks[k, n, n] == 0:
                continue
            inverse = 1 / blocks[k, n, n]
            for i in range(size):
                share = blocks[k, i, n] * inverse
                for j in range(size if i != n and share != 0 else 0):
                    if j != n:
                        blocks[k, i, j] -= share * blocks[k, n, j]
            for i in range(size):
                blocks[k, i, n] = blocks[k, n, i] = blocks[k, i, n] * inverse
            blocks[k, n, n] = -inverse


@compiled_in_place
def coupling_shares(grams: np.ndarray, radians: np.ndarray, shares: np.ndarray) -> None:
    """Add to `shares`, (S, K), the diagonal loading that each echo needs for its close neighbours.

    For each other echo it is the square difference of their (K, N) coupled `radians`, weighted by
    the fourth power of their correlation in the (S, K, K) `grams`.
    """
    for k in range(len(radians)):
        for other in range(k):
            difference = 0.0
            for n in range(radians.shape[1]):
                gap = radians[k, n] - radians[other, n]
                difference += gap * gap
            for s in range(len(grams)):
                overlap = grams[s, k, other]
                norms = grams[s, k, k].real * grams[s, other, other].real + 1e-60
                coherence = (overlap.real * overlap.real + overlap.imag * overlap.imag) / norms
                shares[s, k] += coherence * coherence * min(difference, 1.0)
                shares[s, other] += coherence * coherence * min(difference, 1.0)


@compiled_in_place
def add_support(
    mean: np.ndarray,
    covariance: np.ndarray,
    fitted: np.ndarray,
    centres: np.ndarray,
    precisions: np.ndarray,
    column: int,
    values: np.ndarray,
    support: np.ndarray,
) -> None:
    """Add to `support` the log Savage-Dickey ratio at (K, H) `values` of a column.

    That is the posterior's density over the prior's. `fitted` is the posterior's `covariance`
    before it was widened for misfit.
    """
    for k in range(len(mean)):
        precision, variance = precisions[k, column], abs(covariance[k, column, column]) + 1e-300
        sharpness = precision * min(abs(fitted[k, column, column]) / variance, 1.0)
        narrowing = np.log(min(variance * precision, 1.0) + 1e-300)
        for h in range(values.shape[1] if precision > 0 else 0):
            before, after = values[k, h] - centres[k, column], values[k, h] - mean[k, column]
            support[k, h] += (
                sharpness * before * before - after * after / variance - narrowing
            ) / 2


@compiled_in_place
def condition(
    mean: np.ndarray,
    covariance: np.ndarray,
    slopes: np.ndarray,
    errors: np.ndarray,
    chances: np.ndarray,
    across: np.ndarray,
) -> None:
    """Do `Posterior.condition` in place. `across` is scratch space for one row of `mean`."""
    size = mean.shape[1]
    for k in range(len(mean)):
        total = shift = square = variance = 0.0
        for h in range(chances.shape[1]):
            total += chances[k, h]
            shift += chances[k, h] * errors[k, h]
            square += chances[k, h] * errors[k, h] * errors[k, h]
        for i in range(size):
            across[i] = 0
            for j in range(size):
                across[i] += covariance[k, i, j] * slopes[k, j]
            variance += across[i] * slopes[k, i]
        variance = abs(variance) + 1e-150
        change = (square - shift * shift - variance * total) / (variance * variance)
        for i in range(size):
            mean[k, i] += across[i] * (shift / variance)
            for j in range(size):
                covariance[k, i, j] += across[i] * across[j] * change
