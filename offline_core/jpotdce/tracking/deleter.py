"""The deleter: tracks end when their object has gone, or when an older one has the same body."""

import math

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place, small_zeros
from jpotdce.tracking.extent import (
    ALONG_BODY,
    length_m,
    share_of_a_car,
    usual_length_m,
    write_outline,
)
from jpotdce.tracking.initiator import LEAST_EXISTENCE
from jpotdce.tracking.state import ANGLE, MODES, RANGE, RATE, SWEEP, Record, existence

_LONGEST_UNSEEN_S = 1.4
_MOST_TRACKS = 1000
# A body's parts lie within this many of its usual lengths of each other. A vehicle may be longer
# than usual by what it has shown, up to a bus.
_REACH, _SHOWN_SHARE, _BUS_CARS = 1.15, 0.8, 2.0
# Their velocities differ by this much, and by this share of the speed: along the line of sight, and
# across it, where a track that hops from part to part knows little.
_RIGID_M_PER_S, _RIGID_SHARE = 0.2, np.array([0.1, 0.3])
_SAME_VELOCITY = 6.0
# A limb or a wheel stands or goes twice as fast as its body, so it starts no track of its own.
_LIMB_M_PER_S, _LIMB_SHARE = 0.5, 0.5
# Scatterers that have no extent are one if they are within this share of a cell.
_SAME_CELLS = 0.15


def prune(tracks: np.ndarray, planar: bool, cells: np.ndarray) -> np.ndarray:
    """Fuse the tracks that are one object, and return the rows of those that go on."""
    owners = np.full(len(tracks), -1)
    _find_owners(tracks, _by_seniority(tracks), planar, cells, owners)
    if planar:
        _fuse(tracks, owners)
    return (owners == np.arange(len(tracks))).nonzero()[0]


def maybe_parts(tracks: np.ndarray) -> np.ndarray:
    """Mark the tracks that would be part of an older one, were that as fast as it still may be.

    A car that crosses the line of sight shows its speed only after some frames.
    """
    marks = np.zeros(len(tracks), bool)
    _mark_parts(tracks, _by_seniority(tracks), marks)
    return marks


def _by_seniority(tracks: np.ndarray) -> np.ndarray:
    """Confirmed tracks come first, and among them those that were seen most."""
    seen = tracks["hits"] * (tracks["visible"] + tracks["hidden"])
    return np.lexsort((-tracks["snr"], -seen, tracks["id"] == 0))


@compiled_in_place
def _find_owners(
    tracks: np.ndarray, order: np.ndarray, planar: bool, cells: np.ndarray, owners: np.ndarray
) -> None:
    """Give each living track an owner: itself, or the senior one that it is a part of."""
    living = 0
    for k in order:
        track = tracks[k]
        alive = existence(track) > LEAST_EXISTENCE and track.unseen_s <= _LONGEST_UNSEEN_S
        if alive and abs(track.state[ANGLE]) < math.pi / 2 + 0.1 and living < _MOST_TRACKS:
            owners[k], living = k, living + 1
    for rank, first in enumerate(order):
        senior = tracks[first]
        if owners[first] != first:
            continue
        for later in range(rank + 1, len(order)):
            second = order[later]
            junior = tracks[second]
            rivals = owners[second] == second and junior.user == senior.user
            if not rivals or existence(senior) <= existence(junior) / 2:
                continue
            if planar:
                same = _on_one_body(senior, junior, senior.pace)
            else:
                same = _coincident(senior, junior, cells)
            if same:
                owners[second] = first


@compiled_in_place
def _mark_parts(tracks: np.ndarray, order: np.ndarray, marks: np.ndarray) -> None:
    for rank, first in enumerate(order):
        senior = tracks[first]
        sweep = abs(senior.state[SWEEP]) + math.sqrt(senior.covariance[SWEEP, SWEEP])
        fastest = max(math.hypot(senior.state[RATE], sweep), senior.pace)
        for later in range(rank + 1, len(order)):
            junior = tracks[order[later]]
            if min(existence(senior), existence(junior)) > 0.5:
                marks[order[later]] |= _on_one_body(senior, junior, fastest)


