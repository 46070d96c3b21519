"""Streams that are offset in time, as separate radios' are: found by cross-correlation."""

from statistics import median

import numpy as np
from scipy import fft

# In log odds: how far a correlation's peak must stand over the highest that chance gives.
_PEAK_MARGIN_NATS = 9.0
# The cross spectrum's phase must slope with a lag by so many standard deviations.
_SLOPE_DEVIATIONS = 4.0
# A peak at zero lies between samples if its neighbours differ by so many times the RMS level.
_LOPSIDED_DEVIATIONS = 3.0
# Each stream is correlated with so many others, since two sources may cancel in one pair.
_PARTNERS = 3
# A peak is interpolated from so many lags to each side, which hold nearly all of it.
_NEAR_LAGS = 512
# With fewer, no peak could stand clear of chance.
_LEAST_SAMPLES = 128
# Offsets are checked on so many samples, which is enough and is quick.
_TRIED_SAMPLES = 8192
# A stream under this share of the median amplitude is dead, and is left out.
_DEAD_SHARE = 0.03
# An offset this near to a whole number of samples is that number.
_WHOLE_SAMPLES = 0.04
# A low peak is placed less well, so the same holds within this over its height.
_WHOLE_BY_HEIGHT = 1.5
# The climb starts within half a sample of the peak, so a few steps settle it.
_NEWTON_STEPS = 4


def find_offsets(samples: np.ndarray) -> np.ndarray:
    """Return how many samples each of (M, n) streams lags the first by; zeros if none is shown.

    Only a modulated signal can show one. To a tone an offset is just another phase.
    """
    antennas, count = samples.shape
    offsets, none = np.zeros((2, antennas))
    if count < max(_LEAST_SAMPLES, 4 * antennas):
        return none
    centred = samples.astype(np.complex64)
    centred -= centred.sum(axis=1, keepdims=True) / count
    spectra = fft.fft(centred, fft.next_fast_len(count))
    sizes = np.abs(centred[:, :: max(count // 64, 1)]).mean(axis=1)
    live = np.flatnonzero(sizes > _DEAD_SHARE * median(sizes))
    if live.size < 2 or not _any_lag(spectra[live[1:]] * spectra[live[0]].conj()):
        return none
    for place, channel in enumerate(live[1:], 1):
        others = live[max(place - _PARTNERS, 0) : place]
        crosses = spectra[channel] * spectra[others].conj()
        correlations, heights, shifted = _correlated(crosses)
        best = heights.argmax()
        lag = _lag(crosses[best], correlations[best], heights[best]) if shifted[best] else 0
        offsets[channel] = offsets[others[best]] + lag
    if not offsets.any() or np.ptp(offsets) > count / 2:
        return none
    tried = aligned(centred[:, : int(np.ptp(offsets)) + _TRIED_SAMPLES], offsets)
    gained = _log_determinant(centred[:, : tried.shape[1]]) - _log_determinant(tried)
    return offsets if gained * tried.shape[1] > antennas**2 + _PEAK_MARGIN_NATS else none


def _correlated(crosses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the correlations, how far their peaks stand out, and which seem to lie off zero."""
    count, correlations = crosses.shape[1], fft.ifft(crosses)
    sizes = np.abs(correlations)
    level = np.sqrt(np.einsum("mn,mn->m", sizes, sizes) / count) + 1e-30
    heights = sizes.max(axis=1) / level
    # A fraction of a sample leaves the peak at zero, but makes it lopsided.
    off = (sizes.argmax(axis=1) > 0) | (
        np.abs(sizes[:, 1] - sizes[:, -1]) > _LOPSIDED_DEVIATIONS * level
    )
    return correlations, heights, off & (heights**2 > np.log(count) + _PEAK_MARGIN_NATS)


def _any_lag(crosses: np.ndarray) -> bool:
    """Return whether any of some cross spectra shows a lag. It spares the full search."""
    correlations, heights, shifted = _correlated(crosses)
    return any(_lag(crosses[k], correlations[k], heights[k]) for k in np.flatnonzero(shifted))


def _lag(cross: np.ndarray, correlation: np.ndarray, height: float) -> float:
    """Return the lag of a correlation's peak in samples, or zero unless the phase bears it out."""
    count = cross.size
    peak = (int(np.abs(correlation).argmax()) + count // 2) % count - count // 2
    reach = min(_NEAR_LAGS, count // 2)
    near = correlation.take(peak + fft.ifftshift(np.arange(-reach, reach)), mode="wrap")
    lag = peak + _fraction(fft.fft(near.astype(complex)))
    lag = (
        round(lag)
        if abs(lag - round(lag)) < max(_WHOLE_SAMPLES, _WHOLE_BY_HEIGHT / height)
        else lag
    )
    return lag if lag and _slopes_by(cross, lag) else 0


def _fraction(cross: np.ndarray) -> float:
    """Climb a correlation's peak from zero to between the samples, by Newton's method."""
    lag, turns = 0.0, 2 * np.pi * fft.fftfreq(cross.size)
    for _ in range(_NEWTON_STEPS):
        terms = cross * np.exp(1j * turns * lag)
        value, slope, bend = terms.sum(), 1j * turns @ terms, -(turns**2) @ terms
        rise, fall = (slope / value).real, -(bend / value - (slope / value) ** 2).real
        lag += np.clip(rise / max(fall, 1e-9), -0.5, 0.5)
    return float(lag)


def _slopes_by(cross: np.ndarray, lag: float) -> bool:
    """Say whether the phase slopes with this lag between bins that are near each other.

    Two signals at their own frequencies and angles also move the peak, but have no such slope.
    """
    size = np.abs(cross).astype(float)
    apart = max(int(size.sum() ** 2 / (size @ size) / 4), 1)
    if abs(lag) * apart > cross.size:  # further than any signal that wide is like itself
        return True
    apart = max(min(apart, int(cross.size / 2 / abs(lag))), 1)  # within half a turn
    rising = fft.fftshift(cross)
    pairs = rising[apart:] * rising[:-apart].conj()
    votes = (pairs * complex(np.exp(2j * np.pi * lag * apart / cross.size) - 1)).real.astype(float)
    return bool(votes.sum() > _SLOPE_DEVIATIONS * np.sqrt(votes @ votes))


def _log_determinant(samples: np.ndarray) -> float:
    """Return log det of the correlation coefficients: the more alike the streams, the smaller."""
    samples = samples.astype(complex)
    covariance = samples @ samples.conj().T
    levels = np.sqrt(covariance.diagonal().real) + 1e-100
    correlation = covariance / np.outer(levels, levels) + 1e-9 * np.eye(levels.size)
    return float(np.linalg.slogdet(correlation)[1])


def aligned(samples: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Undo the offsets of (M, n) streams, and keep the samples that all of them then share."""
    if not offsets.any():
        return samples
    whole = np.round(offsets).astype(int)
    starts, count = whole - whole.min(), max(samples.shape[1] - int(np.ptp(whole)), 0)
    shifted = np.array([row[start : start + count] for row, start in zip(samples, starts)])
    for row, fraction in zip(shifted, (offsets - whole).tolist()):
        if count and abs(fraction) > 1e-9:
            spectrum = fft.fft(row - row.mean(), fft.next_fast_len(count))
            spectrum *= np.exp(2j * np.pi * fraction * fft.fftfreq(spectrum.size)).astype(row.dtype)
            row[:] = fft.ifft(spectrum, overwrite_x=True)[:count] + row.mean()
    return shifted
