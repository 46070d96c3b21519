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
from jpotdce.tracking.look import Look
from jpotdce.tracking.state import (
    ANGLE,
    RANGE,
    RATE,
    SNR_SPREAD,
    USUAL_M_PER_S,
    joined,
    record_type,
)

NO_TRACK = -1

# Where unknown scatterers are: over so many radians, and at least so many metres.
_SECTOR, _LEAST_SPAN_M = 2.0, 30.0
# The kernel is a product of Student's t densities of three degrees, which reach past the edge of
# what was seen. These are its widths. Close by it is as wide across as along, up to the second
# angle, and in range and in rate it is at least so many of a detection's standard deviations.
_WIDTH_STDS = 3.0
_WIDTH_M, _WIDTH_M_PER_S, _WIDTH_NEPERS, _WIDTHS_RAD = 0.55, 0.35, 1.1, (0.11, 0.55)
# So much of the clutter at a place comes at any range rate, as when an estimator folds it wrongly.
_AT_ANY_RATE = 0.1
# Smoothing lowers a patch's peak and edges, and a false track lives where the map is too low.
_MARGIN = 3.0
# The frame of age n has the weight 1 / n, so that the map follows a shower's start within a few
# frames, and still knows sparse clutter.
_FRAMES = 30
_TOTAL_WEIGHTS = np.cumsum(1 / np.arange(1, _FRAMES + 1))
_LEAST_CHANCE, _MOST_ECHOES = 0.1, 600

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

    def densities(self, look: Look, tracks: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the (J,) clutter density at the detections, and each track's (K, J) part in it."""
        parts = np.zeros((tracks + 1, len(look.detections)))
        scale = _MARGIN / _TOTAL_WEIGHTS[min(self.frames, _FRAMES) - 1]
        _add_kernels(self.echoes, self.frames, scale, look.detections, look.period, parts)
        return parts.sum(axis=0), parts[:NO_TRACK]

    def after(
        self,
        look: Look,
        chances: np.ndarray,
        owners: np.ndarray,
        rows: np.ndarray,
        proved: np.ndarray,
    ) -> "ClutterMap":
        """Add a look's detections, and forget the echoes that are old or have proved an object's.

        Args:
            chances, owners: (J,), of the detections.
            rows: the row that each track has from now on, or `NO_TRACK`.
            proved: marks those of these rows whose tracks have just been confirmed. What a track
                takes in later, such as a walker's limbs, stays clutter to all others.
        """
        new, found = np.zeros(len(chances), _ECHO), look.detections
        new["place"], new["log_snr"] = found["place"], np.log(np.maximum(found["snr"], 1))
        new["chance"], new["frame"], new["owner"] = chances, self.frames, owners
        echoes = joined(self.echoes, new)
        echoes["owner"] = np.concatenate([rows, [NO_TRACK]])[echoes["owner"]]
        kept = (echoes["chance"] > _LEAST_CHANCE) & (echoes["frame"] > self.frames - _FRAMES)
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
        radians = min(max(_WIDTH_M / (place[RANGE] + 1e-9), _WIDTHS_RAD[0]), _WIDTHS_RAD[1])
        log_snr, variance = math.log(snr), detections[j].variance
        metres = max(_WIDTH_M, _WIDTH_STDS * math.sqrt(variance[RANGE]))
        speed = max(_WIDTH_M_PER_S, _WIDTH_STDS * math.sqrt(variance[RATE]))
        for n in range(len(echoes)):
            echo = echoes[n]
            there = echo.place
            density = _student(place[ANGLE] - there[ANGLE], radians)
            density *= _student(place[RANGE] - there[RANGE], metres)
            density *= _student(log_snr - echo.log_snr, _WIDTH_NEPERS) / snr
            if period:
                near = _student(place[RATE] - there[RATE], speed)
                density *= (1 - _AT_ANY_RATE) * near + _AT_ANY_RATE / period
            parts[echo.owner, j] += scale * echo.chance / (frames - echo.frame) * density


@subroutine
def _student(offset: float, width: float) -> float:
    tail = 3 * width * width + offset * offset
    return 6 * math.sqrt(3) / math.pi * width * width * width / (tail * tail)


def stray_density(look: Look) -> np.ndarray:
    """Return the (J,) density of one echo that may be anywhere, over place and SNR."""
    places = look.detections["place"]
    density = 1 / (SNR_SPREAD * _SECTOR * np.maximum(look.detections["snr"], 1))
    if look.axes > RANGE and len(places):
        density /= places[:, RANGE].max() - places[:, RANGE].min() + _LEAST_SPAN_M
    if look.axes > RATE:
        density /= np.pi * USUAL_M_PER_S * (1 + (places[:, RATE] / USUAL_M_PER_S) ** 2)
    return density


def noise_density(look: Look, strays: np.ndarray) -> np.ndarray:
    """Return the (J,) density of noise peaks: exp(-SNR) / sqrt(det(2 pi R)), by Laplace's method.

    An estimator that doubts a detection more than that, against the density `strays`, is believed.
    """
    found = look.detections
    volume = np.sqrt((2 * np.pi * found["variance"][:, : look.axes]).prod(axis=1))
    odds_against = 1 / np.maximum(found["probability"], 1e-3) - 1
    return np.maximum(np.exp(-found["snr"]) / volume, strays * odds_against)
