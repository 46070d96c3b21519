"""The Gauss-Newton matrix of a fit, and the covariances that follow from it.

Its parameters are the scatterers' free columns, and then each stage's gains: real, and imaginary.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from jpotdce.inference.wideband.echo.points import COLUMNS

# Of the diagonal: what single precision leaves in doubt.
_ROUNDING = 2e-6
# Keeps the gain of an echo that no pilot lights from being anything at all.
_GAIN_PRECISION = 1e-3


class Information:
    """`2 Re(J^H C^-1 J)` plus the prior's precision.

    Args:
        grams: each stage's, of the slopes of the free columns and then of the K echoes.
        gains: (K, S), by which those slopes are scaled.
        precisions: (K, 8), of the prior. A column of no precision is not free.
    """

    def __init__(self, grams: list[np.ndarray], gains: np.ndarray, precisions: np.ndarray) -> None:
        self.gains, self._free = gains, precisions > 0
        owners, count = np.nonzero(self._free)[0], len(gains)
        slopes, place = owners.size, slice(owners.size)
        self.matrix = matrix = np.zeros((slopes + 2 * gains.size,) * 2)
        for s, gram in enumerate(grams):
            scale = np.concatenate([-2j * np.pi * gains[owners, s], np.ones(count)]).astype(
                gram.dtype
            )
            gram = gram * scale * (2 * scale.conj()[:, None])
            own = slice(slopes + 2 * count * s, slopes + 2 * count * (s + 1))
            across = np.concatenate([gram[:, slopes:], 1j * gram[:, slopes:]], axis=1)
            matrix[place, place] += gram[place, place].real
            matrix[place, own], matrix[own, place] = across[place].real, across[place].real.T
            matrix[own, own] = np.concatenate([across[slopes:].real, across[slopes:].imag])
        diagonal = np.einsum("ii->i", matrix)
        diagonal *= 1 + _ROUNDING
        diagonal += np.concatenate(
            [precisions[self._free], np.full(2 * gains.size, _GAIN_PRECISION)]
        )

    @cached_property
    def covariances(self) -> np.ndarray:
        """(K, 8 + 2 S, 8 + 2 S): of each one's columns and gains, whatever the others do."""
        free, size = self._free, len(self.matrix)
        index = np.full((len(free), COLUMNS + 2 * self.gains.shape[1]), size)
        index[:, :COLUMNS][free] = np.arange(np.count_nonzero(free))
        index[:, COLUMNS:].T.flat[:] = np.arange(np.count_nonzero(free), size)
        inverse = np.zeros((size + 1, size + 1))
        inverse[:size, :size] = _inverse(self.matrix)
        return inverse[index[:, :, None], index[:, None]]

    @cached_property
    def gain_precisions(self) -> np.ndarray:
        """(K, 2 S, 2 S): of each one's gains at its own place, were the others to move."""
        covariances = self.covariances.copy()
        np.einsum("kii->ki", covariances)[:, :COLUMNS] += ~self._free
        return np.linalg.inv(covariances)[:, COLUMNS:, COLUMNS:]


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """By Cholesky's factor, which is thrice as fast, unless rounding has made it indefinite."""
    factor, failed = lapack.dpotrf(matrix, lower=True) if matrix.size else (matrix, True)
    if failed:
        return np.linalg.inv(matrix)
    half, _ = lapack.dtrtri(factor, lower=True)
    return half.T @ half
