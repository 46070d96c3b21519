"""Waves between an array's elements and point scatterers, from positions and path lengths alone.

Nothing here comes from the estimator's model, so that the two cannot share a mistake. Lengths are
in wavelengths and delays in samples. Broadside is +x, and element 0 lies toward +y.

Signals are (M, N), by element and sample, or (K, N) by scatterer. Any array may have an axis of
bursts before those.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

# Silence kept on each side of a signal, for the ringing of a delay by a fraction of a sample.
# What rings on for longer is 40 dB below an OFDM symbol.
RINGING_SAMPLES = 48
# An echo is made to within this share of its amplitude; each further term costs a matrix product.
TOLERANCE = 1e-3


def line_of_elements(antennas: int, spacing_wavelengths: float) -> np.ndarray:
    """Return the (M, 2) positions of an evenly spaced line about the origin."""
    along = ((antennas - 1) / 2 - np.arange(antennas)) * spacing_wavelengths
    return np.column_stack([np.zeros(antennas), along])


def detours(
    elements: np.ndarray, angles_deg: np.ndarray, nearness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how much further each scatterer is from each element than from the origin, (K, M).

    The second array is the ratio of those two distances. `nearness` is one over the range, so
    zero gives a plane wave.
    """
    angles, nearness = np.radians(angles_deg)[..., None], nearness[..., None]
    toward = np.cos(angles) * elements[:, 0] + np.sin(angles) * elements[:, 1]
    # The law of cosines, arranged so that no two long distances are subtracted.
    excess = nearness * np.sum(elements**2, axis=1) - 2 * toward
    ratios = np.sqrt(1 + nearness * excess)
    return excess / (1 + ratios), ratios


