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
from jpotdce.tracking.aliases import at_likeliest_aliases
from jpotdce.tracking.extent import CAR_M, add_extent
from jpotdce.tracking.look import Look
from jpotdce.tracking.matrices import add_transformed, copy_into, dot, invert, quadratic
from jpotdce.tracking.state import ANGLE, MODES, RANGE, RATE, SNR_SPREAD, Record, record_type

_GATE = 60.0
# Innovations are Student's t, since manoeuvres, glint and sidelobes all give them heavy tails.
_FREEDOM = 6.0
_STUDENT_PEAKS = np.array(
    [
        math.gamma((_FREEDOM + axes) / 2)
        / math.gamma(_FREEDOM / 2)
        / (_FREEDOM * math.pi) ** (axes / 2)
        for axes in range(4)
    ]
)
# Radar cross sections fluctuate: an SNR is exponential about a mean that has a gamma law of this
# shape for its inverse, which makes it a Lomax variable.
_FLUCTUATION = 3.0
# So often a track's SNR is like an unknown scatterer's, as when its parts interfere.
_ODD_SNR = 0.05
_MOST_DETECTABLE = 0.98
# Further detections a frame that any object may give, beyond those that it has shown so far.
_FURTHER = 0.05
_ROUNDS, _SETTLED = 20, 0.05
# Sums of likelihood ratios above this would lose the smaller terms.
_SUREST = 1e12

