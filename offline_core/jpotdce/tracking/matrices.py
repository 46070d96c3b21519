"""Algebra on matrices of at most five rows, for which a call to BLAS costs more than the work."""

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import small_zeros
from jpotdce.tracking.state import TINY


@subroutine
def add_product(total: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Add `left @ right.T`."""
    for i in range(len(left)):
        for j in range(len(right)):
            for k in range(left.shape[1]):
                total[i, j] += left[i, k] * right[j, k]


@subroutine
def add_transformed(total: np.ndarray, matrix: np.ndarray, covariance: np.ndarray) -> None:
    """Add `matrix @ covariance @ matrix.T`."""
    half = small_zeros(len(matrix), len(covariance))
    add_product(half, matrix, covariance)
    add_product(total, matrix, half)


@subroutine
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(target)):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@subroutine
def invert(covariance: np.ndarray) -> float:
    """Invert a positive definite matrix in place, by Gauss-Jordan, and return its determinant."""
    size, determinant = len(covariance), 1.0
    for k in range(size):
        pivot, covariance[k, k] = covariance[k, k], 1.0
        determinant *= pivot
        for j in range(size):
            covariance[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor, covariance[i, k] = covariance[i, k], 0.0
                for j in range(size):
                    covariance[i, j] -= factor * covariance[k, j]
    return max(abs(determinant), TINY)


@subroutine
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@subroutine
def quadratic(matrix: np.ndarray, vector: np.ndarray) -> float:
    """Return `vector @ matrix @ vector`."""
    total = 0.0
    for i in range(len(vector)):
        for j in range(len(vector)):
            total += vector[i] * matrix[i, j] * vector[j]
    return total
