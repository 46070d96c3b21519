"""Reducing a window of any length to its covariance, a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from jpotdce.captures.capture import Capture
from jpotdce.checks import InputError
from jpotdce.passive.offsets import aligned

# With fewer samples, a mean is no offset and a quiet antenna may just have faded.
ENOUGH_SAMPLES = 16

_PIECE_VALUES, _EXCERPT_VALUES = 2**21, 2**18
_KEPT_SAMPLES = 4096
# The share of a piece that is faded before a band is cut from it. More would hold off stronger
# neighbours, and would waste more samples.
_FADED = 0.3

Band = tuple[float, float]  # in cycles a sample


def band_of(low_hz: float, high_hz: float, sample_rate_hz: float) -> Band:
    """An edge that is infinite stands for the edge of what was sampled."""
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
        samples = self.samples
        antennas = samples.antennas if isinstance(samples, Capture) else samples.shape[1]
        count = -(-len(self) * antennas // values)
        for start, stop in pairwise(np.linspace(self.start, self.stop, count + 1).astype(int)):
            yield np.ascontiguousarray(samples[start:stop])

    @cached_property
    def loudest(self) -> np.ndarray:
        """The stretch in which to look for faults."""
        return max(self.pieces(_EXCERPT_VALUES), key=_loudness)

    @cached_property
    def scale(self) -> float:
        """Samples are divided by this, since their squares could overflow or vanish."""
        return float(np.abs(_parts(self.loudest)).max())

    @cached_property
    def excerpt(self) -> np.ndarray:
        return self.loudest.astype(complex) / self.scale


@dataclass(frozen=True)
class Moments:
    """What is kept of a window, without its mean and in units of its scale.

    Attributes:
        augmented: (2M, 2M) covariance of the samples over their conjugates.
        mean: (M,), or zeros if it lies outside the band.
        snapshots: how many samples or frequency bins went into it.
        run: (n, M) consecutive samples.
        sketch: (n, M) samples spread over the whole window.
    """

    augmented: np.ndarray
    mean: np.ndarray
    snapshots: int
    run: np.ndarray
    sketch: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        return self.augmented[: self.mean.size, : self.mean.size]

    def of(self, kept: np.ndarray) -> "Moments":
        if kept.all():
            return self
        both = np.tile(kept, 2)
        return replace(
            self,
            augmented=self.augmented[np.ix_(both, both)],
            mean=self.mean[kept],
            run=self.run[:, kept],
            sketch=self.sketch[:, kept],
        )


def moments_of(window: Window, offsets: np.ndarray, band: Band | None) -> Moments:
    """Each piece loses its own mean, so an offset that drifts over a long capture goes too."""
    antennas, centre = offsets.size, len(window) >= ENOUGH_SAMPLES
    total, mean = np.zeros((2 * antennas,) * 2, complex), np.zeros(antennas, complex)
    samples, snapshots, sketches, run = 0, 0, [], np.zeros((0, antennas), complex)
    for raw in window.pieces(_PIECE_VALUES):
        piece = aligned(np.divide(raw, window.scale, dtype=complex), offsets)
        if not len(piece):
            raise InputError(f"{len(window)} samples are too few for streams so far offset")
        weights = _fade(len(piece)) if band else np.ones(len(piece))
        offset = (weights @ _parts(piece)).view(complex) / weights.sum() * centre
        piece -= offset
        series, augmented = _in_band(piece, band) if band else (piece, _augmented(piece))
        total, mean = total + augmented, mean + offset * len(piece)
        samples, snapshots = samples + len(piece), snapshots + len(series) - (centre and not band)
        stride = -(-len(series) * len(window) // (len(piece) * _KEPT_SAMPLES))
        sketches.append(series[::stride].copy())
        middle = max(len(series) - _KEPT_SAMPLES, 0) // 2
        run = series[middle : middle + _KEPT_SAMPLES].copy()
    mean *= not band or band[0] <= 0 <= band[1]
    return Moments(total / samples, mean / samples, snapshots, run, np.vstack(sketches))


def _parts(samples: np.ndarray) -> np.ndarray:
    return samples.view(samples.real.dtype)


def _loudness(samples: np.ndarray) -> float:
    """NaN counts as loudest, so that it is seen."""
    with np.errstate(over="ignore"):
        level = float(np.abs(_parts(samples)).mean())
    return np.inf if np.isnan(level) else level


def _augmented(piece: np.ndarray) -> np.ndarray:
    """One real product gives both blocks, at a quarter of the cost."""
    parts = _parts(piece)
    real = parts.T @ parts
    ii, iq, qi, qq = real[::2, ::2], real[::2, 1::2], real[1::2, ::2], real[1::2, 1::2]
    plain, twisted = ii + qq + 1j * (qi - iq), ii - qq + 1j * (qi + iq)
    return np.vstack([np.hstack([plain, twisted]), np.hstack([twisted, plain]).conj()])


def _in_band(piece: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Return the band's samples at its own rate, and the sum of their augmented products."""
    size = fft.next_fast_len(len(piece))
    bins = np.arange(np.ceil(band[0] * size), min(np.floor(band[1] * size), (size - 1) // 2) + 1)
    if not bins.size:
        raise InputError(
            f"the band is narrower than {len(piece)} samples can resolve: "
            f"widen it to 1/{len(piece)} of the sample rate, or use more samples"
        )
    spectra = fft.fft(piece.T * _fade(len(piece)), size, norm="ortho", overwrite_x=True)
    inside, mirror = spectra[:, bins.astype(int)], spectra[:, -bins.astype(int)]
    both = np.vstack([inside, mirror.conj()])
    return fft.ifft(inside).T * np.sqrt(bins.size**2 / len(piece)), both @ both.conj().T


@lru_cache(maxsize=2)
def _fade(count: int) -> np.ndarray:
    """Tukey's window, with a mean square of one."""
    from_edge = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count)) / count
    fade = np.sin(np.pi * np.minimum(from_edge / _FADED, 0.5)) ** 2
    return fade / np.sqrt(np.mean(fade**2))