# What a track should give in this frame, and whether it did.
FORECAST = record_type(
    place=(3,),  # where its detection is expected
    extent=(3, 3),  # the scatter of its detections about that
    scatter=(3, 3),  # the same, with the prediction's error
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


class _Sensor(NamedTuple):
    """What compiled steps need of a `Look`, and whether its tracks have an extent."""

    projection: np.ndarray
    axes: int
    period: float
    extended: bool


class Association(NamedTuple):
    """Of K tracks and J detections.

    Attributes:
        forecasts, pairs: (K,) of `FORECAST`, and (N,) of `PAIR`.
        unclaimed: (J,), the probability that a detection is no track's main one, over the density
            of all else that it can be. Times one such density, it is that origin's probability.
        further: (J,), the density of its being a track's further detection.
    """

    forecasts: np.ndarray
    pairs: np.ndarray
    unclaimed: np.ndarray
    further: np.ndarray


def associate(
    tracks: np.ndarray, extended: bool, look: Look, unowned: np.ndarray, own: np.ndarray
) -> Association:
    """Pair tracks with detections.

    `unowned` is the (J,) density of detections that are no track's, and `own` the (K, J) part of
    it that does not count against each track.
    """
    forecasts, count = np.zeros(len(tracks), FORECAST), len(look.detections)
    forecasts["snr"] = tracks["snr"] * look.light(tracks["state"][:, ANGLE])
    gated = np.zeros((len(tracks), count), bool)
    sensor = _Sensor(look.projection, look.axes, look.period, extended)
    _forecast(tracks, sensor, look.detections, look.cells, look.threshold, forecasts, gated)
    pairs = np.zeros(np.count_nonzero(gated), PAIR)
    pairs["track"], pairs["detection"] = track, detection = gated.nonzero()
    _compare_all(at_likeliest_aliases(tracks), sensor, look.detections, forecasts, pairs)

    # Each pair's odds are against the unowned density less its track's own part.
    relief = unowned[detection] / np.maximum(
        unowned[detection] - own[gated], unowned[detection] / _SUREST
    )
    pairs["further"] *= relief
    further = np.bincount(detection, pairs["further"], count)
    others = unowned + further  # all that a detection can be, but a track's main one
    pairs["ratio"] = np.minimum(pairs["ratio"] * relief / others[detection], _SUREST)
    marginals(pairs, np.zeros(len(tracks)), np.zeros(count))

    main = pairs["weight"]
    unclaimed = np.maximum(1 - np.bincount(detection, main, count), 0) / others
    extra = pairs["further"] * unclaimed[detection]
    no_main = np.maximum(1 - np.bincount(track, main, len(tracks)), 0)
    no_extra = np.exp(np.bincount(track, np.log(np.maximum(1 - extra, 1e-9)), len(tracks)))
    forecasts["seen"], pairs["weight"] = 1 - no_main * no_extra, main + extra
    return Association(forecasts, pairs, unclaimed, further)


@compiled_in_place
def _forecast(
    tracks: np.ndarray,
    sensor: _Sensor,
    detections: np.ndarray,
    cells: np.ndarray,
    threshold: float,
    forecasts: np.ndarray,
    gated: np.ndarray,
) -> None:
    """Fill in the forecasts but for `seen`, and mark the pairs that are near on every axis."""
    for k in range(len(tracks)):
        _expect(tracks[k], sensor, forecasts[k])
        for j in range(len(detections)):
            gated[k, j] = _is_near(tracks[k], sensor, forecasts[k], detections[j])
    for k in range(len(tracks)):
        _mask(tracks, sensor, cells, threshold, forecasts, k)


@subroutine
def _expect(track: Record, sensor: _Sensor, forecast: Record) -> None:
    extent, scatter = forecast.extent[:], forecast.scatter[:]
    for i in range(3):
        forecast.place[i] = dot(sensor.projection[i], track.state[:])
    if sensor.extended:
        add_extent(extent, track, sensor.axes)
    copy_into(scatter, extent)
    add_transformed(scatter, sensor.projection, track.covariance[:])


@subroutine
def _is_near(track: Record, sensor: _Sensor, forecast: Record, detection: Record) -> bool:
    near: bool = detection.user == track.user
    for i in range(sensor.axes):
        offset = _folded(detection.place[i] - forecast.place[i], i, sensor.period)
        near &= offset * offset < _GATE * (forecast.scatter[i, i] + detection.variance[i])
    return near


@subroutine
def _folded(offset: float, axis: int, period: float) -> float:
    """Return a difference of two places, which in range rate is taken within one period."""
    return offset - period * np.rint(offset / period) if axis == RATE and period > 0 else offset


@subroutine
def _mask(
    tracks: np.ndarray,
    sensor: _Sensor,
    cells: np.ndarray,
    threshold: float,
    forecasts: np.ndarray,
    k: int,
) -> None:
    """Find the stronger neighbour that hides most of track k, and so how likely a miss is.

    One scatterer fitted to two that are x cells apart leaves about 1 - exp(-(pi x)^2 / 3) of the
    weaker, and half of that when they are equal. So a fade beside a neighbour is no departure.
    """
    own, overlap = forecasts[k], 0.0
    for n in range(len(tracks)):
        other, visible = forecasts[n], tracks[n].visible
        if tracks[n].user != tracks[k].user or other.snr * visible <= own.snr * tracks[k].visible:
            continue
        apart = ((math.sin(other.place[ANGLE]) - math.sin(own.place[ANGLE])) / cells[0]) ** 2
        for i in range(RANGE, sensor.axes):
            apart += (_folded(other.place[i] - own.place[i], i, sensor.period) / cells[i]) ** 2
        hides = math.exp(-min(math.pi**2 / 3 * apart, 30.0)) * visible
        if hides > overlap:
            own.neighbour, overlap = n, hides
    share = own.snr / (own.snr + forecasts[own.neighbour].snr)
    own.missed = _undetected(own.snr * (1 - overlap) * (1 - overlap * share), threshold)
    own.masked = 1 - _undetected(own.snr, threshold) / own.missed


@compiled_in_place
def _compare_all(
    tracks: np.ndarray,
    sensor: _Sensor,
    detections: np.ndarray,
    forecasts: np.ndarray,
    pairs: np.ndarray,
) -> None:
    for n in range(len(pairs)):
        pair = pairs[n]
        _compare(
            pair, tracks[pair.track], sensor, forecasts[pair.track], detections[pair.detection]
        )


@subroutine
def _compare(
    pair: Record, track: Record, sensor: _Sensor, forecast: Record, detection: Record
) -> None:
    """Set a pair's innovation, and its likelihoods as a main and as a further detection.

    The first is a mixture over the modes, since one Gaussian for all is far too wide after a long
    step. The track is at its likeliest alias, and its forecast stands for all the others.
    """
    innovation, precision, near = pair.innovation[:], pair.precision[:], 0.0
    for m in range(MODES + 1):
        if m < MODES:
            share = (1 - track.alias_doubt) * track.modes[m]
            copy_into(precision, forecast.extent[:])
            add_transformed(precision, sensor.projection, track.covariances[m])
        else:
            share = track.alias_doubt
            copy_into(precision, forecast.scatter[:])
        for i in range(3):
            due = dot(sensor.projection[i], track.means[m]) if m < MODES else forecast.place[i]
            innovation[i] = _folded(detection.place[i] - due, i, sensor.period)
            precision[i, i] += detection.variance[i]
        volume = math.sqrt(invert(precision))
        distance = quadratic(precision, innovation)
        near += share * (1 + distance / _FREEDOM) ** (-(_FREEDOM + sensor.axes) / 2) / volume

    # The SNR's density is (1 + s / (a m))^-(a + 1) / m, with m what is due plus the noise's one.
    due = 1 + forecast.snr / track.scatterers
    usual = (1 + detection.snr / (_FLUCTUATION * due)) ** -(_FLUCTUATION + 1) / due
    unknown = 1 / (SNR_SPREAD * max(detection.snr, 1.0))
    main = _STUDENT_PEAKS[sensor.axes] * near * ((1 - _ODD_SNR) * usual + _ODD_SNR * unknown)
    pair.ratio = main * track.visible / (1 - track.visible * (1 - forecast.missed))
    if sensor.extended and track.id > 0:
        normal = math.exp(-distance / 2) / (volume * (2 * math.pi) ** (sensor.axes / 2))
        # Two echoes that walk side by side are far more often two people than one.
        count = (track.scatterers - 1 + _FURTHER) * (track.usual_m / CAR_M) ** 2
        pair.further = normal * unknown * track.visible * count


@compiled_in_place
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
def _undetected(due: float, threshold: float) -> float:
    return 1 - _MOST_DETECTABLE * (1 + threshold / (_FLUCTUATION * (1 + due))) ** -_FLUCTUATION
