"""The associator: which detection is whose, weighed by place and by amplitude.

A track has at most one main detection, and an extended one a Poisson number of further ones. The
marginals come from Williams and Lau, "Approximate evaluation of marginal association probabilities
with belief propagation", 2014.
"""

import math
from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place
from jpotdce.tracking.extent import add_extent, share_of_a_car
from jpotdce.tracking.look import Look, folded, light
from jpotdce.tracking.matrices import add_transformed, copy_into, dot, invert, quadratic
from jpotdce.tracking.state import ANGLE, RANGE, RATE, Record, record_type

_GATE = 60.0
# Innovations are Student's t, since manoeuvres, glint and sidelobes all give them heavy tails.
_FREEDOM = 6.0
# Radar cross sections fluctuate: an SNR is exponential about a mean that has a gamma law of this
# shape for its inverse, which makes it a Lomax variable.
_FLUCTUATION = 3.0
# An unknown scatterer's SNR is spread evenly in decibels over this many nepers.
_SNR_SPREAD = 7.0
# So often a track's own is like that, as when its parts interfere.
_ODD_SNR = 0.05
_MOST_DETECTABLE = 0.98
# Further detections a frame that any object may give, beyond those that it has shown so far.
_FURTHER = 0.05
# Where unknown scatterers are: over so many radians and at least so many metres, and with speeds
# of this Cauchy scale.
_SECTOR, _LEAST_SPAN_M, _USUAL_M_PER_S = 2.0, 30.0, 3.0
_ROUNDS, _SETTLED = 20, 0.05

# What a track should give in this frame, and whether it did.
FORECAST = record_type(
    place=(3,),  # where its detection is expected
    scatter=(3, 3),  # the covariance of that, with its extent
    snr=float,  # what is due under these pilots
    missed=float,  # the likelihood of no main detection, were it visible
    masked=float,  # the share of that which is for being unresolved from its neighbour
    neighbour=int,
    seen=float,  # the probability that it has a detection
)
# A track and a detection in its gate.
PAIR = record_type(
    track=int,
    detection=int,
    innovation=(3,),
    precision=(3, 3),  # the inverse of the innovation's covariance
    ratio=float,  # the likelihood that it is the main detection, over that of both going unpaired
    claim=float,  # belief propagation's message from the track to the detection
    answer=float,  # and its message back
    further=float,  # the density of its being a further one
    weight=float,  # the probability that the detection is one of the track's
)


class Association(NamedTuple):
    """Of K tracks and J detections.

    Attributes:
        forecasts, pairs: (K,) of `FORECAST`, and (N,) of `PAIR`.
        stray: (J,), the probability that a detection is an echo, and of no track.
        further: (J,), that it is a track's further detection.
    """

    forecasts: np.ndarray
    pairs: np.ndarray
    stray: np.ndarray
    further: np.ndarray


def associate(tracks: np.ndarray, extended: bool, look: Look, strays: float) -> Association:
    """Pair tracks with detections. `strays` is the mean count of unknown echoes."""
    forecasts, count = np.zeros(len(tracks), FORECAST), len(look.detections)
    gated = np.zeros((len(tracks), count), bool)
    _forecast(tracks, extended, look, forecasts, gated)
    pairs = np.zeros(np.count_nonzero(gated), PAIR)
    pairs["track"], pairs["detection"] = gated.nonzero()
    found = Association(forecasts, pairs, np.zeros(count), np.zeros(count))
    _weigh(tracks, extended, look, strays, found, np.zeros((2, len(tracks))), np.zeros((3, count)))
    return found


@compiled_in_place
def _forecast(
    tracks: np.ndarray, extended: bool, look: Look, forecasts: np.ndarray, gated: np.ndarray
) -> None:
    """Fill in the forecasts but for `seen`, and mark the pairs that are near on every axis."""
    for k in range(len(tracks)):
        track, forecast = tracks[k], forecasts[k]
        for i in range(3):
            forecast.place[i] = dot(look.projection[i], track.state[:])
        add_transformed(forecast.scatter[:], look.projection, track.covariance[:])
        if extended:
            add_extent(forecast.scatter[:], track, look.axes)
        forecast.snr = track.snr * light(look, forecast.place[ANGLE])
        for j in range(len(look.detections)):
            detection = look.detections[j]
            near = detection.user == track.user
            for i in range(look.axes):
                offset = folded(detection.place[i] - forecast.place[i], i, look.period)
                near &= offset**2 < _GATE * (forecast.scatter[i, i] + detection.variance[i])
            gated[k, j] = near
    for k in range(len(tracks)):
        _mask(tracks, forecasts, k, look)


