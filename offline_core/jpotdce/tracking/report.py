"""From the filter's polar states to what others read: tracks, and the next frame's prior."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place, small_zeros
from jpotdce.model.prior import UNMEASURED, Prior
from jpotdce.tracking.extent import ALONG_BODY, add_extent, add_spread, expected_spread, length_m
from jpotdce.tracking.matrices import add_transformed, copy_into
from jpotdce.tracking.state import ANGLE, RANGE, RATE, STATES, SWEEP, Record
from jpotdce.tracking.travel import will_stay

# A confirmed track is reported while it is likelier than not.
_REPORTED = 0.5
# Scatterers lie unevenly on a body, and no number of frames averages that out. Their centroid is
# taken to be off its centre by this share of their variance.
_OFF_CENTRE = 0.05
# Less likely tracks would lower no estimator's threshold.
_LEAST_PRIOR = 0.002
# Clutter's velocity is known exactly, and a covariance must still have an inverse.
_LEAST_COVARIANCE = 5e-7 * np.eye(4)


@dataclass(eq=False)
class Track:
    """An object that is followed from frame to frame. x is ahead, and y is toward element 0.

    Attributes:
        id: its number, from 1. None is used twice.
        probability: that it exists.
        angle_deg, std_deg: its direction, and the standard deviation of that.
        age_s: the time since it was first seen.
        still: whether it has yet to travel from where it was first seen. It may sway or spin.
        users: those whose uplink has a path by way of it.
        range_m, range_rate_m_per_s: of its centre. These and the rest are None without subcarriers.
        x_m, y_m, vx_m_per_s, vy_m_per_s: its centre and velocity.
        covariance: (4, 4), of the errors of those four.
        extent_m: its length, as far as its scatterers show it.
        unseen_s: the time since its last detection.
    """

    id: int
    probability: float
    angle_deg: float
    std_deg: float
    age_s: float
    still: bool
    users: tuple[int, ...]
    range_m: float | None = None
    range_rate_m_per_s: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    vx_m_per_s: float | None = None
    vy_m_per_s: float | None = None
    covariance: np.ndarray | None = field(default=None, repr=False)
    extent_m: float | None = None
    unseen_s: float = 0.0


def described(track: Track) -> dict[str, Any]:
    """Return a track as a frame record has it."""
    covariance = None if track.covariance is None else track.covariance.tolist()
    return vars(track) | {"users": list(track.users), "covariance": covariance}


def listed(
    tracks: np.ndarray, planar: bool, time_s: float, users: dict[int, set[int]]
) -> list[Track]:
    """Return the confirmed tracks by rising id. `users` has those of each common scatterer."""
    existence = np.minimum(tracks["visible"] + tracks["hidden"], 1)
    (rows,) = ((tracks["id"] > 0) & (existence > _REPORTED)).nonzero()
    rows = rows[tracks["id"][rows].argsort()]
    tracks = tracks.take(rows)
    ids, state = tracks["id"].tolist(), tracks["state"]
    columns: list[Any] = [
        ids,
        existence[rows].tolist(),
        [min(max(angle, -90.0), 90.0) for angle in np.degrees(state[:, ANGLE]).tolist()],
        np.degrees(np.sqrt(tracks["covariance"][:, ANGLE, ANGLE])).tolist(),
        (time_s - tracks["born_s"]).tolist(),
        (tracks["travelled"] == 0).tolist(),
        [tuple(sorted(users.get(id, ()))) for id in ids],
    ]
    if planar:
        count = len(tracks)
        centres, errors, lengths = np.zeros((count, 4)), np.zeros((count, 4, 4)), np.zeros(count)
        _in_plane(tracks, centres, errors, lengths)
        errors = (errors + errors.swapaxes(1, 2)) / 2 + _LEAST_COVARIANCE
        columns += [*state[:, RANGE:SWEEP].T.tolist(), *centres.T.tolist(), errors]
        columns.append(lengths.tolist())
    unseen = np.maximum(time_s - tracks["seen_s"], 0).tolist()
    return [Track(*row, unseen_s=unseen_s) for unseen_s, *row in zip(unseen, *columns)]  # type: ignore[misc]


@compiled_in_place
def _in_plane(
    tracks: np.ndarray, centres: np.ndarray, errors: np.ndarray, lengths_m: np.ndarray
) -> None:
    for k in range(len(tracks)):
        lengths_m[k] = _one_in_plane(tracks[k], centres[k], errors[k])


@subroutine
def _one_in_plane(track: Record, centre: np.ndarray, error: np.ndarray) -> float:
    """Write a track's (x, y, vx, vy) and their covariance into zeros, and return its length."""
    polar, slopes = small_zeros(STATES, STATES), small_zeros(4, STATES)
    copy_into(polar, track.covariance[:])
    add_spread(polar, track, ALONG_BODY, _OFF_CENTRE * expected_spread(track, ALONG_BODY), RATE)
    cartesian(track.state[:], centre, slopes)
    add_transformed(error, slopes, polar)
    return length_m(track)


@subroutine
def cartesian(state: np.ndarray, centre: np.ndarray, slopes: np.ndarray) -> None:
    """Write a polar state's (x, y, vx, vy) to `centre`, and its Jacobian into (4, 5) zeros."""
    cos, sin = math.cos(state[ANGLE]), math.sin(state[ANGLE])
    far, rate, sweep = state[RANGE], state[RATE], state[SWEEP]
    centre[0], centre[1] = far * cos, far * sin
    centre[2], centre[3] = rate * cos - sweep * sin, rate * sin + sweep * cos
    slopes[0, ANGLE], slopes[1, ANGLE] = -centre[1], centre[0]
    slopes[2, ANGLE], slopes[3, ANGLE] = -centre[3], centre[2]
    slopes[0, RANGE] = slopes[2, RATE] = slopes[3, SWEEP] = cos
    slopes[1, RANGE] = slopes[3, RATE] = sin
    slopes[2, SWEEP] = -sin


def as_prior(tracks: np.ndarray, planar: bool, axes: int, time_s: float, ids: np.ndarray) -> Prior:
    """`axes` is how many of angle, range and range rate are known."""
    (rows,) = (tracks["visible"] > _LEAST_PRIOR).nonzero()
    tracks = tracks.take(rows)
    places, errors = np.zeros((len(rows), 3)), np.zeros((len(rows), 3, 3))
    _where_due(tracks, planar, axes, places, errors)
    known = np.minimum(tracks["visible"], 1), places, errors, tracks["power"]
    kind = tracks["user"], will_stay(tracks, time_s), tracks["scatterers"]
    return Prior(time_s, *known, 10 * np.log10(tracks["snr"]), *kind, ids[rows])


@compiled_in_place
def _where_due(
    tracks: np.ndarray, planar: bool, axes: int, places: np.ndarray, errors: np.ndarray
) -> None:
    for k in range(len(tracks)):
        _one_due(tracks[k], planar, axes, places[k], errors[k])


@subroutine
def _one_due(track: Record, planar: bool, axes: int, place: np.ndarray, error: np.ndarray) -> None:
    """Write a prior's place and covariance, in which the first axis is sin(angle)."""
    state = track.state
    for i in range(axes):
        place[i] = state[i]
        for j in range(axes):
            error[i, j] = track.covariance[i, j]
    if planar:
        add_extent(error, track, axes)
    place[ANGLE], slope = math.sin(state[ANGLE]), max(math.cos(state[ANGLE]), 0.05)
    for i in range(3):
        error[ANGLE, i] *= slope
        error[i, ANGLE] *= slope
        error[i, i] += 1e-14 if i < axes else UNMEASURED