def delayed(samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Delay each row of a padded signal by its own number of samples, whole or not."""
    if not np.count_nonzero(delays):
        return samples
    return fft.ifft(fft.fft(samples) * ramps(samples.shape[-1], delays), overwrite_x=True)


def padded(samples: np.ndarray, longest_delay: float) -> np.ndarray:
    """Put `RINGING_SAMPLES` of silence before a signal, and room for it to be delayed behind."""
    *rows, length = samples.shape
    size = fft.next_fast_len(length + 2 * RINGING_SAMPLES + math.ceil(longest_delay))
    while size % 2 == 0:  # a bin at the band's very edge would belong to both of its ends
        size = fft.next_fast_len(size + 1)
    room = np.zeros((*rows, size), np.complex64)
    room[..., RINGING_SAMPLES : RINGING_SAMPLES + length] = samples
    return room


@lru_cache(maxsize=16)
def delay_rates(size: int) -> np.ndarray:
    """Return the exponents that delay each bin of a spectrum by one sample."""
    return (-2j * np.pi * fft.fftfreq(size)).astype(np.complex64)


def phasors(radians: np.ndarray) -> np.ndarray:
    """Return `exp(j radians)` in single precision, which takes a tenth of the time of double."""
    within_a_turn = (radians - 2 * np.pi * np.rint(radians / (2 * np.pi))).astype(np.float32)
    values = np.empty(radians.shape, np.complex64)
    values.real, values.imag = np.cos(within_a_turn), np.sin(within_a_turn)
    return values


def spinning(turns: np.ndarray, count: int, first: int = 0) -> np.ndarray:
    """Return `exp(2j pi turns n)` for `count` samples n from `first` on, from few exponentials."""
    stride = math.isqrt(count) + 1
    steps = np.arange(stride)
    both = phasors(2 * np.pi * turns[..., None] * np.concatenate([first + stride * steps, steps]))
    products = both[..., :stride, None] * both[..., None, stride:]
    return products.reshape(*turns.shape, stride**2)[..., :count]


def ramps(size: int, delays: np.ndarray) -> np.ndarray:
    """Return the factors that delay a spectrum's bins, a row for each delay."""
    rising = spinning(-delays / size, size, -(size // 2))
    return np.concatenate([rising[..., size // 2 :], rising[..., : size // 2]], axis=-1)


def delay_series(factors: np.ndarray, delays: np.ndarray, widest: float) -> list[np.ndarray]:
    """Return the terms `factors delays^p / p!` of `factors exp(rate delays)`, by powers of `rate`.

    There are enough of them for delays of up to `widest` samples.
    """
    terms, left_out, delays = [factors], np.pi * widest, delays.astype(np.float32)
    while left_out > TOLERANCE:
        terms.append(terms[-1] * (delays / len(terms)))
        left_out *= np.pi * widest / len(terms)
    return terms


class Leg:
    """The way between the elements and some scatterers, which is the same in both directions.

    A wave also takes time to cross the array, so that a beam squints over a wide band. That delay
    is applied as a power series, which needs no table over frequency, element and scatterer.

    Attributes:
        delays: (K,), from the origin, one way.
        skews: (K, M), how much longer the way from each element takes.
        steering: (K, M), what that way does to the carrier's phase and amplitude.
    """

    def __init__(
        self,
        elements: np.ndarray,
        angles_deg: np.ndarray,
        nearness: np.ndarray,
        delays: np.ndarray,
        samples_per_wavelength: float,
    ) -> None:
        further, ratios = detours(elements, angles_deg, nearness)
        self.delays, self.skews = delays, further * samples_per_wavelength
        self.steering = phasors(-2 * np.pi * further) / ratios.astype(np.float32)
        self._widest = np.abs(self.skews).max(initial=0) if samples_per_wavelength else 0.0
        self.instant = np.pi * self._widest <= TOLERANCE and not np.count_nonzero(delays)
        self.longest_delay = 0.0 if self.instant else float(delays.max(initial=0) + self._widest)
        self._kept_ramps = np.zeros(0)

    @cached_property
    def _outward(self) -> list[np.ndarray]:
        """The (K, M) terms of the series from the elements to the scatterers."""
        return delay_series(self.steering, self.skews, self._widest)

    @property
    def _inward(self) -> list[np.ndarray]:
        return [term.swapaxes(-1, -2) for term in self._outward]

    def gather(self, sent: np.ndarray) -> np.ndarray:
        """Return the (K, N) waves at the scatterers when the elements send (M, N), padded."""
        if self.instant:
            return self.steering @ sent
        return fft.ifft(self._gathered_spectrum(sent), overwrite_x=True)

    def spread(self, waves: np.ndarray) -> np.ndarray:
        """Return the (M, N) field at the elements when the scatterers send (K, N), padded."""
        if self.instant:
            return self.steering.swapaxes(-1, -2) @ waves
        return self._spread_spectrum(fft.fft(waves))

    def reflect(self, sent: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return `spread(gather(sent) * gains)`, with no transform in between."""
        if self.instant:
            return self.spread(self.gather(sent) * gains)
        spectrum = self._gathered_spectrum(sent)
        spectrum *= gains
        return self._spread_spectrum(spectrum)

    def _gathered_spectrum(self, sent: np.ndarray) -> np.ndarray:
        spectrum = _series(self._outward, fft.fft(sent))
        spectrum *= self._delaying(sent.shape[-1])
        return spectrum

    def _spread_spectrum(self, spectrum: np.ndarray) -> np.ndarray:
        """This overwrites `spectrum`."""
        spectrum *= self._delaying(spectrum.shape[-1])
        return fft.ifft(_series(self._inward, spectrum), overwrite_x=True)

    def _delaying(self, size: int) -> np.ndarray:
        """Return the (K, size) factors that delay each scatterer's spectrum by one way."""
        if self._kept_ramps.shape[-1] != size:
            self._kept_ramps = ramps(size, self.delays)
        return self._kept_ramps


def _series(terms: list[np.ndarray], spectrum: np.ndarray) -> np.ndarray:
    """Return `sum_p rate^p (terms[p] @ spectrum)`, with `rate` from `delay_rates`."""
    total = terms[-1] @ spectrum
    for term in terms[-2::-1]:  # Horner's rule
        total *= delay_rates(spectrum.shape[-1])
        total += term @ spectrum
    return total
