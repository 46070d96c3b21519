"""The predictor: the interacting multiple model (IMM) filter's mixing and motion, and survival.

Blom and Bar-Shalom, "The interacting multiple model algorithm for systems with Markovian switching
coefficients", 1988. Existence is Markov chain two of Musicki, Evans and Stankovic, "Integrated
probabilistic data association", 1994.
"""

import math
from functools import lru_cache

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place, small_zeros
from jpotdce.tracking.matrices import add_transformed, copy_into
from jpotdce.tracking.state import (
    ANGLE,
    MODES,
    NEAREST_M,
    RANGE,
    RATE,
    STATES,
    STILL,
    SWEEP,
    Model,
    Record,
    combine_modes,
    joined,
    mix,
)

# The rate at which the mode of a row gives way to that of a column: still, steady, manoeuvring.
# So a manoeuvre lasts about 1 s, a steady run 3 s and a standstill 17 s.
_SWITCH_RATES_HZ = np.array([[0.0, 0.01, 0.05], [0.02, 0.0, 0.3], [0.3, 0.7, 0.0]])
# What goes fast accelerates harder: the noise density doubles at this speed.
_BRISK_M_PER_S = 8.0
# In each mode, the spectral density of the acceleration of a path's length.
_PATH_ACCELERATION_M2_PER_S3 = np.array([0.0, 1.0, 100.0])
# That length also carries the user's clock, which makes a random walk of this density.
_PATH_WALK_M2_PER_S = 0.1
# Steps are rounded to nanoseconds, so that equal ones share a cached transition matrix.
_STEP_DECIMALS = 9


def predict(tracks: np.ndarray, model: Model, step_s: float) -> np.ndarray:
    """Return a copy of the tracks, predicted `step_s` ahead. The step may be negative."""
    later = joined(tracks)
    if step_s:
        _advance(
            tracks, later, model, float(step_s), _switching(round(abs(step_s), _STEP_DECIMALS))
        )
    combine_modes(later)
    return later


@compiled_in_place
def _advance(
    tracks: np.ndarray, later: np.ndarray, model: Model, step_s: float, switching: np.ndarray
) -> None:
    """Write the IMM prediction of `tracks` into their copy `later`, and predict their existence.

    Existence is a Markov chain over visible, hidden and gone, with the model's rates.
    """
    elapsed_s = abs(step_s)
    survives = math.exp(-model.death_rate_hz * elapsed_s)
    hides = -math.expm1(-elapsed_s * model.hiding_rate_hz)
    returns = -math.expm1(-elapsed_s / model.hidden_s)
    for k in range(len(tracks)):
        before, track = tracks[k], later[k]
        for mode in range(MODES):
            _mix_into(before, track, mode, switching)
            _move(track.means[mode], track.covariances[mode], mode, model, step_s)
        change = returns * before.hidden - hides * before.visible
        track.visible = survives * (before.visible + change)
        track.hidden = survives * (before.hidden - change)


@lru_cache(maxsize=16)
def _switching(elapsed_s: float) -> np.ndarray:
    """Return the modes' transition matrix over this time, from a row's mode to a column's."""
    leaving = _SWITCH_RATES_HZ.sum(axis=1, keepdims=True)
    stays = np.exp(-leaving * elapsed_s)
    return stays * np.eye(MODES) + (1 - stays) * _SWITCH_RATES_HZ / leaving


@subroutine
def _mix_into(before: Record, track: Record, mode: int, switching: np.ndarray) -> None:
    """Do the IMM's mixing for one mode j: set its predicted probability and its starting state.

    With T the transition matrix, mu_j = sum(mu_i T_ij), and the old modes mix by mu_i T_ij / mu_j.
    """
    origins, total = small_zeros(1, MODES)[0], 0.0
    for old in range(MODES):
        total += before.modes[old] * switching[old, mode]
    for old in range(MODES):
        origins[old] = before.modes[old] * switching[old, mode] / total
    track.modes[mode] = total
    mix(before, origins, track.means[mode], track.covariances[mode])


