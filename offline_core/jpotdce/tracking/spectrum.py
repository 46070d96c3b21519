"""Each user's angular power spectrum, which remembers paths that are too faint to be tracked.

A path at the noise level gives no detection, but its power adds up over frames. This is Bartlett's
averaged periodogram ("Smoothing periodograms from time-series with continuous spectra", 1948).
"""

from functools import lru_cache

import numpy as np

from jpotdce.model.estimate import Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import UNMEASURED, Prior
from jpotdce.powers import power, to_db

NO_SPECTRA = np.zeros((0, 0))

# The spectrum is sampled twice in a resolution cell, so that no path falls between its bins.
_BINS_PER_CELL = 2
# The time constant of the exponential average, which has the variance of 2 n - 1 frames' mean.
_AVERAGED_FRAMES = 10.0
# A bin counts for what it has over the noise and two deviations of the noise's average.
_FLOOR_SNR = 1 + 2 / np.sqrt(2 * _AVERAGED_FRAMES - 1)
# Over this SNR in all, each frame finds a user's paths by itself.
_FAINT_SNR = 200.0


def periodograms(estimate: Estimate, observation: Observation) -> np.ndarray:
    """Return each user's angular periodogram |a^H y|^2 / noise, from a narrowband uplink.

    The shape is (users, bins), in an FFT's order. Any other frame gives `NO_SPECTRA`.
    """
    symbols, received, noise = (
        observation.uplink_pilots,
        observation.uplink,
        estimate.uplink_noise_power,
    )
    if symbols is None or received is None or received.ndim != 2 or not noise:
        return NO_SPECTRA
    symbols, dead = symbols.reshape(len(symbols), -1), list(observation.dead_antennas)
    rows = (symbols / np.linalg.norm(symbols, axis=0)).conj().T @ received
    rows[:, dead] = 0
    matched = np.fft.ifft(rows, _BINS_PER_CELL * observation.antennas, norm="forward")
    snr = power(matched) / (noise * (observation.antennas - len(dead)))
    return np.minimum(
        snr, _AVERAGED_FRAMES * _FAINT_SNR
    )  # so that one loud frame is soon forgotten


def averaged(spectra: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """Return the exponential average of the spectra after one more frame: S += (latest - S) / n.

    If the number of users or antennas has changed, it starts again from the noise level.
    """
    if not latest.size:
        return spectra
    before = spectra if spectra.shape == latest.shape else 1.0
    return before + (latest - before) / _AVERAGED_FRAMES


_sines = lru_cache(maxsize=4)(np.fft.fftfreq)


def as_lines(spectra: np.ndarray, spacing_wavelengths: float, time_s: float) -> Prior:
    """Return a prior's row for each bin of a faint user that stands over the noise."""
    excess = np.maximum(spectra - _FLOOR_SNR, 0) / _BINS_PER_CELL
    sines = _sines(spectra.shape[1], spacing_wavelengths)
    faint = excess.sum(axis=1, keepdims=True) < _FAINT_SNR
    users, bins = np.nonzero((excess > 0) & faint & (np.abs(sines) <= 1))
    zeros = np.zeros(users.size)
    width = 1 / (spectra.shape[1] * spacing_wavelengths)
    places, covariances = np.zeros((users.size, 3)), np.zeros((users.size, 3, 3))
    places[:, 0], covariances[:, 0, 0] = sines[bins], width**2 / 12
    covariances[:, 1, 1] = covariances[:, 2, 2] = UNMEASURED
    return Prior(
        time_s,
        probability=zeros,
        places=places,
        covariances=covariances,
        power=zeros,
        snr_db=to_db(excess[users, bins]),
        user=users,
        still=zeros > 0,
        scatterers=zeros,
        track=np.zeros(users.size, int),
    )
