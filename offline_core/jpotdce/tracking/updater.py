"""The updater: each track's state, existence, strength and extent, given the association."""

import math

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place, small_zeros
from jpotdce.tracking.associator import Association
from jpotdce.tracking.extent import add_extent, add_spread, learn
from jpotdce.tracking.look import Look, light
from jpotdce.tracking.matrices import (
    add_product,
    add_transformed,
    copy_into,
    dot,
    invert,
    quadratic,
)
from jpotdce.tracking.state import ALIAS, ANGLE, MODES, STATES, STILL, Record, record_type

# Over how many frames a track's strength and its number of scatterers are averaged.
_STRENGTH_FRAMES, _SCATTERER_FRAMES = 6.0, 20.0
# An alias is settled once the nearest whole number is this many nepers likelier than the next.
_SETTLED = 8.0
_SURELY_MOVING, _GHOST_EXCUSE = 1e-3, 0.7
# An innovation of over three standard deviations is no sign of size.
_OUTLIER = 9.0

# While no track in a frame is likelier than this to share its neighbour's echo, none does.
_LEAST_SHARED = 1e-3

# A track's detections as one measurement.
_CENTROID = record_type(
    chance=float,  # that there is one, given that the track exists
    shared=float,  # that there is none, because its neighbour's detection holds both
    count=float,  # the sum of its pairs' weights
    ghostly=float,  # the part of that which may be a stronger echo's ghosts
    parts=float,  # how many detections it has, given that it has any
    innovation=(3,),  # its offset from the prediction
    noise=(3, 3),  # its own error
    rivals=(3, 3),  # the scatter of detections of which only one can be the track's
    snr=float,  # as under isotropic pilots, and over all its parts
    power=float,
)


def update(
    tracks: np.ndarray, extended: bool, found: Association, look: Look, step_s: float
) -> None:
    """Update predicted tracks. Their `state` and `covariance` stay those of the prediction."""
    centroids = np.zeros(len(tracks), _CENTROID)
    _gather(tracks, extended, found, look, centroids)
    _correct(tracks, found.forecasts, centroids, look.projection, step_s)
    if extended:
        _learn_extents(tracks, found.pairs, look.axes, *np.zeros((2, len(tracks), 2)))


@compiled_in_place
def _gather(
    tracks: np.ndarray, extended: bool, found: Association, look: Look, centroids: np.ndarray
) -> None:
    """Update each track's existence, and fill in its centroid."""
    for pair in found.pairs:
        centroids[pair.track].count += pair.weight
    for pair in found.pairs:
        centroid, detection = centroids[pair.track], look.detections[pair.detection]
        share = pair.weight / max(centroid.count, 1e-300)
        centroid.ghostly += pair.weight if detection.probability == 0 else 0.0
        centroid.snr += pair.weight * detection.snr / light(look, detection.place[ANGLE])
        centroid.power += pair.weight * detection.power
        for i in range(3):
            centroid.innovation[i] += share * pair.innovation[i]
            centroid.noise[i, i] += share * detection.variance[i]
            for j in range(3):
                centroid.rivals[i, j] += share * pair.innovation[i] * pair.innovation[j]

    for k in range(len(tracks)):
        track, forecast, centroid = tracks[k], found.forecasts[k], centroids[k]
        unseen = (1 - forecast.seen) / (1 - track.visible * (1 - forecast.missed))
        track.visible = forecast.seen + unseen * track.visible * forecast.missed
        track.hidden *= unseen
        exists = max(track.visible + track.hidden, 1e-300)  # all else is conditioned on this
        centroid.chance = forecast.seen / exists
        centroid.shared = (track.visible / exists - centroid.chance) * forecast.masked
        centroid.parts = parts = max(centroid.count / max(forecast.seen, 1e-9), 1.0)
        centroid.snr *= parts / max(centroid.count, 1e-30)
        centroid.power *= parts / max(centroid.count, 1e-30)
        if extended:
            add_extent(centroid.noise[:], track, look.axes)
        for i in range(3):
            centroid.noise[i, i] += 1e-14
            for j in range(3):
                centroid.noise[i, j] /= parts
                centroid.rivals[i, j] -= centroid.innovation[i] * centroid.innovation[j]
                centroid.rivals[i, j] *= max(2 - parts, 0.0)
    for k in range(len(tracks)):
        centroids[k].shared *= centroids[found.forecasts[k].neighbour].chance


