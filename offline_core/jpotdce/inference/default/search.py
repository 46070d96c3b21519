"""The default scheme's Turbo-SBI loop, which decides the grid points that are occupied.

Each round, module A's messages about the occupied points and about all empty ones go through module
B. Its posterior fills and vacates points, and the M step moves them. A round costs O(K^2 M) for K
scatterers, where the paper's, with all M points in module A, costs O(M^3).
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inlined, inner_loop, subroutine
from jpotdce.inference.default.fit import Fit, refine
from jpotdce.inference.default.scatterer_prior import gain_ratio
from jpotdce.inference.measurements import Measurements, highest, sample_count, squared
from jpotdce.inference.priors import Priors, initial_priors, learn_power, learn_support
from jpotdce.inference.spectrum import FineGrid, fine_grid, matched_power
from jpotdce.inference.support import Support, infer_support

MAX_POINTS = 192

_MAX_ROUNDS = 40
_PATIENCE = 3
_ROUGH_NATS, _FINE_NATS = 2.0, 0.3
# Peaks this far under the highest could be its sidelobes, and wait for a later round.
_SIDELOBE_RATIO = 0.25
_SPLIT_NATS = 6.0
_MERGE_CELLS = 0.7


class Search(NamedTuple):
    fit: Fit
    odds: np.ndarray  # (C, K): posterior odds that a channel sees each of the fit's points
    priors: Priors
    support: Support
    grid: FineGrid


@inlined
def search(data: Measurements, start: np.ndarray) -> Search:
    """Find the most probable support, beginning with the positions `start`."""
    grid = fine_grid(data)
    noise = data.noise.copy()
    for c in range(noise.size):
        noise[c] = noise[c] if data.noise_dof[c] > 0 else 1.0
    priors = initial_priors(data, noise)
    active = np.ones((noise.size, start.size), np.bool_)
    fit = refine(data, priors, start, active, noise, _ROUGH_NATS)
    for _ in range(_MAX_ROUNDS):
        fit = _turbo_rounds(data, grid, priors, fit)
        fit = _merge_neighbours(data, priors, fit)
        fit, improved = _look_ahead(data, grid, priors, fit)
        if not improved:
            break
    support, odds = _module_b(data, grid, priors, fit, matched_power(data, grid, fit.residual))
    return Search(fit, odds, priors, support, grid)


@inner_loop
def cell_of(position: float, reach: float, cells: int) -> int:
    return min(max(int((position + reach) * cells / (2 * reach)), 0), cells - 1)


@inlined
def _turbo_rounds(data: Measurements, grid: FineGrid, priors: Priors, fit: Fit) -> Fit:
    best, stalled = fit, 0
    for _ in range(_MAX_ROUNDS):
        power = matched_power(data, grid, fit.residual)
        support, odds = _module_b(data, grid, priors, fit, power)
        positions, active = _with_spare_points(fit)
        changes = np.full(active.shape, np.inf)
        if not _revise(data, grid, priors, fit, power, support, odds, (positions, active), changes):
            break
        learn_support(priors, support)
        _learn_powers(priors, fit)
        fit = refine(data, priors, positions, active, fit.noise, _ROUGH_NATS)
        if fit.evidence > best.evidence + 0.5:
            best, stalled = fit, 0
        else:
            stalled += 1
            if stalled == _PATIENCE:
                break
    fit = fit if fit.evidence > best.evidence - 5 else best
    _learn_powers(priors, fit)
    return refine(data, priors, fit.positions, fit.active, fit.noise, _FINE_NATS)


@inner_loop
def _learn_powers(priors: Priors, fit: Fit) -> None:
    for c in range(fit.noise.size):
        energy = 0.0
        for gain in fit.gains[c]:
            energy += squared(gain)
        if energy > 0:
            learn_power(priors, c, energy, float(fit.active[c].sum()), fit.noise[c])


@inner_loop
def _peak_width(snr: float) -> float:
    """The share of a cell over which a likelihood peak of this height stays high."""
    return 1 / np.sqrt(1 + snr)


@inner_loop
def _empty_ratio(
    grid: FineGrid, priors: Priors, noise: np.ndarray, power: np.ndarray, c: int, n: int
) -> float:
    energy = grid.energy[c, n]
    return gain_ratio(power[c, n] / energy, noise[c] / energy, priors, c)


@subroutine
def _module_b(
    data: Measurements, grid: FineGrid, priors: Priors, fit: Fit, power: np.ndarray
) -> tuple[Support, np.ndarray]:
    """Return the support's posterior, and the (C, K) posterior odds of the occupied points."""
    channels, count = fit.active.shape
    cells = max(round(2 * data.reach), 1)
    cell_ratios, ratios = np.zeros((channels, cells)), np.empty((channels, count))
    _weigh_cells(data, grid, priors, fit, power, cell_ratios, ratios)
    support = infer_support(cell_ratios, priors.share, priors.chain[0], priors.chain[1])
    for k in range(count):
        for c in range(channels):
            ratios[c, k] *= support.odds[c, cell_of(fit.positions[k], data.reach, cells)]
    return support, ratios


