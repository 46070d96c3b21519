"""The predictor: an IMM's mixing and motion, and who is still there.

Blom and Bar-Shalom, "The interacting multiple model algorithm for systems with Markovian switching
coefficients", 1988. Existence is Markov chain two of Musicki, Evans and Stankovic, "Integrated
probabilistic data association", 1994.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from jpotdce.tracking.state import (
    ALIAS,
    ANGLE,
    NEAREST_M,
    RANGE,
    RATE,
    STILL,
    SWEEP,
    Model,
    Tracks,
    outer,
)

# How often a second the mode of a row gives way to that of a column.
_SWITCH_RATES = np.array([[0.0, 0.01, 0.05], [0.02, 0.0, 0.3], [0.3, 0.7, 0.0]])
# What goes fast accelerates harder: the noise density doubles at this speed.
_BRISK_M_PER_S = 8.0
# A path's length also carries the user's clock. The densities of its acceleration, and of its walk.
_PATH_ACCELERATION, _PATH_WALK = np.array([0.0, 1.0, 100.0]), 0.1


def predict(tracks: Tracks, model: Model, step_s: float) -> Tracks:
    if not len(tracks) or not step_s:
        return tracks
    step_s = round(step_s, 9)  # so that a steady frame rate finds its matrices made
    elapsed_s = abs(step_s)
    modes, means, covariances = _mixed(tracks, elapsed_s)
    halt = np.array([1.0, 1.0, 0.0, 0.0, 1.0])
    means[:, STILL] *= halt
    covariances[:, STILL] *= outer(halt)
    means, slopes, noise = (move_in_plane if model.planar else _drift)(means, model, step_s)
    covariances = slopes @ covariances @ slopes.swapaxes(-1, -2).copy() + noise

    survives = np.exp(-model.death_rate * elapsed_s)
    hides, returns = -np.expm1(-elapsed_s * np.array([model.hiding_rate, 1 / model.hidden_s]))
    change = returns * tracks.hidden - hides * tracks.visible
    visible, hidden = survives * (tracks.visible + change), survives * (tracks.hidden - change)
    return replace(
        tracks, modes=modes, means=means, covariances=covariances, visible=visible, hidden=hidden
    )


@lru_cache(maxsize=16)
def _switching(elapsed_s: float) -> np.ndarray:
    leaving = _SWITCH_RATES.sum(axis=1, keepdims=True)
    stays = np.exp(-leaving * elapsed_s)
    return (1 - stays) * _SWITCH_RATES / leaving + stays * np.eye(3)


def _mixed(tracks: Tracks, elapsed_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each mode's probability after the step, and its state given that."""
    joint = tracks.modes[:, None] * _switching(elapsed_s).T
    modes = joint.sum(axis=2)
    origins = joint / modes[:, :, None]
    offsets = tracks.means - tracks.means[:, :1]  # small, so that their squares lose no digits
    shift = origins @ offsets
    squares = (tracks.covariances + outer(offsets)).reshape(len(tracks), 3, -1)
    covariances = (origins @ squares).reshape(tracks.covariances.shape) - outer(shift)
    return modes, tracks.means[:, :1] + shift, covariances


def move_in_plane(
    means: np.ndarray, model: Model, step_s: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return states after a straight run, their Jacobians, and the white acceleration's noise.

    Seen along the old line of sight the object goes to (r + rate t, sweep t). The line of sight
    turns to that point, and the velocity's two parts turn with it.
    """
    rate, sweep = means[..., RATE], means[..., SWEEP]
    ahead, aside = np.maximum(means[..., RANGE] + rate * step_s, 0), sweep * step_s
    far, turn = np.hypot(ahead, aside), np.arctan2(aside, np.maximum(ahead, NEAREST_M))
    cos, sin, arm = np.cos(turn), np.sin(turn), np.maximum(far, NEAREST_M)
    moved = means.copy()
    moved[..., ANGLE] += turn
    moved[..., RANGE] = far
    moved[..., RATE], moved[..., SWEEP] = cos * rate + sin * sweep, cos * sweep - sin * rate

    # By the old range, rate and sweep: the slopes of the turn, and of the new range.
    by, run = slice(RANGE, SWEEP + 1), np.array([[1, step_s, 0], [0, 0, step_s]])
    turning = (cos[..., None] * run[1] - sin[..., None] * run[0]) / arm[..., None]
    slopes = np.zeros((*means.shape, 5))
    slopes[..., ANGLE, ANGLE] = slopes[..., ALIAS, ALIAS] = 1
    slopes[..., ANGLE, by] = turning
    slopes[..., RANGE, by] = cos[..., None] * run[0] + sin[..., None] * run[1]
    slopes[..., RATE, RATE] = slopes[..., SWEEP, SWEEP] = cos
    slopes[..., RATE, SWEEP], slopes[..., SWEEP, RATE] = sin, -sin
    slopes[..., RATE, by] += moved[..., SWEEP, None] * turning
    slopes[..., SWEEP, by] -= moved[..., RATE, None] * turning

    density = np.array(model.acceleration) * (1 + (rate**2 + sweep**2) / _BRISK_M_PER_S**2)
    noise = density[..., None, None] * sum(_white_acceleration(step_s))
    noise[..., ANGLE, :] /= arm[..., None]
    noise[..., :, ANGLE] /= arm[..., None]
    return moved, slopes, noise


def _drift(
    means: np.ndarray, model: Model, step_s: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for an angle and a path's length, each at a steady rate of its own."""
    slopes = np.eye(5)
    slopes[ANGLE, SWEEP] = slopes[RANGE, RATE] = step_s
    across, along = _white_acceleration(step_s)
    noise = np.multiply.outer(model.acceleration, across)
    noise += np.multiply.outer(_PATH_ACCELERATION, along)
    noise[:, RANGE, RANGE] += _PATH_WALK * abs(step_s)
    return means @ slopes.T, slopes, noise


@lru_cache(maxsize=16)
def _white_acceleration(step_s: float) -> np.ndarray:
    """Return Q = [[t^3 / 3, t^2 / 2], [t^2 / 2, t]] across the line of sight, and along it."""
    noise, elapsed_s = np.zeros((2, 5, 5)), abs(step_s)
    for each, place, speed in zip(noise, (ANGLE, RANGE), (SWEEP, RATE)):
        each[place, place], each[speed, speed] = elapsed_s**3 / 3, elapsed_s
        each[place, speed] = each[speed, place] = elapsed_s * step_s / 2
    return noise
