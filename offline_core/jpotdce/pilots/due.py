"""Lighting a narrowband frame's tracks, while the rest of the sector is still searched."""

import numpy as np

from jpotdce.model.array import GATE_CELLS, LinearArray
from jpotdce.model.prior import TARGET, UNMEASURED, Prior
from jpotdce.pilots.search import chirps

# A track needs light until its mean SNR is this: a Rayleigh fade then hides it in one frame of 50.
_AMPLE_SNR = 400.0
# Stage 1 gives the tracks at most this share of its power, and none of them more than this gain.
_MOST_SHARE, _MOST_GAIN = 0.3, 8.0


def tracks_in_angle(prior: Prior) -> bool:
    """Say whether a prior has targets, and comes from frames without ranges."""
    return bool(np.any((prior.user == TARGET) & (prior.covariances[:, 1, 1] >= UNMEASURED)))


def need(prior: Prior, array: LinearArray, cells: np.ndarray) -> np.ndarray:
    """Return, from 0 to 1, how much a track at each of these positions needs light.

    That is its probability over 1 + SNR / ample, across its gate.
    """
    targets, aperture = prior.targets, array.aperture_wavelengths
    gates = GATE_CELLS + 2 * aperture * np.sqrt(targets.covariances[:, 0, 0])
    inside = np.abs(cells[:, None] - aperture * targets.places[:, 0]) <= gates
    wanted = targets.probability / (1 + 10 ** (targets.snr_db / 10) / _AMPLE_SNR)
    return np.max(inside * wanted, axis=1, initial=0)


def lit_chirps(count: int, array: LinearArray, prior: Prior) -> np.ndarray:
    """Return (count, M) unit-power chirps, whose beams are raised by sqrt(1 + gain * need)."""
    size, antennas = 4 * array.antennas, array.antennas
    wanted = need(prior, array, np.fft.fftfreq(size, 1 / antennas))
    gain = min(_MOST_SHARE / (1 - _MOST_SHARE) / (wanted.mean() + 1e-30), _MOST_GAIN)
    beams = np.fft.ifft(chirps(count, antennas), size) * np.sqrt(1 + gain * wanted)
    pilots = np.fft.fft(beams)[:, :antennas]
    return pilots / np.linalg.norm(pilots, axis=1, keepdims=True)
