"""The paper's M step: gradient ascent on the EM surrogate Q over all angles, by Armijo's rule.

One step size cannot suit both a strong scatterer and a weak one, so each angle's gradient is scaled
by Q's own curvature along it.
"""

import numpy as np

from jpotdce.inference.paper.columns import MeasurementMatrix, squared
from jpotdce.inference.paper.turbo_e_step import Gaussians

# A step goes no further than the slope of a response holds.
_LONGEST_STEP_CELLS = 0.3
# Added to each curvature, per square cell. Less lets empty points chase peaks of the noise.
_LEAST_CURVATURE = 120.0
# Q is more curved than the likelihood that it stands for, so the first try oversteps its peak.
_FIRST_TRY_FACTOR = 1.5
# Armijo's constant: a step must gain this share of what the gradient promises.
_SUFFICIENT_RISE = 1e-3
# After so many halvings a step would be too short to matter, and none is taken.
_MAX_HALVINGS = 12


def expected_misfit(columns: MeasurementMatrix, gains: Gaussians) -> np.ndarray:
    """Return each channel's `|y - F x|^2 + tr(F V F^H)`."""
    spread = np.sum(gains.variance * columns.energies, axis=1)
    return columns.energy(columns.residual(gains.mean)) + spread


def surrogate(columns: MeasurementMatrix, gains: Gaussians, noise: np.ndarray) -> float:
    """Return Q, but for its constant."""
    return -float(expected_misfit(columns, gains) @ (1 / noise))


def surrogate_gradient(
    columns: MeasurementMatrix, gains: Gaussians, noise: np.ndarray
) -> np.ndarray:
    """Return Q's derivative per cell of each position."""
    pull = gains.mean.conj() * columns.matched_slope(columns.residual(gains.mean))
    return (2 / noise) @ (pull - gains.variance * columns.own_slopes).real


def surrogate_curvature(
    columns: MeasurementMatrix, gains: Gaussians, noise: np.ndarray
) -> np.ndarray:
    """Return Q's second derivative along each position, negated, where the residual is small."""
    return (2 / noise) @ (squared(gains.mean) * columns.slope_energies)


def m_step(columns: MeasurementMatrix, gains: Gaussians, noise: np.ndarray) -> MeasurementMatrix:
    """Move all grid points one step up Q, and return their columns in the same order."""
    data, positions = columns.data, columns.positions
    here, gradient = surrogate(columns, gains, noise), surrogate_gradient(columns, gains, noise)
    step = (
        _FIRST_TRY_FACTOR
        * gradient
        / (surrogate_curvature(columns, gains, noise) + _LEAST_CURVATURE)
    )
    step /= np.maximum(np.abs(step) / _LONGEST_STEP_CELLS, 1)
    for _ in range(_MAX_HALVINGS):
        moved = MeasurementMatrix(data, (positions + step).clip(-data.reach, data.reach))
        rise = surrogate(moved, gains, noise) - here
        if rise >= _SUFFICIENT_RISE * gradient @ (moved.positions - positions):
            return moved
        step /= 2
    return columns
