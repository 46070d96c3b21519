"""From posterior samples to a list of scatterers and a map of probabilities."""

import numpy as np

from jpotdce.compiled.jit import compiled, inner_loop, subroutine
from jpotdce.inference.measurements import highest
from jpotdce.inference.narrowband.model.points import POSITION
from jpotdce.inference.narrowband.sampler.sweeps import Draws
from jpotdce.inference.report import CENTRE, CHANCE, GAIN_IMAG, GAIN_REAL, SPREAD
from jpotdce.model.array import GATE_CELLS

# Draws are counted in a histogram this fine, to find where they cluster.
_BINS_PER_CELL = 8
# Each is spread over so many bins to either side.
_SMEAR_BINS = 2
# A cluster in a smaller share of the sweeps is not worth listing.
_LEAST_DENSITY = 0.1
# A cluster's centre moves to the mean of its members at most so often...
_MEAN_SHIFTS = 3
# ...or until it moves less than this.
_SETTLED_CELLS = 0.01
# Up to this standard deviation the posterior is Gaussian, and the fit has no sampling error.
SHARP_CELLS = 0.03
# The fit is then used if the draws' mean lies within so many of its deviations...
_SHARP_OFFSET_STDS = 1.5
# ...and they spread no wider than so many.
_SHARP_WIDTH_STDS = 1.7
# A scatterer that the fit lacks has at least this deviation, whatever its few draws say.
_UNFITTED_CELLS = 0.1
# About this many successive sweeps are alike.
_MEMORY_SWEEPS = 10


@compiled
def summarise(
    samples: Draws, fitted: np.ndarray, grid: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws' table of scatterers, and their probability on `grid`.

    Both are as in `NarrowbandFindings`. `fitted` is the best fit's table.
    """
    _, slots, channels = samples.gains.shape
    rows, probability = np.zeros((channels, slots, 5)), np.zeros((channels, grid.size))
    for c in range(channels):
        _list_scatterers(samples, c, reach, rows[c])
        for k in range(slots):
            if rows[c, k, CHANCE] > 0:
                _sharpen(fitted[c], rows[c, k])
        _map_probability(samples, c, grid, np.full(grid.size, -1), probability[c])
    return rows, probability


@inner_loop
def _map_probability(
    samples: Draws, channel: int, grid: np.ndarray, last_seen: np.ndarray, share: np.ndarray
) -> None:
    """Count the share of sweeps with a scatterer within half a cell of each grid point."""
    pitch = grid[1] - grid[0] if grid.size > 1 else 1.0
    for sweep in range(samples.counts.size):
        for k in range(samples.counts[sweep]):
            if samples.gains[sweep, k, channel] == 0:
                continue
            offset = samples.points[sweep, k, POSITION] - grid[0]
            first = max(int(np.ceil((offset - GATE_CELLS) / pitch)), 0)
            for n in range(first, min(int((offset + GATE_CELLS) / pitch) + 1, grid.size)):
                if last_seen[n] != sweep:
                    last_seen[n] = sweep
                    share[n] = min(share[n] + 1 / samples.counts.size, 1.0)


@subroutine
def _list_scatterers(samples: Draws, channel: int, reach: float, rows: np.ndarray) -> None:
    """Cluster one channel's draws by position, and write a row for each cluster.

    Draws have no labels, so each row takes from every sweep the one nearest to a dense cluster.
    """
    sweeps, slots, _ = samples.points.shape
    density = np.zeros(int(2 * reach * _BINS_PER_CELL) + 2 * _SMEAR_BINS + 2)
    free, members = np.zeros((sweeps, slots), np.bool_), np.zeros(sweeps, np.int64)
    for sweep in range(sweeps):
        for k in range(samples.counts[sweep]):
            if samples.gains[sweep, k, channel] != 0:
                free[sweep, k] = True
                _count(density, samples.points[sweep, k, POSITION] + reach, 1.0)
    for row in rows:
        if highest(density) <= _LEAST_DENSITY * sweeps:
            break
        row[CENTRE] = (int(np.argmax(density)) - _SMEAR_BINS) / _BINS_PER_CELL - reach
        for _ in range(_MEAN_SHIFTS):
            before, row[CENTRE] = row[CENTRE], _gather(samples, free, row[CENTRE], members)
            if abs(row[CENTRE] - before) < _SETTLED_CELLS:
                break
        _describe(samples, channel, members, row)
        for sweep in range(sweeps):
            if members[sweep] >= 0:
                free[sweep, members[sweep]] = False
                _count(density, samples.points[sweep, members[sweep], POSITION] + reach, -1.0)


@inner_loop
def _count(density: np.ndarray, cells: float, weight: float) -> None:
    """Add a weight to the histogram at a position, spread as a triangle."""
    for offset in range(2 * _SMEAR_BINS + 1):
        share = 1 - abs(offset - _SMEAR_BINS) / (_SMEAR_BINS + 1)
        density[int(cells * _BINS_PER_CELL + 0.5) + offset] += weight * share


@inner_loop
def _gather(samples: Draws, free: np.ndarray, centre: float, members: np.ndarray) -> float:
    """Write each sweep's free slot nearest to `centre` (or -1), and return their mean position."""
    total, count = 0.0, 0
    for sweep in range(len(free)):
        nearest, members[sweep] = GATE_CELLS, -1
        for k in range(samples.counts[sweep]):
            distance = abs(samples.points[sweep, k, POSITION] - centre)
            if free[sweep, k] and distance < nearest:
                nearest, members[sweep] = distance, k
        if members[sweep] >= 0:
            total, count = total + samples.points[sweep, members[sweep], POSITION], count + 1
    return total / count if count else centre


@inner_loop
def _describe(samples: Draws, channel: int, members: np.ndarray, row: np.ndarray) -> None:
    """Write a cluster's deviation, probability and mean gain into its row."""
    count, scatter, gain = 0, 0.0, 0j
    for sweep in range(members.size):
        if members[sweep] >= 0:
            scatter += (samples.points[sweep, members[sweep], POSITION] - row[CENTRE]) ** 2
            count, gain = count + 1, gain + samples.gains[sweep, members[sweep], channel]
    if count:
        # A short chain's spread is too small, and its mean is off.
        row[SPREAD] = np.sqrt(scatter / count) * (1 + _MEMORY_SWEEPS / (count + _MEMORY_SWEEPS / 2))
        row[CHANCE] = count / members.size
        row[GAIN_REAL], row[GAIN_IMAG] = gain.real / count, gain.imag / count


@inner_loop
def _sharpen(fitted: np.ndarray, row: np.ndarray) -> None:
    """Use the fitted point where it is sharp, and else let no error bar be under the fit's."""
    nearest, distance = -1, GATE_CELLS
    for k in range(len(fitted)):
        if fitted[k, CHANCE] > 0 and abs(fitted[k, CENTRE] - row[CENTRE]) < distance:
            nearest, distance = k, abs(fitted[k, CENTRE] - row[CENTRE])
    spread = fitted[nearest, SPREAD] if nearest >= 0 else _UNFITTED_CELLS
    if (
        spread < SHARP_CELLS
        and distance < _SHARP_OFFSET_STDS * spread
        and row[SPREAD] < _SHARP_WIDTH_STDS * spread
    ):
        row[CENTRE], row[SPREAD] = fitted[nearest, CENTRE], spread
    row[SPREAD] = max(row[SPREAD], spread)
