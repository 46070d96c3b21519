"""The deleter: tracks end when their object has gone, or when an older one has the same body."""

import math

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place, small_zeros
from jpotdce.tracking.extent import ALONG_BODY, CAR_M, length_m, usual_length_m, write_outline
from jpotdce.tracking.state import ANGLE, RANGE, RATE, SWEEP, Model, Record

# A track whose existence probability is under this ends, or is never started.
LEAST_EXISTENCE = 1e-3

# Every pair of tracks is compared, so their number is bounded. The most senior are kept.
_MOST_TRACKS = 1000
# A track ends beyond this angle: endfire, and a little more for its error.
_WIDEST_RAD = math.pi / 2 + 0.1
# A body's parts lie within this many of its lengths of each other.
_REACH_LENGTHS = 1.15
# A vehicle that is longer than usual counts with this share of the length that it has shown.
_SHOWN_SHARE = 0.8
# The velocities of one body's parts differ by this standard deviation.
_RIGID_M_PER_S = 0.2
# To that is added this share of the speed: along the line of sight, and across it, where a track
# that hops from part to part knows little.
_RIGID_SHARE = np.array([0.1, 0.3])
# Velocities agree within this squared Mahalanobis distance: 95% of chi-squared with two degrees.
_VELOCITY_GATE = 6.0
# A limb or a wheel stands or goes twice as fast as its body, and should start no track. So a
# tentative track's velocity may differ by a further standard deviation, and share of the speed.
_LIMB_M_PER_S = 0.5
_LIMB_SHARE = 0.5
# Scatterers that have no extent are one if they are within this share of a resolution cell.
_SAME_CELLS = 0.15
# Keeps a spread of zero from being a divisor.
_LEAST_SPREAD_M2 = 1e-9


def prune(tracks: np.ndarray, model: Model, cells: np.ndarray, longest_miss_s: float) -> np.ndarray:
    """End the unlikely and the long missed tracks, merge duplicates, and return each one's owner.

    The owner is a row: the track's own if it goes on, another's if it was merged, and -1 if it
    ends.
    """
    alive = (_existence(tracks) > LEAST_EXISTENCE) & (tracks["missed_s"] <= longest_miss_s)
    alive &= np.abs(tracks["state"][:, ANGLE]) < _WIDEST_RAD
    owners = _owners(tracks, alive, tracks["peak_speed"], model, cells)
    if model.planar:
        _fuse(tracks, owners)
    return owners


def maybe_parts(tracks: np.ndarray, model: Model, cells: np.ndarray) -> np.ndarray:
    """Mark the tracks that would be part of an older one, were that as fast as it still may be.

    A car that crosses the line of sight shows its speed only after some frames.
    """
    sweep_std = np.sqrt(np.abs(tracks["covariance"][:, SWEEP, SWEEP]))
    fastest = np.hypot(tracks["state"][:, RATE], np.abs(tracks["state"][:, SWEEP]) + sweep_std)
    peak_speeds = np.maximum(fastest, tracks["peak_speed"])
    return _owners(tracks, _existence(tracks) > 0.5, peak_speeds, model, cells) != np.arange(
        len(tracks)
    )


def _existence(tracks: np.ndarray) -> np.ndarray:
    return tracks["visible"] + tracks["hidden"]


def _owners(
    tracks: np.ndarray, chosen: np.ndarray, peak_speeds: np.ndarray, model: Model, cells: np.ndarray
) -> np.ndarray:
    """Give each chosen track an owner: itself, or the senior one that it is a part of.

    Confirmed tracks are senior, and among them those that were seen most.
    """
    existence = _existence(tracks)
    order = np.lexsort((-tracks["snr"], -tracks["hits"] * existence, tracks["id"] == 0))
    order = order[chosen[order]][:_MOST_TRACKS]
    owners = np.full(len(tracks), -1)
    owners[order] = order
    sizes = np.zeros((len(tracks), 3))
    if model.planar:
        usual = usual_length_m(peak_speeds, model.largest_object_m)
        longest = np.maximum(usual, model.largest_object_m * (usual / CAR_M) ** 2)
        sizes[:, 0], sizes[:, 1], sizes[:, 2] = peak_speeds, usual, longest
    _find_parts(tracks, order, existence, model.planar, sizes, cells, owners)
    return owners


