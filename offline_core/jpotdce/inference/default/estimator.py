"""The default estimator: a Turbo-SBI search, an average over its posterior, and a CFAR gate."""

import math
from typing import Any

import numpy as np

from jpotdce.compiled.jit import compiled, inner_loop, subroutine
from jpotdce.inference.default.sampler import dice_for, sample
from jpotdce.inference.default.search import Search, cell_of, search
from jpotdce.inference.default.summary import summarise
from jpotdce.inference.false_alarm import chance_of_peak
from jpotdce.inference.measurements import Measurements, highest, measure
from jpotdce.inference.report import Findings, channel_edges, report
from jpotdce.inference.spectrum import matched_power
from jpotdce.model.array import GATE_CELLS, LinearArray
from jpotdce.model.estimate import Estimate
from jpotdce.model.observation import Observation

# A detection needs even odds in an empty scene, and this much among many scatterers, whose doubtful
# ones would add up to too many false alarms a frame.
_CROWDED_PROBABILITY, _CROWD = 0.75, 8.0
# A sweep's cost grows with the scatterers and the antennas, so small problems can afford more.
_FULL_SIZE, _MOST_EXTRA = 88.0, 5.0
_SWEEPS = 100


def estimate(
    observation: Observation,
    array: LinearArray,
    start: Estimate | None,
    false_alarm_rate: float,
    seed: int,
) -> Estimate:
    data, units = measure(observation, array)
    positions = np.zeros(0) if start is None else start._start
    first_stage = start is None and observation.pilots is not None and len(observation.pilots) == 1
    sweeps = 0 if first_stage else _SWEEPS
    return report(infer(data, positions, sweeps, false_alarm_rate, seed), units)


def infer(
    data: Measurements, start: np.ndarray, sweeps: int, false_alarm_rate: float, seed: int
) -> Findings:
    """With no `sweeps`, report the search's best fit: quicker, and enough to design pilots from."""
    best, found = _first_look(data, start, false_alarm_rate, sweeps > 0)
    if found is None:
        return Findings._make(best)
    fit, grid = found.fit, found.grid.positions
    size = max(fit.positions.size, 1) * math.sqrt(data.live.size)
    sweeps = round(sweeps * min(max(_FULL_SIZE / size, 1), _MOST_EXTRA))
    samples = sample(data, found.priors, fit, found.support.occupied, sweeps, dice_for(seed))
    rows, probability = summarise(samples, fit, grid, data.reach)
    _withhold_doubtful(data, found, samples.noise, rows, false_alarm_rate)
    return Findings(rows, samples.edges, grid, probability, samples.noise, fit.positions)


@compiled
def _first_look(
    data: Measurements, start: np.ndarray, false_alarm_rate: float, keep_search: bool
) -> tuple[Any, Any]:
    """Return the best fit's `Findings`, or else the search: crossing to Python is dear."""
    found = search(data, start)
    if keep_search:
        return None, found
    fit, grid = found.fit, found.grid.positions
    rows, probability, edges = _best_fit(data, found)
    _withhold_doubtful(data, found, fit.noise, rows, false_alarm_rate)
    return (rows, edges, grid, probability, fit.noise, fit.positions), None


@subroutine
def _best_fit(data: Measurements, found: Search) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    fit, grid = found.fit, found.grid.positions
    channels, count = fit.active.shape
    rows, probability = np.zeros((channels, count, 5)), np.empty((channels, grid.size))
    for c in range(channels):
        cells = found.support.probability[c].copy()
        for k in range(count):  # a fitted point's probability is spread about it, not over its cell
            if fit.active[c, k]:
                cells[cell_of(fit.positions[k], data.reach, cells.size)] = 0
        for n in range(grid.size):
            probability[c, n] = cells[cell_of(grid[n], data.reach, cells.size)]
        for k in range(count):
            if fit.active[c, k]:
                spread, gain = fit.spread[k], fit.gains[c, k]
                exists = 1 / (1 + 1 / found.odds[c, k])
                chance = exists * math.erf(GATE_CELLS / spread / 2**0.5)
                _add_peak(probability[c], grid, fit.positions[k], spread, exists)
                for n, value in enumerate((fit.positions[k], spread, chance, gain.real, gain.imag)):
                    rows[c, k, n] = value
    return rows, probability, channel_edges(fit.positions, fit.gains, data.live.size)


@inner_loop
def _add_peak(
    probability: np.ndarray, grid: np.ndarray, position: float, spread: float, exists: float
) -> None:
    """Add a scatterer's chance of lying within the gate of each grid point."""
    reach = GATE_CELLS + 3 * spread
    first, last = np.searchsorted(grid, position - reach), np.searchsorted(grid, position + reach)
    for n in range(int(first), int(last)):
        distance = abs(grid[n] - position)
        near, far = (GATE_CELLS - distance) / spread, (GATE_CELLS + distance) / spread
        within = (math.erf(near / 2**0.5) + math.erf(far / 2**0.5)) / 2
        probability[n] += (1 - probability[n]) * exists * within


@compiled
def _withhold_doubtful(
    data: Measurements, found: Search, noise: np.ndarray, rows: np.ndarray, false_alarm_rate: float
) -> None:
    """Keep nothing where noise would do, and else the likely ones or at least the likeliest."""
    power = matched_power(data, found.grid, data.rows)
    for c in range(len(rows)):
        peak, fitted = highest(power[c]) / noise[c], found.fit.active[c].sum()
        significant = chance_of_peak(data, found.grid, c, peak, fitted) < false_alarm_rate
        needed = 0.5 + (_CROWDED_PROBABILITY - 0.5) * min(rows[c, :, 2].sum() / _CROWD, 1.0)
        least = min(needed, highest(rows[c, :, 2])) if significant else np.inf
        for k in range(rows.shape[1]):
            if rows[c, k, 2] < least:
                rows[c, k, 2] = 0
