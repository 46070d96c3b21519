"""Reducing a window of any length to its covariance, a piece at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from jpotdce.captures.capture import Capture
from jpotdce.checks import InputError
from jpotdce.passive.offsets import aligned

ENOUGH_SAMPLES = 16  # with fewer, a mean is no offset and a quiet antenna may just have faded
# A window is read in pieces of this many values, so that memory does not grow with it.
_PIECE_VALUES = 2**21
# Faults are looked for in an excerpt of this many, which is enough to show them.
_EXCERPT_VALUES = 2**18
# So many values in double precision fit a processor's cache.
_CACHED_VALUES = 2**15
# So many samples are kept beside the covariance, for the tests that need a series.
_KEPT_SAMPLES = 4096
# The share of a piece that is tapered before a band is cut from it. More would hold off stronger
# neighbours, and would waste more samples.
_TAPERED_SHARE = 0.3

Band = tuple[float, float]  # in cycles a sample


class Unusable(InputError):
    """These samples hold no directions, though others from the same array may."""


def band_of(low_hz: float, high_hz: float, sample_rate_hz: float) -> Band:
    """Return a band in cycles a sample. An infinite edge stands for that of what was sampled."""
    edge = sample_rate_hz / 2
    low, high = (np.sign(hz) * edge if np.isinf(hz) else hz for hz in (low_hz, high_hz))
    if not -edge <= low < high <= edge:
        raise InputError(
            f"the band from {low:g} to {high:g} Hz must rise, and lie within ±{edge:g} Hz: "
            "it is given as offsets from the carrier"
        )
    return low / sample_rate_hz, high / sample_rate_hz


@dataclass(frozen=True)
class Window:
    """Samples `start` to `stop` of a capture or an (n, M) array."""

    samples: Capture | np.ndarray
    start: int
    stop: int

    @classmethod
    def whole(cls, samples: np.ndarray) -> "Window":
        return cls(samples, 0, len(samples))

    def __len__(self) -> int:
        return self.stop - self.start

    def pieces(self, values: int) -> Iterator[np.ndarray]:
        """Yield (M, n) arrays of one length: a row for each antenna suits what is done to them."""
        count = -(-len(self) * self.samples[0:0].shape[1] // values)
        for start, stop in pairwise(self.start + len(self) * k // count for k in range(count + 1)):
            yield np.ascontiguousarray(self.samples[start:stop].T)

    @cached_property
    def loudest(self) -> np.ndarray:
        """The stretch in which to look for faults."""
        return max(self.pieces(_EXCERPT_VALUES), key=_loudness)

    @cached_property
    def scale(self) -> float:
        """Samples are divided by this, since their squares could overflow or vanish."""
        return float(np.abs(_parts(self.loudest)).max())

    def scaled(self, piece: np.ndarray) -> np.ndarray:
        """Return a piece over `scale`, in its own precision: single is twice as quick."""
        return (_parts(piece) / self.scale).view(piece.dtype)

    @cached_property
    def excerpt(self) -> np.ndarray:
        """The `loudest` stretch, scaled."""
        return self.scaled(self.loudest)


class Moments(NamedTuple):
    """What is kept of a window, without its mean and in units of its scale."""

    augmented: np.ndarray  # (2M, 2M): the mean of z z^H, where z is x over conj(x)
    mean: np.ndarray  # (M,), or zeros if it lies outside the band
    snapshots: int  # how many samples or frequency bins went into it
    run: np.ndarray  # (n, M) consecutive samples
    sketch: np.ndarray  # (n, M) samples spread over the whole window

    @property
    def covariance(self) -> np.ndarray:
        return self.augmented[: self.mean.size, : self.mean.size]

    def of(self, kept: np.ndarray) -> "Moments":
        """Return the moments of the `kept` antennas alone."""
        both, run, sketch = np.tile(kept, 2), self.run[:, kept], self.sketch[:, kept]
        return Moments(self.augmented[both][:, both], self.mean[kept], self.snapshots, run, sketch)


def moments_of(window: Window, offsets: np.ndarray, band: Band | None) -> Moments:
    """Return a window's moments within a band, once the streams' `offsets` are undone.

    Each piece loses its own mean, so a DC offset that drifts over a long capture goes too.
    """
    antennas, centre = offsets.size, len(window) >= ENOUGH_SAMPLES
    total, mean = np.zeros((2 * antennas,) * 2, complex), np.zeros(antennas, complex)
    samples, snapshots, sketches, run = 0, 0, [], np.zeros((0, antennas), complex)
    for raw in window.pieces(_PIECE_VALUES):
        piece = aligned(window.scaled(raw), offsets)
        if not (count := piece.shape[1]):
            raise Unusable(f"{len(window)} samples are too few for streams so far offset")
        # Tapered, the mean takes in nothing of strong signals outside a band.
        offset = np.average(piece, axis=1, weights=_taper(count) if band else None) * centre
        piece -= offset[:, None]
        series, augmented = _in_band(piece, band) if band else (piece.T, _augmented(piece))
        total, mean = total + augmented, mean + offset * count
        samples, snapshots = samples + count, snapshots + len(series) - (centre and not band)
        stride = -(-len(series) * len(window) // (raw.shape[1] * _KEPT_SAMPLES))
        sketches.append(series[::stride].astype(complex))
        middle = max(len(series) - _KEPT_SAMPLES, 0) // 2
        run = series[middle : middle + _KEPT_SAMPLES].astype(complex)
    mean *= not band or band[0] <= 0 <= band[1]
    return Moments(total / samples, mean / samples, snapshots, run, np.vstack(sketches))


def _parts(samples: np.ndarray) -> np.ndarray:
    """View complex samples as their real and imaginary parts in turn."""
    return samples.view(samples.real.dtype)


def _loudness(samples: np.ndarray) -> float:
    """Return the mean magnitude of the parts. NaN counts as loudest, so that it is seen."""
    with np.errstate(over="ignore"):
        level = float(np.abs(_parts(samples)).mean())
    return np.inf if np.isnan(level) else level


def _products(rows: np.ndarray) -> np.ndarray:
    """Return `rows @ rows^H` in double precision, converting only what fits the cache at once."""
    total = np.zeros((len(rows),) * 2, np.result_type(rows.dtype, float))
    step = max(_CACHED_VALUES // len(rows), len(rows))
    for start in range(0, rows.shape[1], step):
        part = rows[:, start : start + step].astype(total.dtype)
        total += part @ (part.conj() if np.iscomplexobj(part) else part).T
    return total


def _augmented(piece: np.ndarray) -> np.ndarray:
    """Return the sum of `z z^H`, where z is a column of the piece over its conjugate.

    One real product gives all four blocks, at a quarter of the cost.
    """
    real, half = _products(np.vstack([piece.real, piece.imag])), len(piece)
    ii, iq, qi, qq = real[:half, :half], real[:half, half:], real[half:, :half], real[half:, half:]
    plain, twisted = ii + qq + 1j * (qi - iq), ii - qq + 1j * (qi + iq)
    return np.vstack([np.hstack([plain, twisted]), np.hstack([twisted, plain]).conj()])


def _in_band(piece: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Return the band's (n, M) samples at its own rate, and the sum of their augmented products."""
    count = piece.shape[1]
    size = fft.next_fast_len(count)
    bins = np.arange(
        math.ceil(band[0] * size), min(math.floor(band[1] * size), (size - 1) // 2) + 1
    )
    if not bins.size:
        raise Unusable(
            f"the band is narrower than {count} samples can resolve: "
            f"widen it to 1/{count} of the sample rate, or use more samples"
        )
    piece *= _taper(count)
    spectra = fft.fft(piece, size, norm="ortho", overwrite_x=True)
    inside, mirror = spectra.take(bins, axis=1), spectra.take(-bins, axis=1)
    products = _products(np.vstack([inside, mirror.conj()]))
    rate = fft.next_fast_len(bins.size) if bins.size > _KEPT_SAMPLES else bins.size
    series = fft.ifft(inside, rate, norm="forward") / math.sqrt(count)
    return series.T, products


@lru_cache(maxsize=2)
def _taper(count: int) -> np.ndarray:
    """Tukey's window, with a mean square of one."""
    from_edge = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count)) / count
    taper = np.sin(np.pi * np.minimum(from_edge / _TAPERED_SHARE, 0.5)) ** 2
    return (taper / np.sqrt(np.mean(taper**2))).astype(np.float32)
