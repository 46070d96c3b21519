"""Module A: the linear MMSE estimate of the gains, and the messages that it sends to module B."""

import numpy as np

from jpotdce.compiled.jit import inner_loop, kernel, subroutine
from jpotdce.compiled.shortcuts import WITHIN_TURNS
from jpotdce.compiled.simd import add_scaled

# A posterior no tighter than its prior would give a negative extrinsic variance.
_LEAST_INFORMATION_SHARE = 1e-9
# Added to the Gram matrix's diagonal, so that two points at one place leave it invertible.
_ROUNDING_SHARE = 1e-13


@kernel(WITHIN_TURNS)
def invert(matrix: np.ndarray) -> float:
    """Invert a positive definite matrix in place, and return the logarithm of its determinant.

    Gauss-Jordan elimination, which needs no pivoting here. The matrices are so small that calling
    LAPACK would take longer.
    """
    log_determinant = 0.0
    for k in range(len(matrix)):
        pivot, matrix[k, k] = abs(matrix[k, k].real) + 1e-300, 1
        log_determinant += np.log(pivot)
        for j in range(len(matrix)):
            matrix[k, j] *= 1 / pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = -matrix[i, k], 0
                add_scaled(matrix[i], factor, matrix[k])
    return log_determinant


@subroutine
def lmmse(
    gram: np.ndarray, matched: np.ndarray, prior_mean: np.ndarray, prior_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the posterior mean, the covariance and the logarithm of its determinant.

    `gram` is `F^H F / noise`, and `matched` is `F^H y / noise`.
    """
    size = matched.size
    covariance, information = gram.copy(), matched.copy()
    for k in range(size):
        covariance[k, k] += 1 / prior_variance[k] + _ROUNDING_SHARE * gram[k, k].real
        information[k] += prior_mean[k] * (1 / prior_variance[k])
    log_determinant = -invert(covariance)
    mean = np.zeros(size, np.complex128)
    for k in range(size):
        for j in range(size):
            mean[k] += covariance[k, j] * information[j]
    return mean, covariance, log_determinant


@inner_loop
def extrinsic(
    mean: complex, variance: float, prior_mean: complex, prior_variance: float
) -> tuple[complex, float]:
    """Divide a Gaussian prior out of a Gaussian posterior."""
    precision = max(1 / variance - 1 / prior_variance, _LEAST_INFORMATION_SHARE / variance)
    return prior_mean + (mean - prior_mean) * (1 / (variance * precision)), 1 / precision
