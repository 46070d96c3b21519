"""The updater: each track's state, existence, strength and extent, given the association."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jpotdce.tracking import extent
from jpotdce.tracking.associator import Association
from jpotdce.tracking.scan import POWER, PROBABILITY, SNR, Scan
from jpotdce.tracking.state import ALIAS, STILL, Tracks, diagonal, inverted, measured, outer

# Over how many frames a track's strength and its number of scatterers are averaged.
_STRENGTH_FRAMES, _SCATTERER_FRAMES = 6.0, 20.0
# An alias is settled once the nearest whole number is this many nepers likelier than the next.
_SETTLED = 8.0
_SURELY_MOVING, _GHOST_EXCUSE = 1e-3, 0.7
# An innovation of over three standard deviations is no sign of size.
_OUTLIER = 9.0


def update(
    tracks: Tracks,
    mean: np.ndarray,
    spread: np.ndarray | None,
    found: Association,
    scan: Scan,
    step_s: float,
) -> Tracks:
    """`mean` is the prediction over all modes, and `spread` (K, d, d) the extents, if any."""
    absent = 1 - tracks.visible * (1 - found.missed)
    unseen = (1 - found.seen) / absent
    visible, hidden = found.seen + unseen * tracks.visible * found.missed, unseen * tracks.hidden
    existence = visible + hidden + 1e-300
    seen = found.seen / existence  # all else is conditioned on its existing
    count = np.bincount(found.track, found.weight, len(tracks))
    parts = np.maximum(count / np.maximum(found.seen, 1e-9), 1)

    expected = measured(mean, scan.axes)
    masked = (visible / existence - seen) * found.masked
    centroid = _centroid(found, scan, spread, seen, parts)
    centroid = _shared(centroid, expected, tracks.snr, found.neighbour, masked)
    modes, means, covariances = _filtered(tracks, expected, centroid)
    hits = tracks.hits + seen
    snr, power = _strength(tracks, found, scan, seen, parts / np.maximum(count, 1e-30))
    return replace(
        tracks,
        visible=visible,
        hidden=hidden,
        modes=modes,
        means=means,
        covariances=covariances,
        snr=snr,
        power=power,
        scatterers=tracks.scatterers
        + (parts - tracks.scatterers) * seen / np.minimum(hits, _SCATTERER_FRAMES),
        hits=hits,
        unseen_s=_unseen_s(tracks, found, scan, step_s),
        moving_s=tracks.moving_s + step_s * seen * (modes[:, STILL] < _SURELY_MOVING),
    )


def _unseen_s(tracks: Tracks, found: Association, scan: Scan, step_s: float) -> np.ndarray:
    """What may be a stronger echo's ghost is no sighting, but slows a confirmed track's clock."""
    ghostly = scan.table[found.detection, PROBABILITY] == 0
    doubted = np.minimum(np.bincount(found.track, found.weight * ghostly, len(tracks)), found.seen)
    sure = np.bincount(found.track, found.weight * ~ghostly, len(tracks)) > 0.5
    excused = np.maximum(found.masked, _GHOST_EXCUSE * doubted) * (tracks.id > 0)
    return (tracks.unseen_s + step_s * (1 - excused)) * ~(sure & (found.seen > 0.5))


def _by_track(found: Association, values: np.ndarray, tracks: int) -> np.ndarray:
    """Sum the rows of (N, n) values over each track's pairs, by their weights."""
    width = values.shape[1]
    bins = (found.track[:, None] * width + np.arange(width)).ravel()
    sums = np.bincount(bins, (found.weight[:, None] * values).ravel(), tracks * width)
    return sums.reshape(tracks, width)


class _Centroid(NamedTuple):
    """A track's detections as one measurement.

    Attributes:
        chance: (K,), that there is one.
        innovation, noise: (K, d) and (K, d, d), its offset from the prediction and its own error.
        rivals: (K, d, d), the scatter of detections of which only one can be the track's.
    """

    chance: np.ndarray
    innovation: np.ndarray
    noise: np.ndarray
    rivals: np.ndarray


def _centroid(
    found: Association, scan: Scan, spread: np.ndarray | None, seen: np.ndarray, parts: np.ndarray
) -> _Centroid:
    axes, pairs = scan.axes, found.innovation
    columns = [np.ones((len(pairs), 1)), pairs, scan.variances[found.detection]]
    sums = _by_track(found, np.hstack([*columns, outer(pairs).reshape(-1, axes**2)]), len(seen))
    sums = sums[:, 1:] / (sums[:, :1] + 1e-300)
    innovation, errors = sums[:, :axes], sums[:, axes : 2 * axes] + 1e-14
    rivals = sums[:, 2 * axes :].reshape(-1, axes, axes) - outer(innovation)
    rivals *= np.maximum(2 - parts, 0)[:, None, None]
    noise = np.zeros_like(rivals) if spread is None else spread.copy()
    diagonal(noise)[:] += errors
    return _Centroid(seen, innovation, noise / parts[:, None, None], rivals)


