"""The updater: probabilistic data association (PDA) of each track's state, existence and extent."""

import math

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place, small_zeros
from jpotdce.model.columns import record_type
from jpotdce.tracking.associator import Association
from jpotdce.tracking.extent import add_spread, learn
from jpotdce.tracking.matrices import (
    add_product,
    add_transformed,
    copy_into,
    dot,
    invert,
    quadratic,
)
from jpotdce.tracking.state import MODES, RANGE, STATES, TINY, Record
from jpotdce.tracking.subscan import Subscan

# A track's SNR and power are averaged over so many frames: few, since they change with its aspect.
_STRENGTH_FRAMES = 6.0
# Its number of scatterers is a small count, and needs a longer average.
_SCATTERER_FRAMES = 20.0
# An innovation of over three standard deviations is no sign of size.
_OUTLIER_VARIANCES = 9.0
# A track whose range has this many times a detection's variance takes that wholly, if it is likely.
_LOST_VARIANCE_RATIO = 25.0
# Floors for a track that has no detection: under the probability of one, under the sum of its
# weights, and under its centroid's variances, which must have an inverse.
_LEAST_SEEN = 1e-9
_LEAST_COUNT = 1e-30
_LEAST_VARIANCE = 1e-14
# No mode's probability falls to zero, from which it could not return.
_LEAST_MODE_PROBABILITY = 1e-12

# A track's detections as one measurement.
_CENTROID = record_type(
    chance=float,  # that there is one, given that the track exists
    shared=float,  # that there is none, because its neighbour's detection holds both
    count=float,  # the sum of its pairs' weights
    parts=float,  # how many detections it has, given that it has any
    innovation=(3,),  # its offset from the prediction
    noise=(3, 3),  # its own error
    rivals=(3, 3),  # the scatter of detections of which only one can be the track's
    snr=float,  # as under isotropic pilots, and over all its scatterers
    power=float,
)


def update(
    tracks: np.ndarray, extended: bool, found: Association, subscan: Subscan, step_s: float
) -> None:
    """Update predicted tracks in place with the detections that are associated with them.

    This sets each track's existence, modes, strength, time since its last detection and, if
    `extended`, its extent. Its `state` and `covariance` stay those of the prediction until
    `combine_modes` is called. `step_s` is the time since the last scan.
    """
    centroids = np.zeros(len(tracks), _CENTROID)
    _gather(tracks, found.forecasts, found.pairs, subscan.detections, centroids)
    chance = centroids["chance"]
    centroids["shared"] *= chance[found.forecasts["neighbour"]]
    # Where the prediction was far wider than the detection, a blend of the two would be neither.
    was_lost = (
        found.forecasts["scatter"][:, RANGE, RANGE]
        > _LOST_VARIANCE_RATIO * centroids["noise"][:, RANGE, RANGE]
    )
    chance[was_lost & (chance > 0.5)] = 1
    _correct(tracks, found.forecasts, centroids, subscan.projection)
    seen = found.forecasts["seen"] > 0.5
    tracks["seen_s"][seen] = subscan.time_s
    # A confirmed track is not missed as far as a stronger neighbour masks it.
    tracks["missed_s"] += step_s * (1 - found.forecasts["masked"] * (tracks["id"] > 0))
    tracks["missed_s"][seen] = 0
    if extended:
        _learn_extents(tracks, found.pairs, subscan.axes, np.zeros((len(tracks), 2, 2)))


@compiled_in_place
def _gather(
    tracks: np.ndarray,
    forecasts: np.ndarray,
    pairs: np.ndarray,
    detections: np.ndarray,
    centroids: np.ndarray,
) -> None:
    """Update each track's existence probability, and merge its detections into one centroid.

    As in integrated PDA, a track that has a detection is visible. If it has none, Bayes' rule gives
    visible = v (1 - P_D) / (1 - v P_D) and hidden = h / (1 - v P_D), from their predictions v and
    h.
    """
    for pair in pairs:
        centroids[pair.track].count += pair.weight
    for pair in pairs:
        centroid, detection = centroids[pair.track], detections[pair.detection]
        share = pair.weight / max(centroid.count, TINY)
        centroid.snr += pair.weight * detection.snr / detection.illumination
        centroid.power += pair.weight * detection.power
        for i in range(3):
            centroid.innovation[i] += share * pair.innovation[i]
            centroid.noise[i, i] += share * detection.variance[i]
            for j in range(3):
                centroid.rivals[i, j] += share * pair.innovation[i] * pair.innovation[j]

    for k in range(len(tracks)):
        track, forecast, centroid = tracks[k], forecasts[k], centroids[k]
        unseen = (1 - forecast.seen) / (1 - track.visible * (1 - forecast.missed))
        track.visible = forecast.seen + unseen * track.visible * forecast.missed
        track.hidden *= unseen
        exists = max(track.visible + track.hidden, TINY)  # all else is conditioned on this
        centroid.chance = forecast.seen / exists
        centroid.shared = (track.visible / exists - centroid.chance) * forecast.masked
        centroid.parts = parts = max(centroid.count / max(forecast.seen, _LEAST_SEEN), 1.0)
        centroid.snr *= parts / max(centroid.count, _LEAST_COUNT)
        centroid.power *= parts / max(centroid.count, _LEAST_COUNT)
        for i in range(3):
            centroid.noise[i, i] += _LEAST_VARIANCE
            for j in range(3):
                centroid.noise[i, j] = (centroid.noise[i, j] + forecast.extent[i, j]) / parts
                centroid.rivals[i, j] -= centroid.innovation[i] * centroid.innovation[j]
                centroid.rivals[i, j] *= max(2 - parts, 0.0)


