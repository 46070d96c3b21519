"""Finding the leak's I/Q images, which a chirp spreads over every range."""

import numpy as np
import scipy.fft

from jpotdce.calibration.alignment import taper
from jpotdce.model.waveform import Ofdm

# An image is taken out if it explains this many times what any shape would by chance.
_CLEARLY = 4.0
# A range cell with this many times the median power holds an echo, and is left out of the fit.
_ECHO = 15.0
# The loud echoes lie within so many range cells of the leak, or this share of all if that is less.
_NEAR_CELLS, _NEAR_SHARE = 4, 0.1


class Images:
    """A mixer gives `x + e conj(x)`, with an `e` of its own for each chain.

    A receiver's image is the mirror of all that it heard, which turns against each burst's phase.
    A transmitter's goes the leak's way, and so does what the calibration has kept of either.
    """

    def __init__(self, ofdm: Ofdm, leakage: np.ndarray) -> None:
        """`leakage` is (N, F, M): what each transmit channel gives in an empty scene."""
        self._conjugate_pilot = ofdm.tones_of(ofdm.one_period(np.ones((1, ofdm.tones, 1))).conj())
        self._taper = taper(ofdm.tones)[:, None]
        peak = np.abs(scipy.fft.ifft(leakage, axis=1)).sum(axis=(0, 2)).argmax()
        behind = (np.arange(ofdm.tones) - peak) % ofdm.tones
        near = min(_NEAR_CELLS, _NEAR_SHARE * ofdm.tones)
        self._far = np.minimum(behind, ofdm.tones - behind) > near

    def removed(self, heard: np.ndarray, leak: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
        """Return the (P, F, M) tones less both images, each fitted far from the leak's range."""
        left = self._far_cells(heard - leak)
        for image in (mirrored, leak * self._conjugate_pilot):
            shape = self._far_cells(image)
            shares = _shares(left, shape)
            heard, left = heard - shares * image, left - shares * shape
        return heard

    def _far_cells(self, tones: np.ndarray) -> np.ndarray:
        return scipy.fft.ifft(tones * self._taper, axis=1)[:, self._far]


def _shares(left: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Return each chain's multiple of a (P, cells, M) `shape` in what is `left`, or else zeros."""
    energies = np.einsum("pcm,pcm->cm", shape.conj(), shape).real + 1e-300
    matches = np.einsum("pcm,pcm->cm", shape.conj(), left)
    powers = np.abs(matches) ** 2 / energies
    no_echo = powers <= _ECHO * np.median(powers, axis=0)
    energy = np.sum(energies * no_echo, axis=0) + 1e-300
    shares = np.sum(matches * no_echo, axis=0) / energy
    explained = np.abs(shares) ** 2 @ energy
    return shares * (explained * len(powers) > _CLEARLY * (np.sum(powers * no_echo) - explained))
