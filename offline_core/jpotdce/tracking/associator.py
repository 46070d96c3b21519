"""The associator: joint probabilistic data association (JPDA), by place and by amplitude.

A track has at most one main detection, and an extended one a Poisson number of further ones. The
marginals come from Williams and Lau, "Approximate evaluation of marginal association probabilities
with belief propagation", 2014.
"""

import math
from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place
from jpotdce.model.columns import record_type
from jpotdce.tracking.aliases import at_likeliest_aliases
from jpotdce.tracking.extent import CAR_M, add_extent
from jpotdce.tracking.matrices import add_transformed, copy_into, dot, invert, quadratic
from jpotdce.tracking.state import ANGLE, LOG_SNR_SPAN, MODES, RANGE, RATE, Record
from jpotdce.tracking.subscan import Subscan

# The gate on each axis, in squared standard deviations. It is wide because of the tails below.
_GATE_VARIANCES = 60.0
# Innovations are Student's t of so many degrees of freedom, since manoeuvres, glint and sidelobes
# all give them heavy tails.
_STUDENT_DEGREES = 6.0
# That density at zero and at unit scale, by the number of axes.
_STUDENT_PEAKS = np.array(
    [
        math.gamma((_STUDENT_DEGREES + axes) / 2)
        / math.gamma(_STUDENT_DEGREES / 2)
        / (_STUDENT_DEGREES * math.pi) ** (axes / 2)
        for axes in range(4)
    ]
)
# Radar cross sections fluctuate: an SNR is exponential about a mean that has a gamma law of this
# shape for its inverse, which makes it a Lomax variable.
_FLUCTUATION_SHAPE = 3.0
# In this share of frames a track's SNR is like an unknown scatterer's, as when its echoes
# interfere.
_ODD_SNR_SHARE = 0.05
# Even the strongest echo is missed now and then.
_MOST_DETECTION_PROBABILITY = 0.98
# Further detections a frame that any object may give, beyond those that it has shown so far.
_FURTHER_PER_FRAME = 0.05
# Belief propagation ends after so many rounds, which bounds a frame's work.
_MOST_ROUNDS = 20
# It ends sooner once no message changes by this share.
_CONVERGED_CHANGE = 0.05
# Sums of likelihood ratios above this would lose the smaller terms.
_MOST_RATIO = 1e12
# Keeps the logarithm of a probability finite.
_LEAST_PROBABILITY = 1e-9
# An overlap is no smaller than exp(-this), so that it does not underflow.
_MOST_OVERLAP_EXPONENT = 30.0

# What a track should give in this frame, and whether it did.
FORECAST = record_type(
    place=(3,),  # where its detection is expected
    extent=(3, 3),  # the scatter of its detections about that
    scatter=(3, 3),  # the same, with the prediction's error
    snr=float,  # its mean SNR under this frame's pilots
    missed=float,  # the likelihood of no main detection, were it visible
    masked=float,  # the share of that which is for being unresolved from its neighbour
    neighbour=int,  # the row of the stronger track that masks it most
    seen=float,  # the probability that it has a detection
)
# A track and a detection in its gate.
PAIR = record_type(
    track=int,
    detection=int,
    innovation=(3,),  # the detection's place less the forecast's
    precision=(3, 3),  # the inverse of the innovation's covariance
    ratio=float,  # the likelihood that it is the main detection, over that of both going unpaired
    to_detection=float,  # belief propagation's message from the track to the detection
    to_track=float,  # and its message back
    further=float,  # the density of its being a further one
    weight=float,  # the probability that the detection is one of the track's
)


class _Sensor(NamedTuple):
    """What compiled steps need of a `Subscan`, and whether its tracks have an extent."""

    projection: np.ndarray
    axes: int
    period: float
    extended: bool


