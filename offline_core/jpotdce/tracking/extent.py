"""An object's extent: how its scatterers spread about its centre, and how that is learnt.

They are Gaussian about the centre, as in Koch's random matrices ("Bayesian approach to extended
object and cluster tracking using random matrices", 2008), with the long axis along the heading.
"""

import math

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import small_zeros
from jpotdce.tracking.matrices import add_transformed
from jpotdce.tracking.state import ANGLE, NEAREST_M, RANGE, RATE, SWEEP, Record

# The entries of a track's `spread`.
ALONG_BODY, IN_RATE = range(2)

# What is no faster than the first speed is taken for a person, and from the second on, for a car.
_WALKING_M_PER_S = 2.5
_DRIVING_M_PER_S = 5.0
# Their usual lengths.
_PERSON_M = 0.5
CAR_M = 4.5
# A body's width over its length, as a car's is.
_WIDTH_SHARE = 0.45
# Scatterers gather at a body's ends, so it is about three of their standard deviations long.
_LENGTH_STDS = 3.0
# A car that stops is still a car, so a peak speed is forgotten only over this time.
_PEAK_MEMORY_S = 100.0
# A young track's speed is unreliable, and is not remembered until it has so many detections.
_PEAK_LEAST_HITS = 8
# A speed counts only as far as it exceeds so many standard deviations of its error.
_SPEED_STDS = 2
# Below this speed a heading says little of how a body lies.
_HEADING_M_PER_S = 0.3
# The standard deviation of a body's own range rates that is expected before any is seen.
_USUAL_RATE_STD_M_PER_S = 0.05
# The usual spread is a prior that counts for so many frames' worth of sharp detections.
_USUAL_FRAMES = 2.0
# What was learnt is forgotten over so many frames, since a body's aspect changes.
_MEMORY_FRAMES = 50.0
# The least of each spread, (3 cm)^2 and (1 cm/s)^2, which keeps it a variance.
_LEAST_SPREADS = np.array([0.03, 0.01]) ** 2
# Keeps the information of a track that was never detected from being a divisor of zero.
_LEAST_INFORMATION = 1e-12


def update_size(tracks: np.ndarray, step_s: float, largest_m: float) -> None:
    """Update each track's peak speed, and the length that is usual at that speed.

    The peak speed is the highest of late, less what the velocity's error alone could account for.
    """
    speeds = slice(RATE, SWEEP + 1)
    variances = tracks["covariance"].diagonal(0, 1, 2)[:, speeds]
    squares = tracks["state"][:, speeds] ** 2 - _SPEED_STDS**2 * variances
    kept = math.exp(-step_s / _PEAK_MEMORY_S)
    before = tracks["peak_speed"] * kept * (tracks["hits"] > _PEAK_LEAST_HITS)
    tracks["peak_speed"] = np.maximum(np.sqrt(np.maximum(squares, 0).sum(axis=1)), before)
    tracks["usual_m"] = usual_length_m(tracks["peak_speed"], largest_m)


def usual_length_m(speeds: np.ndarray, largest_m: float) -> np.ndarray:
    """Return the length to expect at each peak speed, from a person's up to a car's."""
    usual = np.interp(speeds, (_WALKING_M_PER_S, _DRIVING_M_PER_S), (_PERSON_M, CAR_M))
    return np.minimum(usual, largest_m)


@subroutine
def length_m(track: Record) -> float:
    """Return a track's length, from the spread of its scatterers along it."""
    return _LENGTH_STDS * math.sqrt(expected_spread(track, ALONG_BODY))


@subroutine
def write_outline(shape: np.ndarray, track: Record) -> None:
    """Write (2, 2), along the line of sight and across it: the shape of a body of length one.

    It is E[v v^T] / E|v|^2 with a width, and so is round where the heading is uncertain.
    """
    state = track.state
    for i in range(2):
        for j in range(2):
            shape[i, j] = state[RATE + i] * state[RATE + j] + track.covariance[RATE + i, RATE + j]
        shape[i, i] += _HEADING_M_PER_S**2
    scale = (1 - _WIDTH_SHARE**2) / (shape[0, 0] + shape[1, 1])
    for i in range(2):
        for j in range(2):
            shape[i, j] *= scale
        shape[i, i] += _WIDTH_SHARE**2


@subroutine
def add_spread(covariance: np.ndarray, track: Record, entry: int, spread: float, axes: int) -> None:
    """Add to a measurement's covariance the scatter from one entry of a track's `spread`.

    `spread` is that entry's variance. Along the body this adds spread J O J^T, where O is the
    outline and J takes metres along and across the line of sight to angle, range and range rate.
    Range rate is left alone unless it is among the first `axes`, which are the measured ones.
    """
    if entry == IN_RATE:
        if axes > RATE:
            covariance[RATE, RATE] += spread
        return
    jacobian, shape, std = small_zeros(3, 2), small_zeros(2, 2), math.sqrt(spread)
    jacobian[ANGLE, 1], jacobian[RANGE, 0] = std / max(track.state[RANGE], NEAREST_M), std
    jacobian[RATE, 1] = track.state[SWEEP] * jacobian[ANGLE, 1] if axes > RATE else 0.0
    write_outline(shape, track)
    add_transformed(covariance, jacobian, shape)


@subroutine
def add_extent(covariance: np.ndarray, track: Record, axes: int) -> None:
    """Add the scatter of a track's detections about its centre to a (3, 3) covariance."""
    for entry in range(2):
        add_spread(covariance, track, entry, expected_spread(track, entry), axes)


@subroutine
def expected_spread(track: Record, entry: int) -> float:
    """Return one entry of a track's spread: what was learnt, shrunk toward the usual value.

    Each is weighted by its Fisher information, which for a variance s is 1 / (2 s^2) a detection.
    """
    spread, weight = track.spread[entry], track.spread_weight[entry]
    usual = _USUAL_RATE_STD_M_PER_S if entry == IN_RATE else track.usual_m / _LENGTH_STDS
    usual_weight = _USUAL_FRAMES / (2 * max(usual**2, spread) ** 2)
    return (weight * spread + usual_weight * usual**2) / (weight + usual_weight)


@subroutine
def learn(track: Record, entry: int, score: float, information: float) -> None:
    """Update one entry of a track's spread by a step of recursive Fisher scoring.

    A frame's `score` and `information` are taken at the expected spread s, so the frame alone says
    s + score / information. That is averaged with the past, each by its information.
    """
    used = expected_spread(track, entry)
    kept = track.spread_weight[entry] * (1 - 1 / _MEMORY_FRAMES)
    total = kept + information + _LEAST_INFORMATION
    spread = (kept * track.spread[entry] + information * used + score) / total
    spread = max(spread, _LEAST_SPREADS[entry])
    # Information goes as 1 / spread^2, so frames that took it for smaller counted for too much.
    track.spread[entry], track.spread_weight[entry] = spread, total * min(used / spread, 1.0) ** 2
