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

# What moves no faster than people walk is taken to be of their size, and what drives, of a car's.
_WALKING_M_PER_S, _DRIVING_M_PER_S = 2.5, 5.0
_PERSON_M, CAR_M = 0.5, 4.5
_WIDTH_SHARE = 0.45
# Scatterers gather at a body's ends, so it is about three of their standard deviations long.
_LENGTH_STDS = 3.0
# A car that stops is still a car: its pace is forgotten over this time, once it has these frames.
_PACE_S, _PACE_FRAMES = 100.0, 8
# Below this speed a heading says little of how a body lies.
_HEADING_M_PER_S = 0.3
# The standard deviation of a body's own range rates that is expected before any is seen.
_USUAL_RATE_STD = 0.05
# The usual spread counts for so many frames' worth of sharp detections, and what was learnt is
# forgotten over so many frames.
_USUAL_FRAMES, _MEMORY_FRAMES = 2.0, 50.0
_SMALLEST = np.array([0.03, 0.01]) ** 2


def update_size(tracks: np.ndarray, step_s: float, largest_m: float) -> None:
    """Update each track's pace, and the length that is usual at that pace.

    A pace is the highest speed of late, less what its error could have made of nothing.
    """
    speeds = slice(RATE, SWEEP + 1)
    squares = (
        tracks["state"][:, speeds] ** 2 - 4 * tracks["covariance"].diagonal(0, 1, 2)[:, speeds]
    )
    before = tracks["pace"] * math.exp(-step_s / _PACE_S) * (tracks["hits"] > _PACE_FRAMES)
    tracks["pace"] = np.maximum(np.sqrt(np.maximum(squares, 0).sum(axis=1)), before)
    tracks["usual_m"] = usual_length_m(tracks["pace"], largest_m)


def usual_length_m(speeds: np.ndarray, largest_m: float) -> np.ndarray:
    usual = np.interp(speeds, (_WALKING_M_PER_S, _DRIVING_M_PER_S), (_PERSON_M, CAR_M))
    return np.minimum(usual, largest_m)


@subroutine
def length_m(track: Record) -> float:
    return _LENGTH_STDS * math.sqrt(expected_spread(track, ALONG_BODY))


@subroutine
def write_outline(shape: np.ndarray, track: Record) -> None:
    """Write (2, 2), along the line of sight and across it: the shape of a body of length one.

    It is E[v v^T] / E|v|^2 with a width, and so is round where the heading is in doubt.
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
    """Add what so much of one entry of a track's `spread` gives a measurement's covariance.

    Only the first `axes` change, which are the measured ones.
    """
    if entry == IN_RATE:
        if axes > RATE:
            covariance[RATE, RATE] += spread
        return
    slopes, shape, std = small_zeros(3, 2), small_zeros(2, 2), math.sqrt(spread)
    slopes[ANGLE, 1], slopes[RANGE, 0] = std / max(track.state[RANGE], NEAREST_M), std
    slopes[RATE, 1] = track.state[SWEEP] * slopes[ANGLE, 1] if axes > RATE else 0.0
    write_outline(shape, track)
    add_transformed(covariance, slopes, shape)


@subroutine
def add_extent(covariance: np.ndarray, track: Record, axes: int) -> None:
    """Add the scatter of a track's detections about its centre to a (3, 3) covariance."""
    for entry in range(2):
        add_spread(covariance, track, entry, expected_spread(track, entry), axes)


@subroutine
def expected_spread(track: Record, entry: int) -> float:
    """Weigh what was learnt against what is usual at the track's pace."""
    spread, weight = track.spread[entry], track.spread_weight[entry]
    usual = _USUAL_RATE_STD if entry == IN_RATE else track.usual_m / _LENGTH_STDS
    usual_weight = _USUAL_FRAMES / (2 * max(usual**2, spread) ** 2)
    return (weight * spread + usual_weight * usual**2) / (weight + usual_weight)


@subroutine
def learn(track: Record, entry: int, score: float, information: float) -> None:
    """Take a step of recursive Fisher scoring, from a frame's score at the expected spread."""
    used = expected_spread(track, entry)
    kept = track.spread_weight[entry] * (1 - 1 / _MEMORY_FRAMES)
    total = kept + information + 1e-12
    spread = (kept * track.spread[entry] + information * used + score) / total
    spread = max(spread, _SMALLEST[entry])
    # Information goes as 1 / spread^2, so frames that took it for smaller counted for too much.
    track.spread[entry], track.spread_weight[entry] = spread, total * min(used / spread, 1.0) ** 2
