"""Taking a burst's time and phase from the leak.

A USRP gives each burst a phase of its own, and each start of its stream a new fraction of a sample.
The leak meets both just as the echoes do, and a calibration says what it would be without them.
Echoes at the leak's own range would pull the fit, so their directions are first projected away.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from jpotdce.checks import InputError
from jpotdce.model.waveform import Ofdm

# A leak this far over the noise, summed over a burst, gives its phase to six degrees.
REFERENCE_SNR = 50.0
# The stream's fraction moves by less than a sample. A wider search could lock on to a target.
_MOST_SHIFT = 2.0
# A change smaller than this, in noise powers, is taken for none: steady radios are left alone.
_NOTICEABLE = 8.0
_DELAY_STEP, _NEWTON_STEPS = 0.25, 3
# More directions would cost time, and each further one pulls the fit less.
_MOST_DIRECTIONS = 6
_GATE_ORDERS = 3
# The delay and the directions each depend on the other, so they are fitted in turn.
_PASSES, _OTHER_STARTS = 4, (-0.5, 0.5)
_POINTS_PER_CELL, _LEAST_POINTS = 16, 512
# A narrowband echo that does not follow the pilots' own beams is held against its direction, but
# by no more than this many noise powers: it may only have moved from one pilot to the next.
_MOST_UNLIT = 15.0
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


def leak_gates(ofdm: Ofdm, leakage: np.ndarray) -> np.ndarray:
    """Return orthonormal rows that sum the tones to the leak's range, and to its slopes there.

    In a wideband frame the slopes tell a near echo from the leak, though both share a range cell.
    """
    leak_delay = 0.0
    if leakage.ndim == 3:
        rows = leakage.reshape(ofdm.tones, -1).T
        leak_delay = strongest_delay(rows, ofdm.turns, -ofdm.period / 4, 3 * ofdm.period / 4)
    orders = np.arange(min(_GATE_ORDERS, ofdm.tones) if ofdm.reach else 1)
    shapes = taper(ofdm.tones)[:, None] * ofdm.turns[:, None] ** orders
    return np.linalg.qr(shapes)[0].T * np.exp(2j * np.pi * ofdm.turns * leak_delay)


class _Fit(NamedTuple):
    shift: Shift
    directions: list[int]  # of the echoes at the leak's range, on a grid
    heard: np.ndarray  # with those directions projected away
    leak: np.ndarray  # likewise
    left: float  # the power, for each value at the leak's range, that neither explains


class LeakReference:
    """Serves one frame: the directions that one burst shows are kept for the next.

    Args:
        turns: each tone's frequency, in turns a sample.
        gates: from `leak_gates`.
        live: (M,), whether each element hears.
        noise: the power on one tone of one element.
    """

    def __init__(
        self, turns: np.ndarray, gates: np.ndarray, live: np.ndarray, noise: float
    ) -> None:
        self._turns, self._gates, self._live, self._noise = turns, gates, live, noise
        self._points = max(_POINTS_PER_CELL * live.size, _LEAST_POINTS)
        self._directions: list[int] = []
        self._lighting: np.ndarray | None = None  # (P, points): how the pilots light each direction

    def serves(self, leak: np.ndarray) -> bool:
        return energy_of(self._gated(leak)) > REFERENCE_SNR * self._noise

    def _gated(self, values: np.ndarray) -> np.ndarray:
        return (self._gates @ values).reshape(-1, self._live.size)

    def echoes(self, heard: np.ndarray, leak: np.ndarray, pilots: np.ndarray) -> np.ndarray:
        """Return a burst's (P, F, M) values at the calibration's time and phase, less the leak.

        `pilots` are (P, M), as an `Observation` has them.
        """
        if len(self._gates) == 1:
            lit = scipy.fft.fft(pilots, self._points)
            self._lighting = lit / np.maximum(np.linalg.norm(lit, axis=0), 1e-300)
        fits = [self._fit(heard, leak, None)]
        # A near echo as strong as the leak can hold the fit in the wrong place.
        for delay in _OTHER_STARTS if len(self._gates) > 1 and fits[0].directions else ():
            if fits[-1].left < 2 * self._noise:
                break
            fits.append(self._fit(heard, leak, delay))
        fit = min(fits, key=lambda each: each.left)
        self._directions, undoing = fit.directions, fit.shift.undoing(self._turns)
        self._require_match(self._gated(fit.heard * undoing), self._gated(fit.leak))
        if energy_of(fit.leak * (undoing - 1)) > _NOTICEABLE * self._noise:
            heard = heard * undoing
        level = abs(fit.shift.gain)
        drifted = energy_of(fit.leak) * (level - 1) ** 2 > _NOTICEABLE * self._noise
        return heard - (level * leak if drifted else leak)

    def _fit(self, heard: np.ndarray, leak: np.ndarray, start_delay: float | None) -> _Fit:
        directions, turns, gated_leak = self._directions, self._turns, self._gated(leak)
        apart = _both_apart(heard, leak, self._basis(directions))
        shift = fit_shift(*apart, turns)
        guess = shift if start_delay is None else Shift(start_delay)
        for _ in range(_PASSES if len(self._gates) > 1 else 1):
            found = self._more_directions(self._gated(heard * guess.undoing(turns)), gated_leak)
            if found == directions:
                break
            directions, apart = found, _both_apart(heard, leak, self._basis(found))
            guess = shift = fit_shift(*apart, turns)
        left = self._gated(apart[0] * shift.undoing(turns) - apart[1])
        return _Fit(shift, directions, *apart, energy_of(left) / left.size)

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

    def _more_directions(self, heard: np.ndarray, leak: np.ndarray) -> list[int]:
        """Add plane waves while they explain more than noise, refitting those that are new."""
        least_gain = self._noise * (len(heard) + 3 * np.sqrt(len(heard)) + 6)
        least_leak = max(_LEAST_KEPT * energy_of(leak), REFERENCE_SNR * self._noise)
        directions = known = self._directions
        while len(directions) < min(_MOST_DIRECTIONS, np.count_nonzero(self._live) - 1):
            direction, gain = self._best_direction(heard, leak, directions)
            if gain < least_gain:
                break
            found = [*directions, direction]
            for _ in range(_PASSES if len(found) > len(known) + 1 else 0):
                before = found.copy()
                for place in range(len(known), len(found)):
                    others = found[:place] + found[place + 1 :]
                    found[place] = self._best_direction(heard, leak, others)[0]
                if found == before:
                    break
            if energy_of(_apart(leak, self._basis(found))) < least_leak:
                break
            directions = found
        return directions

    def _best_direction(
        self, heard: np.ndarray, leak: np.ndarray, others: list[int]
    ) -> tuple[int, float]:
        """Return the plane wave that most lowers `|heard - phase * leak|^2`, and by how much."""
        basis, pilots = self._basis(others), len(heard)
        heard, leak = _both_apart(heard, leak, basis)
        beams = scipy.fft.fft(np.vstack([heard, leak, basis]), self._points)
        power, elements = beams.real**2 + beams.imag**2, np.count_nonzero(self._live)
        room = elements - power[2 * pilots :].sum(axis=0)
        room[room < 1e-3 * elements] = np.inf
        match = np.vdot(leak, heard)
        along = np.sum(beams[pilots : 2 * pilots].conj() * beams[:pilots], axis=0) / room
        gains = power[: 2 * pilots].sum(axis=0) / room + 2 * (np.abs(match - along) - abs(match))
        if self._lighting is not None:
            echo = (
                beams[:pilots] - np.exp(1j * np.angle(match - along)) * beams[pilots : 2 * pilots]
            )
            unlit = (
                np.sum(np.abs(echo) ** 2, 0) - np.abs(np.sum(self._lighting.conj() * echo, 0)) ** 2
            )
            gains -= np.minimum(unlit / room, _MOST_UNLIT * self._noise)
        return int(gains.argmax()), float(gains.max())

    def _basis(self, directions: list[int]) -> np.ndarray:
        """Return orthonormal rows that span those plane waves."""
        if not directions:
            return np.zeros((0, self._live.size), complex)
        turns = np.outer(np.arange(self._live.size), directions) / self._points
        return np.linalg.qr(np.exp(2j * np.pi * turns) * self._live[:, None])[0].T


def _both_apart(
    heard: np.ndarray, leak: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return _apart(heard, basis), _apart(leak, basis)


def _apart(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return values - (values @ basis.conj().T) @ basis if len(basis) else values
