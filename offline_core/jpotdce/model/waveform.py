"""The waveforms that carry a symbol, and what undoes each: a chip sequence, or OFDM."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.fft

# By how many samples an OFDM symbol may be early or late, beyond the echoes that its prefix is for.
TIMING_MARGIN = 16
# Each end of an OFDM symbol fades over this many samples. A step would ring in a radio's filters.
_FADE_SAMPLES = 8
# A USRP drops what is in its upconverter's filters at a burst's end: about 20 samples.
_ZEROS_BEHIND_SAMPLES = 48
# The tones fill this share of the band. The rest is left to those filters, which bend and alias it.
_BAND_SHARE = 0.8
# The shift register's first state. Any but zero would do, but recordings depend on this one.
_FIRST_STATE = 0x5A3C
# Keeps a quotient that is whole but for rounding from being rounded up.
_ROUNDING = 1e-9


@cache
def sequence(samples: int) -> np.ndarray:
    """Return unit-modulus QPSK chips. Unlike a chirp's, their delay and frequency do not mix.

    Recordings depend on these chips, so they come from a shift register (x^15 + x^14 + 1) and not
    from a library's generator.
    """
    state, bits = _FIRST_STATE, []
    for _ in range(2 * samples):
        bit = (state >> 14 ^ state >> 13) & 1
        state = (state << 1 | bit) & 0x7FFF
        bits.append(1 - 2 * bit)
    return (np.array(bits[::2]) + 1j * np.array(bits[1::2])) / np.sqrt(2)


def modulate(symbols: np.ndarray, samples: int) -> np.ndarray:
    """Spread (P, M) symbols into (P * samples, M) complex64."""
    burst = symbols[:, None, :] * sequence(samples)[:, None]
    return burst.reshape(-1, symbols.shape[1]).astype(np.complex64)


def correlate(slot: np.ndarray, samples: int) -> np.ndarray:
    """Return the (P, M) symbols in a (P * samples, M) slot. Noise power falls by `samples`."""
    return Chips(samples).demodulate(slot.reshape(-1, samples, slot.shape[1]))


@dataclass(frozen=True)
class Chips:
    """One symbol on a sequence that fills the band. It needs a delay of whole samples."""

    length: int
    reach = 0
    zeros_behind = 0

    @property
    def noise_gain(self) -> float:
        """The noise power of a demodulated value, over that of a sample."""
        return 1 / self.length

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        return modulate(symbols, self.length)

    def demodulate(self, samples: np.ndarray) -> np.ndarray:
        """Turn (S, length, M) samples into (S, M) symbols."""
        return (self._halves.sum(axis=0) @ samples).astype(complex)

    @cached_property
    def _halves(self) -> np.ndarray:
        """(2, length): the matched filter of the sequence's first half, and that of its second."""
        late = np.arange(self.length) >= self.length // 2
        return (sequence(self.length).conj() / self.length * [~late, late]).astype(np.complex64)

    def repeats(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return two parts of each symbol that are alike, and how many samples apart they lie.

        The phase between them measures a frequency offset, whatever the symbol is.
        """
        halves = self._halves @ samples
        return halves[:, 0], halves[:, 1], self.length / 2


@dataclass(frozen=True)
class Ofdm:
    """Tones in the middle of the band, between a cyclic prefix and a short cyclic suffix.

    Attributes:
        tones: F, how many there are.
        period: the length of the transform, in samples.
        reach: the longest delay of an echo, in samples. It is zero in a narrowband frame, where
            all tones carry the same value and the receiver averages them.
    """

    tones: int
    period: int
    reach: int
    zeros_behind = _ZEROS_BEHIND_SAMPLES

    @classmethod
    def wideband(cls, subcarriers: int) -> "Ofdm":
        """Return the waveform with so many subcarriers.

        Its prefix is a whole period, so the echo from every unambiguous range is received in full.
        """
        period = int(np.ceil(subcarriers / _BAND_SHARE - _ROUNDING))
        return cls(subcarriers, period, period)

    @classmethod
    def narrowband(cls, period: int) -> "Ofdm":
        """Return the waveform of this period, with an odd number of tones about the carrier."""
        return cls(int(_BAND_SHARE * period - 1) // 2 * 2 + 1, period, 0)

    @property
    def prefix(self) -> int:
        return _FADE_SAMPLES + TIMING_MARGIN + self.reach

    @property
    def length(self) -> int:
        return self.prefix + self.period + TIMING_MARGIN + _FADE_SAMPLES

    @property
    def tone_noise_gain(self) -> float:
        """The noise power of one demodulated tone, over that of a sample."""
        return self.tones / self.period

    @property
    def noise_gain(self) -> float:
        """The noise power of a value in an `Observation`, over that of a sample."""
        return self.tone_noise_gain if self.reach else 1 / self.period

    @cached_property
    def bins(self) -> np.ndarray:
        """(F,), each tone's FFT bin, counted from the carrier."""
        return np.arange(self.tones) - self.tones // 2

    @cached_property
    def turns(self) -> np.ndarray:
        """Each tone's frequency, in turns a sample."""
        return self.bins / self.period

    @cached_property
    def _weights(self) -> np.ndarray:
        """Newman's phases, which keep a pilot's peaks about 2.6 dB over its mean power of one."""
        phases = np.pi * np.arange(self.tones) ** 2 / self.tones
        return (np.exp(1j * phases) * self.period / np.sqrt(self.tones))[:, None]

    @cached_property
    def _envelope(self) -> np.ndarray:
        """(length, 1): a window that is flat but for a raised cosine at each end."""
        rise = np.sin(np.pi / 2 * (np.arange(_FADE_SAMPLES) + 0.5) / _FADE_SAMPLES) ** 2
        return np.r_[rise, np.ones(self.length - 2 * _FADE_SAMPLES), rise[::-1]][:, None].astype(
            np.float32
        )

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        """Turn (S, F, M) values, or (S, M) for all tones alike, into (S * length, M) complex64."""
        if symbols.ndim == 2:
            samples = symbols.astype(np.complex64)[:, None] * self._pulse
        else:
            cyclic = (np.arange(self.length) - self.prefix) % self.period
            samples = self.one_period(symbols)[:, cyclic] * self._envelope
        return samples.reshape(-1, symbols.shape[-1])

    @cached_property
    def _pulse(self) -> np.ndarray:
        """The (length, 1) symbol whose tones are all one."""
        return self.modulate(np.ones((1, 1, 1)))

    def demodulate(self, samples: np.ndarray) -> np.ndarray:
        """Turn (S, length, M) samples into (S, F, M) values."""
        return self.tones_of(samples[:, self.prefix : self.prefix + self.period])

    def one_period(self, values: np.ndarray) -> np.ndarray:
        """Turn (S, F, M) values into (S, period, M) complex64 samples."""
        spectrum = np.zeros((len(values), self.period, values.shape[-1]), np.complex64)
        spectrum[:, self.bins] = values * self._weights
        return scipy.fft.ifft(spectrum, axis=1)

    def tones_of(self, period: np.ndarray) -> np.ndarray:
        """Turn (S, period, M) samples into (S, F, M) values; the inverse of `one_period`."""
        return scipy.fft.fft(period, axis=1)[:, self.bins] * (1 / self._weights)

    def delayed(self, cells: np.ndarray) -> np.ndarray:
        """Return the (F, K) values of echoes that come so many range cells late."""
        return np.exp(-2j * np.pi * np.outer(self.bins, cells) / self.tones)

    def repeats(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return two parts of each symbol that are alike, and how many samples apart they lie.

        The phase between them measures a frequency offset, whatever the symbol is.
        """
        return samples[:, : -self.period], samples[:, self.period :], self.period


Waveform = Chips | Ofdm
