"""The associator: which detection is whose, weighed by place and by amplitude.

A track has at most one main detection, and an extended one a Poisson number of further ones. The
marginals come from Williams and Lau, "Approximate evaluation of marginal association probabilities
with belief propagation", 2014.
"""

from dataclasses import dataclass
from math import gamma, pi

import numpy as np

from jpotdce.tracking.extent import share_of_a_car
from jpotdce.tracking.scan import PLACE, PROBABILITY, SNR, USER, Scan
from jpotdce.tracking.state import ANGLE, RATE, Moments, Tracks, diagonal, inverted, measured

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


@dataclass(frozen=True, eq=False)
class Association:
    """N gated pairs of a track and a detection, K tracks and J detections.

    Attributes:
        track, detection: (N,), the pairs.
        innovation, precision: (N, d) and (N, d, d), each pair's offset and its inverse covariance.
        weight: (N,), the probability that the detection is one of the track's.
        seen: (K,), that a track has a detection.
        missed: (K,), the likelihood of no main one, for a track that is visible.
        masked: (K,), the share of that which is for being unresolved from its `neighbour`.
        stray: (J,), that a detection is an echo, and of no track.
        further: (J,), that it is a track's further detection.
    """

    track: np.ndarray
    detection: np.ndarray
    innovation: np.ndarray
    precision: np.ndarray
    weight: np.ndarray
    seen: np.ndarray
    missed: np.ndarray
    masked: np.ndarray
    neighbour: np.ndarray
    stray: np.ndarray
    further: np.ndarray


def associate(
    tracks: Tracks,
    moments: Moments,
    extent: np.ndarray | None,
    scan: Scan,
    strays: float,
) -> Association:
    """`extent` is (K, d, d), or None for points. `strays` is the mean count of unknown echoes."""
    expected, snr = measured(moments[0], scan.axes), scan.table[:, SNR]
    scatter = measured(measured(moments[1], scan.axes).swapaxes(1, 2), scan.axes)
    scatter = scatter if extent is None else scatter + extent
    track, detection, innovation, covariance = _gated(tracks, expected, scatter, scan)
    precision, determinant = inverted(covariance)
    distance = np.einsum("ni,nij,nj->n", innovation, precision, innovation)
    volume = np.sqrt(determinant)

    due = tracks.snr * scan.light(expected[:, ANGLE])
    neighbour, resolved = _resolved_snr(tracks, expected, due, scan)
    missed, alone = _undetected(resolved, scan.threshold), _undetected(due, scan.threshold)
    main = _student(distance, scan.axes) / volume * tracks.visible[track]
    unknown = 1 / (_SNR_SPREAD * np.maximum(snr, 1))
    usual = snr_density(snr[detection], (due / tracks.scatterers)[track])
    main *= (1 - _ODD_SNR) * usual + _ODD_SNR * unknown[detection]

    further = np.exp(-distance / 2) / (volume * (2 * pi) ** (scan.axes / 2)) * unknown[detection]
    further *= _further_rate(tracks)[track] * (extent is not None)
    stray = strays * _stray_density(scan) * unknown
    all_further = np.bincount(detection, further, len(snr))
    others = stray + _noise_density(scan, stray) + all_further

    absent = 1 - tracks.visible * (1 - missed)
    ratios = main / (absent[track] * others[detection])
    taken = marginals(ratios, track, detection, len(tracks), len(snr))
    free = np.maximum(1 - np.bincount(detection, taken, len(snr)), 0) / others
    extra = further * free[detection]
    no_extra = np.exp(np.bincount(track, np.log(np.maximum(1 - extra, 1e-9)), len(tracks)))
    return Association(
        track,
        detection,
        innovation,
        precision,
        taken + extra,
        1 - np.maximum(1 - np.bincount(track, taken, len(tracks)), 0) * no_extra,
        missed,
        1 - alone / missed,
        neighbour,
        stray * free,
        all_further * free,
    )


def _further_rate(tracks: Tracks) -> np.ndarray:
    """Return the mean number of further detections, discounted for what is smaller than a car.

    Two echoes that walk side by side are far more often two people than one.
    """
    shown = tracks.scatterers - 1 + _FURTHER
    return (tracks.id > 0) * tracks.visible * shown * share_of_a_car(tracks.pace) ** 2


