"""Tracks as a display keeps them, and the shapes that are drawn for them. No Qt here."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jpotdce.link.wire import Message

_KEYS = ("probability", "angle_deg", "std_deg", "age_s", "range_m", "range_rate_m_per_s")
_PLANE_KEYS = ("x_m", "y_m", "vx_m_per_s", "vy_m_per_s", "extent_m")
# A row for each track in a frame. What a narrowband frame lacks is NaN.
STATE = np.dtype(
    [
        ("id", int),
        ("frame", int),
        ("still", bool),
        *((key, float) for key in (*_KEYS, *_PLANE_KEYS)),
        ("covariance", float, (4, 4)),
    ]
)
NONE = np.zeros(0, STATE)

# A Gaussian in the plane has 95% of its mass within this many standard deviations.
_SIGMAS_95 = np.sqrt(-2 * np.log(0.05))
# A closed unit circle of 32 sides, and a NaN to lift the pen.
_CIRCLE = np.r_[np.exp(2j * np.pi * np.arange(33) / 32), np.nan]
# Turns an arrow's direction into that of its barb.
_BARB = np.exp(1j * np.radians(155))


@dataclass(frozen=True)
class Tracks:
    """One frame's tracks."""

    states: np.ndarray  # of STATE: the movers and then the still ones, each by number
    users: list[list[int]]  # for each, the users whose paths go by it


def tracks_of(result: Message) -> Tracks | None:
    """Return a result's tracks, or None if tracking is off.

    A worker's result has only the tracks that the link had sent it.
    """
    record = result.fields["record"]
    told = record.get("tracks", (result.fields.get("loop") or {}).get("tracks"))
    if told is None:
        return None
    told = sorted(told, key=lambda track: (track["still"], track["id"]))
    states = np.array([_state(track, record["frame"]) for track in told], STATE)
    return Tracks(states, [[int(user) for user in track["users"]] for track in told])


def _state(track: dict[str, Any], frame: int) -> tuple:
    values = (track[key] for key in (*_KEYS, *_PLANE_KEYS, "covariance"))
    return track["id"], frame, track["still"], *(np.nan if v is None else v for v in values)


def places(states: np.ndarray) -> np.ndarray:
    """Return the positions as x + jy in metres, as all points are below. A NaN lifts the pen."""
    return states["x_m"] + 1j * states["y_m"]


def velocities(states: np.ndarray) -> np.ndarray:
    return states["vx_m_per_s"] + 1j * states["vy_m_per_s"]


def ellipses(states: np.ndarray) -> np.ndarray:
    """Return the outlines of (p - mean)' C^-1 (p - mean) = chi²(2, 95%), for the places."""
    variances, axes = np.linalg.eigh(np.nan_to_num(states["covariance"][:, :2, :2]))
    radii = _SIGMAS_95 * np.sqrt(np.maximum(variances, 0)) * (axes[:, 0] + 1j * axes[:, 1])
    around = radii[:, :1] * _CIRCLE.real + radii[:, 1:] * _CIRCLE.imag
    return (places(states)[:, None] + around).ravel()


def arrows(tails: np.ndarray, shafts: np.ndarray, barb_m: float) -> np.ndarray:
    """Return one line that draws an arrow from each tail along its shaft."""
    tips = tails + shafts
    barbs = np.minimum(barb_m, np.abs(shafts) / 2) * np.exp(1j * np.angle(shafts))
    lift = np.full(tails.size, np.nan)
    return np.c_[tails, tips, tips + barbs * _BARB, tips, tips + barbs / _BARB, lift].ravel()


def trails(past: np.ndarray, ids: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return a line for each of `ids`, from the `points` of `past` states, oldest first."""
    kept = np.flatnonzero(np.isin(past["id"], ids))
    kept = kept[np.argsort(past["id"][kept], kind="stable")]
    return np.insert(points[kept], np.flatnonzero(np.diff(past["id"][kept])) + 1, np.nan)


def spread_along(covariances: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return sqrt(u' C u), for (K, 2, 2) covariances and the unit vector u of each direction."""
    units = np.c_[np.cos(np.angle(directions)), np.sin(np.angle(directions))]
    return np.sqrt(np.maximum(np.einsum("ki,kij,kj->k", units, covariances, units), 0))
