"""From the filter's polar states to what others read: tracks, and the next frame's prior."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place, small_zeros
from jpotdce.model.columns import rows_as
from jpotdce.model.prior import UNMEASURED, Prior
from jpotdce.powers import to_db
from jpotdce.tracking.extent import ALONG_BODY, add_extent, add_spread, expected_spread, length_m
from jpotdce.tracking.matrices import add_transformed, copy_into
from jpotdce.tracking.state import ANGLE, RANGE, RATE, STATES, SWEEP, Record
from jpotdce.tracking.travel import will_stay

# A confirmed track is reported while it is likelier than not.
_REPORTED_EXISTENCE = 0.5
# Scatterers lie unevenly on a body, and no number of frames averages that out. Their centroid is
# taken to be off its centre by this share of their variance.
_OFF_CENTRE_SHARE = 0.05
# Less likely tracks would lower no estimator's threshold.
_LEAST_PRIOR_PROBABILITY = 0.002
# Clutter's velocity is known exactly, and a covariance must still have an inverse.
_LEAST_COVARIANCE = 5e-7 * np.eye(4)
# For the same reason, this is added to each variance of a prior.
_LEAST_VARIANCE = 1e-14
# The least slope of sin(angle), so that a track at endfire does not seem to be known exactly.
_LEAST_COSINE = 0.05


@dataclass(eq=False)
class Track:
    """An object that is followed from frame to frame, as `Tracker.update` returns it.

    The array is at the origin, with x along broadside and y toward element 0. Range rates are
    positive going away.

    Attributes:
        id: its number, from 1. None is used twice.
        probability: its existence probability. A track is listed while this is over one half.
        angle_deg, std_deg: its direction, and the standard deviation of that.
        age_s: the time since it was first seen.
        still: whether it has yet to travel from where it was first seen. It may sway or spin.
        users: the numbers of the users whose uplink has a path that bounces off it.
        range_m, range_rate_m_per_s: of its centre. These and all down to `extent_m` are None
            without subcarriers.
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
    """Return the confirmed tracks by rising id, as users see them.

    `users` gives, by a track's id, the users who have a path that bounces off it.
    """
    existence = np.minimum(tracks["visible"] + tracks["hidden"], 1)
    (rows,) = ((tracks["id"] > 0) & (existence > _REPORTED_EXISTENCE)).nonzero()
    rows = rows[tracks["id"][rows].argsort()]
    tracks = tracks.take(rows)
    ids, state = tracks["id"].tolist(), tracks["state"]
    angles_deg = np.degrees(state[:, ANGLE]).tolist()
    columns: dict[str, Any] = {
        "id": ids,
        "probability": existence[rows].tolist(),
        "angle_deg": [min(max(angle, -90.0), 90.0) for angle in angles_deg],
        "std_deg": np.degrees(np.sqrt(tracks["covariance"][:, ANGLE, ANGLE])).tolist(),
        "age_s": (time_s - tracks["born_s"]).tolist(),
        "still": (tracks["travelled"] == 0).tolist(),
        "users": [tuple(sorted(users.get(id, ()))) for id in ids],
        "unseen_s": np.maximum(time_s - tracks["seen_s"], 0).tolist(),
    }
    if planar:
        count = len(tracks)
        centres, errors, lengths = np.zeros((count, 4)), np.zeros((count, 4, 4)), np.zeros(count)
        _in_plane(tracks, centres, errors, lengths)
        columns |= zip(("x_m", "y_m", "vx_m_per_s", "vy_m_per_s"), centres.T.tolist())
        columns |= {
            "range_m": state[:, RANGE].tolist(),
            "range_rate_m_per_s": state[:, RATE].tolist(),
            "covariance": (errors + errors.swapaxes(1, 2)) / 2 + _LEAST_COVARIANCE,
            "extent_m": lengths.tolist(),
        }
    return rows_as(Track, columns)