def marginals(
    ratios: np.ndarray, track: np.ndarray, detection: np.ndarray, tracks: int, detections: int
) -> np.ndarray:
    """Return each pair's probability, from its likelihood ratio against both going unpaired."""
    ratios, answers = np.minimum(ratios, 1e12), np.ones(len(ratios))
    rivalry = np.bincount(detection, minlength=1).max() > 1
    for _ in range(_ROUNDS * rivalry):
        before = answers
        offers = ratios * answers
        claims = ratios / (1 + (np.bincount(track, offers, tracks)[track] - offers))
        answers = 1 / (1 + (np.bincount(detection, claims, detections)[detection] - claims))
        if np.abs(answers / before - 1).max() < _SETTLED:
            break
    offers = ratios * answers
    return offers / (1 + np.bincount(track, offers, tracks)[track])


def snr_density(snr: np.ndarray, due: np.ndarray) -> np.ndarray:
    """f(s) = (1 + s / (a m))^-(a + 1) / m, with m the mean SNR that is due plus the noise's one."""
    return (1 + snr / (_FLUCTUATION * (1 + due))) ** -(_FLUCTUATION + 1) / (1 + due)


def _undetected(due: np.ndarray, threshold: float) -> np.ndarray:
    return 1 - _MOST_DETECTABLE * (1 + threshold / (_FLUCTUATION * (1 + due))) ** -_FLUCTUATION


def _student(distance: np.ndarray, axes: int) -> np.ndarray:
    scale = gamma((_FREEDOM + axes) / 2) / gamma(_FREEDOM / 2) / (_FREEDOM * pi) ** (axes / 2)
    return scale * (1 + distance / _FREEDOM) ** (-(_FREEDOM + axes) / 2)


def _offsets(places: np.ndarray, expected: np.ndarray, scan: Scan) -> np.ndarray:
    """Return (d, K, J), with range rates folded into one period."""
    offsets = places.T[:, None] - expected.T[:, :, None]
    if scan.axes > RATE:
        offsets[RATE] -= scan.rate_period_m_per_s * np.rint(
            offsets[RATE] / scan.rate_period_m_per_s
        )
    return offsets


def _gated(
    tracks: Tracks, expected: np.ndarray, scatter: np.ndarray, scan: Scan
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the pairs that are near on every axis, their innovations and those' covariances."""
    errors = scan.variances
    offsets = _offsets(scan.table[:, PLACE][:, : scan.axes], expected, scan)
    near = offsets**2 < _GATE * (diagonal(scatter).T[:, :, None] + errors.T[:, None])
    track, detection = np.nonzero(near.all(axis=0) & (tracks.user[:, None] == scan.table[:, USER]))
    covariance = scatter[track]
    diagonal(covariance)[:] += errors[detection]
    return track, detection, offsets[:, track, detection].T, covariance


def _resolved_snr(
    tracks: Tracks, expected: np.ndarray, due: np.ndarray, scan: Scan
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stronger neighbour that hides most of each track, and the SNR that it leaves.

    One scatterer fitted to two that are x cells apart leaves about 1 - exp(-(pi x)^2 / 3) of the
    weaker, and half of that when they are equal. So a fade beside a neighbour is no departure.
    """
    if not len(tracks):
        return np.zeros(0, int), due
    places = expected.copy()
    places[:, ANGLE] = np.sin(places[:, ANGLE])
    apart = np.sum((_offsets(places, places, scan) / scan.cells[:, None, None]) ** 2, axis=0)
    rank = due * tracks.visible
    senior = (rank > rank[:, None]) & (tracks.user == tracks.user[:, None])
    overlap = np.exp(-np.minimum(pi**2 / 3 * apart, 30)) * senior
    neighbour = np.argmax(overlap * tracks.visible, axis=1)
    overlap = overlap[np.arange(len(tracks)), neighbour] * tracks.visible[neighbour]
    return neighbour, due * (1 - overlap) * (1 - overlap * due / (due + due[neighbour]))


def _stray_density(scan: Scan) -> np.ndarray:
    places, density = scan.table[:, PLACE], np.full(len(scan.table), 1 / _SECTOR)
    if scan.axes > 1:
        density /= np.ptp(places[:, 1]) + _LEAST_SPAN_M if len(places) else 1
    if scan.axes > RATE:
        density /= pi * _USUAL_M_PER_S * (1 + (places[:, RATE] / _USUAL_M_PER_S) ** 2)
    return density


def _noise_density(scan: Scan, stray: np.ndarray) -> np.ndarray:
    """Noise has peaks of SNR s with density exp(-s) / sqrt(det(2 pi R)), by Laplace's method.

    An estimator that doubts a detection more than that is believed.
    """
    chance = np.maximum(scan.table[:, PROBABILITY], 1e-3)
    snr = scan.table[:, SNR]
    peaks = np.exp(-snr) / np.sqrt(np.prod(2 * pi * scan.variances, axis=1))
    return np.maximum(peaks, stray * (1 - chance) / chance)
