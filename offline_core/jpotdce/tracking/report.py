"""From the filter's polar states to what others read: tracks, and the next frame's prior."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jpotdce.model.prior import UNMEASURED, Prior
from jpotdce.tracking import extent
from jpotdce.tracking.state import (
    ANGLE,
    NEAREST_M,
    RANGE,
    RATE,
    STILL,
    SWEEP,
    Tracks,
    diagonal,
)

# A confirmed track is reported while it is likelier than not.
_REPORTED = 0.5
# What was seen moving for this long is a mover from then on, though it may stop.
_MOVER_S = 0.3
# Scatterers lie unevenly on a body, and no number of frames averages that out. Their centroid is
# taken to be off its centre by this share of their variance.
_OFF_CENTRE = 0.05
# Less likely tracks would lower no estimator's threshold.
_LEAST_PRIOR = 0.002


@dataclass(eq=False)
class Track:
    """An object that is followed from frame to frame. x is ahead, and y is toward element 0.

    Attributes:
        id: its number, from 1. None is used twice.
        probability: that it exists.
        angle_deg, std_deg: its direction, and the standard deviation of that.
        age_s: the time since it was first seen.
        still: whether it is clutter: at rest, and never seen to move.
        users: those whose uplink has a path by way of it.
        range_m, range_rate_m_per_s: of its centre. These and the rest are None without subcarriers.
        x_m, y_m, vx_m_per_s, vy_m_per_s: its centre and velocity.
        covariance: (4, 4), of the errors of those four.
        extent_m: its length, as far as its scatterers show it.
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


def described(track: Track) -> dict[str, Any]:
    """Return a track as a frame record has it."""
    covariance = None if track.covariance is None else track.covariance.tolist()
    return vars(track) | {"users": list(track.users), "covariance": covariance}


def listed(tracks: Tracks, planar: bool, time_s: float, users: dict[int, set[int]]) -> list[Track]:
    """Return the confirmed tracks by rising id. `users` has those of each common scatterer."""
    rows = np.flatnonzero((tracks.id > 0) & (tracks.existence > _REPORTED))
    tracks = tracks.rows(rows[np.argsort(tracks.id[rows])])
    mean, covariance = tracks.moments()
    ids = tracks.id.tolist()
    columns: list[Any] = [
        ids,
        np.minimum(tracks.existence, 1).tolist(),
        np.degrees(np.clip(mean[:, ANGLE], -np.pi / 2, np.pi / 2)).tolist(),
        np.degrees(np.sqrt(covariance[:, ANGLE, ANGLE])).tolist(),
        (time_s - tracks.born_s).tolist(),
        _still(tracks).tolist(),
        [tuple(sorted(users.get(id, ()))) for id in ids],
    ]
    if planar:
        spread = extent.expected_spread(tracks)
        off_centre = _OFF_CENTRE * spread[:, 0, None, None] * extent.bases(mean, covariance)[:, 0]
        covariance[:, :RATE, :RATE] += off_centre[:, :RATE, :RATE]
        state, errors = cartesian(mean, covariance)
        columns += [*mean[:, RANGE:SWEEP].T.tolist(), *state.T.tolist(), errors]
        columns.append(extent.length_m(spread).tolist())
    return [Track(*row) for row in zip(*columns)]


def cartesian(mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (x, y, vx, vy) and its covariance."""
    cos, sin = np.cos(mean[:, ANGLE]), np.sin(mean[:, ANGLE])
    far, rate, sweep = mean[:, RANGE], mean[:, RATE], mean[:, SWEEP]
    state = np.column_stack(
        [far * cos, far * sin, rate * cos - sweep * sin, rate * sin + sweep * cos]
    )
    slopes = np.zeros((len(mean), 4, 5))
    slopes[:, :, ANGLE] = state[:, [1, 0, 3, 2]] * [-1, 1, -1, 1]
    slopes[:, 0, RANGE] = slopes[:, 2, RATE] = slopes[:, 3, SWEEP] = cos
    slopes[:, 1, RANGE] = slopes[:, 3, RATE] = sin
    slopes[:, 2, SWEEP] = -sin
    errors = slopes @ covariance @ slopes.swapaxes(1, 2)
    # Clutter's velocity is known exactly, and a covariance must still have an inverse.
    diagonal(errors)[:] += 1e-6 * NEAREST_M
    return state, (errors + errors.swapaxes(1, 2)) / 2


def as_prior(tracks: Tracks, planar: bool, axes: int, time_s: float, ids: np.ndarray) -> Prior:
    """`axes` is how many of angle, range and range rate are known."""
    rows = np.nonzero(tracks.visible > _LEAST_PRIOR)[0]
    tracks = tracks.rows(rows)
    mean, covariance = tracks.moments()
    places, errors = mean[:, :3].copy(), covariance[:, :3, :3].copy()
    if planar:
        spread, bases = extent.expected_spread(tracks), extent.bases(mean, covariance)
        errors += np.einsum("kb,kbij->kij", spread, bases)
    slope = np.maximum(np.cos(mean[:, ANGLE]), 0.05)[:, None]
    places[:, ANGLE] = np.sin(mean[:, ANGLE])
    errors[:, ANGLE] *= slope
    errors[:, :, ANGLE] *= slope
    places[:, axes:] = errors[:, axes:] = errors[:, :, axes:] = 0
    diagonal(errors)[:, axes:] = UNMEASURED
    diagonal(errors)[:] += 1e-14
    known = np.minimum(tracks.visible, 1), places, errors, tracks.power, 10 * np.log10(tracks.snr)
    return Prior(time_s, *known, tracks.user, _still(tracks), tracks.scatterers, ids[rows])


def _still(tracks: Tracks) -> np.ndarray:
    return (tracks.modes[:, STILL] > 0.5) & (tracks.moving_s < _MOVER_S)
