"""The one test of a scatterer: its SNR against what the noise, clutter and misfit around it give.

    snr > max(threshold x clutter level, the highest peak of a stronger echo's pedestal or image)

The threshold follows from a false-alarm rate, and is lower where an object is due. The background's
covariance has few parameters, so whitening leaves some of any real clutter. Its level is measured
in reference windows, and the greatest of those counts.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.search.memory import Memory
from jpotdce.inference.wideband.search.windows import CLUTTER, windows

# However surely a scatterer is predicted, it needs this SNR, or noise would keep it alive.
FAINTEST_SNR = 5.0
# A window needs this many range-Doppler cells for its trimmed mean to pass over a target.
_FEWEST_CELLS = 5
# It holds clutter if its mean stands so many standard deviations over the noise.
_SIGMAS = 3.5
# Clutter is made of points, so its peaks stand higher over its trimmed mean than those of noise do.
_SPIKINESS = 2.0
# The SNRs on which the false-alarm curve is tabulated, to be inverted.
_SNR_GRID = np.geomspace(2, 1e4, 64)


class Threshold(NamedTuple):
    """The SNR that a peak needs: what noise seldom gives, or less where one is predicted."""

    cube: Cube
    memory: Memory
    snr: float

    def at(self, places: np.ndarray, snr: np.ndarray) -> np.ndarray:
        """Return the threshold for scatterers of these SNRs at (K, 3) places.

        Noise passes a threshold t with a probability of about `exp(-t)`. So where memory multiplies
        the prior density by `1 + density`, t may be lower by the logarithm of that.
        """
        density = self.memory.densities(self.cube, places, snr).sum(axis=1)
        return np.maximum(self.snr - np.log1p(density), min(FAINTEST_SNR, self.snr))


def clutter_levels(cube: Cube, means: np.ndarray) -> np.ndarray:
    """Return the power of clutter and noise over that of noise, from (K, W) `window_means`."""
    boxes, means = windows(cube), means[:, CLUTTER]
    usual = 1 + _SIGMAS / np.sqrt(boxes.of_noise[CLUTTER])
    raised = (means > usual) & (boxes.kept[CLUTTER] >= _FEWEST_CELLS)
    return 1 + _SPIKINESS * (raised * (means - 1)).max(axis=1)


def noise_peaks(cube: Cube, noise_dof: np.ndarray | float, snr: np.ndarray) -> np.ndarray:
    """Return how many peaks as high as `snr` noise alone gives in a frame, by Rice's formula.

    An estimated noise power turns the exponential tail into Student's.
    """
    return _noise_peaks(_searched(cube), noise_dof, snr)


def snr_of_noise_peaks(cube: Cube, noise_dof: float, peaks_per_frame: float) -> float:
    """Return the SNR that noise alone exceeds this often."""
    return _snr_of_noise_peaks(_searched(cube), noise_dof, peaks_per_frame)


def _searched(cube: Cube) -> tuple[int, float, int, int]:
    """Return the number of stages, and the cells that are searched in angle, delay and rate."""
    angles = min(2 * cube.aperture, cube.array.antennas) * cube.antennas.points / 2
    return len(cube.stages), angles, cube.band.span, cube.times.span


def _noise_peaks(searched: tuple, noise_dof: np.ndarray | float, snr: np.ndarray) -> np.ndarray:
    """Do the work of `noise_peaks`, for the cells that `_searched` counts.

    The tail of a sum over the stages is a gamma law's. Each axis of n cells multiplies it by one
    plus its upcrossings, `sqrt(level (n^2 - 1) pi / 3)`.
    """
    dof = np.minimum(noise_dof, 1e9)
    level = dof * np.log1p(snr / dof)
    peaks = special.gammaincc(searched[0], level)
    for cells in searched[1:]:
        peaks *= 1 + np.sqrt(level * (max(cells**2 - 1, 0) * np.pi / 3))
    return peaks


@lru_cache(16)
def _snr_of_noise_peaks(searched: tuple, noise_dof: float, peaks_per_frame: float) -> float:
    rarity = -np.log(_noise_peaks(searched, noise_dof, _SNR_GRID) + 1e-300)
    return float(np.interp(-np.log(peaks_per_frame), np.maximum.accumulate(rarity), _SNR_GRID))