@compiled_in_place
def _correct(
    tracks: np.ndarray,
    forecasts: np.ndarray,
    centroids: np.ndarray,
    projection: np.ndarray,
    step_s: float,
) -> None:
    sharing = False
    for centroid in centroids:
        sharing |= centroid.shared >= _LEAST_SHARED
    place, noise = small_zeros(1, 3)[0], small_zeros(3, 3)
    for k in range(len(tracks)):
        shared = centroids[k].shared if sharing else 0.0
        _measurement(tracks, forecasts, centroids, k, shared, place, noise)
        chance = min(centroids[k].chance + shared, 1.0)
        _filter(tracks[k], projection, chance, place, noise, centroids[k].rivals[:])
    for k in range(len(tracks)):
        _average_strength(tracks[k], forecasts[k], centroids[k])
        _count_time(tracks[k], forecasts[k], centroids[k], step_s)


@subroutine
def _measurement(
    tracks: np.ndarray,
    forecasts: np.ndarray,
    centroids: np.ndarray,
    k: int,
    shared: float,
    place: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Write track k's measured place and its error.

    That is its centroid. As far as it is unresolved from its neighbour, it moves as their joint
    echo does.
    """
    n = forecasts[k].neighbour
    own, other, here, there = centroids[k], centroids[n], forecasts[k].place, forecasts[n].place
    part = shared / max(own.chance + shared, 1e-300)
    pull = tracks[k].snr / (tracks[k].snr + tracks[n].snr)
    for i in range(3):
        joint = other.innovation[i] - pull * (here[i] - there[i])
        place[i] = here[i] + own.innovation[i] + part * (joint - own.innovation[i])
        for j in range(3):
            joint_noise = other.noise[i, j] + (here[i] - there[i]) * (here[j] - there[j]) / 4
            noise[i, j] = (1 - part) * own.noise[i, j] + part * joint_noise


@subroutine
def _filter(
    track: Record,
    projection: np.ndarray,
    seen: float,
    place: np.ndarray,
    noise: np.ndarray,
    rivals: np.ndarray,
) -> None:
    """Update the modes' probabilities, means and covariances, as in PDA.

    With v the innovation, S its covariance, K the gain, p its chance and C the rivals,
    x += p K v and P += p K ((1 - p) v v^T + C - S) K^T.
    """
    innovations, logs, best = small_zeros(MODES, 3), small_zeros(1, MODES)[0], -math.inf
    precision = small_zeros(3, 3)
    for m in range(MODES):
        for i in range(3):
            innovations[m, i] = place[i] - dot(projection[i], track.means[m])
        copy_into(precision, noise)
        add_transformed(precision, projection, track.covariances[m])
        determinant = invert(precision)
        logs[m] = -0.5 * (quadratic(precision, innovations[m]) + math.log(determinant))
        best = max(best, logs[m])
    likely, total = small_zeros(1, MODES)[0], 0.0
    for m in range(MODES):
        likely[m] = max(track.modes[m] * math.exp(logs[m] - best), 1e-300)
        total += likely[m]

    all_modes, change = 0.0, small_zeros(3, 3)
    for m in range(MODES):
        detected = seen * likely[m] / total
        track.modes[m] = detected + (1 - seen) * track.modes[m] + 1e-12
        all_modes += track.modes[m]
        chance, innovation = detected / track.modes[m], innovations[m]
        mean, covariance = track.means[m], track.covariances[m]
        spread, cross, gain = small_zeros(3, 3), small_zeros(STATES, 3), small_zeros(STATES, 3)
        copy_into(spread, noise)
        add_transformed(spread, projection, covariance)
        for i in range(3):
            for j in range(3):
                unsure = (1 - chance) * innovation[i] * innovation[j]
                change[i, j] = chance * (unsure + rivals[i, j] - spread[i, j])
        invert(spread)
        add_product(cross, covariance, projection)
        add_product(gain, cross, spread)
        add_transformed(covariance, gain, change)
        for i in range(STATES):
            mean[i] += chance * dot(gain[i], innovation)
            for j in range(i):
                covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2
    for m in range(MODES):
        track.modes[m] /= all_modes


@subroutine
def _average_strength(track: Record, forecast: Record, centroid: Record) -> None:
    """Average the SNR, power and number of parts. A likely miss counts as a faint echo."""
    seen, gain = centroid.chance, 1 / min(track.hits + 1, _STRENGTH_FRAMES)
    faded = 1 - gain * (1 - seen) * forecast.missed * (1 - forecast.masked) / 2
    track.snr = max(faded * track.snr + gain * seen * (centroid.snr - track.snr), 1.0)
    track.power = faded * track.power + gain * seen * (centroid.power - track.power)
    track.hits += seen
    frames = min(track.hits, _SCATTERER_FRAMES)
    track.scatterers += (centroid.parts - track.scatterers) * seen / frames


@subroutine
def _count_time(track: Record, forecast: Record, centroid: Record, step_s: float) -> None:
    """Update a track's time since its last detection, and its time in motion.

    What may be a stronger echo's ghost is no detection, but slows a confirmed track's clock.
    """
    if centroid.count - centroid.ghostly > 0.5 and forecast.seen > 0.5:
        track.unseen_s = 0.0
    else:
        excused = max(forecast.masked, _GHOST_EXCUSE * min(centroid.ghostly, forecast.seen))
        track.unseen_s += step_s * (1 - excused) if track.id > 0 else step_s
    if track.modes[STILL] < _SURELY_MOVING:
        track.moving_s += step_s * centroid.chance


@compiled_in_place
def _learn_extents(
    tracks: np.ndarray, pairs: np.ndarray, axes: int, scores: np.ndarray, information: np.ndarray
) -> None:
    """Update each track's spread from its innovations. The last two are (K, 2) zeros, for sums.

    For a variance with basis B, innovation v and its covariance S, the score is
    (v^T S^-1 B S^-1 v - tr(S^-1 B)) / 2 and the information is tr((S^-1 B)^2) / 2.
    """
    for entry in range(2):
        for pair in pairs:
            basis, whitened, relative = small_zeros(3, 3), small_zeros(3, 3), small_zeros(3, 3)
            add_spread(basis, tracks[pair.track], entry, 1.0, axes)
            add_transformed(whitened, pair.precision[:], basis)
            add_product(relative, pair.precision[:], basis)
            trace = squares = 0.0
            for i in range(3):
                trace += relative[i, i]
                for j in range(3):
                    squares += relative[i, j] * relative[j, i]
            energy = min(quadratic(whitened, pair.innovation[:]), _OUTLIER * trace)
            scores[pair.track, entry] += pair.weight * (energy - trace) / 2
            information[pair.track, entry] += pair.weight * squares / 2
        for k in range(len(tracks)):
            learn(tracks[k], entry, scores[k, entry], information[k, entry])


@compiled_in_place
def settle_aliases(tracks: np.ndarray, period: float, at_once: bool) -> None:
    """Fix ALIAS to a whole number of periods where the change of range has made that clear.

    Until then the filter carries it as a real number, as GNSS does a carrier's ambiguity.
    `at_once` takes the likeliest for all, which suits a report.
    """
    for track in tracks:
        if period == 0 or track.covariances[MODES - 1, ALIAS, ALIAS] <= 1e-9:
            continue
        mean = variance = 0.0
        for m in range(MODES):
            mean += track.modes[m] * track.means[m, ALIAS]
        for m in range(MODES):
            between = (track.means[m, ALIAS] - mean) ** 2
            variance += track.modes[m] * (track.covariances[m, ALIAS, ALIAS] + between)
        whole = period * np.rint(mean / period)
        if at_once and mean**2 < _SETTLED * variance:
            whole = 0.0  # nothing is called aliased while zero would do
        if at_once or period * (period - 2 * abs(mean - whole)) > 2 * _SETTLED * variance:
            for m in range(MODES):
                _fix_alias(track.means[m], track.covariances[m], whole)


@subroutine
def _fix_alias(mean: np.ndarray, covariance: np.ndarray, alias: float) -> None:
    """Condition a state on its alias."""
    offset, variance = alias - mean[ALIAS], covariance[ALIAS, ALIAS] + 1e-12
    column = small_zeros(1, STATES)[0]
    for i in range(STATES):
        column[i] = covariance[i, ALIAS]
    for i in range(STATES):
        mean[i] += column[i] / variance * offset
        for j in range(STATES):
            covariance[i, j] -= column[i] / variance * column[j]
    mean[ALIAS] = alias