class Association(NamedTuple):
    """The posterior of which of J detections belong to which of K tracks.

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
    tracks: np.ndarray, extended: bool, subscan: Subscan, unowned: np.ndarray, own: np.ndarray
) -> Association:
    """Return the probability that each detection belongs to each track in whose gate it lies.

    Args:
        tracks: (K,), predicted to the subscan's time.
        extended: whether a track has an extent, and so may give several detections.
        unowned: (J,), the density of detections that are no track's.
        own: (K, J), the part of that which a track's own past echoes put in the clutter map. It
            does not count against that track.
    """
    forecasts, count = np.zeros(len(tracks), FORECAST), len(subscan.detections)
    forecasts["snr"] = tracks["snr"] * subscan.illumination(tracks["state"][:, ANGLE])
    gated = np.zeros((len(tracks), count), bool)
    sensor = _Sensor(subscan.projection, subscan.axes, subscan.period, extended)
    _forecast(
        tracks, sensor, subscan.detections, subscan.cells, subscan.threshold, forecasts, gated
    )
    pairs = np.zeros(np.count_nonzero(gated), PAIR)
    pairs["track"], pairs["detection"] = track, detection = gated.nonzero()
    _compare_all(at_likeliest_aliases(tracks), sensor, subscan.detections, forecasts, pairs)

    # Each pair's odds are against the unowned density less its track's own part.
    relief = unowned[detection] / np.maximum(
        unowned[detection] - own[gated], unowned[detection] / _MOST_RATIO
    )
    pairs["further"] *= relief
    further = np.bincount(detection, pairs["further"], count)
    others = unowned + further  # all that a detection can be, but a track's main one
    pairs["ratio"] = np.minimum(pairs["ratio"] * relief / others[detection], _MOST_RATIO)
    marginals(pairs, np.zeros(len(tracks)), np.zeros(count))

    main = pairs["weight"]
    unclaimed = np.maximum(1 - np.bincount(detection, main, count), 0) / others
    extra = pairs["further"] * unclaimed[detection]
    no_main = np.maximum(1 - np.bincount(track, main, len(tracks)), 0)
    no_extra = np.exp(
        np.bincount(track, np.log(np.maximum(1 - extra, _LEAST_PROBABILITY)), len(tracks))
    )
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
    """Predict each track's measurement, and mark in (K, J) `gated` the detections in its gate.

    Every field of the forecasts is filled in but `snr`, which is given, and `seen`.
    """
    for k in range(len(tracks)):
        _expect(tracks[k], sensor, forecasts[k])
        for j in range(len(detections)):
            gated[k, j] = _in_gate(tracks[k], sensor, forecasts[k], detections[j])
    for k in range(len(tracks)):
        _mask(tracks, sensor, cells, threshold, forecasts, k)


@subroutine
def _expect(track: Record, sensor: _Sensor, forecast: Record) -> None:
    """Write the predicted measurement H x, the extent E, and the scatter H P H^T + E."""
    extent, scatter = forecast.extent[:], forecast.scatter[:]
    for i in range(3):
        forecast.place[i] = dot(sensor.projection[i], track.state[:])
    if sensor.extended:
        add_extent(extent, track, sensor.axes)
    copy_into(scatter, extent)
    add_transformed(scatter, sensor.projection, track.covariance[:])


@subroutine
def _in_gate(track: Record, sensor: _Sensor, forecast: Record, detection: Record) -> bool:
    """Say whether a detection is of the track's user, and within its gate on every axis."""
    near: bool = detection.user == track.user
    for i in range(sensor.axes):
        offset = _folded(detection.place[i] - forecast.place[i], i, sensor.period)
        near &= offset * offset < _GATE_VARIANCES * (forecast.scatter[i, i] + detection.variance[i])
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
    """Find the stronger neighbour that masks track k most, and the probability of a miss.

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
        hides = math.exp(-min(math.pi**2 / 3 * apart, _MOST_OVERLAP_EXPONENT)) * visible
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
    """Set the innovation and the likelihoods of every gated pair."""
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

    Each is a density of place times one of SNR. With g the first and v the probability that the
    track is visible, ratio = v g / (1 - v P_D).

    The place in g is a mixture over the modes, since one Gaussian for all is far too wide after a
    long step. The track is at its likeliest alias, and its forecast stands for all the others.
    """
    innovation, precision, near = pair.innovation[:], pair.precision[:], 0.0
    for m in range(MODES + 1):
        if m < MODES:
            share = (1 - track.alias_risk) * track.modes[m]
            copy_into(precision, forecast.extent[:])
            add_transformed(precision, sensor.projection, track.covariances[m])
        else:
            share = track.alias_risk
            copy_into(precision, forecast.scatter[:])
        for i in range(3):
            expected = dot(sensor.projection[i], track.means[m]) if m < MODES else forecast.place[i]
            innovation[i] = _folded(detection.place[i] - expected, i, sensor.period)
            precision[i, i] += detection.variance[i]
        volume = math.sqrt(invert(precision))
        distance = quadratic(precision, innovation)
        near += (
            share
            * (1 + distance / _STUDENT_DEGREES) ** (-(_STUDENT_DEGREES + sensor.axes) / 2)
            / volume
        )

    # The SNR's density is (1 + s / (a m))^-(a + 1) / m, with m its mean plus the noise's one.
    expected = 1 + forecast.snr / track.scatterers
    usual = (1 + detection.snr / (_FLUCTUATION_SHAPE * expected)) ** -(
        _FLUCTUATION_SHAPE + 1
    ) / expected
    unknown = 1 / (LOG_SNR_SPAN * max(detection.snr, 1.0))
    main = (
        _STUDENT_PEAKS[sensor.axes]
        * near
        * ((1 - _ODD_SNR_SHARE) * usual + _ODD_SNR_SHARE * unknown)
    )
    pair.ratio = main * track.visible / (1 - track.visible * (1 - forecast.missed))
    if sensor.extended and track.id > 0:
        normal = math.exp(-distance / 2) / (volume * (2 * math.pi) ** (sensor.axes / 2))
        # Two echoes that walk side by side are far more often two people than one.
        count = (track.scatterers - 1 + _FURTHER_PER_FRAME) * (track.usual_m / CAR_M) ** 2
        pair.further = normal * unknown * track.visible * count


