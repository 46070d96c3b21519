"""Keeping pilots within what a DAC can send."""

import numpy as np


def limit_amplitude(pilots: np.ndarray, limit: float) -> np.ndarray:
    """Return the nearest (P, M) pilots with no entry over `limit`, at the same power if that fits.

    Phases are kept. What the strongest antennas lose is shared out among the others.
    """
    if np.abs(pilots).max() <= limit:
        return pilots
    limited = np.empty_like(pilots)
    for row, pilot in enumerate(pilots):
        amplitudes = np.abs(pilot) + 1e-9 * limit
        falling = np.sort(amplitudes)[::-1]
        rest = np.cumsum(falling[::-1] ** 2)[::-1]
        # With the k strongest held at the limit, the others must grow by boosts[k].
        boosts = np.sqrt(np.maximum(rest[0] - limit**2 * np.arange(pilot.size), 0) / rest)
        enough = np.flatnonzero(boosts * falling <= limit)
        boost = boosts[enough[0]] if enough.size else np.inf
        limited[row] = np.minimum(boost * amplitudes, limit) * np.exp(1j * np.angle(pilot))
    return limited
