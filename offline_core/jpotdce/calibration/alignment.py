"""Matching what a burst brought back to what was expected, in time and phase.

A USRP gives each burst a phase of its own, and each start of its stream a new fraction of a sample.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.powers import inner_product

# A leak this far over the noise, summed over a burst, gives its phase to six degrees.
REFERENCE_SNR = 50.0
# The widest delay that is sought, in samples. The stream's fraction moves by less than one, and a
# wider search could lock on to a target.
MOST_SHIFT = 2.0
# The grid of delays puts a point well inside a peak's main lobe, from which few steps converge.
_DELAY_STEP_SAMPLES = 0.25
_NEWTON_STEPS = 3


class Shift(NamedTuple):
    """A delay in samples and a gain: `received = gain * exp(-2j pi turns delay) * expected`."""

    delay: float = 0.0
    gain: complex = 1.0

    def undoing(self, turns: np.ndarray) -> np.ndarray:
        """Return the (F, 1) factors that undo the delay and the gain's phase."""
        return np.exp(1j * (2 * np.pi * turns * self.delay - np.angle(self.gain)))[:, None]


def taper(tones: int) -> np.ndarray:
    """Return Hann's window, which keeps what lies at other delays out of a sum over tones."""
    return np.sin(np.pi * (np.arange(tones) + 0.5) / tones) ** 2


def delay_power(rows: np.ndarray, turns: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return the power delay profile `sum_k |sum_f rows[k, f] exp(2j pi turns[f] delay)|^2`.

    `turns` is each tone's frequency in cycles per sample, and `delays` are in samples.
    """
    return np.sum(np.abs(rows @ np.exp(2j * np.pi * np.outer(turns, delays))) ** 2, axis=0)


def by_tone(values: np.ndarray) -> np.ndarray:
    """Turn (S, F, M) values into rows over the tones."""
    return values.transpose(0, 2, 1).reshape(-1, values.shape[1])


def strongest_delay(rows: np.ndarray, turns: np.ndarray, least: float, most: float) -> float:
    """Return the delay between two bounds at which `delay_power` peaks, by a grid and Newton."""
    grid = np.arange(least, most + _DELAY_STEP_SAMPLES / 2, _DELAY_STEP_SAMPLES)
    delay = float(grid[delay_power(rows, turns, grid).argmax()])
    radians = 2j * np.pi * turns
    derivatives = np.stack([np.ones_like(radians), radians, radians**2], axis=1)
    for _ in range(_NEWTON_STEPS):
        value, slope, bend = ((rows * np.exp(radians * delay)) @ derivatives).T
        curvature = (inner_product(slope, slope) + inner_product(value, bend)).real
        if curvature >= 0:
            break
        step = inner_product(value, slope).real / curvature
        delay -= min(max(step, -_DELAY_STEP_SAMPLES), _DELAY_STEP_SAMPLES)
    return delay


def fit_shift(received: np.ndarray, expected: np.ndarray, turns: np.ndarray) -> Shift:
    """Return the delay and gain that best turn `expected` into `received`, both (S, F, M)."""
    weights = taper(turns.size)
    match = np.einsum("sfm,sfm->f", expected.conj(), received) * weights
    delay = strongest_delay(match[None], turns, -MOST_SHIFT, MOST_SHIFT)
    energy = np.einsum("sfm,sfm->f", expected.conj(), expected).real @ weights
    return Shift(delay, complex(match @ np.exp(2j * np.pi * turns * delay) / (energy or 1)))
