"""Streams that are offset from each other in time, as separate radios' are."""

import numpy as np
from scipy import fft

_LEAST_SAMPLES = 128
# In log odds: how far a correlation's peak must stand over the highest that chance gives.
_PEAK_MARGIN = 9.0
_SLOPE_DEVIATIONS, _LOPSIDED = 4.0, 3.0
_PARTNERS = 3
# An offset this near to a whole number of samples is that number.
_WHOLE = 0.04


def find_offsets(samples: np.ndarray) -> np.ndarray:
    """Return how many samples each of (n, M) streams lags the first by; zeros if none is shown.

    Only a modulated signal can show one. To a tone an offset is just another phase.
    """
    count, antennas = samples.shape
    none = np.zeros(antennas)
    if count < max(_LEAST_SAMPLES, 4 * antennas):
        return none
    centred = np.ascontiguousarray(samples.T, np.complex64)
    centred -= centred.mean(axis=1, keepdims=True)
    spectra = fft.fft(centred)
    sizes = np.abs(spectra[:, :: max(count // 64, 1)]).mean(axis=1)
    live = np.flatnonzero(sizes > 0.03 * np.median(sizes))
    if live.size < 2 or not any(_lags(spectra[live[1:]] * spectra[live[0]].conj())[0]):
        return none
    # Two sources may cancel between one pair of antennas, so each stream asks several others.
    offsets, turns = none.copy(), 2j * np.pi * fft.fftfreq(count)
    for place, channel in enumerate(live[1:], 1):
        others = live[max(place - _PARTNERS, 0) : place]
        lags, heights = _lags(spectra[channel] * spectra[others].conj())
        offsets[channel] = lags[np.argmax(heights)]
        spectra[channel] *= np.exp(turns * offsets[channel])
    if not offsets.any() or np.ptp(offsets) > count / 2:
        return none
    shifted = aligned(centred.T, offsets)
    gained = len(shifted) * (_log_volume(centred.T) - _log_volume(shifted))
    return offsets if gained > antennas**2 + _PEAK_MARGIN else none


def _lags(crosses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lag that each cross spectrum shows, or zero, and how clear its peak is."""
    count, correlation = crosses.shape[1], np.abs(fft.ifft(crosses))
    peaks = correlation.argmax(axis=1)
    level = np.linalg.norm(correlation, axis=1) / np.sqrt(count) + 1e-30
    heights = correlation.max(axis=1) / level
    # A fraction of a sample leaves the peak at zero, but makes it lopsided.
    lopsided = np.abs(correlation[:, 1] - correlation[:, -1]) > _LOPSIDED * level
    lags = np.zeros(len(crosses))
    for k in np.flatnonzero((heights**2 > np.log(count) + _PEAK_MARGIN) & (lopsided | (peaks > 0))):
        cross = crosses[k].astype(complex)
        lag = _refined(cross, (peaks[k] + count // 2) % count - count // 2)
        lags[k] = lag if lag and _slopes_by(cross, lag) else 0
    return lags, heights


def _refined(cross: np.ndarray, lag: float) -> float:
    """Climb the correlation's peak between the samples, by Newton's method."""
    turns = 2 * np.pi * fft.fftfreq(cross.size)
    for _ in range(4):
        terms = cross * np.exp(1j * turns * lag)
        value, slope, bend = terms.sum(), 1j * turns @ terms, -(turns**2) @ terms
        rise, fall = (slope / value).real, -(bend / value - (slope / value) ** 2).real
        lag += np.clip(rise / max(fall, 1e-9), -0.5, 0.5)
    return round(lag) if abs(lag - round(lag)) < _WHOLE else float(lag)


def _slopes_by(cross: np.ndarray, lag: float) -> bool:
    """Say whether the phase slopes with this lag between bins that are near each other.

    Two signals at their own frequencies and angles also move the peak, but have no such slope.
    """
    size = np.abs(cross)
    apart = max(int(size.sum() ** 2 / (size @ size) / 4), 1)
    if abs(lag) * apart > cross.size / 2:  # keep within half a turn
        apart = max(int(cross.size / 2 / abs(lag)), 1)
    rising = fft.fftshift(cross)
    pairs = rising[apart:] * rising[:-apart].conj()
    votes = (pairs * (np.exp(2j * np.pi * lag * apart / cross.size) - 1)).real
    return bool(votes.sum() > _SLOPE_DEVIATIONS * np.sqrt(votes @ votes))


def _log_volume(samples: np.ndarray) -> float:
    """The more alike the streams, the smaller. Their powers do not count."""
    samples = samples.astype(complex)
    covariance = samples.T @ samples.conj()
    levels = np.sqrt(covariance.diagonal().real) + 1e-100
    correlation = covariance / np.outer(levels, levels) + 1e-9 * np.eye(levels.size)
    return float(np.linalg.slogdet(correlation)[1])


def aligned(samples: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Undo the offsets, and keep the samples that all streams then share."""
    if not offsets.any():
        return samples
    whole = np.round(offsets).astype(int)
    starts, count = whole - whole.min(), max(len(samples) - np.ptp(whole), 0)
    shifted = np.column_stack([x[start : start + count] for x, start in zip(samples.T, starts)])
    for channel in np.flatnonzero(offsets != whole) if count else ():
        size, stream = fft.next_fast_len(count), shifted[:, channel]
        ramp = np.exp(2j * np.pi * fft.fftfreq(size) * (offsets - whole)[channel])
        mean = stream.mean()
        stream[:] = fft.ifft(fft.fft(stream - mean, size) * ramp)[:count] + mean
    return shifted
