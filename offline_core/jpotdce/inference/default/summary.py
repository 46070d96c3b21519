"""From posterior samples to a list of scatterers and a map of probabilities."""

import numpy as np

from jpotdce.compiled.jit import compiled, inner_loop, subroutine
from jpotdce.inference.default.fit import Fit
from jpotdce.inference.default.sampler import Samples
from jpotdce.model.array import GATE_CELLS

_LEAST_DENSITY = 0.1
# Up to this standard deviation the posterior is Gaussian, and the fit has no sampling error.
_SHARP_CELLS = 0.03


@compiled
def summarise(
    samples: Samples, fit: Fit, grid: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return `Findings.scatterers`, and `Findings.probability` on the uniform `grid`."""
    _, slots, channels = samples.gains.shape
    rows, probability = np.zeros((channels, slots, 5)), np.zeros((channels, grid.size))
    for c in range(channels):
        _list_scatterers(samples, fit, c, reach, rows[c])
        _map_probability(samples, c, grid, probability[c])
    return rows, probability


@subroutine
def _map_probability(samples: Samples, channel: int, grid: np.ndarray, share: np.ndarray) -> None:
    """Count the share of sweeps with a scatterer within half a cell of each grid point."""
    pitch = grid[1] - grid[0] if grid.size > 1 else 1.0
    last_seen = np.full(grid.size, -1)
    for sweep in range(samples.counts.size):
        for k in range(samples.counts[sweep]):
            if samples.gains[sweep, k, channel] == 0:
                continue
            offset = samples.positions[sweep, k] - grid[0]
            first = max(int(np.ceil((offset - GATE_CELLS) / pitch)), 0)
            for n in range(first, min(int((offset + GATE_CELLS) / pitch) + 1, grid.size)):
                if last_seen[n] != sweep:
                    last_seen[n] = sweep
                    share[n] = min(share[n] + 1 / samples.counts.size, 1.0)


@subroutine
def _list_scatterers(
    samples: Samples, fit: Fit, channel: int, reach: float, rows: np.ndarray
) -> None:
    """Samples have no labels: each row takes, from every sweep, the one nearest a dense cluster."""
    sweeps, slots = samples.positions.shape
    bins_per_cell = 8
    density = np.zeros(int(2 * reach * bins_per_cell) + 6)
    free = np.zeros((sweeps, slots), np.bool_)
    for sweep in range(sweeps):
        for k in range(samples.counts[sweep]):
            if samples.gains[sweep, k, channel] != 0:
                free[sweep, k] = True
                _spread_over(density, (samples.positions[sweep, k] + reach) * bins_per_cell, 1.0)

    found = 0
    while found < slots and density.max() > _LEAST_DENSITY * sweeps:
        centre = (int(density.argmax()) - 2) / bins_per_cell - reach
        for _ in range(3):
            members, centre = _gather(samples, free, centre)
        count, scatter, gain = 0, 0.0, 0j
        for sweep, k in enumerate(members):
            if k >= 0:
                position = samples.positions[sweep, k]
                free[sweep, k] = False
                _spread_over(density, (position + reach) * bins_per_cell, -1.0)
                count, scatter = count + 1, scatter + (position - centre) ** 2
                gain += samples.gains[sweep, k, channel]
        if count == 0:
            break
        spread, gain = _error_bar(scatter, count), gain * (1 / count)
        centre, spread, gain = _sharpen(fit, channel, centre, spread, gain)
        for column, value in enumerate((centre, spread, count / sweeps, gain.real, gain.imag)):
            rows[found, column] = value
        found += 1


@inner_loop
def _error_bar(scatter: float, count: int) -> float:
    """Successive sweeps are alike: a short chain's spread is too small, and its mean is off."""
    return np.sqrt(scatter / count) * (1 + 12 / (count + 8))


@inner_loop
def _spread_over(density: np.ndarray, place: float, weight: float) -> None:
    for offset in range(5):
        density[int(place + 0.5) + offset] += weight * (1 - abs(offset - 2) / 3)


@subroutine
def _gather(samples: Samples, free: np.ndarray, centre: float) -> tuple[np.ndarray, float]:
    """Return each sweep's free slot nearest to `centre` (or -1), and their mean position."""
    members, total, count = np.full(len(free), -1), 0.0, 0
    for sweep in range(len(free)):
        nearest = GATE_CELLS
        for k in range(samples.counts[sweep]):
            distance = abs(samples.positions[sweep, k] - centre)
            if free[sweep, k] and distance < nearest:
                nearest, members[sweep] = distance, k
        if members[sweep] >= 0:
            total, count = total + samples.positions[sweep, members[sweep]], count + 1
    return members, total / count if count else centre


@inner_loop
def _sharpen(
    fit: Fit, channel: int, centre: float, spread: float, gain: complex
) -> tuple[float, float, complex]:
    """Use the fitted point where it is sharp, and else let no error bar be far under the fit's."""
    nearest, distance = -1, GATE_CELLS
    for k in range(fit.positions.size):
        if fit.active[channel, k] and abs(fit.positions[k] - centre) < distance:
            nearest, distance = k, abs(fit.positions[k] - centre)
    if nearest < 0:
        return centre, max(spread, 0.1), gain
    fitted = fit.spread[nearest]
    if fitted < _SHARP_CELLS and distance < 1.5 * fitted and spread < 1.7 * fitted:
        return fit.positions[nearest], fitted, fit.gains[channel, nearest]
    return centre, max(spread, fitted), gain
