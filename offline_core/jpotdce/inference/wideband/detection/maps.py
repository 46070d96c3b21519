"""Pictures of a frame: power by range and rate, and probability by angle."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from jpotdce.inference.wideband.detection.findings import Findings
from jpotdce.inference.wideband.detection.sightings import Sightings
from jpotdce.inference.wideband.echo.axis import Axis
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE
from jpotdce.model.array import GATE_CELLS, LinearArray
from jpotdce.model.estimate import RangeSpeedMap
from jpotdce.powers import to_db

# A range-Doppler map has at most this many columns, as `RangeSpeedMap` promises...
_MOST_RANGES = 256
# ...and this many rows.
_MOST_RATES = 64
# The grid of angles is fine enough to draw a curve on.
_ANGLE_POINTS_PER_CELL = 4
# The map is this fine where it has room, so that peaks look round.
_MAP_POINTS_PER_CELL = 3
# The width of a taper's main lobe. With no more pilots than this, it would fill the map.
_TAPERED_LOBE_CELLS = 4
# A target that the search missed is taken to have had this SNR, on average.
_FAINT_SNR = 8.0
# A peak counts up to this SNR, so that one cannot outweigh all the others without bound.
_SURE_SNR = 30.0
# Keeps an empty cell finite in decibels.
_LEAST_MAP_SNR = 1e-10


def range_speed_map(cube: Cube, noise: float) -> tuple[RangeSpeedMap, np.ndarray]:
    """Return the range-Doppler map, and its powers with each stage's mean over the pilots removed.

    The stages add in power. Tapers over the band and over each stage's pilots keep strong echoes
    from streaking. The mean is weighted by the taper, so that it leaves nothing at a rate of zero.
    """
    band, times = (
        _for_map(cube.band, 0.0, _MOST_RANGES),
        _for_map(cube.times, cube.times.lowest, _MOST_RATES),
    )
    by_range = band.correlate(cube.samples * band.taper, -1)
    totals = np.zeros((2, times.grid.size, band.grid.size))
    for stage in cube.stages:
        taper = _taper(times.positions[stage.rows])
        rows = moving = by_range[stage.rows].reshape(len(taper), -1) * taper
        if stage.repeats is not None:
            members = (stage.repeats != 0).astype(np.float32)
            shares = members * taper / (taper.T @ members)
            # The weights are real, so the real and imaginary parts can go through as one array.
            means = shares @ (members.T @ rows.view(rows.real.dtype))
            moving = rows - means.view(rows.dtype)
        for total, values in zip(totals, (rows, moving), strict=True):
            for own in _by_transmitter(cube, values):
                total += _power_over_antennas(times.correlate(own, -2, stage.rows), band.grid.size)
    order = np.argsort(times.grid)
    snr = totals[:, order] / (noise * np.prod(cube.samples.shape[:2]))
    rates, snr = _pooled(
        times.grid[order] * cube.cell[RATE], snr, _MOST_RATES if cube.cell[RATE] else 1, 1
    )
    ranges, snr = _pooled(band.grid * cube.cell[DELAY], snr, _MOST_RANGES, 2)
    whole, moving = (to_db(snr + _LEAST_MAP_SNR)).astype(np.float32)
    return RangeSpeedMap(ranges, rates, whole), moving


def _by_transmitter(cube: Cube, rows: np.ndarray) -> list[np.ndarray]:
    """Split the pilots' rows among transmitters that take turns, so that those add in power.

    Added as they are, the phase from one transmitter to the next would show as a range rate.
    """
    if cube.transmitters is None or cube.turns < 2:
        return [rows]
    turn = np.arange(len(rows))[:, None] % cube.turns
    return [rows * (turn == each) for each in range(cube.turns)]


def _taper(positions: np.ndarray) -> np.ndarray:
    """Return (P, 1): a Hamming window over one stage's pilots, with a mean power of one.

    Its main lobe is narrower than Hann's, which matters when there are few pilots.
    """
    if positions.size <= _TAPERED_LOBE_CELLS:
        return np.ones((positions.size, 1), np.float32)
    length = np.ptp(positions) * positions.size / (positions.size - 1)
    window = 0.54 + 0.46 * np.cos(2 * np.pi * positions / (length or 1))
    return (window / np.sqrt(np.mean(window**2))).astype(np.float32)[:, None]


def _power_over_antennas(values: np.ndarray, ranges: int) -> np.ndarray:
    """Sum |values|² from (rates, antennas * ranges) to (rates, ranges), in one pass."""
    parts = values.view(values.real.dtype).reshape(len(values), -1, 2 * ranges)
    sums = np.einsum("vmr,vmr->vr", parts, parts)
    return sums[:, ::2] + sums[:, 1::2]


@lru_cache(4)
def _for_map(axis: Axis, lowest: float, most: int) -> Axis:
    """Return an axis with the map's grid: as fine as `most` points allow, from `lowest` cells."""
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
    """Return the rising angles, in cells, at which an estimate gives its probabilities."""
    count = max(int(2 * array.reach_cells * _ANGLE_POINTS_PER_CELL), _ANGLE_POINTS_PER_CELL)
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
    """Return the likelihood ratio of a faint moving target at each searched angle.

    For a Rayleigh target of mean SNR s, a cell with the SNR z has the ratio `exp(z s / (1 + s)) /
    (1 + s)`. That is averaged over the delays and rates.
    """
    cube, spectrum = found.fit.cube, found.spectrum
    snr = np.minimum(spectrum.max(axis=0), _SURE_SNR)
    ratios = np.exp(snr * (_FAINT_SNR / (1 + _FAINT_SNR))) / (1 + _FAINT_SNR)
    if cube.times.span > 1:  # what peaks at a rate of zero is most likely clutter
        ratios *= spectrum[0] < snr
    return ratios.mean(axis=1) / cube.times.span
