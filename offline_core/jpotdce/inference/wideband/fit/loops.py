"""The compiled loops that assemble a fit's information and covariances. See `information.py`."""

import numpy as np

from jpotdce.compiled.stack import compiled_in_place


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


@compiled_in_place
def own_blocks(
    owners: np.ndarray,
    columns: np.ndarray,
    inverse: np.ndarray,
    slopes: np.ndarray,
    across: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Add to `blocks`, (K, 8 + 2 S, 8 + 2 S), the covariance that the N free columns' errors give.

    `inverse` is their own. `slopes` and `across` are (K, 2 S, N): the gains' slopes by them, and
    the gains' covariance with them.
    """
    parts = slopes.shape[1]
    first_gain = blocks.shape[1] - parts
    for i in range(owners.size):
        k = owners[i]
        for j in range(max(i - first_gain, 0), min(i + first_gain, owners.size)):
            if owners[j] == k:
                blocks[k, columns[i], columns[j]] = inverse[i, j]
        for a in range(parts):
            blocks[k, columns[i], first_gain + a] = across[k, a, i]
            blocks[k, first_gain + a, columns[i]] = across[k, a, i]
    for k in range(len(blocks)):
        for a in range(parts):
            for b in range(parts):
                total = 0.0
                for i in range(owners.size):
                    total += slopes[k, a, i] * across[k, b, i]
                blocks[k, first_gain + a, first_gain + b] += total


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
    """Add to `shares`, (S, K), the square difference of each echo's (K, N) `radians` from those of
    the others, weighted by the fourth power of their correlation in the (S, K, K) `grams`."""
    for k in range(len(radians)):
        for other in range(k):
            difference = 0.0
            for n in range(radians.shape[1]):
                gap = radians[k, n] - radians[other, n]
                difference += gap * gap
            for s in range(len(grams)):
                overlap = grams[s, k, other]
                norms = grams[s, k, k].real * grams[s, other, other].real + 1e-60
                likeness = (overlap.real * overlap.real + overlap.imag * overlap.imag) / norms
                shares[s, k] += likeness * likeness * min(difference, 1.0)
                shares[s, other] += likeness * likeness * min(difference, 1.0)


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
