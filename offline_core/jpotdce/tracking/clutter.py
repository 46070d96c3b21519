"""What a detection can be other than a track's: noise, clutter, or something new.

Rain, multipath and a fan give echoes that are new in each frame, but keep to one region of angle,
range, range rate and strength. The clutter map is a kernel density of the recent echoes that no
confirmed track explained, and a new track must stand out from it.
"""

import math
from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place
from jpotdce.model.columns import record_type
from jpotdce.tracking.state import (
    ANGLE,
    LOG_SNR_SPAN,
    RANGE,
    RATE,
    SECTOR_RAD,
    USUAL_M_PER_S,
    joined,
)
from jpotdce.tracking.subscan import Subscan

NO_TRACK = -1

# Strays are spread over the ranges that a scan's detections span, and so much more.
_LEAST_SPAN_M = 30.0
# The kernel is a product of Student's t densities of three degrees, which reach past the edge of
# what was seen. These are its widths in range, range rate and ln(SNR).
_WIDTH_M = 0.55
_WIDTH_M_PER_S = 0.35
_WIDTH_LOG_SNR = 1.1
# In angle it is as wide across the line of sight as along it, within these bounds.
_LEAST_WIDTH_RAD = 0.11
_MOST_WIDTH_RAD = 0.55
# In range and in rate it is at least so many of a detection's standard deviations wide.
_WIDTH_STDS = 3.0
# This share of the clutter at a place has any range rate, as when an estimator folds it wrongly.
_ANY_RATE_SHARE = 0.1
# The map is raised by this factor. Smoothing lowers a patch's peak and edges, and a false track
# lives where the map is too low.
_MARGIN = 3.0
# The map holds so many frames. That of age n has the weight 1 / n, so that the map follows a
# shower's start within a few frames, and still knows sparse clutter.
_KEPT_FRAMES = 30
_TOTAL_WEIGHTS = np.cumsum(1 / np.arange(1, _KEPT_FRAMES + 1))
# Echoes that are less likely than this to be clutter would add work, and little density.
_LEAST_CHANCE = 0.1
# Only the newest so many are kept, which bounds a frame's work.
_MOST_ECHOES = 600
# These keep a range or a probability of zero from being a divisor.
_LEAST_RANGE_M = 1e-9
_LEAST_PROBABILITY = 1e-3

_ECHO = record_type(
    place=(3,),
    log_snr=float,
    chance=float,  # that it was an echo, and no confirmed track's
    frame=int,  # the number of the frame that had it
    owner=int,  # the row of the track that took it, or `NO_TRACK`
)


