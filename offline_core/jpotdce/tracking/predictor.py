"""The predictor: an IMM's mixing and motion, and who is still there.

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

# How often a second the mode of a row gives way to that of a column.
_SWITCH_RATES = np.array([[0.0, 0.01, 0.05], [0.02, 0.0, 0.3], [0.3, 0.7, 0.0]])
# What goes fast accelerates harder: the noise density doubles at this speed.
_BRISK_M_PER_S = 8.0
# A path's length also carries the user's clock. The densities of its acceleration, and of its walk.
_PATH_ACCELERATION, _PATH_WALK = np.array([0.0, 1.0, 100.0]), 0.1


def predict(tracks: np.ndarray, model: Model, step_s: float) -> np.ndarray:
    """Return a copy of the tracks, so much later."""
    later = joined(tracks)
    if step_s:
        _advance(tracks, later, model, float(step_s), _switching(round(abs(step_s), 9)))
    combine_modes(later)
    return later


@compiled_in_place
def _advance(
    tracks: np.ndarray, later: np.ndarray, model: Model, step_s: float, switching: np.ndarray
) -> None:
    elapsed_s = abs(step_s)
    survives = math.exp(-model.death_rate * elapsed_s)
    hides = -math.expm1(-elapsed_s * model.hiding_rate)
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
    """Return the probabilities that the mode of a row becomes that of a column."""
    leaving = _SWITCH_RATES.sum(axis=1, keepdims=True)
    stays = np.exp(-leaving * elapsed_s)
    return stays * np.eye(MODES) + (1 - stays) * _SWITCH_RATES / leaving


@subroutine
def _mix_into(before: Record, track: Record, mode: int, switching: np.ndarray) -> None:
    """Set a mode's probability after the step, and its state given that."""
    origins, total = small_zeros(1, MODES)[0], 0.0
    for old in range(MODES):
        total += before.modes[old] * switching[old, mode]
    for old in range(MODES):
        origins[old] = before.modes[old] * switching[old, mode] / total
    track.modes[mode] = total
    mix(before, origins, track.means[mode], track.covariances[mode])


@subroutine
def _move(mean: np.ndarray, covariance: np.ndarray, mode: int, model: Model, step_s: float) -> None:
    """Take one mode's state through the step: x = f(x) and P = F P F^T + Q."""
    if mode == STILL:
        for speed in (RATE, SWEEP):
            mean[speed] = 0.0
            for i in range(STATES):
                covariance[speed, i] = covariance[i, speed] = 0.0
    slopes, moved = small_zeros(STATES, STATES), small_zeros(STATES, STATES)
    for i in range(STATES):
        slopes[i, i] = 1.0
    across = along = model.acceleration[mode]
    if model.planar:
        across = along = across * (1 + (mean[RATE] ** 2 + mean[SWEEP] ** 2) / _BRISK_M_PER_S**2)
        move_in_plane(mean, step_s, slopes)
        arm_m, walk = max(mean[RANGE], NEAREST_M), 0.0
    else:
        _drift(mean, step_s, slopes)
        arm_m, walk, along = 1.0, _PATH_WALK, _PATH_ACCELERATION[mode]
    add_transformed(moved, slopes, covariance)
    copy_into(covariance, moved)
    _accelerate(covariance, ANGLE, SWEEP, across, step_s, arm_m)
    _accelerate(covariance, RANGE, RATE, along, step_s, 1.0)
    covariance[RANGE, RANGE] += walk * abs(step_s)


@subroutine
def move_in_plane(mean: np.ndarray, step_s: float, slopes: np.ndarray) -> None:
    """Take a state through a straight run, and turn `slopes` from an identity into its Jacobian.

    Seen along the old line of sight the object goes to (r + rate t, sweep t). The line of sight
    turns to that point, and the velocity's two parts turn with it.
    """
    rate, sweep = mean[RATE], mean[SWEEP]
    ahead, aside = max(mean[RANGE] + rate * step_s, 0.0), sweep * step_s
    far, turn = math.hypot(ahead, aside), math.atan2(aside, max(ahead, NEAREST_M))
    cos, sin, arm = math.cos(turn), math.sin(turn), max(far, NEAREST_M)
    mean[ANGLE] += turn
    mean[RANGE], mean[RATE], mean[SWEEP] = far, cos * rate + sin * sweep, cos * sweep - sin * rate

    slopes[ANGLE, RANGE], slopes[RANGE, RANGE] = -sin / arm, cos
    slopes[ANGLE, RATE], slopes[RANGE, RATE] = -sin * step_s / arm, cos * step_s
    slopes[ANGLE, SWEEP], slopes[RANGE, SWEEP] = cos * step_s / arm, sin * step_s
    slopes[RATE, RATE] = slopes[SWEEP, SWEEP] = cos
    slopes[RATE, SWEEP], slopes[SWEEP, RATE] = sin, -sin
    for by in (RANGE, RATE, SWEEP):
        slopes[RATE, by] += mean[SWEEP] * slopes[ANGLE, by]
        slopes[SWEEP, by] -= mean[RATE] * slopes[ANGLE, by]


@subroutine
def _drift(mean: np.ndarray, step_s: float, slopes: np.ndarray) -> None:
    """The same for an angle and a path's length, each at a steady rate of its own."""
    mean[ANGLE] += step_s * mean[SWEEP]
    mean[RANGE] += step_s * mean[RATE]
    slopes[ANGLE, SWEEP] = slopes[RANGE, RATE] = step_s


@subroutine
def _accelerate(
    covariance: np.ndarray, place: int, speed: int, density: float, step_s: float, arm: float
) -> None:
    """Add white acceleration's Q = [[t^3 / 3, t^2 / 2], [t^2 / 2, t]], with places over `arm`."""
    gained, lever = density * abs(step_s), step_s / arm
    covariance[place, place] += gained * lever**2 / 3
    covariance[place, speed] += gained * lever / 2
    covariance[speed, place] += gained * lever / 2
    covariance[speed, speed] += gained
