"""Illuminating a narrowband frame's tracks, while the rest of the sector is still searched."""

import numpy as np

from jpotdce.model.array import GATE_CELLS, LinearArray
from jpotdce.model.prior import TARGET, UNMEASURED, Prior
from jpotdce.pilots.search import chirps
from jpotdce.powers import from_db

# A track needs power until its mean SNR is this: a Rayleigh fade then hides it in one frame of 50.
_AMPLE_SNR = 400.0
# Stage 1 gives the tracks at most this share of its power, so that the search goes on...
_MOST_SHARE = 0.3
# ...and none of them more than this gain.
_MOST_GAIN = 8.0
# The beam is shaped on a grid that is finer than its lobes.
_POINTS_PER_CELL = 4


def tracks_in_angle(prior: Prior) -> bool:
    """Say whether a prior has targets, and comes from frames without ranges."""
    return bool(np.any((prior.user == TARGET) & (prior.covariances[:, 1, 1] >= UNMEASURED)))


def need(prior: Prior, array: LinearArray, cells: np.ndarray) -> np.ndarray:
    """Return, from 0 to 1, how much a track at each of these positions needs illumination.

    That is its probability over 1 + SNR / ample, across its gate.
    """
    targets, aperture = prior.targets, array.aperture_wavelengths
    gates = GATE_CELLS + 2 * aperture * np.sqrt(targets.covariances[:, 0, 0])
    inside = np.abs(cells[:, None] - aperture * targets.places[:, 0]) <= gates
    wanted = targets.probability / (1 + from_db(targets.snr_db) / _AMPLE_SNR)
    return np.max(inside * wanted, axis=1, initial=0)


def lit_chirps(count: int, array: LinearArray, prior: Prior) -> np.ndarray:
    """Return (count, M) unit-power chirps, whose beams are raised by sqrt(1 + gain * need)."""
    size, antennas = _POINTS_PER_CELL * array.antennas, array.antennas
    wanted = need(prior, array, np.fft.fftfreq(size, 1 / antennas))
    gain = min(_MOST_SHARE / (1 - _MOST_SHARE) / (wanted.mean() + 1e-30), _MOST_GAIN)
    beams = np.fft.ifft(chirps(count, antennas), size) * np.sqrt(1 + gain * wanted)
    pilots = np.fft.fft(beams)[:, :antennas]
    return pilots / np.linalg.norm(pilots, axis=1, keepdims=True)
