"""Moving samples between the user's clock and the base station's."""

import numpy as np
import scipy.fft

from jpotdce.powers import inner_product
from jpotdce.radio.user.clock import Clock

# Room on each side of a piece for the ringing of a delay by a fraction of a sample.
_RINGING_SAMPLES = 16
# No radio gives a sample this large, so it is discarded together with NaN and infinity.
_ABSURD_AMPLITUDE = 1e9


class History:
    """The newest samples of a stream, by their times. Those that were lost read as zero."""

    def __init__(self, capacity: int) -> None:
        self._ring, self.now = np.zeros(capacity, np.complex64), 0

    def add(self, first: int, samples: np.ndarray) -> None:
        """Take at most `capacity` samples, the first of which was taken at time `first`."""
        size = self._ring.size
        if not 0 <= first - self.now < size:
            self._ring[:] = 0
        elif first > self.now:
            self._write(self.now, np.zeros(first - self.now, np.complex64))
        self._write(first, samples)
        self.now = first + len(samples)

    def _write(self, first: int, samples: np.ndarray) -> None:
        at = first % self._ring.size
        fits = min(len(samples), self._ring.size - at)
        self._ring[at : at + fits] = samples[:fits]
        self._ring[: len(samples) - fits] = samples[fits:]

    def read(self, first: int, count: int) -> np.ndarray:
        """Return a copy of some samples, with zeros for any that are NaN or infinite."""
        out, size = np.zeros(count, np.complex64), self._ring.size
        low, high = max(first, self.now - size), min(first + count, self.now)
        if low < high:
            part = self._ring[low % size :][: high - low]
            out[low - first : high - first] = np.concatenate(
                [part, self._ring[: high - low - part.size]]
            )
        if not np.isfinite(inner_product(out, out)):
            out[~(np.abs(out) < _ABSURD_AMPLITUDE)] = 0
        return out

    def as_sent(self, clock: Clock, starts: np.ndarray, length: int) -> np.ndarray:
        """Return `length` samples from each of the base station's times, as if on its clock.

        Each row is cut at its own fraction of a sample, which undoes the slip between rows, and the
        carrier's offset is undone with one phase for them all.
        """
        wholes, fractions = zip(*(clock.own_time(start) for start in starts.tolist()))
        size = scipy.fft.next_fast_len(length + 2 * _RINGING_SAMPLES)
        rows = np.array([self.read(whole - _RINGING_SAMPLES, size) for whole in wholes])
        rows *= _phasors(-clock.turns, np.array([whole - wholes[0] for whole in wholes]))[:, None]
        rows *= _phasors(-clock.turns, np.arange(size))
        return _delayed(rows, -np.array(fractions))[:, _RINGING_SAMPLES : _RINGING_SAMPLES + length]


def on_own_clock(
    burst: np.ndarray, clock: Clock, start: int, advance: float, piece: int
) -> tuple[int, np.ndarray]:
    """Return the time and the samples with which a user makes `burst` begin at the base's `start`.

    It leaves `advance` samples early, for the radio's loop delay. The burst is stretched to the
    user's rate, `piece` samples at a time, and moved to the base station's carrier.
    """
    whole, fraction = clock.own_time(start)
    count, size = -(-burst.size // piece), scipy.fft.next_fast_len(piece + 2 * _RINGING_SAMPLES)
    rows = np.zeros((count, size), np.complex64)
    pieces = np.pad(burst, (0, -burst.size % piece)).reshape(count, -1)
    rows[:, _RINGING_SAMPLES : _RINGING_SAMPLES + piece] = pieces
    slips = clock.rate_error * piece * (np.arange(count) + 0.5)
    places = fraction - advance + piece * np.arange(count) + slips
    nearest = np.rint(places).astype(int)
    out = np.zeros(nearest[-1] - nearest[0] + size, np.complex64)
    for at, row in zip(nearest - nearest[0], _delayed(rows, places - nearest)):
        out[at : at + size] += row
    # The ringing before the burst is left out, so that its time tag is that of its first sample.
    out = out[_RINGING_SAMPLES : _RINGING_SAMPLES + burst.size + max(int(slips[-1]), 0) + 1]
    return whole + int(nearest[0]), out * _phasors(clock.turns, np.arange(out.size))


def _phasors(turns: float, samples: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * turns * samples).astype(np.complex64)


def _delayed(rows: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Delay each row by its own fraction of a sample, with a phase ramp over its spectrum."""
    ramps = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(rows.shape[1], 1.0)))
    return scipy.fft.ifft(scipy.fft.fft(rows) * ramps.astype(np.complex64))
