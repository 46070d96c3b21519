"""A Wiener filter over the band, for a channel that is too dense or too uneven to be a few paths.

The antennas share one power-delay profile, each with a delay of its own. The profile is learnt by
sparse Bayesian learning (M. E. Tipping, "Sparse Bayesian learning and the relevance vector
machine", JMLR 1, 2001), with the updates smoothed over neighbouring delays.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from jpotdce.inference.wideband.echo.axis import Axis, median, phasors
from jpotdce.powers import power

# The width of each update's smoothing, in points of the grid. It narrows as the profile settles.
_SMOOTHING_POINTS = (4, 4, 3, 2, 1, 1)
# The antennas' delays are aligned before these updates.
_ALIGNING_STEPS = (1, 3, 5)
# A delay that holds no more than noise must show this many standard deviations more to stay.
_SIGMAS = 5.0
# Reverberation, too faint to be learnt, follows each delay with this share of its power...
_TAIL_SHARE = 0.4
# ...counted up to this SNR...
_TAIL_SNR = 3.0
# ...and decays over this many cells.
_TAIL_CELLS = 5.0
# The filter's time grows with the cube of the number of delays in it.
_MOST_DELAYS = 256
# A delay under this SNR would change nothing, and is left out.
_NEGLIGIBLE_SNR = 0.003
# The delays that one antenna may have of its own, as from a longer cable.
_SHIFTS_CELLS = np.linspace(-2, 2, 41)
# The evidence that any such delay needs, so that noise gives none.
_SHIFT_COST_NATS = 1.0


class Filtered(NamedTuple):
    """What the Wiener filter gives."""

    channel: np.ndarray  # (M, F)
    floor: float  # the white power that is left out of it
    dof: float  # the samples' worth of noise that it lets through


def wiener(band: Axis, samples: np.ndarray, least_floor: float) -> Filtered:
    """Return the Wiener estimate of a channel from its (M, F) noisy samples.

    The model is `y = D x + white`. D has the response of each delay, and the variances of x are the
    power-delay profile, which is learnt. The white power is at least `least_floor`.
    """
    antennas, size = samples.shape
    spectrum = power(band.correlate(samples * band.taper, -1)).mean(axis=0).astype(float)
    floor = max(float(median(spectrum)), least_floor)
    profile = np.maximum(_smoothed(spectrum, 2) - floor, 0) / spectrum.size
    ramps = np.ones(samples.shape, complex)
    for step, width in enumerate((*_SMOOTHING_POINTS, 0)):
        count = min(np.count_nonzero(profile * size > _NEGLIGIBLE_SNR * floor), _MOST_DELAYS)
        delays = np.argsort(-profile)[:count]
        columns = phasors(np.outer(band.positions, band.grid[delays])) * np.sqrt(profile[delays])
        covariance = np.linalg.inv(columns.conj().T @ columns / floor + np.eye(count))
        if step in _ALIGNING_STEPS:
            ramps = _alignment(band, samples, columns / floor, covariance)
        weights = (samples * ramps) @ columns.conj() @ covariance.T / floor
        channel, determined = weights @ columns.T / ramps, 1 - covariance.diagonal().real
        if not width:
            break
        floor = max(
            power(samples - channel).mean() * size / max(size - determined.sum(), 1), least_floor
        )
        found, expected = np.zeros((2, profile.size))
        found[delays], expected[delays] = power(weights).mean(axis=0), determined
        profile *= _growth(_smoothed(found, width), _smoothed(expected, width), antennas * width)
        if step == len(_SMOOTHING_POINTS) - 1:
            profile += _tail(band, np.minimum(profile, _TAIL_SNR * floor / size))
    return Filtered(channel, floor, antennas * (determined.sum() + 0.5) + determined.sum() / 2)


def _growth(found: np.ndarray, expected: np.ndarray, looks: float) -> np.ndarray:
    """Return the factor by which each delay's variance is updated.

    MacKay's update is the power `found` over that `expected`. Where noise rules, it is lowered
    by the scatter of so many `looks`, and squared, so that empty delays die out quickly.
    """
    noisy = 1 - np.minimum(2 * expected, 1)
    ratio = (found + 1e-12) / (expected + 1e-12) / (1 + _SIGMAS * noisy / np.sqrt(1.8 * looks))
    return ratio ** (1 + noisy)


def _tail(band: Axis, profile: np.ndarray) -> np.ndarray:
    """Return the reverberation after a profile: its convolution with an exponential decay."""
    decay = np.exp(-np.arange(profile.size) / (_TAIL_CELLS * band.points))
    return _TAIL_SHARE * np.abs(fft.ifft(fft.fft(profile) * fft.fft(decay / decay.sum())))


def _alignment(
    band: Axis, samples: np.ndarray, filters: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Return the (M, F) ramps that undo each antenna's likeliest delay."""
    ramps = phasors(np.outer(_SHIFTS_CELLS, band.positions))
    costs = _SHIFT_COST_NATS * (_SHIFTS_CELLS != 0) + _SHIFTS_CELLS**2 / 2
    best = []
    for row in samples:
        matched = (row * ramps) @ filters.conj()
        best.append(np.argmax(np.sum(matched @ covariance.T * matched.conj(), axis=1).real - costs))
    return ramps[best]


def _smoothed(values: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter1d(values, width, mode="wrap")