@compiled_in_place
def marginals(pairs: np.ndarray, offered: np.ndarray, claimed: np.ndarray) -> None:
    """Set each pair's `weight` to its marginal probability, by loopy belief propagation.

    With r_kj the `ratio` of track k and detection j, these messages are iterated:

        to_detection_kj = r_kj / (1 + sum over j' != j of r_kj' to_track_kj')
        to_track_kj = 1 / (1 + sum over k' != k of to_detection_k'j)

    Then weight_kj = r_kj to_track_kj / (1 + sum over j' of r_kj' to_track_kj'). `offered` (K,) and
    `claimed` (J,) are zeros, in which the sums are kept.
    """
    for pair in pairs:
        pair.to_track = 1.0
        offered[pair.track] += pair.ratio
    for _ in range(_MOST_ROUNDS):
        for pair in pairs:
            claimed[pair.detection] = 0.0
        for pair in pairs:
            pair.to_detection = pair.ratio / (
                1 + max(offered[pair.track] - pair.ratio * pair.to_track, 0.0)
            )
            claimed[pair.detection] += pair.to_detection
        change = 0.0
        for pair in pairs:
            to_track = 1 / (1 + max(claimed[pair.detection] - pair.to_detection, 0.0))
            change, pair.to_track = max(change, abs(to_track / pair.to_track - 1)), to_track
            offered[pair.track] = 0.0
        for pair in pairs:
            offered[pair.track] += pair.ratio * pair.to_track
        if change < _CONVERGED_CHANGE:
            break
    for pair in pairs:
        pair.weight = pair.ratio * pair.to_track / (1 + offered[pair.track])


@subroutine
def _undetected(snr: float, threshold: float) -> float:
    """Return 1 - P_D at a mean SNR, from the Lomax tail (1 + threshold / (a (1 + snr)))^-a."""
    return (
        1
        - _MOST_DETECTION_PROBABILITY
        * (1 + threshold / (_FLUCTUATION_SHAPE * (1 + snr))) ** -_FLUCTUATION_SHAPE
    )
