"""Resolving the Doppler ambiguity: which alias of its range rate a track has, by its range change.

The filter carries ALIAS as a real number under a wide Gaussian prior, as GNSS does a carrier's
ambiguity. In truth it is a whole number of periods, and nearly always zero. Bayes' rule puts that
prior in the Gaussian's place: alias a has the weight prior(a) N(a; mean, variance) / N(a; 0, wide).
The associator expects the likeliest alias, and allows for the others only as far as they are
likely. So a line through chance echoes must pay for the speed that it claims.
"""

import numpy as np

from jpotdce.compiled.stack import compiled_in_place, small_zeros
from jpotdce.tracking.state import (
    ALIAS,
    MODES,
    RATE,
    STATES,
    STEADY,
    STILL,
    USUAL_M_PER_S,
    combine_modes,
    joined,
)

# The Gaussian prior's standard deviation, unless the top speed or the period call for another.
_WIDE_M_PER_S = 20.0
# The prior odds of any alias but zero: a radar is set up for the speeds that it is to see.
_ALIASED_ODDS = 0.1
# The change of range is never trusted to better than this share of a period, because of glint.
_GLINT_PERIODS = 0.1
# An alias is settled once all others together are this unlikely.
_SETTLED_RISK = 1e-7
# The most aliases that are tried to either side, which bounds the work when the period is short.
_MOST_PERIODS = 100
# Well within what a float's exponential can hold.
_LARGEST_EXPONENT = 300.0
# In (m/s)^2. A variance of ALIAS under the first has been conditioned on already, and the second
# keeps the still mode, whose variance is zero, from dividing by that.
_FIXED_VARIANCE = 1e-9
_LEAST_VARIANCE = 1e-12


def wide_variance(period: float, top_speed_m_per_s: float) -> float:
    """Return the variance of ALIAS in a new track."""
    return max(min(_WIDE_M_PER_S, top_speed_m_per_s / 2), period / 2) ** 2


def weigh_aliases(tracks: np.ndarray, period: float, top_speed_m_per_s: float) -> None:
    """Update each unsettled track's likeliest alias, and the probability that it is wrong.

    The weights are those of this module's header, with prior(a) a Cauchy law of the speed that
    alias a implies. `period` is the interval in m/s after which range rates alias.
    """
    (rows,) = tracks["alias_risk"].nonzero()
    if not len(rows):
        return
    unsettled, wide = tracks.take(rows), wide_variance(period, top_speed_m_per_s)
    modes = unsettled["modes"][:, STEADY:]  # what is still has no alias
    modes = modes / modes.sum(axis=1, keepdims=True)
    means, variances = (
        unsettled["means"][:, STEADY:],
        unsettled["covariances"][:, STEADY:, ALIAS, ALIAS],
    )
    mean = (modes * means[..., ALIAS]).sum(axis=1, keepdims=True)
    measured = (modes * means[..., RATE]).sum(axis=1, keepdims=True) - mean
    variance = (modes * (variances + (means[..., ALIAS] - mean) ** 2)).sum(axis=1, keepdims=True)
    variance = np.minimum(variance + (_GLINT_PERIODS * period) ** 2, wide)

    most = min(int(top_speed_m_per_s / period + 0.5), _MOST_PERIODS)
    aliases = period * np.arange(-most, most + 1)
    speeds = np.abs(measured + aliases)
    prior = np.where(aliases == 0, 1, _ALIASED_ODDS * (speeds <= top_speed_m_per_s))
    prior /= USUAL_M_PER_S**2 + speeds**2
    exponents = aliases**2 / (2 * wide) - (aliases - mean) ** 2 / (2 * variance)
    weights = prior * np.exp(
        np.minimum(np.maximum(exponents, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    )
    risk = 1 - weights.max(axis=1) / weights.sum(axis=1)
    tracks["alias"][rows] = aliases[weights.argmax(axis=1)] * (unsettled["modes"][:, STILL] < 0.5)
    tracks["alias_risk"][rows] = risk * (risk > _SETTLED_RISK)
    _fix_aliases(tracks, False)


def at_likeliest_aliases(tracks: np.ndarray) -> np.ndarray:
    """Return the tracks conditioned on their likeliest aliases; no copy if all are settled."""
    if not tracks["alias_risk"].any():
        return tracks
    settled = joined(tracks)
    _fix_aliases(settled, True)
    combine_modes(settled)
    return settled


@compiled_in_place
def _fix_aliases(tracks: np.ndarray, unsettled_too: bool) -> None:
    """Condition the settled tracks, or all, on their likeliest alias a.

    This is a Kalman update by an exact measurement of ALIAS. With c that column of P, x += c (a -
    x[ALIAS]) / c[ALIAS] and P -= c c^T / c[ALIAS].
    """
    column = small_zeros(1, STATES)[0]
    for track in tracks:
        is_free = track.covariances[MODES - 1, ALIAS, ALIAS] > _FIXED_VARIANCE
        if is_free and (unsettled_too or track.alias_risk == 0):
            for m in range(MODES):
                mean, covariance = track.means[m], track.covariances[m]
                offset, variance = (
                    track.alias - mean[ALIAS],
                    covariance[ALIAS, ALIAS] + _LEAST_VARIANCE,
                )
                for i in range(STATES):
                    column[i] = covariance[i, ALIAS]
                for i in range(STATES):
                    mean[i] += column[i] / variance * offset
                    for j in range(STATES):
                        covariance[i, j] -= column[i] / variance * column[j]
                mean[ALIAS] = track.alias