@subroutine
def _mask(tracks: np.ndarray, forecasts: np.ndarray, k: int, look: Look) -> None:
    """Find the stronger neighbour that hides most of track k, and so how likely a miss is.

    One scatterer fitted to two that are x cells apart leaves about 1 - exp(-(pi x)^2 / 3) of the
    weaker, and half of that when they are equal. So a fade beside a neighbour is no departure.
    """
    own, overlap = forecasts[k], 0.0
    for n in range(len(tracks)):
        other, visible = forecasts[n], tracks[n].visible
        if tracks[n].user != tracks[k].user or other.snr * visible <= own.snr * tracks[k].visible:
            continue
        apart = ((math.sin(other.place[ANGLE]) - math.sin(own.place[ANGLE])) / look.cells[0]) ** 2
        for i in range(RANGE, look.axes):
            apart += (folded(other.place[i] - own.place[i], i, look.period) / look.cells[i]) ** 2
        hides = math.exp(-min(math.pi**2 / 3 * apart, 30.0)) * visible
        if hides > overlap:
            own.neighbour, overlap = n, hides
    share = own.snr / (own.snr + forecasts[own.neighbour].snr)
    own.missed = _undetected(own.snr * (1 - overlap) * (1 - overlap * share), look.threshold)
    own.masked = 1 - _undetected(own.snr, look.threshold) / own.missed


@compiled_in_place
def _weigh(
    tracks: np.ndarray,
    extended: bool,
    look: Look,
    strays: float,
    found: Association,
    by_track: np.ndarray,
    by_detection: np.ndarray,
) -> None:
    """Fill in the rest of the association. The last two are zeros, to keep sums in."""
    offered, no_further = by_track[0], by_track[1]
    claimed, others, taken = by_detection[0], by_detection[1], by_detection[2]
    forecasts, pairs, stray, further = found
    detections = look.detections
    for pair in pairs:
        track, forecast = tracks[pair.track], forecasts[pair.track]
        _compare(pair, track, forecast, detections[pair.detection], extended, look)
        further[pair.detection] += pair.further

    # The density of all that a detection can be, other than a track's main one.
    span_m = _span_m(detections)
    for j in range(len(detections)):
        stray[j] = strays * _stray_density(detections[j], look.axes, span_m)
        others[j] = stray[j] + _noise_density(detections[j], look.axes, stray[j]) + further[j]
    for pair in pairs:
        pair.ratio = min(pair.ratio / others[pair.detection], 1e12)
    marginals(pairs, offered, claimed)

    for pair in pairs:
        taken[pair.detection] += pair.weight
        forecasts[pair.track].seen += pair.weight
    for pair in pairs:
        extra = pair.further * max(1 - taken[pair.detection], 0.0) / others[pair.detection]
        no_further[pair.track] += math.log(max(1 - extra, 1e-9))
        pair.weight += extra
    for k in range(len(tracks)):
        forecasts[k].seen = 1 - max(1 - forecasts[k].seen, 0.0) * math.exp(no_further[k])
    for j in range(len(detections)):
        free = max(1 - taken[j], 0.0) / others[j]
        stray[j], further[j] = stray[j] * free, further[j] * free


@subroutine
def _compare(
    pair: Record, track: Record, forecast: Record, detection: Record, extended: bool, look: Look
) -> None:
    """Set a pair's innovation, and its likelihoods as a main and as a further detection."""
    copy_into(pair.precision[:], forecast.scatter[:])
    for i in range(3):
        pair.innovation[i] = folded(detection.place[i] - forecast.place[i], i, look.period)
        pair.precision[i, i] += detection.variance[i]
    volume = math.sqrt(invert(pair.precision[:]))
    distance = quadratic(pair.precision[:], pair.innovation[:])

    unknown = _unknown_snr_density(detection.snr)
    usual = _snr_density(detection.snr, forecast.snr / track.scatterers)
    main = _student(distance, look.axes) / volume * ((1 - _ODD_SNR) * usual + _ODD_SNR * unknown)
    pair.ratio = main * track.visible / (1 - track.visible * (1 - forecast.missed))
    if extended and track.id > 0:
        normal = math.exp(-distance / 2) / (volume * (2 * math.pi) ** (look.axes / 2))
        pair.further = normal * unknown * _further_rate(track)