def _shared(
    own: _Centroid, expected: np.ndarray, snr: np.ndarray, neighbour: np.ndarray, masked: np.ndarray
) -> _Centroid:
    """Let a track that is unresolved from its neighbour move as their joint echo does."""
    shared = masked * own.chance[neighbour]
    if shared.max(initial=0) < 1e-3:
        return own
    part = (shared / (own.chance + shared + 1e-300))[:, None]
    apart = expected - expected[neighbour]
    joint = own.innovation[neighbour] - (snr / (snr + snr[neighbour]))[:, None] * apart
    noise = own.noise[neighbour] + outer(apart) / 4
    return _Centroid(
        np.minimum(own.chance + shared, 1),
        own.innovation + part * (joint - own.innovation),
        own.noise + part[..., None] * (noise - own.noise),
        own.rivals,
    )


def _filtered(
    tracks: Tracks, expected: np.ndarray, centroid: _Centroid
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the modes' probabilities, means and covariances, as in PDA.

    With v the centroid's innovation, S its covariance, K the gain, p its chance and C the rivals,
    x += p K v and P += p K ((1 - p) v v^T + C - S) K^T.
    """
    axes, seen = expected.shape[1], centroid.chance[:, None]
    innovation = (centroid.innovation + expected)[:, None] - measured(tracks.means, axes)
    cross = measured(tracks.covariances, axes)
    covariance = measured(cross.swapaxes(-1, -2), axes) + centroid.noise[:, None]
    precision, determinant = inverted(covariance)
    distance = np.einsum("kmi,kmij,kmj->km", innovation, precision, innovation)
    logs = -0.5 * (distance + np.log(determinant))
    likely = tracks.modes * np.exp(logs - logs.max(axis=1, keepdims=True)) + 1e-300
    detected = seen * likely / likely.sum(axis=1, keepdims=True)
    modes = detected + (1 - seen) * tracks.modes + 1e-12
    chance = (detected / modes)[..., None, None]

    gain = cross @ precision
    means = tracks.means + (chance * gain @ innovation[..., None])[..., 0]
    change = chance * ((1 - chance) * outer(innovation) + centroid.rivals[:, None] - covariance)
    covariances = tracks.covariances + gain @ change @ gain.swapaxes(-1, -2)
    covariances = (covariances + covariances.swapaxes(-1, -2)) / 2
    return modes / modes.sum(axis=1, keepdims=True), means, covariances


def _strength(
    tracks: Tracks, found: Association, scan: Scan, seen: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Average the SNR and power. A likely miss counts as an echo under the threshold."""
    heard = scan.table[:, [SNR, POWER]]
    heard[:, 0] /= scan.lit
    snr, power = (_by_track(found, heard[found.detection], len(tracks)) * scale[:, None]).T
    gain = 1 / np.minimum(tracks.hits + 1, _STRENGTH_FRAMES)
    faded = 1 - gain * (1 - seen) * found.missed * (1 - found.masked) / 2
    return (
        np.maximum(faded * tracks.snr + gain * seen * (snr - tracks.snr), 1),
        faded * tracks.power + gain * seen * (power - tracks.power),
    )


def learn_extent(tracks: Tracks, used: np.ndarray, bases: np.ndarray, found: Association) -> Tracks:
    """`used` is the spread that the association assumed, and `bases` (K, 2, d, d) its shapes."""
    whitened = (found.precision @ found.innovation[..., None])[..., 0]
    shapes = bases[found.track]
    relative = found.precision[:, None] @ shapes
    energy = np.einsum("ni,nbij,nj->nb", whitened, shapes, whitened)
    trace = np.einsum("nbii->nb", relative)
    score = np.minimum(energy, _OUTLIER * trace) - trace
    information = np.einsum("nbij,nbji->nb", relative, relative)
    sums = _by_track(found, np.hstack([score, information]), len(tracks)) / 2
    spread, weight = extent.learn(
        tracks.spread, tracks.spread_weight, used, sums[:, :2], sums[:, 2:]
    )
    return replace(tracks, spread=spread, spread_weight=weight)


def settle_aliases(tracks: Tracks, period: float, at_once: bool = False) -> Tracks:
    """Fix ALIAS to a whole number of periods where the change of range has made that clear.

    Until then the filter carries it as a real number, as GNSS does a carrier's ambiguity.
    `at_once` takes the likeliest for all, which suits a report.
    """
    doubt = tracks.covariances[:, :, ALIAS, ALIAS]
    rows = np.nonzero(doubt[:, -1] > 1e-9)[0]
    if not period or not rows.size:
        return tracks
    modes, alias = tracks.modes[rows], tracks.means[rows, :, ALIAS]
    mean = np.sum(modes * alias, axis=1)
    variance = np.sum(modes * (doubt[rows] + (alias - mean[:, None]) ** 2), axis=1)
    whole = period * np.rint(mean / period)
    if at_once:  # nothing is called aliased while zero would do
        whole[mean**2 < _SETTLED * variance] = 0
    else:
        clear = period * (period - 2 * np.abs(mean - whole)) > 2 * _SETTLED * variance
        if not clear.any():
            return tracks
        rows, whole, alias = rows[clear], whole[clear], alias[clear]
    means, covariances = tracks.means.copy(), tracks.covariances.copy()
    column = covariances[rows, :, :, ALIAS]
    gain = column / (column[..., ALIAS, None] + 1e-12)
    means[rows] += gain * (whole[:, None] - alias)[..., None]
    means[rows, :, ALIAS] = whole[:, None]
    covariances[rows] -= gain[..., :, None] * column[..., None, :]
    return replace(tracks, means=means, covariances=covariances)