class ClutterMap(NamedTuple):
    """The recent echoes that no confirmed track explained, and how many frames it has had."""

    echoes: np.ndarray = np.zeros(0, _ECHO)
    frames: int = 0

    def densities(self, subscan: Subscan, tracks: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the (J,) clutter density at the detections, and each track's (K, J) part in it.

        A track's part comes from the echoes that it took before it was confirmed.
        """
        parts = np.zeros((tracks + 1, len(subscan.detections)))
        scale = _MARGIN / _TOTAL_WEIGHTS[min(self.frames, _KEPT_FRAMES) - 1]
        _add_kernels(self.echoes, self.frames, scale, subscan.detections, subscan.period, parts)
        return parts.sum(axis=0), parts[:NO_TRACK]

    def after(
        self,
        subscan: Subscan,
        chances: np.ndarray,
        owners: np.ndarray,
        rows: np.ndarray,
        proved: np.ndarray,
    ) -> "ClutterMap":
        """Return the map with these detections, less the echoes that are old or proved an object's.

        Args:
            chances: (J,), that each detection is an echo, and no confirmed track's.
            owners: (J,), the row of the track that took each, or `NO_TRACK`.
            rows: the row that each track has from now on, or `NO_TRACK`.
            proved: marks those of these rows whose tracks have just been confirmed. What a track
                takes in later, such as a walker's limbs, stays clutter to all others.
        """
        new, found = np.zeros(len(chances), _ECHO), subscan.detections
        new["place"], new["log_snr"] = found["place"], np.log(np.maximum(found["snr"], 1))
        new["chance"], new["frame"], new["owner"] = chances, self.frames, owners
        echoes = joined(self.echoes, new)
        echoes["owner"] = np.concatenate([rows, [NO_TRACK]])[echoes["owner"]]
        kept = (echoes["chance"] > _LEAST_CHANCE) & (echoes["frame"] > self.frames - _KEPT_FRAMES)
        kept &= ~np.concatenate([proved, [False]])[echoes["owner"]]
        return ClutterMap(echoes.take(kept.nonzero()[0][-_MOST_ECHOES:]), self.frames + 1)


@compiled_in_place
def _add_kernels(
    echoes: np.ndarray,
    frames: int,
    scale: float,
    detections: np.ndarray,
    period: float,
    parts: np.ndarray,
) -> None:
    """Add each echo's kernel at each detection to its owner's row of `parts`, or to the last."""
    for j in range(len(detections)):
        place, snr = detections[j].place, max(detections[j].snr, 1.0)
        radians = min(
            max(_WIDTH_M / (place[RANGE] + _LEAST_RANGE_M), _LEAST_WIDTH_RAD), _MOST_WIDTH_RAD
        )
        log_snr, variance = math.log(snr), detections[j].variance
        metres = max(_WIDTH_M, _WIDTH_STDS * math.sqrt(variance[RANGE]))
        speed = max(_WIDTH_M_PER_S, _WIDTH_STDS * math.sqrt(variance[RATE]))
        for n in range(len(echoes)):
            echo = echoes[n]
            there = echo.place
            density = _student(place[ANGLE] - there[ANGLE], radians)
            density *= _student(place[RANGE] - there[RANGE], metres)
            density *= _student(log_snr - echo.log_snr, _WIDTH_LOG_SNR) / snr
            if period:
                near = _student(place[RATE] - there[RATE], speed)
                density *= (1 - _ANY_RATE_SHARE) * near + _ANY_RATE_SHARE / period
            parts[echo.owner, j] += scale * echo.chance / (frames - echo.frame) * density


@subroutine
def _student(offset: float, width: float) -> float:
    """Return Student's t density of three degrees: 6 sqrt(3) w^3 / (pi (3 w^2 + x^2)^2)."""
    tail = 3 * width * width + offset * offset
    return 6 * math.sqrt(3) / math.pi * width * width * width / (tail * tail)


def stray_density(subscan: Subscan) -> np.ndarray:
    """Return, at each of J detections, the density of one echo that may be anywhere.

    It is uniform in angle, in ln(SNR) and over the ranges that they span, and Cauchy in range rate.
    """
    places = subscan.detections["place"]
    density = 1 / (LOG_SNR_SPAN * SECTOR_RAD * np.maximum(subscan.detections["snr"], 1))
    if subscan.axes > RANGE and len(places):
        density /= places[:, RANGE].max() - places[:, RANGE].min() + _LEAST_SPAN_M
    if subscan.axes > RATE:
        density /= np.pi * USUAL_M_PER_S * (1 + (places[:, RATE] / USUAL_M_PER_S) ** 2)
    return density


def noise_density(subscan: Subscan, strays: np.ndarray) -> np.ndarray:
    """Return the (J,) density of noise peaks: exp(-SNR) / sqrt(det(2 pi R)), by Laplace's method.

    R is a detection's covariance. If the estimator's own odds against a detection, times the
    density `strays`, come to more than that, they are taken instead.
    """
    found = subscan.detections
    volume = np.sqrt((2 * np.pi * found["variance"][:, : subscan.axes]).prod(axis=1))
    odds_against = 1 / np.maximum(found["probability"], _LEAST_PROBABILITY) - 1
    return np.maximum(np.exp(-found["snr"]) / volume, strays * odds_against)
