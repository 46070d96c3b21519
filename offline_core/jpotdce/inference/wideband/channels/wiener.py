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

# The width of each update's smoothing, in points of the grid. The antennas are aligned before those
# in `_ALIGNED`.
_WIDTHS, _ALIGNED = (4, 4, 3, 2, 1, 1), (1, 3, 5)
# A delay that holds no more than noise must show this many standard deviations more to stay.
_SIGMAS = 5.0
# Reverberation follows each delay that is heard, too faint to be learnt: this share of its power,
# up to this SNR, decays over this many cells.
_TAIL_SHARE, _TAIL_SNR, _TAIL_CELLS = 0.4, 3.0, 5.0
_MOST_DELAYS, _NEGLIGIBLE_SNR = 256, 0.003
# An antenna's own delay, in cells, and the evidence that one needs.
_SHIFTS, _SHIFT_COST = np.linspace(-2, 2, 41), 1.0


class Filtered(NamedTuple):
    """What the Wiener filter gives."""

    channel: np.ndarray  # (M, F)
    floor: float  # the white power that is left out of it
    dof: float  # the samples' worth of noise that it lets through


def wiener(band: Axis, samples: np.ndarray, least_floor: float) -> Filtered:
    """Filter (M, F) samples of the model `y = D x + white`, with `x` of variances `profile`."""
    antennas, size = samples.shape
    spectrum = power(band.correlate(samples * band.taper, -1)).mean(axis=0).astype(float)
    floor = max(float(median(spectrum)), least_floor)
    profile = np.maximum(_smoothed(spectrum, 2) - floor, 0) / spectrum.size
    ramps = np.ones(samples.shape, complex)
    for step, width in enumerate((*_WIDTHS, 0)):
        count = min(np.count_nonzero(profile * size > _NEGLIGIBLE_SNR * floor), _MOST_DELAYS)
        delays = np.argsort(-profile)[:count]
        columns = phasors(np.outer(band.positions, band.grid[delays])) * np.sqrt(profile[delays])
        doubt = np.linalg.inv(columns.conj().T @ columns / floor + np.eye(count))
        if step in _ALIGNED:
            ramps = _alignment(band, samples, columns / floor, doubt)
        weights = (samples * ramps) @ columns.conj() @ doubt.T / floor
        channel, heard = weights @ columns.T / ramps, 1 - doubt.diagonal().real
        if not width:
            break
        floor = max(
            power(samples - channel).mean() * size / max(size - heard.sum(), 1), least_floor
        )
        found, expected = np.zeros((2, profile.size))
        found[delays], expected[delays] = power(weights).mean(axis=0), heard
        profile *= _growth(_smoothed(found, width), _smoothed(expected, width), antennas * width)
        if step == len(_WIDTHS) - 1:
            profile += _tail(band, np.minimum(profile, _TAIL_SNR * floor / size))
    return Filtered(channel, floor, antennas * (heard.sum() + 0.5) + heard.sum() / 2)


def _growth(found: np.ndarray, expected: np.ndarray, looks: float) -> np.ndarray:
    """Return the factor by which each delay's variance is updated.

    MacKay's update is the power `found` over that `expected`. Where noise rules, it is lowered
    by the scatter of so many `looks`, and squared, so that empty delays die out quickly.
    """
    noisy = 1 - np.minimum(2 * expected, 1)
    ratio = (found + 1e-12) / (expected + 1e-12) / (1 + _SIGMAS * noisy / np.sqrt(1.8 * looks))
    return ratio ** (1 + noisy)


def _tail(band: Axis, profile: np.ndarray) -> np.ndarray:
    decay = np.exp(-np.arange(profile.size) / (_TAIL_CELLS * band.points))
    return _TAIL_SHARE * np.abs(fft.ifft(fft.fft(profile) * fft.fft(decay / decay.sum())))


def _alignment(
    band: Axis, samples: np.ndarray, filters: np.ndarray, doubt: np.ndarray
) -> np.ndarray:
    """Return the (M, F) ramps that undo each antenna's likeliest delay."""
    ramps = phasors(np.outer(_SHIFTS, band.positions))
    costs = _SHIFT_COST * (_SHIFTS != 0) + _SHIFTS**2 / 2
    best = []
    for row in samples:
        heard = (row * ramps) @ filters.conj()
        best.append(np.argmax(np.sum(heard @ doubt.T * heard.conj(), axis=1).real - costs))
    return ramps[best]


def _smoothed(values: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter1d(values, width, mode="wrap")