@subroutine
def _further_rate(track: Record) -> float:
    """Return the mean number of further detections, discounted for what is smaller than a car.

    Two echoes that walk side by side are far more often two people than one.
    """
    return track.visible * (track.scatterers - 1 + _FURTHER) * share_of_a_car(track.pace) ** 2


@subroutine
def marginals(pairs: np.ndarray, offered: np.ndarray, claimed: np.ndarray) -> None:
    """Set each pair's `weight` to the probability that it is the track's main one, from `ratio`.

    `offered` and `claimed` are zeros, one for each track and one for each detection.
    """
    for pair in pairs:
        pair.answer = 1.0
        offered[pair.track] += pair.ratio
    for _ in range(_ROUNDS):
        for pair in pairs:
            claimed[pair.detection] = 0.0
        for pair in pairs:
            pair.claim = pair.ratio / (1 + max(offered[pair.track] - pair.ratio * pair.answer, 0.0))
            claimed[pair.detection] += pair.claim
        change = 0.0
        for pair in pairs:
            answer = 1 / (1 + max(claimed[pair.detection] - pair.claim, 0.0))
            change, pair.answer = max(change, abs(answer / pair.answer - 1)), answer
            offered[pair.track] = 0.0
        for pair in pairs:
            offered[pair.track] += pair.ratio * pair.answer
        if change < _SETTLED:
            break
    for pair in pairs:
        pair.weight = pair.ratio * pair.answer / (1 + offered[pair.track])


@subroutine
def _snr_density(snr: float, due: float) -> float:
    """f(s) = (1 + s / (a m))^-(a + 1) / m, with m the mean SNR that is due plus the noise's one."""
    return (1 + snr / (_FLUCTUATION * (1 + due))) ** -(_FLUCTUATION + 1) / (1 + due)


@subroutine
def _unknown_snr_density(snr: float) -> float:
    return 1 / (_SNR_SPREAD * max(snr, 1.0))


@subroutine
def _undetected(due: float, threshold: float) -> float:
    return 1 - _MOST_DETECTABLE * (1 + threshold / (_FLUCTUATION * (1 + due))) ** -_FLUCTUATION


@subroutine
def _student(distance: float, axes: int) -> float:
    scale = math.gamma((_FREEDOM + axes) / 2) / math.gamma(_FREEDOM / 2)
    scale /= (_FREEDOM * math.pi) ** (axes / 2)
    return scale * (1 + distance / _FREEDOM) ** (-(_FREEDOM + axes) / 2)


@subroutine
def _span_m(detections: np.ndarray) -> float:
    nearest, farthest = math.inf, -math.inf
    for detection in detections:
        nearest = min(nearest, detection.place[RANGE])
        farthest = max(farthest, detection.place[RANGE])
    return farthest - nearest + _LEAST_SPAN_M


@subroutine
def _stray_density(detection: Record, axes: int, span_m: float) -> float:
    density = _unknown_snr_density(detection.snr) / _SECTOR
    if axes > RANGE:
        density /= span_m
    if axes > RATE:
        density /= math.pi * _USUAL_M_PER_S * (1 + (detection.place[RATE] / _USUAL_M_PER_S) ** 2)
    return density


@subroutine
def _noise_density(detection: Record, axes: int, stray: float) -> float:
    """Noise has peaks of SNR s with density exp(-s) / sqrt(det(2 pi R)), by Laplace's method.

    An estimator that doubts a detection more than that is believed.
    """
    chance, peaks = max(detection.probability, 1e-3), math.exp(-detection.snr)
    for i in range(axes):
        peaks /= math.sqrt(2 * math.pi * detection.variance[i])
    return max(peaks, stray * (1 - chance) / chance)