@subroutine
def _on_one_body(senior: Record, junior: Record, pace: float) -> bool:
    """Say whether the second lies within a length of the first, and moves with it."""
    usual = usual_length_m(pace)
    longest = usual * max(_BUS_CARS * share_of_a_car(pace), 1.0)
    reach = _REACH * min(max(_SHOWN_SHARE * length_m(senior), usual), longest)
    own, other = senior.state, junior.state
    cos, sin = math.cos(other[ANGLE] - own[ANGLE]), math.sin(other[ANGLE] - own[ANGLE])
    along, across = other[RANGE] * cos - own[RANGE], other[RANGE] * sin
    if along**2 + across**2 >= reach**2:
        return False
    body = small_zeros(2, 2)
    write_outline(body, senior)
    if _distance(along, across, body) >= reach**2:
        return False

    speed = min(pace, math.hypot(own[RATE], own[SWEEP]))
    limbs = _LIMB_M_PER_S + _LIMB_SHARE * speed if junior.id == 0 else 0.0
    allowed = small_zeros(2, 2)
    for i in range(2):
        for j in range(2):
            allowed[i, j] = senior.covariance[RATE + i, RATE + j]
            allowed[i, j] += junior.covariance[RATE + i, RATE + j]
        allowed[i, i] += (_RIGID_M_PER_S + _RIGID_SHARE[i] * speed) ** 2 + limbs**2
    along = other[RATE] * cos - other[SWEEP] * sin - own[RATE]
    across = other[RATE] * sin + other[SWEEP] * cos - own[SWEEP]
    return _distance(along, across, allowed) < _SAME_VELOCITY


@subroutine
def _coincident(senior: Record, junior: Record, cells: np.ndarray) -> bool:
    across = (math.sin(junior.state[ANGLE]) - math.sin(senior.state[ANGLE])) / cells[ANGLE]
    along = (junior.state[RANGE] - senior.state[RANGE]) / cells[RANGE]
    return across**2 + along**2 < _SAME_CELLS**2


@subroutine
def _distance(x: float, y: float, covariance: np.ndarray) -> float:
    """Return the squared Mahalanobis length of a vector in the plane."""
    a, b, d = covariance[0, 0], covariance[0, 1], covariance[1, 1]
    return (d * x**2 - 2 * b * x * y + a * y**2) / (a * d - b**2)


@compiled_in_place
def _fuse(tracks: np.ndarray, owners: np.ndarray) -> None:
    """Move each owner to the centroid of its parts, and add their scatter to its spread."""
    for k, owner in enumerate(tracks):
        if owners[k] != k:
            continue
        total = own = owner.scatterers * existence(owner)
        turn = further = squares = 0.0
        for n, part in enumerate(tracks):
            if n != k and owners[n] == k:
                weight = _weight_as_part(part)
                total += weight
                turn += weight * (part.state[ANGLE] - owner.state[ANGLE])
                further += weight * (part.state[RANGE] - owner.state[RANGE])
        turn, further = turn / total, further / total
        for n, part in enumerate(tracks):
            if owners[n] == k:
                across = (part.state[ANGLE] - owner.state[ANGLE] - turn) * part.state[RANGE]
                along = part.state[RANGE] - owner.state[RANGE] - further
                squares += (own if n == k else _weight_as_part(part)) * (across**2 + along**2)
        for m in range(MODES):
            owner.means[m, ANGLE] += turn
            owner.means[m, RANGE] += further
        owner.spread[ALONG_BODY] += squares / total
        owner.scatterers *= total / own
        owner.snr *= total / own
        owner.power *= total / own


@subroutine
def _weight_as_part(track: Record) -> float:
    """A part that has no history has been counted already, as a further detection."""
    return track.scatterers * existence(track) if track.hits > 1 else 0.0
