"""Algebra on matrices of at most five rows, for which a call to BLAS costs more than the work."""

import numpy as np

from jpotdce.compiled.jit import subroutine


@subroutine
def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left @ right.T`."""
    result = np.zeros((len(left), len(right)))
    for i in range(len(left)):
        for j in range(len(right)):
            for k in range(left.shape[1]):
                result[i, j] += left[i, k] * right[j, k]
    return result


@subroutine
def transformed(matrix: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return `matrix @ covariance @ matrix.T`."""
    return product(matrix, product(matrix, covariance))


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
    return max(abs(determinant), 1e-300)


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
