"""Waves between an array's elements and point scatterers, from positions and path lengths alone.

Nothing here comes from the estimator's model, so that the two cannot share a mistake. Lengths are
in wavelengths and delays in samples. Broadside is +x, and element 0 lies toward +y.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

# Silence kept on each side of a signal, for the ringing of a delay by a fraction of a sample.
# What rings on for longer is 40 dB below an OFDM symbol.
RINGING_SAMPLES = 48
# An echo is made to within this share of its amplitude; each further term costs a matrix product.
_SQUINT_TOLERANCE = 1e-3


def line_of_elements(antennas: int, spacing_wavelengths: float) -> np.ndarray:
    """Return the (M, 2) positions of an evenly spaced line about the origin."""
    along = ((antennas - 1) / 2 - np.arange(antennas)) * spacing_wavelengths
    return np.column_stack([np.zeros(antennas), along])


def detours(
    elements: np.ndarray, angles_deg: np.ndarray, nearness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how much further each scatterer is from each element than from the origin, (M, K).

    The second array is the ratio of those two distances. `nearness` is one over the range, so
    zero gives a plane wave.
    """
    angles = np.radians(angles_deg)
    toward = elements @ np.array([np.cos(angles), np.sin(angles)])
    # The law of cosines, arranged so that no two long distances are subtracted.
    excess = nearness * np.sum(elements**2, axis=1)[:, None] - 2 * toward
    ratios = np.sqrt(1 + nearness * excess)
    return excess / (1 + ratios), ratios


def delayed(samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Delay each column of a padded signal by its own number of samples, whole or not."""
    if not np.count_nonzero(delays):
        return samples
    return fft.ifft(fft.fft(samples, axis=0) * _ramps(len(samples), delays), axis=0)


def padded(samples: np.ndarray, longest_delay: float) -> np.ndarray:
    """Put `RINGING_SAMPLES` of silence before a signal, and room for it to be delayed behind."""
    size = fft.next_fast_len(len(samples) + 2 * RINGING_SAMPLES + math.ceil(longest_delay))
    while size % 2 == 0:  # a bin at the band's very edge would belong to both of its ends
        size = fft.next_fast_len(size + 1)
    room = np.zeros((size, samples.shape[1]), np.complex64)
    room[RINGING_SAMPLES : RINGING_SAMPLES + len(samples)] = samples
    return room


@lru_cache(maxsize=16)
def _rates(size: int) -> np.ndarray:
    """The column of exponents that delay each bin of a spectrum by one sample."""
    return (-2j * np.pi * fft.fftfreq(size)[:, None]).astype(np.complex64)


def spinning(turns: np.ndarray, count: int, first: int = 0) -> np.ndarray:
    """Return `exp(2j pi n turns)` for `count` rows n from `first` on, at few exponentials' cost."""
    stride = math.isqrt(count) + 1
    steps = np.arange(stride)[:, None] * (2j * np.pi * turns)
    coarse = np.exp(steps * stride + 2j * np.pi * first * turns)
    products = coarse.astype(np.complex64)[:, None] * np.exp(steps).astype(np.complex64)
    return products.reshape(stride**2, turns.size)[:count]


def _ramps(size: int, delays: np.ndarray) -> np.ndarray:
    """Return the factors that delay a spectrum's bins, a column for each delay."""
    rising = spinning(-delays / size, size, -(size // 2))
    return np.concatenate([rising[size // 2 :], rising[: size // 2]])


class Leg:
    """The way between the elements and some scatterers, which is the same in both directions.

    A wave also takes time to cross the array, so that a beam squints over a wide band. That delay
    is applied as a power series, which needs no table over frequency, element and scatterer.
    """

    def __init__(
        self,
        elements: np.ndarray,
        angles_deg: np.ndarray,
        nearness: np.ndarray,
        delays: np.ndarray,
        samples_per_wavelength: float,
    ) -> None:
        """`delays` are from the origin, one way."""
        further, ratios = detours(elements, angles_deg, nearness)
        self._delays, self._terms = delays, [np.exp(-2j * np.pi * further) / ratios]
        skews = further * samples_per_wavelength
        widest = np.abs(skews).max(initial=0) if samples_per_wavelength else 0.0
        size = np.pi * widest
        while size > _SQUINT_TOLERANCE:
            self._terms.append(self._terms[-1] * skews / len(self._terms))
            size *= np.pi * widest / len(self._terms)
        self._terms = [term.astype(np.complex64) for term in self._terms]
        self.instant = len(self._terms) == 1 and not np.count_nonzero(delays)
        self.longest_delay = 0.0 if self.instant else float(delays.max(initial=0) + widest)
        self._kept_ramps = np.zeros(0)

    def gather(self, sent: np.ndarray) -> np.ndarray:
        """Return the (N, K) waves at the scatterers when the elements send (N, M), padded."""
        if self.instant:
            return sent @ self._terms[0]
        spectrum = _series(fft.fft(sent, axis=0), self._terms)
        return fft.ifft(spectrum * self._delaying(len(sent)), axis=0)

    def spread(self, waves: np.ndarray) -> np.ndarray:
        """Return the (N, M) field at the elements when the scatterers send (N, K), padded."""
        if self.instant:
            return waves @ self._terms[0].T
        spectrum = fft.fft(waves, axis=0) * self._delaying(len(waves))
        return fft.ifft(_series(spectrum, [term.T for term in self._terms]), axis=0)

    def reflect(self, sent: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return `spread(gather(sent) * gains)`, with no transform in between."""
        if self.instant:
            return self.spread(self.gather(sent) * gains)
        waves = _series(fft.fft(sent, axis=0), self._terms) * self._delaying(len(sent)) ** 2 * gains
        return fft.ifft(_series(waves, [term.T for term in self._terms]), axis=0)

    def _delaying(self, size: int) -> np.ndarray:
        if len(self._kept_ramps) != size:
            self._kept_ramps = _ramps(size, self._delays)
        return self._kept_ramps


def _series(spectrum: np.ndarray, terms: list[np.ndarray]) -> np.ndarray:
    total = spectrum @ terms[-1]
    for term in terms[-2::-1]:  # Horner's rule
        total *= _rates(len(spectrum))
        total += spectrum @ term
    return total
