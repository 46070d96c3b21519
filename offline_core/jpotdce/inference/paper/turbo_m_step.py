"""The paper's M step: gradient ascent on the EM surrogate Q over all angles, by Armijo's rule."""

import numpy as np

from jpotdce.inference.measurements import Measurements
from jpotdce.inference.paper.columns import Columns, channel_columns
from jpotdce.inference.paper.turbo_e_step import Gaussians

_LONGEST_STEP_CELLS = 0.4
_SUFFICIENT_RISE = 1e-3
_MAX_HALVINGS = 30


def expected_misfit(columns: list[Columns], gains: Gaussians) -> np.ndarray:
    """Return each channel's `|y - F x|^2 + tr(F V F^H)`."""
    return np.array(
        [
            np.linalg.norm(channel.residual(mean)) ** 2 + variance @ channel.energies()
            for channel, mean, variance in zip(columns, *gains)
        ]
    )


def surrogate(columns: list[Columns], gains: Gaussians, noise: np.ndarray) -> float:
    """Return Q, but for its constant."""
    return -float(np.sum(expected_misfit(columns, gains) / noise))


def surrogate_gradient(columns: list[Columns], gains: Gaussians, noise: np.ndarray) -> np.ndarray:
    """Return Q's derivative per cell of each position."""
    slopes = [
        mean.conj() * channel.matched_slope(channel.residual(mean))
        - variance * channel.own_slopes()
        for channel, mean, variance in zip(columns, *gains)
    ]
    return (2 / noise) @ np.real(slopes)


def m_step(
    data: Measurements,
    positions: np.ndarray,
    columns: list[Columns],
    gains: Gaussians,
    noise: np.ndarray,
) -> np.ndarray:
    """Return the next grid, in rising order."""
    gradient = surrogate_gradient(columns, gains, noise)
    if not gradient.any():
        return positions
    here, step = surrogate(columns, gains, noise), _LONGEST_STEP_CELLS / np.abs(gradient).max()
    for _ in range(_MAX_HALVINGS):
        moved = np.clip(positions + step * gradient, -data.reach, data.reach)
        rise = surrogate(channel_columns(data, moved), gains, noise) - here
        if rise >= _SUFFICIENT_RISE * gradient @ (moved - positions):
            return np.sort(moved)
        step /= 2
    return positions
