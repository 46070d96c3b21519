"""The wideband designer: one pilot, repeated, that lights the targets that need it most.

A pilot that changed from symbol to symbol would change each echo just as motion does. Repeating one
keeps the Doppler response clean, and lets still clutter cancel whatever way it came by.
"""

import numpy as np

from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import Detection, Estimate
from jpotdce.pilots.search import chirps

# The share of the power that goes to known targets. The rest looks for what Stage 1 missed.
_TARGETS_SHARE = 0.45
# A target whose angle is known within this many cells, and that stands still, needs nothing more.
_WELL_KNOWN_CELLS = 0.03
# It stands still if its rate is within this many standard deviations of zero, or this slow.
_STILL_SIGMAS, _STILL_M_PER_S = 3.0, 0.05
# Added to each direction's gain in the utility. Larger values let a direction go darker.
_DARKNESS = 0.1
_POINTS_PER_CELL = 4
_STEPS = 40


def steady_pilots(count: int, array: LinearArray, estimate: Estimate) -> np.ndarray:
    """Return (count, M) equal pilots of power one, which maximise a weighted sum of log gains."""
    antennas = array.antennas
    points = _POINTS_PER_CELL * antennas
    weights = 1.0 * (np.abs(np.fft.fftfreq(points, 1.0)) * antennas <= array.reach_cells + 0.25)
    weights *= (1 - _TARGETS_SHARE) / weights.sum()
    if estimate.targets:
        angles = np.array([target.angle_deg for target in estimate.targets])
        needs, still = _needs(array, estimate.targets, angles)
        nearest = np.round(array.to_cells(angles) * _POINTS_PER_CELL).astype(int) % points
        np.add.at(weights, nearest, _TARGETS_SHARE * needs * still / needs.sum())

    pilot = chirps(1, antennas)[0].conj()
    for _ in range(_STEPS):
        beam = np.fft.ifft(pilot, points) * points
        ascent = np.fft.fft(weights * beam / (np.abs(beam) ** 2 + _DARKNESS))[:antennas]
        pilot = pilot + ascent / np.linalg.norm(ascent)
        pilot /= np.linalg.norm(pilot)
    return np.tile(pilot, (count, 1))


def _needs(
    array: LinearArray, targets: list[Detection], angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each target's need, which is its doubt, and the share of it worth meeting."""
    doubts = np.array([target.std_deg for target in targets]) * array.cells_per_degree(angles)
    doubts = np.clip(doubts, 1e-6, 0.2)
    clutter = np.array([_stands_still(target) for target in targets])
    worth = np.where(clutter, np.minimum(doubts / _WELL_KNOWN_CELLS, 1) ** 2, 1)
    return doubts * worth + 1e-12, worth


def _stands_still(target: Detection) -> bool:
    rate, std = target.range_rate_m_per_s, target.range_rate_std_m_per_s
    if rate is None or std is None:
        return False
    return abs(rate) < _STILL_SIGMAS * std + _STILL_M_PER_S