@compiled_in_place
def _in_plane(
    tracks: np.ndarray, centres: np.ndarray, errors: np.ndarray, lengths_m: np.ndarray
) -> None:
    for k in range(len(tracks)):
        lengths_m[k] = _one_in_plane(tracks[k], centres[k], errors[k])


@subroutine
def _one_in_plane(track: Record, centre: np.ndarray, error: np.ndarray) -> float:
    """Write a track's (x, y, vx, vy) and their covariance into zeros, and return its length."""
    polar, jacobian = small_zeros(STATES, STATES), small_zeros(4, STATES)
    copy_into(polar, track.covariance[:])
    add_spread(
        polar, track, ALONG_BODY, _OFF_CENTRE_SHARE * expected_spread(track, ALONG_BODY), RATE
    )
    cartesian(track.state[:], centre, jacobian)
    add_transformed(error, jacobian, polar)
    return length_m(track)


@subroutine
def cartesian(state: np.ndarray, centre: np.ndarray, jacobian: np.ndarray) -> None:
    """Write a polar state's (x, y, vx, vy) to `centre`, and its Jacobian into (4, 5) zeros."""
    cos, sin = math.cos(state[ANGLE]), math.sin(state[ANGLE])
    range_m, rate, sweep = state[RANGE], state[RATE], state[SWEEP]
    centre[0], centre[1] = range_m * cos, range_m * sin
    centre[2], centre[3] = rate * cos - sweep * sin, rate * sin + sweep * cos
    jacobian[0, ANGLE], jacobian[1, ANGLE] = -centre[1], centre[0]
    jacobian[2, ANGLE], jacobian[3, ANGLE] = -centre[3], centre[2]
    jacobian[0, RANGE] = jacobian[2, RATE] = jacobian[3, SWEEP] = cos
    jacobian[1, RANGE] = jacobian[3, RATE] = sin
    jacobian[2, SWEEP] = -sin


def as_prior(tracks: np.ndarray, planar: bool, axes: int, time_s: float, ids: np.ndarray) -> Prior:
    """Return the predicted tracks that may be visible, as the rows of a prior.

    `axes` is how many of angle, range and range rate are known, and `ids` fills `Prior.track`.
    """
    (rows,) = (tracks["visible"] > _LEAST_PRIOR_PROBABILITY).nonzero()
    tracks = tracks.take(rows)
    places, errors = np.zeros((len(rows), 3)), np.zeros((len(rows), 3, 3))
    _predict_places(tracks, planar, axes, places, errors)
    return Prior(
        time_s,
        probability=np.minimum(tracks["visible"], 1),
        places=places,
        covariances=errors,
        power=tracks["power"],
        snr_db=to_db(tracks["snr"]),
        user=tracks["user"],
        still=will_stay(tracks, time_s),
        scatterers=tracks["scatterers"],
        track=ids[rows],
    )


@compiled_in_place
def _predict_places(
    tracks: np.ndarray, planar: bool, axes: int, places: np.ndarray, errors: np.ndarray
) -> None:
    for k in range(len(tracks)):
        _predict_place(tracks[k], planar, axes, places[k], errors[k])


@subroutine
def _predict_place(
    track: Record, planar: bool, axes: int, place: np.ndarray, error: np.ndarray
) -> None:
    """Write where a track's echo is expected, and the covariance of that, with its extent.

    A prior's first axis is sin(angle), so that row and column are scaled by cos(angle).
    """
    state = track.state
    for i in range(axes):
        place[i] = state[i]
        for j in range(axes):
            error[i, j] = track.covariance[i, j]
    if planar:
        add_extent(error, track, axes)
    place[ANGLE], slope = math.sin(state[ANGLE]), max(math.cos(state[ANGLE]), _LEAST_COSINE)
    for i in range(3):
        error[ANGLE, i] *= slope
        error[i, ANGLE] *= slope
        error[i, i] += _LEAST_VARIANCE if i < axes else UNMEASURED
