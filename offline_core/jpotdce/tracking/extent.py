"""An object's extent: how its scatterers spread about its centre, and how that is learnt.

They are Gaussian about the centre, as in Koch's random matrices ("Bayesian approach to extended
object and cluster tracking using random matrices", 2008), with the long axis along the heading.
"""

import numpy as np

from jpotdce.tracking.state import (
    ANGLE,
    NEAREST_M,
    RANGE,
    RATE,
    SWEEP,
    VELOCITY,
    Tracks,
    diagonal,
    outer,
)

# What moves no faster than people walk is taken to be of their size, and what drives, of a car's.
_SPEEDS_M_PER_S, _LENGTHS_M = (2.5, 5.0), (0.5, 4.5)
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


def pace(tracks: Tracks, mean: np.ndarray, covariance: np.ndarray, step_s: float) -> np.ndarray:
    """Return the highest speed of late, less what its error could have made of nothing."""
    squares = mean[:, VELOCITY] ** 2 - 4 * diagonal(covariance)[:, VELOCITY]
    before = tracks.pace * np.exp(-step_s / _PACE_S) * (tracks.hits > _PACE_FRAMES)
    return np.maximum(np.sqrt(np.maximum(squares, 0).sum(axis=1)), before)


def usual_length_m(speed: np.ndarray) -> np.ndarray:
    return np.interp(speed, _SPEEDS_M_PER_S, _LENGTHS_M)


def share_of_a_car(speed: np.ndarray) -> np.ndarray:
    return usual_length_m(speed) / _LENGTHS_M[1]


def length_m(spread: np.ndarray) -> np.ndarray:
    return _LENGTH_STDS * np.sqrt(spread[:, 0])


def outline(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return (K, 2, 2), along the line of sight and across it: the shape of a body of length one.

    It is E[v v^T] / E|v|^2 with a width, and so is round where the heading is in doubt.
    """
    moment = outer(mean[:, VELOCITY]) + covariance[:, VELOCITY, VELOCITY]
    moment += _HEADING_M_PER_S**2 * np.eye(2)
    moment /= (moment[:, 0, 0] + moment[:, 1, 1])[:, None, None]
    return (1 - _WIDTH_SHARE**2) * moment + _WIDTH_SHARE**2 * np.eye(2)


def bases(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return (K, 2, 3, 3): what one unit of each `spread` adds to a measurement's covariance."""
    arm = np.maximum(mean[:, RANGE], NEAREST_M)
    slopes = np.zeros((len(mean), 3, 2))
    slopes[:, ANGLE, 1], slopes[:, RANGE, 0], slopes[:, RATE, 1] = 1 / arm, 1, mean[:, SWEEP] / arm
    both = np.zeros((len(mean), 2, 3, 3))
    both[:, 0] = slopes @ outline(mean, covariance) @ slopes.swapaxes(1, 2)
    both[:, 1, RATE, RATE] = 1
    return both


def expected_spread(tracks: Tracks) -> np.ndarray:
    """Weigh what was learnt against what is usual at each pace."""
    spread, weight = tracks.spread, tracks.spread_weight
    usual = np.full(spread.shape, _USUAL_RATE_STD**2)
    usual[:, 0] = (usual_length_m(tracks.pace) / _LENGTH_STDS) ** 2
    usual_weight = _USUAL_FRAMES / (2 * np.maximum(usual, spread) ** 2)
    return (weight * spread + usual_weight * usual) / (weight + usual_weight)


def learn(
    spread: np.ndarray,
    weight: np.ndarray,
    used: np.ndarray,
    score: np.ndarray,
    information: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take a step of recursive Fisher scoring, from a frame's score at the spread that was `used`.

    For a variance with basis B, innovation v and its covariance S, the score is
    (v^T S^-1 B S^-1 v - tr(S^-1 B)) / 2 and the information is tr((S^-1 B)^2) / 2.
    """
    kept = weight * (1 - 1 / _MEMORY_FRAMES)
    total = kept + information + 1e-12
    return np.maximum((kept * spread + information * used + score) / total, _SMALLEST), total
