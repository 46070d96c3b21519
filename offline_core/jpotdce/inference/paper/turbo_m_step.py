"""The paper's M step: gradient ascent on the EM surrogate Q over all angles, by Armijo's rule.

One step size cannot suit both a strong scatterer and a weak one, so each angle's gradient is scaled
by Q's own curvature along it.
"""

import numpy as np

from jpotdce.inference.paper.columns import Columns, squared
from jpotdce.inference.paper.turbo_e_step import Gaussians

_LONGEST_STEP_CELLS = 0.3
# Added to each curvature, per square cell. Less lets empty points chase peaks of the noise.
_LEAST_CURVATURE = 120.0
# Q is more curved than the likelihood that it stands for, so the first try oversteps its peak.
_FIRST_TRY = 1.5
_SUFFICIENT_RISE = 1e-3
_MAX_HALVINGS = 12


def expected_misfit(columns: Columns, gains: Gaussians) -> np.ndarray:
    """Return each channel's `|y - F x|^2 + tr(F V F^H)`."""
    spread = np.sum(gains.variance * columns.energies, axis=1)
    return columns.energy(columns.residual(gains.mean)) + spread


def surrogate(columns: Columns, gains: Gaussians, noise: np.ndarray) -> float:
    """Return Q, but for its constant."""
    return -float(expected_misfit(columns, gains) @ (1 / noise))


def surrogate_gradient(columns: Columns, gains: Gaussians, noise: np.ndarray) -> np.ndarray:
    """Return Q's derivative per cell of each position."""
    pull = gains.mean.conj() * columns.matched_slope(columns.residual(gains.mean))
    return (2 / noise) @ (pull - gains.variance * columns.own_slopes).real


def surrogate_curvature(columns: Columns, gains: Gaussians, noise: np.ndarray) -> np.ndarray:
    """Return Q's second derivative along each position, negated, where the residual is small."""
    return (2 / noise) @ (squared(gains.mean) * columns.slope_energies)


def m_step(columns: Columns, gains: Gaussians, noise: np.ndarray) -> Columns:
    """Return the next grid's columns, each in its old place."""
    data, positions = columns.data, columns.positions
    here, gradient = surrogate(columns, gains, noise), surrogate_gradient(columns, gains, noise)
    step = _FIRST_TRY * gradient / (surrogate_curvature(columns, gains, noise) + _LEAST_CURVATURE)
    step /= np.maximum(np.abs(step) / _LONGEST_STEP_CELLS, 1)
    for _ in range(_MAX_HALVINGS):
        moved = Columns(data, (positions + step).clip(-data.reach, data.reach))
        rise = surrogate(moved, gains, noise) - here
        if rise >= _SUFFICIENT_RISE * gradient @ (moved.positions - positions):
            return moved
        step /= 2
    return columns
