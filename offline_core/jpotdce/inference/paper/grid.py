"""Keeping the dynamic grid in order, on which the paper is silent.

A scatterer between two points draws both. Left alone they share it for good, and leave a hole where
the next scatterer finds no point.
"""

import numpy as np

from jpotdce.inference.measurements import Measurements
from jpotdce.inference.paper.columns import MeasurementMatrix, squared
from jpotdce.inference.paper.turbo_e_step import Gaussians, GridBeliefs

# Two scatterers of SNR one could be told apart at this distance, which shrinks with the fourth root
# of the weaker's SNR.
_RESOLUTION_CELLS = 1.4
# Nearer points than this are merged however strong, since they only share a misfit...
_NEAREST_CELLS = 0.2
# ...and farther ones than this never are, or the grid's own neighbours would be.
_FURTHEST_CELLS = 0.55
# A freed point goes to the widest gap, less this much of the gap's distance from where it was.
_MOVING_COST = 0.1
# Noise alone leaves a peak this high in about one frame of a thousand.
_UNEXPLAINED_SNR = 13.0
# The residual is searched for such a peak in steps that lose about 0.2 dB of it.
_SEARCH_STEP_CELLS = 0.25


def uniform_grid(data: Measurements) -> MeasurementMatrix:
    """Return one point to a cell."""
    points = max(round(2 * data.reach), 2)
    return MeasurementMatrix(data, (np.arange(points) - points // 2) * 2 * data.reach / points)


def crowding(positions: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Return by how many cells each point is too near the next for the two to be two scatterers."""
    resolution = _RESOLUTION_CELLS * (np.minimum(snr[1:], snr[:-1]) + 1e-30) ** -0.25
    return resolution.clip(_NEAREST_CELLS, _FURTHEST_CELLS) - np.diff(positions)


def tidied(
    columns: MeasurementMatrix, gains: Gaussians, to_a: Gaussians, noise: np.ndarray
) -> tuple[MeasurementMatrix, Gaussians]:
    """Merge the most crowded pair of points, if there is one, and move the freed point to a gap."""
    snr = (1 / noise) @ (squared(gains.mean) * columns.energies)
    excess = crowding(columns.positions, snr)
    if excess.max() <= 0:
        return columns, to_a
    positions, (mean, variance) = columns.positions.copy(), (each.copy() for each in to_a)
    pair = excess.argmax() + np.arange(2)
    kept, freed = pair
    positions[kept] = np.average(positions[pair], weights=np.sqrt(snr[pair]) + 1e-300)
    mean[:, kept], variance[:, kept] = mean[:, pair].sum(axis=1), variance[:, pair].sum(axis=1)
    positions[freed] = _gap_near(positions[kept], np.delete(positions, freed), columns.data.reach)
    mean[:, freed], variance[:, freed] = 0, np.median(variance, axis=1)
    return _in_order(columns.data, positions, Gaussians(mean, variance))


def refilled(
    columns: MeasurementMatrix, beliefs: GridBeliefs, noise: np.ndarray
) -> tuple[MeasurementMatrix, Gaussians] | None:
    """Move the nearest empty point to a peak that no point explains. None if there is none."""
    data = columns.data
    fine = MeasurementMatrix(data, np.arange(-data.reach, data.reach, _SEARCH_STEP_CELLS))
    matched = squared(fine.matched(columns.residual(beliefs.gains.mean)))
    snr = matched / (fine.energies + 1e-30) / noise[:, None]
    channel, peak = np.unravel_index(snr.argmax(), snr.shape)
    empty = np.flatnonzero(beliefs.support.probability.max(axis=0) < 0.5)
    if snr[channel, peak] < _UNEXPLAINED_SNR or not empty.size:
        return None
    positions, (mean, variance) = columns.positions.copy(), (each.copy() for each in beliefs.to_a)
    moved = empty[np.abs(positions[empty] - fine.positions[peak]).argmin()]
    positions[moved], mean[:, moved] = fine.positions[peak], 0
    variance[channel, moved] = matched[channel, peak] / fine.energies[channel, peak] ** 2
    return _in_order(data, positions, Gaussians(mean, variance))


def _in_order(
    data: Measurements, positions: np.ndarray, to_a: Gaussians
) -> tuple[MeasurementMatrix, Gaussians]:
    order = np.argsort(positions)
    return MeasurementMatrix(data, positions[order]), Gaussians(
        *(each.take(order, axis=1) for each in to_a)
    )


def _gap_near(home: float, others: np.ndarray, reach: float) -> float:
    """Return the middle of a wide gap between the `others`, preferring one near `home`."""
    ends = np.r_[-reach - 0.5, np.sort(others), reach + 0.5]
    middles = (ends[1:] + ends[:-1]) / 2
    best = np.argmax(np.diff(ends) - _MOVING_COST * np.abs(middles - home))
    return float(np.clip(middles[best], -reach, reach))
