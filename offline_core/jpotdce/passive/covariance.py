"""Reducing a capture of any length to its spatial covariance, and correcting that."""

import warnings

import numpy as np

from jpotdce.calibration.corrections import Corrections
from jpotdce.calibration.file import Calibration
from jpotdce.captures.foreign import Capture
from jpotdce.checks import InputError

# An antenna this far under the median one is taken for dead.
_DEAD_DB = 30.0
_ENOUGH_SNAPSHOTS = 16
_LEAST_REFERENCE_SHARE = 0.6


def covariance_of(capture: Capture, span: slice | None, name: str) -> tuple[np.ndarray, int, float]:
    """Return the covariance of a span's samples over a scale, their number, and that scale."""
    span = span or slice(None)
    start, stop, _ = span.indices(len(capture))
    if start >= stop or (span.stop or 0) > len(capture):
        asked = f"{span.start or 0}:{'' if span.stop is None else span.stop}"
        raise InputError(f"{name} {asked} is empty, or lies outside the {len(capture)} samples")
    total, scale = np.zeros((capture.antennas,) * 2, complex), 0.0
    complex_valued = False
    for piece in capture._pieces(start, stop):
        complex_valued = complex_valued or bool(piece.imag.any())
        if (peak := float(np.abs(piece).max())) > scale:  # squares could overflow or vanish
            total, scale = total * (scale / peak) ** 2, peak
        piece = piece / (scale or 1.0)
        total += piece.T @ piece.conj()
    if not scale:
        raise InputError(f"the samples ({name}) are all zero")
    if stop - start >= _ENOUGH_SNAPSHOTS and not complex_valued:
        raise InputError("the samples are real-valued; angles need complex IQ samples")
    return total / (stop - start), stop - start, scale


def without_dead_antennas(
    covariance: np.ndarray, snapshots: int, channels: list[int]
) -> np.ndarray:
    """Zero out dead antennas, with a warning. In few snapshots a live one may just have faded."""
    power = covariance.diagonal().real
    dead = power <= (
        np.median(power) * 10 ** (-_DEAD_DB / 10) if snapshots >= _ENOUGH_SNAPSHOTS else 0
    )
    if dead.any():
        names = ", ".join(str(channel) for channel, gone in zip(channels, dead) if gone)
        if dead.size - dead.sum() < 2:
            raise InputError(f"dead antenna on channel {names}: fewer than two are left")
        warnings.warn(f"dead antenna on channel {names} (counted from 0): left out", stacklevel=2)
    return covariance * np.outer(~dead, ~dead)


def calibrated(
    covariance: np.ndarray, capture: Capture, calibration: Calibration | None
) -> np.ndarray:
    """Undo the gains and any reversal of the channels that the capture has picked."""
    if calibration is None:
        return covariance
    corrections = Corrections(calibration)
    weights = corrections.rx_weights[list(capture._channels)]
    order = corrections.in_array_order(np.arange(weights.size))
    return (covariance * np.outer(weights, weights.conj()))[np.ix_(order, order)]


def phase_calibrated(
    covariance: np.ndarray, reference: np.ndarray, response: np.ndarray
) -> np.ndarray:
    """Turn each antenna so that the reference span's strongest signal has this response."""
    values, vectors = np.linalg.eigh(reference)
    if values[-1] < _LEAST_REFERENCE_SHARE * values.sum() and values[-1] < 3 * values[-2]:
        warnings.warn("the reference span has no one dominant signal", stacklevel=2)
    turn = np.exp(1j * (np.angle(response) - np.angle(vectors[:, -1])))
    return covariance * np.outer(turn, turn.conj())
