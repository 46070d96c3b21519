"""Module A: the linear MMSE estimate of the gains, and the messages that it sends to module B."""

import numpy as np

from jpotdce.jit import inner_loop, subroutine

# A posterior no tighter than its prior would give a negative extrinsic variance.
_LEAST_INFORMATION = 1e-9


@subroutine
def lmmse(
    gram: np.ndarray, matched: np.ndarray, prior_mean: np.ndarray, prior_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior mean and covariance, given `F^H F / noise` and `F^H y / noise`."""
    size = matched.size
    mean = np.zeros(size, np.complex128)
    precision = gram.copy()
    if size == 0:
        return mean, precision
    for k in range(size):
        precision[k, k] += 1 / prior_variance[k] + 1e-13 * gram[k, k].real
    covariance = np.ascontiguousarray(np.linalg.inv(precision))
    for j in range(size):
        information = matched[j] + prior_mean[j] * (1 / prior_variance[j])
        for k in range(size):
            mean[k] += covariance[k, j] * information
    return mean, covariance


@inner_loop
def extrinsic(
    mean: complex, variance: float, prior_mean: complex, prior_variance: float
) -> tuple[complex, float]:
    """Divide a Gaussian prior out of a Gaussian posterior."""
    precision = max(1 / variance - 1 / prior_variance, _LEAST_INFORMATION / variance)
    return prior_mean + (mean - prior_mean) * (1 / (variance * precision)), 1 / precision
