"""The deleter: tracks end when their object has gone, or when an older one has the same body."""

from dataclasses import replace

import numpy as np

from jpotdce.tracking import extent
from jpotdce.tracking.initiator import LEAST_EXISTENCE
from jpotdce.tracking.scan import Scan
from jpotdce.tracking.state import (
    ANGLE,
    RANGE,
    RATE,
    SWEEP,
    VELOCITY,
    Model,
    Moments,
    Tracks,
    diagonal,
)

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


def prune(tracks: Tracks, moments: Moments, model: Model, scan: Scan) -> tuple[Tracks, np.ndarray]:
    """Return the tracks that go on, and the rows that they were."""
    existence = tracks.existence
    alive = (existence > LEAST_EXISTENCE) & (tracks.unseen_s <= _LONGEST_UNSEEN_S)
    alive &= np.abs(moments[0][:, ANGLE]) < np.pi / 2 + 0.1
    order = _by_seniority(tracks)
    order = order[alive[order]][:_MOST_TRACKS]
    if model.planar:
        senior, junior = _on_one_body(tracks, moments, order, tracks.pace)
    else:
        senior, junior = _coincident(moments[0], order, scan)
    twins = tracks.user[senior] == tracks.user[junior]
    twins &= existence[senior] > existence[junior] / 2
    owner = np.arange(len(tracks))
    for first, second in zip(senior[twins].tolist(), junior[twins].tolist()):
        if owner[first] == first and owner[second] == second:
            owner[second] = first
    if model.planar and twins.any():
        tracks = _fused(tracks, moments[0], owner)
    kept = np.sort(order[owner[order] == order])
    return tracks.rows(kept), kept


def maybe_parts(tracks: Tracks, moments: Moments) -> np.ndarray:
    """Return the tracks that would be part of an older one, were that as fast as it still may be.

    A car that crosses the line of sight shows its speed only after some frames.
    """
    mean, covariance = moments
    fastest = np.hypot(mean[:, RATE], np.abs(mean[:, SWEEP]) + covariance[:, SWEEP, SWEEP] ** 0.5)
    order = _by_seniority(tracks)
    order = order[tracks.existence[order] > 0.5]
    return _on_one_body(tracks, moments, order, np.maximum(fastest, tracks.pace))[1]


def _by_seniority(tracks: Tracks) -> np.ndarray:
    """Confirmed tracks come first, and among them those that were seen most."""
    return np.lexsort((-tracks.snr, -tracks.hits * tracks.existence, tracks.id == 0))


def _on_one_body(
    tracks: Tracks, moments: Moments, order: np.ndarray, pace: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs whose second lies within a length of the first, and moves with it."""
    (mean, covariance), usual = moments, extent.usual_length_m(pace)
    shown = _SHOWN_SHARE * extent.length_m(extent.expected_spread(tracks))
    longest = usual * np.maximum(_BUS_CARS * extent.share_of_a_car(pace), 1)
    reach = _REACH * np.minimum(np.maximum(shown, usual), longest)
    bearing = np.exp(1j * mean[:, ANGLE])
    spots, velocity = mean[:, RANGE] * bearing, (mean[:, RATE] + 1j * mean[:, SWEEP]) * bearing
    senior, junior = _within(spots, reach, order)
    if not senior.size:
        return senior, junior
    body = extent.outline(mean[senior], covariance[senior]) * reach[senior, None, None] ** 2
    inside = _mahalanobis((spots[junior] - spots[senior]) / bearing[senior], body) < 1

    speed = np.minimum(pace, np.abs(velocity))[senior, None]
    limbs = (tracks.id[junior, None] == 0) * (_LIMB_M_PER_S + _LIMB_SHARE * speed)
    doubt = (covariance[senior] + covariance[junior])[:, VELOCITY, VELOCITY]
    diagonal(doubt)[:] += (_RIGID_M_PER_S + _RIGID_SHARE * speed) ** 2 + limbs**2
    apart = _mahalanobis((velocity[junior] - velocity[senior]) / bearing[senior], doubt)
    one = inside & (apart < _SAME_VELOCITY)
    return senior[one], junior[one]


def _coincident(mean: np.ndarray, order: np.ndarray, scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    across = np.sin(mean[:, ANGLE]) / scan.angle_cell
    cells = across + 1j * mean[:, RANGE] / (scan.range_cell_m or 1)
    return _within(cells, np.full(len(mean), _SAME_CELLS), order)


def _within(
    spots: np.ndarray, reach: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs whose second comes later in the order, and is within the first's reach."""
    first, second = np.nonzero(np.abs(spots[order] - spots[order, None]) < reach[order, None])
    return order[first[first < second]], order[second[first < second]]


def _mahalanobis(offsets: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Squared, for vectors of the plane that are given as complex numbers."""
    x, y = offsets.real, offsets.imag
    a, b, d = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1]
    return (d * x**2 - 2 * b * x * y + a * y**2) / (a * d - b**2)


def _fused(tracks: Tracks, mean: np.ndarray, owner: np.ndarray) -> Tracks:
    """Move each owner to the centroid of its parts, and add their scatter to its spread."""
    count = len(tracks)
    # A part that has no history has been counted already, as a further detection.
    counts = (tracks.hits > 1) | (owner == np.arange(count))
    weights = tracks.scatterers * tracks.existence * counts
    offsets = mean[:, :RATE] - mean[owner, :RATE]
    total = np.bincount(owner, weights, count) + 1e-300
    shift = np.column_stack([np.bincount(owner, weights * each, count) for each in offsets.T])
    shift = shift / total[:, None]
    squares = (offsets - shift[owner]) ** 2
    squares = squares[:, ANGLE] * mean[:, RANGE] ** 2 + squares[:, RANGE]
    means, spread = tracks.means.copy(), tracks.spread.copy()
    means[:, :, :RATE] += shift[:, None]
    spread[:, 0] += np.bincount(owner, weights * squares, count) / total
    more = np.maximum(total / (weights + 1e-300), 1)
    parts = {name: getattr(tracks, name) * more for name in ("scatterers", "snr", "power")}
    return replace(tracks, means=means, spread=spread, **parts)
