"""Subcarriers and pilot times: their checks, and the phases that delay and motion give them."""

from typing import Any

import numpy as np

from jpotdce.checks import InputError, finite_array, positive_number, whole_number
from jpotdce.model.array import LIGHT_M_PER_S, MAX_ANTENNAS

# As many as the largest FFT of 5G NR has.
MAX_SUBCARRIERS = 4096
# Pilots times subcarriers times antennas. A frame of this size takes about 1 GB to estimate.
MAX_WIDEBAND_SAMPLES = 2**22

# How far a sample may lie off its lattice, as a share of the step. That is loose enough for
# offsets that were rounded to single precision or to a whole hertz.
_SPACING_TOLERANCE = 1e-3
# The closest two samples may be up to this many steps of their lattice apart.
_MOST_STEPS_IN_A_GAP = 4
# A frame resolves rates as if it lasted at most this many times as long as its stages together.
_MOST_SPAN_RATIO = 3.0


def check_wideband_size(pilots: int, subcarriers: int, antennas: int) -> None:
    """Refuse a frame that is too large to estimate. `pilots` counts both stages."""
    whole_number("the number of subcarriers", subcarriers, 2, MAX_SUBCARRIERS)
    if pilots * subcarriers * antennas > MAX_WIDEBAND_SAMPLES:
        raise InputError(
            f"{pilots} pilots on {subcarriers} subcarriers and {antennas} antennas are more "
            f"than the {MAX_WIDEBAND_SAMPLES:,} samples that a wideband frame may have"
        )


def checked_band(subcarriers_hz: Any, carrier_hz: Any) -> tuple[np.ndarray | None, float | None]:
    """Check and return the subcarriers' offsets and the carrier. Either may be None."""
    carrier = None if carrier_hz is None else positive_number("carrier_hz", carrier_hz)
    if subcarriers_hz is None:
        return None, carrier
    offsets = _real_vector("subcarriers_hz", subcarriers_hz)
    whole_number("the number of subcarriers", offsets.size, 2, MAX_SUBCARRIERS)
    rising = np.sort(offsets)
    if (repeated := rising[1:][rising[1:] == rising[:-1]]).size:
        raise InputError(f"subcarriers_hz must be distinct, but {repeated[0]:g} Hz comes twice")
    if carrier is not None and np.abs(offsets).max() >= carrier:
        raise InputError(
            f"subcarriers_hz are offsets from the carrier of {carrier:g} Hz, "
            f"so none can be {np.abs(offsets).max():g} Hz"
        )
    return offsets, carrier


def checked_tones(subcarriers_hz: Any) -> np.ndarray | None:
    """Check the subcarriers of our own OFDM, which has no gaps."""
    tones, _ = checked_band(subcarriers_hz, None)
    if tones is not None and np.ptp(np.diff(tones)) > 2 * _SPACING_TOLERANCE * spacing_hz(tones):
        raise InputError("subcarriers_hz must be evenly spaced and in order, with none left out")
    return tones


def checked_times(times_s: Any, pilots: int) -> np.ndarray:
    """Check that there is one time for each pilot, in order, and return them as floats."""
    times = _real_vector("times_s", times_s)
    if times.size != pilots:
        raise InputError(
            f"times_s must have one time for each of {pilots} pilots, not {times.size}"
        )
    if np.count_nonzero(times[1:] < times[:-1]):
        raise InputError("times_s must not go backwards: give the pilots in the order sent")
    return times


def checked_transmitters(wavelengths: Any) -> np.ndarray | None:
    """Check the transmitters' positions, in wavelengths, and return them as floats or None."""
    if wavelengths is None:
        return None
    positions = _real_vector("transmitters_wavelengths", wavelengths)
    whole_number("the number of transmitters", positions.size, 1, MAX_ANTENNAS)
    return positions


def _real_vector(name: str, values: Any) -> np.ndarray:
    vector = finite_array(name, values)
    if vector.ndim != 1 or np.count_nonzero(vector.imag):
        raise InputError(f"{name} must be a list of real numbers")
    return vector.real.copy()


def lattice_step(gaps: np.ndarray) -> float | None:
    """Return the longest step of which all these gaps are multiples, if there is one."""
    gaps = gaps[gaps > 0]
    for parts in range(1, _MOST_STEPS_IN_A_GAP + 1):
        steps = np.rint(gaps * parts / gaps.min())
        step = float(gaps.sum() / steps.sum())
        if np.abs(np.cumsum(gaps - steps * step)).max() <= _SPACING_TOLERANCE * step:
            return step
    return None


def spacing_hz(subcarriers_hz: np.ndarray) -> float:
    """Return the subcarriers' lattice step, or their usual gap if they lie on no lattice."""
    gaps = np.diff(np.sort(subcarriers_hz))
    return lattice_step(gaps) or float(np.median(gaps))


def range_cell_m(subcarriers_hz: np.ndarray) -> float:
    """Return the range resolution c / (2 B). B is the subcarriers' span plus one spacing."""
    return LIGHT_M_PER_S / (2 * float(np.ptp(subcarriers_hz) + spacing_hz(subcarriers_hz)))


def range_rate_cell_m_per_s(times_s: np.ndarray, carrier_hz: float) -> float:
    """Return the resolution in range rate, c / (2 carrier T), of pilots that span a time T.

    It is infinite if they take no time.

    A long pause between the stages adds aliases rather than resolution, so it counts only in part.
    """
    span_s = float(times_s[-1] - times_s[0])
    span_s = min(span_s, _MOST_SPAN_RATIO * (span_s - np.diff(times_s).max(initial=0))) or span_s
    return LIGHT_M_PER_S / (2 * carrier_hz * span_s) if span_s else np.inf


def delayed(subcarriers_hz: np.ndarray, delays_s: np.ndarray) -> np.ndarray:
    """Return the (F, K) factors exp(-2j pi f delay) by which delays turn the subcarriers."""
    return np.exp(-2j * np.pi * np.outer(subcarriers_hz, delays_s))


def turned(times_s: np.ndarray, range_rates_m_per_s: np.ndarray, carrier_hz: float) -> np.ndarray:
    """Return the (P, K) Doppler factors exp(-4j pi carrier rate t / c) of the echoes."""
    return np.exp(-4j * np.pi * carrier_hz / LIGHT_M_PER_S * np.outer(times_s, range_rates_m_per_s))
