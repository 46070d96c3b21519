"""Taking a burst's time and phase from the leak.

A USRP gives each burst a phase of its own, and each start of its stream a new fraction of a sample.
The leak meets both just as the echoes do, and a calibration says what it would be without them.
Echoes at the leak's own range would pull the fit, so their directions are first projected away.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from jpotdce.checks import InputError

# A leak this far over the noise, summed over a burst, gives its phase to six degrees.
REFERENCE_SNR = 50.0
# The stream's fraction moves by less than a sample. A wider search could lock on to a target.
_MOST_SHIFT = 2.0
# A change smaller than this, in noise powers, is taken for none: steady radios are left alone.
_NOTICEABLE = 8.0
_DELAY_STEP, _NEWTON_STEPS = 0.25, 3
# More directions would cost time, and each further one pulls the fit less.
_MOST_DIRECTIONS = 6
_POINTS_PER_CELL, _LEAST_POINTS = 16, 512
# Directions are not projected away if less than this share of the leak would be left to fit.
_LEAST_KEPT = 0.01
# A leak that differs from the calibrated one by this share of its power is not that leak.
_MISMATCH = 0.1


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
    delay = strongest_delay(match[None], turns, -_MOST_SHIFT, _MOST_SHIFT)
    energy = np.einsum("sfm,sfm->f", expected.conj(), expected).real @ weights
    return Shift(delay, complex(match @ np.exp(2j * np.pi * turns * delay) / (energy or 1)))


def energy_of(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)


class LeakReference:
    """Serves one frame: the directions that one burst shows are kept for the next.

    Args:
        turns: each tone's frequency, in turns a sample.
        live: (M,), whether each element hears.
        leak_delay: where the leak is strongest, in samples.
        noise: the power on one tone of one element.
    """

    def __init__(
        self, turns: np.ndarray, live: np.ndarray, leak_delay: float, noise: float
    ) -> None:
        self._turns, self._live, self._noise = turns, live, noise
        weights = taper(turns.size)
        # Sums the tones to the leak's range, and leaves the noise power as it is.
        self._gate = weights / np.linalg.norm(weights) * np.exp(2j * np.pi * turns * leak_delay)
        self._points = max(_POINTS_PER_CELL * live.size, _LEAST_POINTS)
        self._directions: list[int] = []

    def serves(self, leak: np.ndarray) -> bool:
        return energy_of(self._gate @ leak) > REFERENCE_SNR * self._noise

    def echoes(self, heard: np.ndarray, leak: np.ndarray) -> np.ndarray:
        """Return one burst's (P, F, M) values on the calibration's time and phase, less the leak."""
        turns, gate = self._turns, self._gate
        shift = fit_shift(heard, leak, turns)
        self._find_directions(gate @ (heard * shift.undoing(turns)), gate @ leak)
        basis = self._basis(self._directions)
        heard_apart, leak_apart = _apart(heard, basis), _apart(leak, basis)
        if self._directions:
            shift = fit_shift(heard_apart, leak_apart, turns)
        undoing = shift.undoing(turns)
        self._require_match(gate @ (heard_apart * undoing), gate @ leak_apart)
        if energy_of(leak_apart * (undoing - 1)) > _NOTICEABLE * self._noise:
            heard = heard * undoing
        drifted = energy_of(leak_apart) * (abs(shift.gain) - 1) ** 2 > _NOTICEABLE * self._noise
        return heard - (abs(shift.gain) * leak if drifted else leak)

    def _require_match(self, heard: np.ndarray, leak: np.ndarray) -> None:
        """Echoes add power of their own. A mismatch that adds none is a changed leak."""
        noise, energy = self._noise * heard.size, energy_of(leak)
        mismatch = energy_of(heard - leak) - noise
        added = max(energy_of(heard) - noise - energy, 0)
        if mismatch > _MISMATCH * energy + 2 * added + 10 * self._noise * np.sqrt(heard.size):
            raise InputError(
                "the leak is not as calibrated: the burst was late, or the radio has been retuned "
                "and needs a new calibration"
            )

    def _find_directions(self, heard: np.ndarray, leak: np.ndarray) -> None:
        """Add plane waves while they explain more than noise, refitting those that are new."""
        kept, pilots = len(self._directions), len(heard)
        least_gain = self._noise * (pilots + 3 * np.sqrt(pilots) + 6)
        least_leak = max(_LEAST_KEPT * energy_of(leak), REFERENCE_SNR * self._noise)
        while len(self._directions) < min(_MOST_DIRECTIONS, np.count_nonzero(self._live) - 1):
            direction, gain = self._best_direction(heard, leak, self._directions)
            if gain < least_gain:
                return
            found = [*self._directions, direction]
            for place in 2 * list(range(kept, len(found))) if len(found) > kept + 1 else ():
                others = found[:place] + found[place + 1 :]
                found[place] = self._best_direction(heard, leak, others)[0]
            if energy_of(_apart(leak, self._basis(found))) < least_leak:
                return
            self._directions = found

    def _best_direction(
        self, heard: np.ndarray, leak: np.ndarray, others: list[int]
    ) -> tuple[int, float]:
        """Return the plane wave that most lowers `|heard - phase * leak|^2`, and by how much."""
        basis, pilots = self._basis(others), len(heard)
        heard, leak = _apart(heard, basis), _apart(leak, basis)
        beams = scipy.fft.fft(np.vstack([heard, leak, basis]), self._points)
        power, elements = beams.real**2 + beams.imag**2, np.count_nonzero(self._live)
        room = elements - power[2 * pilots :].sum(axis=0)
        room[room < 1e-3 * elements] = np.inf
        match = np.vdot(leak, heard)
        along = np.sum(beams[pilots : 2 * pilots].conj() * beams[:pilots], axis=0) / room
        gains = power[: 2 * pilots].sum(axis=0) / room + 2 * (np.abs(match - along) - abs(match))
        return int(gains.argmax()), float(gains.max())

    def _basis(self, directions: list[int]) -> np.ndarray:
        """Return orthonormal rows that span those plane waves."""
        if not directions:
            return np.zeros((0, self._live.size), complex)
        turns = np.outer(np.arange(self._live.size), directions) / self._points
        return np.linalg.qr(np.exp(2j * np.pi * turns) * self._live[:, None])[0].T


def _apart(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return values - (values @ basis.conj().T) @ basis if len(basis) else values
