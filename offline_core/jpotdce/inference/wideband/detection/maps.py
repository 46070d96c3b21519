"""Pictures of a frame: power by range and rate, and probability by angle."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from jpotdce.inference.wideband.detection.findings import Findings
from jpotdce.inference.wideband.detection.sightings import Sightings
from jpotdce.inference.wideband.echo.axis import Axis, power
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE
from jpotdce.model.array import GATE_CELLS, LinearArray
from jpotdce.model.estimate import RangeSpeedMap

_MOST_RANGES, _MOST_RATES = 256, 64
_POINTS_PER_CELL = 4
_MAP_POINTS_PER_CELL = 3
# A target that the search missed is taken to have had this SNR, on average.
_FAINT_SNR = 8.0
_SURE_SNR = 30.0


def range_speed_map(cube: Cube, noise: float) -> tuple[RangeSpeedMap, np.ndarray]:
    """Return the range-Doppler map, and its powers with each stage's mean over the pilots removed.

    The stages add in power. A taper over the band keeps strong echoes from streaking.
    """
    band, times = (
        _for_map(cube.band, 0.0, _MOST_RANGES),
        _for_map(cube.times, cube.times.lowest, _MOST_RATES),
    )
    by_range = band.correlate(cube.samples * band.taper, -1)
    totals = np.zeros((2, times.grid.size, band.grid.size))
    for stage in cube.stages:
        rows = moving = by_range[stage.rows].reshape(-1, by_range[0].size)
        if stage.repeats is not None:
            moving = rows - stage.repeats @ (stage.repeats.T @ rows)
        for total, values in zip(totals, (rows, moving), strict=True):
            by_rate = times.correlate(values, -2, stage.rows)
            total += power(by_rate).reshape(len(total), -1, band.grid.size).sum(axis=1)
    order = np.argsort(times.grid)
    snr = totals[:, order] / (noise * np.prod(cube.samples.shape[:2]))
    rates, snr = _pooled(
        times.grid[order] * cube.cell[RATE], snr, _MOST_RATES if cube.cell[RATE] else 1, 1
    )
    ranges, snr = _pooled(band.grid * cube.cell[DELAY], snr, _MOST_RANGES, 2)
    whole, moving = (10 * np.log10(snr + 1e-10)).astype(np.float32)
    return RangeSpeedMap(ranges, rates, whole), moving


@lru_cache(4)
def _for_map(axis: Axis, lowest: float, most: int) -> Axis:
    points = int(np.clip(most // axis.span, 1, _MAP_POINTS_PER_CELL))
    return replace(axis, lowest=lowest, points=points)


def _pooled(
    grid: np.ndarray, snr: np.ndarray, most: int, along: int
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the highest of each few points, so that at most `most` are left and no peak is lost."""
    each = -(-grid.size // most)
    starts = np.arange(0, grid.size, each)
    return grid[starts] + (grid[each - 1] - grid[0]) / 2, np.maximum.reduceat(snr, starts, along)


def angle_grid(array: LinearArray) -> np.ndarray:
    """Return rising positions in cells."""
    count = max(int(2 * array.reach_cells * _POINTS_PER_CELL), _POINTS_PER_CELL)
    return ((np.arange(count) + 0.5) / count * 2 - 1) * array.reach_cells


def angle_probability(found: Findings | Sightings, grid: np.ndarray) -> np.ndarray:
    """Return the probability of a scatterer within half a cell of each position, at any range."""
    cube = found.fit.cube
    if isinstance(found, Sightings):
        cells = found.places[:, ANGLE] * cube.array.aperture_wavelengths / cube.aperture
        variances, probabilities = found.variances[:, ANGLE], found.probabilities
    else:
        (cells, variances, _), probabilities = found.angles(), found.probabilities[found.listed]
    apart, stds = cube.antennas.wrapped(grid[:, None] - cells), np.sqrt(variances)
    within = special.ndtr((apart + GATE_CELLS) / stds) - special.ndtr((apart - GATE_CELLS) / stds)
    return 1 - (1 - within * probabilities).prod(axis=1)


def missed_targets(found: Findings | Sightings) -> np.ndarray:
    """Return how much likelier than beforehand a faint moving target is at each searched angle."""
    cube, spectrum = found.fit.cube, found.spectrum
    snr = np.minimum(spectrum.max(axis=0), _SURE_SNR)
    ratios = np.exp(snr * (_FAINT_SNR / (1 + _FAINT_SNR))) / (1 + _FAINT_SNR)
    if cube.times.span > 1:  # what peaks at a rate of zero is most likely clutter
        ratios *= spectrum[0] < snr
    return ratios.mean(axis=1) / cube.times.span
