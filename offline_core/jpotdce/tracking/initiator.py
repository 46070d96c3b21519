"""The initiator: a tentative track on each echo that no track explains."""

import numpy as np

from jpotdce.tracking.aliases import wide_variance
from jpotdce.tracking.state import ALIAS, RANGE, RATE, STEADY, STILL, SWEEP, TRACK, Model
from jpotdce.tracking.subscan import Subscan

# A new track's probabilities of being still, steady and manoeuvring, before its range rate counts.
_FIRST_MODES = np.array([0.3, 0.5, 0.2])
# A mover's range rate is taken as uniform over this span, to weigh it against a still one's.
_MOVERS_SPAN_M_PER_S = 5.0
# The least likelihood ratio of being still, so that no mode's probability is zero.
_LEAST_STILL_RATIO = 1e-9
# A still scatterer's range rate is zero to within this, whatever error its detection states.
_STILL_M_PER_S = 0.02
# The variance in each mode of the rate at which a new path's length changes, in (m/s)^2.
_PATH_RATE_VARIANCES = np.array([0.0, 4.0, 100.0])


def initiate(subscan: Subscan, model: Model, rows: np.ndarray, existence: np.ndarray) -> np.ndarray:
    """Return a tentative track for each of these rows of the detections (one-point initiation).

    What was measured takes the detection's value and variance, and the other speeds take the
    model's prior. `existence` is each new track's existence probability.
    """
    found, tracks = subscan.detections.take(rows), np.zeros(len(rows), TRACK)
    places, variances = found["place"], found["variance"]
    tracks["user"], tracks["power"], tracks["visible"] = found["user"], found["power"], existence
    tracks["snr"] = np.maximum(found["snr"] / found["illumination"], 1)
    tracks["born_s"] = tracks["seen_s"] = subscan.time_s
    tracks["scatterers"] = tracks["hits"] = 1
    tracks["origin"], tracks["origin_variance"] = places[:, :2], variances[:, :2]

    modes, means, covariances = tracks["modes"], tracks["means"], tracks["covariances"]
    sweeps = np.square(model.sweep_std)
    modes[:], means[..., :3], covariances[..., SWEEP, SWEEP] = _FIRST_MODES, places[:, None], sweeps
    for axis in range(subscan.axes):
        covariances[..., axis, axis] = variances[:, axis, None]
    if subscan.axes > RATE:
        means[:, STILL, RATE] = covariances[:, STILL, RATE, RATE] = 0
        variance = variances[:, RATE] + _STILL_M_PER_S**2
        near_zero = np.exp(-(places[:, RATE] ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        modes[:, STILL] *= _MOVERS_SPAN_M_PER_S * near_zero + _LEAST_STILL_RATIO
        modes /= modes.sum(axis=1, keepdims=True)

        # The difference of the rate and its alias is measured, and neither alone.
        may_alias = subscan.period - np.abs(places[:, RATE]) <= model.top_speed_m_per_s
        wide = may_alias * wide_variance(subscan.period, model.top_speed_m_per_s)
        both = slice(RATE, None, ALIAS - RATE)
        covariances[:, STEADY:, both, both] += wide[:, None, None, None]
        tracks["alias_risk"] = may_alias
    elif subscan.axes > RANGE:
        covariances[..., RATE, RATE] = sweeps if model.planar else _PATH_RATE_VARIANCES
    return tracks