@compiled_in_place
def _correct(
    tracks: np.ndarray,
    forecasts: np.ndarray,
    centroids: np.ndarray,
    projection: np.ndarray,
) -> None:
    """Update each track's modes with its centroid, and then its mean strength."""
    place, noise = small_zeros(1, 3)[0], small_zeros(3, 3)
    for k in range(len(tracks)):
        shared = centroids[k].shared
        _measurement(tracks, forecasts, centroids, k, shared, place, noise)
        chance = min(centroids[k].chance + shared, 1.0)
        _filter(tracks[k], projection, chance, place, noise, centroids[k].rivals[:])
    for k in range(len(tracks)):
        _average_strength(tracks[k], forecasts[k], centroids[k])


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
    part = shared / max(own.chance + shared, TINY)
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
    """Update each mode's probability, mean and covariance with one measurement, as in IMM-PDA.

    `seen` is the probability that the measurement is the track's, and `rivals` is C, the spread of
    the innovations that it was merged from. In each mode let v be the innovation, S its covariance,
    K the Kalman gain, and p that probability given the mode. Then

        x += p K v
        P += p K ((1 - p) v v^T + C - S) K^T

    A mode's probability is weighted by N(v; 0, S) as far as the track was seen.
    """
    innovations, log_likelihoods, best = small_zeros(MODES, 3), small_zeros(1, MODES)[0], -math.inf
    precision = small_zeros(3, 3)
    for m in range(MODES):
        for i in range(3):
            innovations[m, i] = place[i] - dot(projection[i], track.means[m])
        copy_into(precision, noise)
        add_transformed(precision, projection, track.covariances[m])
        determinant = invert(precision)
        log_likelihoods[m] = -0.5 * (quadratic(precision, innovations[m]) + math.log(determinant))
        best = max(best, log_likelihoods[m])
    posterior, total = small_zeros(1, MODES)[0], 0.0
    for m in range(MODES):
        posterior[m] = max(track.modes[m] * math.exp(log_likelihoods[m] - best), TINY)
        total += posterior[m]

    all_modes, change = 0.0, small_zeros(3, 3)
    for m in range(MODES):
        detected = seen * posterior[m] / total
        track.modes[m] = detected + (1 - seen) * track.modes[m] + _LEAST_MODE_PROBABILITY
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
    """Update a track's running means of SNR, power and number of scatterers.

    A miss that was to be expected counts as a faint echo.
    """
    seen, gain = centroid.chance, 1 / min(track.hits + 1, _STRENGTH_FRAMES)
    faded = 1 - gain * (1 - seen) * forecast.missed * (1 - forecast.masked) / 2
    track.snr = max(faded * track.snr + gain * seen * (centroid.snr - track.snr), 1.0)
    track.power = faded * track.power + gain * seen * (centroid.power - track.power)
    track.hits += seen
    frames = min(track.hits, _SCATTERER_FRAMES)
    track.scatterers += (centroid.parts - track.scatterers) * seen / frames


@compiled_in_place
def _learn_extents(tracks: np.ndarray, pairs: np.ndarray, axes: int, sums: np.ndarray) -> None:
    """Update each track's spread from its innovations. `sums` are (K, 2, 2) zeros."""
    for entry in range(2):
        for n in range(len(pairs)):
            k = pairs[n].track
            _add_score(pairs[n], tracks[k], entry, axes, sums[k, entry])
    for k in range(len(tracks)):
        for entry in range(2):
            learn(tracks[k], entry, sums[k, entry, 0], sums[k, entry, 1])


@subroutine
def _add_score(pair: Record, track: Record, entry: int, axes: int, sums: np.ndarray) -> None:
    """Add a pair's score and information for one entry of its track's spread.

    For a variance with basis B, innovation v and its covariance S, the score is
    (v^T S^-1 B S^-1 v - tr(S^-1 B)) / 2 and the information is tr((S^-1 B)^2) / 2.
    """
    basis, whitened, relative = small_zeros(3, 3), small_zeros(3, 3), small_zeros(3, 3)
    precision, trace, squares = pair.precision[:], 0.0, 0.0
    add_spread(basis, track, entry, 1.0, axes)
    add_transformed(whitened, precision, basis)
    add_product(relative, precision, basis)
    for i in range(3):
        trace += relative[i, i]
        for j in range(3):
            squares += relative[i, j] * relative[j, i]
    energy = min(quadratic(whitened, pair.innovation[:]), _OUTLIER_VARIANCES * trace)
    sums[0] += pair.weight * (energy - trace) / 2
    sums[1] += pair.weight * squares / 2
