"""Whether a track has gone anywhere. What only sways or spins in one place is no mover."""

import numpy as np

from jpotdce.tracking.state import ANGLE, MANOEUVRING, RANGE, STILL, Model

# A track has travelled once it is a sway, its own length and this many standard deviations from
# where it began.
_TRAVEL_STDS = 2.0
# That length counts up to this: what swings or spins is no longer than a fan's blade.
_LONGEST_PART_M = 1.0
# Its place may also jump from one part of a still thing to another, so it must be in motion too:
# the probability of its still mode must be under this.
_MOST_STILL_PROBABILITY = 0.01
# By this age most movers have travelled.
_YOUNG_S = 3.0


def mark_travelled(tracks: np.ndarray, model: Model) -> None:
    """Mark the tracks that were just seen moving, too far from where they began for a sway."""
    moving = (tracks["modes"][:, STILL] < _MOST_STILL_PROBABILITY) & (tracks["missed_s"] == 0)
    (rows,) = (moving & (tracks["travelled"] == 0) & (tracks["hits"] > 1)).nonzero()
    if not len(rows):
        return
    places = tracks["state"][rows, :2]
    offsets = places - tracks["origin"][rows]
    variances = tracks["origin_variance"][rows] + tracks["covariance"].diagonal(0, 1, 2)[rows, :2]
    metres = np.ones_like(places)  # in a unit of each axis
    if model.planar:
        metres[:, ANGLE] = np.sqrt(np.abs(places[:, RANGE] * tracks["origin"][rows, RANGE]))
    else:
        metres[:, RANGE] = 0
    reach = model.sway + np.minimum(tracks["usual_m"][rows, None], _LONGEST_PART_M)
    reach *= 1 + tracks["modes"][rows, MANOEUVRING, None]  # what turns sharply may yet come back
    allowed = reach**2 + _TRAVEL_STDS**2 * variances * metres**2
    tracks["travelled"][rows] = ((offsets * metres) ** 2 / allowed).sum(axis=1) > 1


def will_stay(tracks: np.ndarray, time_s: float) -> np.ndarray:
    """Mark the tracks that are expected to stay where they are.

    They have not travelled, and are either in the still mode or too old to be just setting out.
    """
    settled = (tracks["modes"][:, STILL] > 0.5) | (time_s - tracks["born_s"] > _YOUNG_S)
    return settled & (tracks["travelled"] == 0)
