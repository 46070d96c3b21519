"""The wideband designer: one pilot, repeated, that illuminates the targets that need it most.

A pilot that changed from symbol to symbol would change each echo just as motion does. Repeating one
keeps the Doppler response clean, and lets still clutter cancel whatever way it came by.
"""

import numpy as np
from numpy import fft

from jpotdce.inference.wideband.estimator import hints
from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import Detection, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import Prior
from jpotdce.model.scene import SECTOR_DEG
from jpotdce.pilots.ascent import best_pilot
from jpotdce.pilots.illumination import search_window, track_gains, window_share
from jpotdce.powers import power

# A moving target is faint if its angle has this standard deviation, as at an SNR of 14 dB.
_FAINT_CELLS = 0.08
# A faint one gets this weight, and one that is better known less. Weights are shares of the power,
# roughly, and the search for what Stage 1 missed has a weight of one.
_FAINT_WEIGHT = 0.12
# All moving targets together get at least this, which keeps them out of the nulls...
_LEAST_WEIGHT = 0.12
# ...and at most this, so that the search goes on.
_MOST_WEIGHT = 1.5
# A target stands still if its rate is within this many standard deviations of zero...
_STILL_SIGMAS = 3.0
# ...plus this speed.
_STILL_M_PER_S = 0.05
# The search's weight outside the sector, where few arrays receive much.
_OUTSIDE_SECTOR_WEIGHT = 0.3
# How far a hint from Stage 1 may raise the search's weight at its angle.
_STRONGEST_HINT = 2.5
# How far the lack of one may lower it. A target may have been in a fade.
_WEAKEST_HINT = 0.8
# Tracks get at most this share of the power in Stage 1 and in Stage 2, so that the search goes on.
_MOST_FOR_TRACKS = 0.5, 0.8
# Most of what Stage 1 sights is then a track too, so it gets only this share of its usual weight.
_SIGHTED_SHARE = 0.2
# Weights are given on a grid that is finer than the beam's lobes.
_POINTS_PER_CELL = 4


def steady_pilots(
    count: int, array: LinearArray, observation: Observation, estimate: Estimate
) -> np.ndarray:
    """Return (count, M) equal pilots of power one for Stage 2, from Stage 1 and its estimate."""
    weights = _search_weights(array, estimate)
    angles = np.array([target.angle_deg for target in estimate.targets])
    needs = _needs(array, estimate.targets, angles)
    if estimate._prior is not None and observation.pilots is not None:
        beams = fft.ifft(observation.pilots, weights.size, norm="forward")
        gains = np.sum(power(beams), axis=0)
        weights = _with_tracks(weights, array, estimate._prior, gains / gains.mean())
        needs *= _SIGHTED_SHARE
    _add(weights, array.to_cells(angles), needs)
    return np.tile(best_pilot(array.antennas, weights), (count, 1))


def steady_search_pilots(count: int, array: LinearArray, prior: Prior) -> np.ndarray:
    """Return (count, M) equal pilots of power one for Stage 1, from the prior alone."""
    weights = _sector_weights(array)
    weights = _with_tracks(weights / weights.sum(), array, prior)
    return np.tile(best_pilot(array.antennas, weights), (count, 1))


def _with_tracks(
    search: np.ndarray, array: LinearArray, prior: Prior, first_gains: np.ndarray | None = None
) -> np.ndarray:
    """Return weights that share the power among the tracks, the window and the `search` weights.

    For Stage 2, `first_gains` are Stage 1's.
    """
    cells, stage = _cells(array), int(first_gains is not None)
    tracks = track_gains(prior, array, cells, first_gains)
    tracks /= max(tracks.mean() / _MOST_FOR_TRACKS[stage], 1)
    window, share = search_window(prior, array, cells), window_share(prior)
    others = (1 - tracks.mean()) * (share * window + (1 - share) * search * search.size)
    gains = np.maximum(tracks, others)
    return gains / gains.sum()


def _add(weights: np.ndarray, cells: np.ndarray, needs: np.ndarray) -> None:
    """Add each need to the weight that is nearest to its angle, in place."""
    np.add.at(weights, np.round(cells * _POINTS_PER_CELL).astype(int) % weights.size, needs)


def _cells(array: LinearArray) -> np.ndarray:
    """Return the evenly spaced angles that weights are given at, in an FFT's order."""
    return fft.fftfreq(_POINTS_PER_CELL * array.antennas, 1 / array.antennas)


def _sector_weights(array: LinearArray) -> np.ndarray:
    """Return the search's weight at each angle: one in the sector, and less outside it."""
    cells = _cells(array)
    weights = np.where(np.abs(cells) <= array.to_cells(SECTOR_DEG), 1, _OUTSIDE_SECTOR_WEIGHT)
    return weights * (np.abs(cells) <= array.reach_cells + 0.5 / _POINTS_PER_CELL)


def _search_weights(array: LinearArray, estimate: Estimate) -> np.ndarray:
    """Return the search's weight at each angle, raised where Stage 1 may have missed a target.

    They sum to one.
    """
    cells, weights = _cells(array), _sector_weights(array)
    if (hinted := hints(estimate)) is not None:
        searched = np.arange(hinted.size) * array.antennas / hinted.size
        ratios = np.interp(cells, searched, hinted, period=array.antennas)
        weights *= np.clip(np.sqrt(ratios), _WEAKEST_HINT, _STRONGEST_HINT)
    return weights / weights.sum()


def _needs(array: LinearArray, targets: list[Detection], angles: np.ndarray) -> np.ndarray:
    """Return each target's weight. Those that stand still share half of one that moves."""
    stds = np.array([target.std_deg for target in targets]) * array.cells_per_degree(angles)
    needs = _FAINT_WEIGHT * np.clip(stds / _FAINT_CELLS, 1e-6, 1) ** 2
    still = np.array([_stands_still(target) for target in targets], bool)
    needs[still] /= 2 * still.sum()
    if (moving := needs[~still].sum()) > 0:
        needs[~still] *= np.clip(moving, _LEAST_WEIGHT, _MOST_WEIGHT) / moving
    return needs


def _stands_still(target: Detection) -> bool:
    """Return whether a detection's range rate may be zero."""
    rate, std = target.range_rate_m_per_s, target.range_rate_std_m_per_s
    if rate is None or std is None:
        return False
    return abs(rate) < _STILL_SIGMAS * std + _STILL_M_PER_S