@inner_loop
def _weigh_cells(
    data: Measurements,
    grid: FineGrid,
    priors: Priors,
    fit: Fit,
    power: np.ndarray,
    cell_ratios: np.ndarray,
    ratios: np.ndarray,
) -> None:
    """Fill in the likelihood ratios of each cell, and of each occupied point."""
    channels, cells = cell_ratios.shape
    weight = cells / grid.positions.size
    for c in range(channels):
        for n in range(grid.positions.size):
            cell = cell_of(grid.positions[n], data.reach, cells)
            cell_ratios[c, cell] += weight * _empty_ratio(grid, priors, fit.noise, power, c, n)
    for k in range(fit.positions.size):
        strongest, top = 0, 0.0
        for c in range(channels):
            heard, variance = fit.heard[c, k], fit.heard_variance[c, k]
            ratios[c, k] = gain_ratio(heard, variance, priors, c)
            if heard / variance > top:
                strongest, top = c, heard / variance
        ratios[strongest, k] *= _peak_width(top)  # the position is paid for once, not per channel
        cell = cell_of(fit.positions[k], data.reach, cells)
        for c in range(channels):
            cell_ratios[c, cell] = max(cell_ratios[c, cell], ratios[c, k])


@inner_loop
def _room(data: Measurements, active: np.ndarray, channel: int) -> int:
    """How many more scatterers a channel can take before they could explain any data at all."""
    limit = data.live.sum() - 1
    if data.noise_dof[channel] < np.inf:
        limit = min(limit, (2 * (sample_count(data, channel) + data.noise_dof[channel]) - 1) // 3)
    return int(limit) - active[channel].sum()


@subroutine
def _with_spare_points(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    channels, count = fit.active.shape
    size = max(min(2 * count + 16, MAX_POINTS), count)
    positions, active = np.zeros(size), np.zeros((channels, size), np.bool_)
    for k in range(count):
        positions[k] = fit.positions[k]
        for c in range(channels):
            active[c, k] = fit.active[c, k]
    return positions, active


@inner_loop
def _revise(
    data: Measurements,
    grid: FineGrid,
    priors: Priors,
    fit: Fit,
    power: np.ndarray,
    support: Support,
    fitted_odds: np.ndarray,
    points: tuple[np.ndarray, np.ndarray],
    changes: np.ndarray,
) -> bool:
    """Fill and vacate `points` as module B's posterior asks; say whether anything changed.

    `changes` is (C, points) and infinite at first: it allows one in each neighbourhood.
    """
    channels, count = fit.active.shape
    cells, size = support.occupied.size, grid.positions.size
    positions, active = points
    changed = False
    for c in range(channels):
        top, touched = highest(power[c]) / fit.noise[c], changes[c]
        for k in range(fit.positions.size):
            snr = fit.heard[c, k] / fit.heard_variance[c, k]
            odds = fitted_odds[c, k]
            if fit.active[c, k]:
                flip = odds < 0.7 and not _weaker_neighbour(fit, c, k)
            else:
                flip = odds > 1.4 and snr > _SIDELOBE_RATIO * top and _room(data, active, c) > 0
                flip = flip and not _near(touched, positions[k], 0.7)
            # If the channels pull a point apart, it is two scatterers.
            torn = fit.pull[c, k] > max(top, _SPLIT_NATS) and active[:, k].sum() > 1
            if flip:
                active[c, k], touched[k], changed = not active[c, k], positions[k], True
            elif torn and count < positions.size:
                active[c, k], active[c, count] = False, True
                positions[count] = touched[count] = positions[k] + 1e-3
                count, changed = count + 1, True

        for n in range(size):
            snr, position = power[c, n] / fit.noise[c], grid.positions[n]
            if snr < max(_SIDELOBE_RATIO * top, 1.0) or not _is_peak(power[c], n):
                continue
            odds = _empty_ratio(grid, priors, fit.noise, power, c, n) * _peak_width(snr)
            odds *= support.odds[c, cell_of(position, data.reach, cells)]
            if odds < 1.4 or _near(touched, position, 0.9) or _room(data, active, c) <= 0:
                continue
            k = fit.positions.size
            while k < count and abs(positions[k] - position) > 0.3:
                k += 1  # another channel may just have asked for this point
            if k == count < positions.size:
                positions[k], count = position, count + 1
            if k < count:
                active[c, k], touched[k], changed = True, position, True
    return changed


@inner_loop
def _is_peak(power: np.ndarray, n: int) -> bool:
    """The two sides of a misplaced point's residual peak alike, so only the higher one counts."""
    for step in range(1, 7):
        before, after = power[(n - step) % power.size], power[(n + step) % power.size]
        if before > power[n] or after > power[n]:
            return False
    return True


@inner_loop
def _near(positions: np.ndarray, position: float, distance: float) -> bool:
    for other in positions:  # noqa: SIM110  (numba has no generator expressions)
        if abs(other - position) < distance:
            return True
    return False


@inner_loop
def _weaker_neighbour(fit: Fit, c: int, k: int) -> bool:
    """Two points on one scatterer each look dispensable, but only one of them is."""
    for j in range(fit.positions.size):
        close = fit.active[c, j] and abs(fit.positions[j] - fit.positions[k]) < _MERGE_CELLS
        if close and (squared(fit.gains[c, j]), j) < (squared(fit.gains[c, k]), k):
            return True
    return False


@inlined
def _merge_neighbours(data: Measurements, priors: Priors, fit: Fit) -> Fit:
    """Try each close pair as one scatterer, and keep whichever has more evidence."""
    k = 1
    while k < fit.positions.size:
        gap = fit.positions[k] - fit.positions[k - 1]
        left, right = fit.spread[k - 1], fit.spread[k]
        if gap < min(_MERGE_CELLS, 12 * (left + right)):
            positions, active = fit.positions.copy(), fit.active.copy()
            positions[k] -= gap * right**2 / (left**2 + right**2)
            for c in range(len(active)):
                active[c, k], active[c, k - 1] = active[c, k] or active[c, k - 1], False
            merged = refine(data, priors, positions, active, fit.noise, _FINE_NATS)
            if merged.evidence > fit.evidence:
                fit = merged
                continue
        k += 1
    return fit


@inlined
def _look_ahead(data: Measurements, grid: FineGrid, priors: Priors, fit: Fit) -> tuple[Fit, bool]:
    """Where the noise is unknown, many equal scatterers pass for it until most are fitted."""
    for c in range(fit.noise.size):
        if data.noise_dof[c] >= data.live.size:
            continue
        trial = fit
        for _ in range(min(4 + data.live.size // 16, 12, _room(data, fit.active, c))):
            positions, active = _with_spare_points(trial)
            if positions.size == trial.positions.size:
                break
            peak = matched_power(data, grid, trial.residual)[c].argmax()
            positions[-1], active[c, -1] = grid.positions[peak], True
            trial = refine(data, priors, positions, active, trial.noise, _ROUGH_NATS)
            if trial.evidence > fit.evidence + 3:
                return trial, True
    return fit, False
