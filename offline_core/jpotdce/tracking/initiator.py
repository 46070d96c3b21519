"""The initiator: a tentative track on each echo that no track explains."""

import math

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.compiled.stack import compiled_in_place
from jpotdce.tracking.look import Look, light
from jpotdce.tracking.state import (
    ALIAS,
    ANGLE,
    MODES,
    RANGE,
    RATE,
    STILL,
    SWEEP,
    TRACK,
    Model,
    Record,
)

LEAST_EXISTENCE = 1e-3

_MODES = np.array([0.3, 0.5, 0.2])
# The standard deviation of range rates, which is all that a first frame knows of their aliases.
_RATE_STD_M_PER_S = 20.0
# How much likelier than a mover's a still scatterer's range rate is to lie near zero.
_MOVERS_SPAN_M_PER_S = 5.0
# The variance in each mode of the rate at which a new path's length changes, in (m/s)^2.
_PATH_RATE_VARIANCES = np.array([0.0, 4.0, 100.0])


def initiate(look: Look, model: Model, existence: np.ndarray) -> np.ndarray:
    """Return a track for each detection whose `existence` is worth keeping."""
    (chosen,) = (existence > LEAST_EXISTENCE).nonzero()
    tracks = np.zeros(len(chosen), TRACK)
    tracks["visible"] = existence[chosen]
    _start(tracks, look.detections.take(chosen), look, model)
    return tracks


@compiled_in_place
def _start(tracks: np.ndarray, detections: np.ndarray, look: Look, model: Model) -> None:
    for k in range(len(tracks)):
        track, detection = tracks[k], detections[k]
        track.user, track.born_s, track.power = int(detection.user), look.time_s, detection.power
        track.snr = max(detection.snr / light(look, detection.place[ANGLE]), 1.0)
        track.scatterers = track.hits = 1.0
        for m in range(MODES):
            mean, covariance = track.means[m], track.covariances[m]
            track.modes[m], covariance[SWEEP, SWEEP] = _MODES[m], model.sweep_std[m] ** 2
            for i in range(look.axes):
                mean[i], covariance[i, i] = detection.place[i], detection.variance[i]
            if m == STILL:
                mean[RATE] = covariance[RATE, RATE] = 0.0
            elif look.axes > RATE:
                for i in (RATE, ALIAS):  # their difference is measured, and neither alone
                    for j in (RATE, ALIAS):
                        covariance[i, j] += _RATE_STD_M_PER_S**2
            elif look.axes > RANGE:
                planar = model.sweep_std[m] ** 2
                covariance[RATE, RATE] = planar if model.planar else _PATH_RATE_VARIANCES[m]
        if look.axes > RATE:
            _weigh_stillness(track, detection)


@subroutine
def _weigh_stillness(track: Record, detection: Record) -> None:
    """Weigh the still mode by how near to zero the range rate is."""
    variance = detection.variance[RATE] + 0.02**2
    near_zero = math.exp(-(detection.place[RATE] ** 2) / (2 * variance))
    near_zero /= math.sqrt(2 * math.pi * variance)
    track.modes[STILL] *= _MOVERS_SPAN_M_PER_S * near_zero + 1e-9
    total = track.modes[0] + track.modes[1] + track.modes[2]
    for m in range(MODES):
        track.modes[m] /= total
