"""Finding the leak's I/Q images, which a chirp spreads over every range."""

import numpy as np
import scipy.fft

from jpotdce.calibration.alignment import taper
from jpotdce.model.waveform import Ofdm

# An image is taken out if it explains this many times what any shape would by chance.
_IMAGE_OVER_CHANCE = 4.0
# A range cell with this many times the median power holds an echo, and is left out of the fit.
_ECHO_OVER_MEDIAN = 15.0
# The loud echoes lie within so many range cells of the leak, or this share of all if that is less.
_NEAR_CELLS = 4
_NEAR_SHARE = 0.1


class Images:
    """Cancels I/Q imbalance: a mixer gives `x + e conj(x)`, with its own `e` for each chain.

    A receiver's image is the mirror of all its input, which turns against each burst's phase.
    A transmitter's has the leak's phase, and so has what the calibration has kept of either.
    """

    def __init__(self, ofdm: Ofdm, leakage: np.ndarray) -> None:
        """`leakage` is (N, F, M): what each transmit channel gives in an empty scene."""
        self._conjugate_pilot = ofdm.tones_of(ofdm.one_period(np.ones((1, ofdm.tones, 1))).conj())
        self._taper = taper(ofdm.tones)[:, None]
        peak = np.abs(scipy.fft.ifft(leakage, axis=1)).sum(axis=(0, 2)).argmax()
        behind = (np.arange(ofdm.tones) - peak) % ofdm.tones
        near = min(_NEAR_CELLS, _NEAR_SHARE * ofdm.tones)
        self._far = np.minimum(behind, ofdm.tones - behind) > near

    def removed(self, received: np.ndarray, leak: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
        """Return the (P, F, M) tones less both images, each fitted far from the leak's range.

        `mirrored` is the tones of the conjugated samples, which is the receivers' image.
        """
        residual = self._far_cells(received - leak)
        for image in (mirrored, leak * self._conjugate_pilot):
            shape = self._far_cells(image)
            coefficients = _image_coefficients(residual, shape)
            received, residual = received - coefficients * image, residual - coefficients * shape
        return received

    def _far_cells(self, tones: np.ndarray) -> np.ndarray:
        """Return the tapered range profile of (P, F, M) tones, less the cells near the leak."""
        return scipy.fft.ifft(tones * self._taper, axis=1)[:, self._far]


def _image_coefficients(residual: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Return each chain's least-squares multiple of a (P, cells, M) `shape` in the `residual`.

    Cells that hold echoes are left out. All are zero unless the fit explains more than chance
    would.
    """
    energies = np.einsum("pcm,pcm->cm", shape.conj(), shape).real + 1e-300
    matches = np.einsum("pcm,pcm->cm", shape.conj(), residual)
    powers = np.abs(matches) ** 2 / energies
    no_echo = powers <= _ECHO_OVER_MEDIAN * np.median(powers, axis=0)
    energy = np.sum(energies * no_echo, axis=0) + 1e-300
    coefficients = np.sum(matches * no_echo, axis=0) / energy
    explained = np.abs(coefficients) ** 2 @ energy
    unexplained = np.sum(powers * no_echo) - explained
    return coefficients * (explained * len(powers) > _IMAGE_OVER_CHANCE * unexplained)
