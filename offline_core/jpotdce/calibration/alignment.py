"""Matching what a burst brought back to what was expected, in time and phase.

A USRP gives each burst a phase of its own, and each start of its stream a new fraction of a sample.
"""

from typing import NamedTuple

import numpy as np

# A leak this far over the noise, summed over a burst, gives its phase to six degrees.
REFERENCE_SNR = 50.0
# The stream's fraction moves by less than a sample. A wider search could lock on to a target.
MOST_SHIFT = 2.0
_DELAY_STEP, _NEWTON_STEPS = 0.25, 3


class Shift(NamedTuple):
    """`heard = gain * exp(-2j pi turns delay) * expected`, with the delay in samples."""

    delay: float = 0.0
    gain: complex = 1.0

    def undoing(self, turns: np.ndarray) -> np.ndarray:
        """Return the (F, 1) factors that undo the delay and the gain's phase."""
        return np.exp(1j * (2 * np.pi * turns * self.delay - np.angle(self.gain)))[:, None]


def taper(tones: int) -> np.ndarray:
    """Hann's window, which keeps what lies at other delays out of a sum over tones."""
    return np.sin(np.pi * (np.arange(tones) + 0.5) / tones) ** 2


def delay_power(rows: np.ndarray, turns: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return the power of (K, F) rows at each delay, summed over the rows."""
    return np.sum(np.abs(rows @ np.exp(2j * np.pi * np.outer(turns, delays))) ** 2, axis=0)


def by_tone(values: np.ndarray) -> np.ndarray:
    """Turn (S, F, M) values into rows over the tones."""
    return values.transpose(0, 2, 1).reshape(-1, values.shape[1])


def strongest_delay(rows: np.ndarray, turns: np.ndarray, least: float, most: float) -> float:
    """Return the delay at which `delay_power` peaks, off the grid."""
    grid = np.arange(least, most + _DELAY_STEP / 2, _DELAY_STEP)
    delay = float(grid[delay_power(rows, turns, grid).argmax()])
    radians = 2j * np.pi * turns
    derivatives = np.stack([np.ones_like(radians), radians, radians**2], axis=1)
    for _ in range(_NEWTON_STEPS):
        value, slope, bend = ((rows * np.exp(radians * delay)) @ derivatives).T
        curvature = (np.vdot(slope, slope) + np.vdot(value, bend)).real
        if curvature >= 0:
            break
        delay -= min(max(np.vdot(value, slope).real / curvature, -_DELAY_STEP), _DELAY_STEP)
    return delay


def fit_shift(heard: np.ndarray, expected: np.ndarray, turns: np.ndarray) -> Shift:
    """Fit (S, F, M) values to those expected."""
    weights = taper(turns.size)
    match = np.einsum("sfm,sfm->f", expected.conj(), heard) * weights
    delay = strongest_delay(match[None], turns, -MOST_SHIFT, MOST_SHIFT)
    energy = np.einsum("sfm,sfm->f", expected.conj(), expected).real @ weights
    return Shift(delay, complex(match @ np.exp(2j * np.pi * turns * delay) / (energy or 1)))
