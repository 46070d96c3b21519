"""The deleter: tracks end when their object has gone, or when an older one has the same body."""

from dataclasses import replace

import numpy as np

from jpotdce.tracking import extent
from jpotdce.tracking.initiator import LEAST_EXISTENCE
from jpotdce.tracking.scan import Scan
from jpotdce.tracking.state import ANGLE, RANGE, RATE, SWEEP, VELOCITY, Model, Tracks, diagonal

LONGEST_UNSEEN_S = 1.4
MOST_TRACKS = 1000

# A body's parts lie within this many lengths of each other.
_REACH = 1.15
# Their velocities differ by this much, and by this share of the speed: along the line of sight, and
# across it, where a track that hops from part to part knows little.
_RIGID_M_PER_S, _RIGID_SHARE = 0.2, np.array([0.1, 0.3])
_SAME_VELOCITY = 6.0
# A limb or a wheel stands or goes twice as fast as its body, so it starts no track of its own.
_LIMB_M_PER_S, _LIMB_SHARE = 0.5, 0.5
# Scatterers that have no extent are one if they are within this share of a cell.
_SAME_CELLS = 0.15
_LEARNT, _LONGEST = 0.8, 2.0


def prune(
    tracks: Tracks, moments: tuple[np.ndarray, np.ndarray], model: Model, scan: Scan
) -> Tracks:
    existence = tracks.existence
    alive = (existence > LEAST_EXISTENCE) & (tracks.unseen_s <= LONGEST_UNSEEN_S)
    alive &= np.abs(moments[0][:, ANGLE]) < np.pi / 2 + 0.1
    # Confirmed tracks first, and among them those that were seen most.
    order = np.lexsort((-tracks.snr, -tracks.hits * existence, tracks.id == 0))
    order = order[alive[order]][:MOST_TRACKS]
    mean, covariance = moments[0][order], moments[1][order]
    if model.planar:
        senior, junior = _on_one_body(tracks, order, mean, covariance)
    else:
        senior, junior = _coincident(mean, scan)
    user, sure, kept = tracks.user[order], existence[order], np.ones(len(order), bool)
    twins = (user[senior] == user[junior]) & (sure[senior] > sure[junior] / 2)
    owner = np.arange(len(tracks))
    for first, second in zip(senior[twins].tolist(), junior[twins].tolist()):
        if kept[first] and kept[second]:
            kept[second], owner[order[second]] = False, order[first]
    if model.planar and not kept.all():
        tracks = _fused(tracks, moments[0], owner)
    return tracks.rows(np.sort(order[kept]))


def _fused(tracks: Tracks, mean: np.ndarray, owner: np.ndarray) -> Tracks:
    """Move each owner to the centroid of its parts, and add their scatter to its spread."""
    count = len(tracks)
    # A part that has no history has been counted already, as a further detection.
    weights = (
        tracks.scatterers * tracks.existence * ((tracks.hits > 1) | (owner == np.arange(count)))
    )
    offsets = mean[:, :RATE] - mean[owner, :RATE]
    total = np.bincount(owner, weights, count) + 1e-300
    shift = np.column_stack([np.bincount(owner, weights * each, count) for each in offsets.T])
    shift /= total[:, None]
    squares = (offsets - shift[owner]) ** 2
    squares = squares[:, ANGLE] * mean[:, RANGE] ** 2 + squares[:, RANGE]
    means, spread = tracks.means.copy(), tracks.spread.copy()
    means[:, :, :RATE] += shift[:, None]
    spread[:, 0] += np.bincount(owner, weights * squares, count) / total
    more = np.maximum(total / (weights + 1e-300), 1)
    parts = {name: getattr(tracks, name) * more for name in ("scatterers", "snr", "power")}
    return replace(tracks, means=means, spread=spread, **parts)


def _on_one_body(
    tracks: Tracks, order: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs whose second lies within a length of the first, and moves with it."""
    usual, learnt = extent.usual_length_m(tracks.pace), extent.expected_spread(tracks)
    reach = _REACH * np.clip(_LEARNT * extent.length_m(learnt), usual, _LONGEST * usual)[order]
    bearing = np.exp(1j * mean[:, ANGLE])
    spots, velocity = mean[:, RANGE] * bearing, (mean[:, RATE] + 1j * mean[:, SWEEP]) * bearing
    senior, junior = np.nonzero(np.triu(np.abs(spots - spots[:, None]) < reach[:, None], 1))
    if not senior.size:
        return senior, junior
    body = extent.outline(mean[senior], covariance[senior]) * reach[senior, None, None] ** 2
    inside = _mahalanobis((spots[junior] - spots[senior]) / bearing[senior], body) < 1

    pace = np.minimum(tracks.pace[order], np.abs(velocity))[senior, None]
    limbs = (tracks.id[order[junior], None] == 0) * (_LIMB_M_PER_S + _LIMB_SHARE * pace)
    doubt = (covariance[senior] + covariance[junior])[:, VELOCITY, VELOCITY]
    diagonal(doubt)[:] += (_RIGID_M_PER_S + _RIGID_SHARE * pace) ** 2 + limbs**2
    apart = _mahalanobis((velocity[junior] - velocity[senior]) / bearing[senior], doubt)
    one = inside & (apart < _SAME_VELOCITY)
    return senior[one], junior[one]


def _mahalanobis(offsets: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Squared, for vectors of the plane that are given as complex numbers."""
    (a, b), (_, d), x, y = *covariances.transpose(1, 2, 0), offsets.real, offsets.imag
    return (d * x**2 - 2 * b * x * y + a * y**2) / (a * d - b**2)


def _coincident(mean: np.ndarray, scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    cells = np.sin(mean[:, ANGLE]) / scan.angle_cell + 1j * mean[:, RANGE] / (
        scan.range_cell_m or 1
    )
    senior, junior = np.nonzero(np.triu(np.abs(cells - cells[:, None]) < _SAME_CELLS, 1))
    return senior, junior