@subroutine
def _move(mean: np.ndarray, covariance: np.ndarray, mode: int, model: Model, step_s: float) -> None:
    """Predict one mode's state as an extended Kalman filter does: x = f(x), P = F P F^T + Q."""
    if mode == STILL:
        for speed in (RATE, SWEEP):
            mean[speed] = 0.0
            for i in range(STATES):
                covariance[speed, i] = covariance[i, speed] = 0.0
    jacobian, moved = small_zeros(STATES, STATES), small_zeros(STATES, STATES)
    for i in range(STATES):
        jacobian[i, i] = 1.0
    across = along = model.acceleration[mode]
    if model.planar:
        across = along = across * (1 + (mean[RATE] ** 2 + mean[SWEEP] ** 2) / _BRISK_M_PER_S**2)
        move_in_plane(mean, step_s, jacobian)
        arm_m, walk = max(mean[RANGE], NEAREST_M), 0.0
    else:
        _drift(mean, step_s, jacobian)
        arm_m, walk, along = 1.0, _PATH_WALK_M2_PER_S, _PATH_ACCELERATION_M2_PER_S3[mode]
    add_transformed(moved, jacobian, covariance)
    copy_into(covariance, moved)
    _accelerate(covariance, ANGLE, SWEEP, across, step_s, arm_m)
    _accelerate(covariance, RANGE, RATE, along, step_s, 1.0)
    covariance[RANGE, RANGE] += walk * abs(step_s)


@subroutine
def move_in_plane(mean: np.ndarray, step_s: float, jacobian: np.ndarray) -> None:
    """Move a polar state at constant velocity, and turn `jacobian` from an identity into F.

    Seen along the old line of sight the object goes to (r + rate t, sweep t). The line of sight
    turns to that point, and the velocity's two parts turn with it.
    """
    rate, sweep = mean[RATE], mean[SWEEP]
    ahead, aside = max(mean[RANGE] + rate * step_s, 0.0), sweep * step_s
    range_m, turn = math.hypot(ahead, aside), math.atan2(aside, max(ahead, NEAREST_M))
    cos, sin, arm = math.cos(turn), math.sin(turn), max(range_m, NEAREST_M)
    mean[ANGLE] += turn
    mean[RANGE], mean[RATE], mean[SWEEP] = (
        range_m,
        cos * rate + sin * sweep,
        cos * sweep - sin * rate,
    )

    jacobian[ANGLE, RANGE], jacobian[RANGE, RANGE] = -sin / arm, cos
    jacobian[ANGLE, RATE], jacobian[RANGE, RATE] = -sin * step_s / arm, cos * step_s
    jacobian[ANGLE, SWEEP], jacobian[RANGE, SWEEP] = cos * step_s / arm, sin * step_s
    jacobian[RATE, RATE] = jacobian[SWEEP, SWEEP] = cos
    jacobian[RATE, SWEEP], jacobian[SWEEP, RATE] = sin, -sin
    for by in (RANGE, RATE, SWEEP):
        jacobian[RATE, by] += mean[SWEEP] * jacobian[ANGLE, by]
        jacobian[SWEEP, by] -= mean[RATE] * jacobian[ANGLE, by]


@subroutine
def _drift(mean: np.ndarray, step_s: float, jacobian: np.ndarray) -> None:
    """Move an angle and a range, each at its own rate, and turn an identity `jacobian` into F."""
    mean[ANGLE] += step_s * mean[SWEEP]
    mean[RANGE] += step_s * mean[RATE]
    jacobian[ANGLE, SWEEP] = jacobian[RANGE, RATE] = step_s


@subroutine
def _accelerate(
    covariance: np.ndarray, place: int, speed: int, density: float, step_s: float, arm: float
) -> None:
    """Add the process noise of white acceleration to one pair of a place and its speed.

    Q = density [[t^3 / 3, t^2 / 2], [t^2 / 2, t]], with the place divided by `arm`. That is the
    range where metres across the line of sight must become radians, and otherwise one.
    """
    gained, lever = density * abs(step_s), step_s / arm
    covariance[place, place] += gained * lever**2 / 3
    covariance[place, speed] += gained * lever / 2
    covariance[speed, place] += gained * lever / 2
    covariance[speed, speed] += gained