@compiled_in_place
def _find_parts(
    tracks: np.ndarray,
    order: np.ndarray,
    existence: np.ndarray,
    planar: bool,
    sizes: np.ndarray,
    cells: np.ndarray,
    owners: np.ndarray,
) -> None:
    """Set the owner of each track that duplicates a senior one, going through them in `order`.

    `sizes` is (K, 3): each track's peak speed, and its usual and greatest length. A track cannot
    own one that is twice as likely to exist.
    """
    for rank in range(len(order)):
        first = order[rank]
        for later in range(rank + 1, len(order) if owners[first] == first else 0):
            second = order[later]
            senior, junior = tracks[first], tracks[second]
            rivals = owners[second] == second and junior.user == senior.user
            if not rivals or existence[first] <= existence[second] / 2:
                continue
            if planar:
                same = _on_one_body(
                    senior, junior, sizes[first, 0], sizes[first, 1], sizes[first, 2]
                )
            else:
                same = _coincident(senior, junior, cells)
            if same:
                owners[second] = first


@subroutine
def _on_one_body(
    senior: Record, junior: Record, peak_speed: float, usual: float, longest: float
) -> bool:
    """Say whether the junior track lies within a length of the senior, and moves with it.

    Both its place and its velocity are compared along the senior's line of sight and across it.
    """
    reach = _REACH_LENGTHS * min(max(_SHOWN_SHARE * length_m(senior), usual), longest)
    own, other = senior.state, junior.state
    cos, sin = math.cos(other[ANGLE] - own[ANGLE]), math.sin(other[ANGLE] - own[ANGLE])
    along, across = other[RANGE] * cos - own[RANGE], other[RANGE] * sin
    if along**2 + across**2 >= reach**2:
        return False
    body = small_zeros(2, 2)
    write_outline(body, senior)
    if _distance(along, across, body) >= reach**2:
        return False

    speed = min(peak_speed, math.hypot(own[RATE], own[SWEEP]))
    limbs = _LIMB_M_PER_S + _LIMB_SHARE * speed if junior.id == 0 else 0.0
    allowed = small_zeros(2, 2)
    for i in range(2):
        for j in range(2):
            allowed[i, j] = senior.covariance[RATE + i, RATE + j]
            allowed[i, j] += junior.covariance[RATE + i, RATE + j]
        allowed[i, i] += (_RIGID_M_PER_S + _RIGID_SHARE[i] * speed) ** 2 + limbs**2
    along = other[RATE] * cos - other[SWEEP] * sin - own[RATE]
    across = other[RATE] * sin + other[SWEEP] * cos - own[SWEEP]
    return _distance(along, across, allowed) < _VELOCITY_GATE


@subroutine
def _coincident(senior: Record, junior: Record, cells: np.ndarray) -> bool:
    """Say whether two point scatterers are much closer than a resolution cell."""
    across = (math.sin(junior.state[ANGLE]) - math.sin(senior.state[ANGLE])) / cells[ANGLE]
    along = (junior.state[RANGE] - senior.state[RANGE]) / cells[RANGE]
    return across**2 + along**2 < _SAME_CELLS**2


@subroutine
def _distance(x: float, y: float, covariance: np.ndarray) -> float:
    """Return the squared Mahalanobis length of a vector in the plane."""
    a, b, d = covariance[0, 0], covariance[0, 1], covariance[1, 1]
    return (d * x**2 - 2 * b * x * y + a * y**2) / (a * d - b**2)


def _fuse(tracks: np.ndarray, owners: np.ndarray) -> None:
    """Move each owner to the centroid of its parts, and add their scatter to its spread.

    A part that has no history has been counted already, as a further detection.
    """
    is_part = (owners >= 0) & (owners != np.arange(len(tracks))) & (tracks["hits"] > 1)
    if not is_part.any():
        return
    weights, places = tracks["scatterers"] * _existence(tracks), tracks["state"][:, :2]
    for k in set(owners[is_part].tolist()):
        body = np.append(k, (is_part & (owners == k)).nonzero())
        shares = weights[body] / weights[body].sum()
        centre = shares @ places[body]
        across, along = (places[body] - centre).T
        tracks["means"][k, :, :2] += centre - places[k]
        before = tracks["spread"][k, ALONG_BODY] + _LEAST_SPREAD_M2
        spread = before + shares @ ((across * places[body, RANGE]) ** 2 + along**2)
        tracks["spread"][k, ALONG_BODY] = spread
        tracks["spread_weight"][k, ALONG_BODY] *= (before / spread) ** 2  # as in `learn`
        for name in ("scatterers", "snr", "power"):
            tracks[name][k] /= shares[0]
