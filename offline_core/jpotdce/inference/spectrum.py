"""Matched filters for every direction at once, on a grid several times finer than a cell."""

from typing import NamedTuple

import numpy as np
from rocket_fft import c2c

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.compiled.simd import add_scaled
from jpotdce.inference.measurements import Measurements, squared

# A peak between points this close loses about 0.2 dB.
_POINTS_PER_CELL = 4
# A small array gets a finer grid, which costs it next to nothing.
_LEAST_POINTS = 64


class FineGrid(NamedTuple):
    """N angles to search, and how each row's pilot illuminates them."""

    positions: np.ndarray  # (N,): rising, in cells
    bins: np.ndarray  # (N,): where each lies in the FFT
    size: int  # of that FFT
    beams: np.ndarray  # (R, N)
    energy: np.ndarray  # (C, N): squared norm of each measurement-matrix column


@inner_loop
def fft_size(least: int) -> int:
    """Return the first power of two that is at least this."""
    size = 2
    while size < least:
        size *= 2
    return size


@subroutine
def fft(values: np.ndarray, size: int) -> np.ndarray:
    """Return `sum(values[m] exp(+2j pi m n / size))`. Only compiled code can call it."""
    spectrum = np.zeros(size, np.complex128)
    add_scaled(spectrum[: values.size], 1 + 0j, values)
    c2c(spectrum, spectrum, np.zeros(1, np.int64), np.bool_(False), np.float64(1), np.int64(1))
    return spectrum


@subroutine
def fine_grid(data: Measurements) -> FineGrid:
    """Return the grid over the visible angles, with each pilot's beam on it."""
    antennas = data.live.size
    size = fft_size(max(_POINTS_PER_CELL * antennas, _LEAST_POINTS))
    side = int(data.reach * size / antennas)
    count = min(2 * side + 1, size)
    grid = FineGrid(
        np.empty(count),
        np.empty(count, np.int64),
        size,
        np.empty((len(data.rows), count), np.complex128),
        np.full((data.noise.size, count), 1e-12),
    )
    for n in range(count):
        grid.positions[n] = (n - side) * antennas / size
        grid.bins[n] = (n - side) % size
    live_share = data.live.sum() / antennas
    for c in range(data.noise.size):
        for r in range(data.first_row[c], data.first_row[c + 1]):
            beam = fft(data.pilots[r], size)
            for n in range(count):
                grid.beams[r, n] = beam[grid.bins[n]] * (1 / np.sqrt(antennas))
                grid.energy[c, n] += squared(grid.beams[r, n]) * live_share
    return grid


@inner_loop
def grid_around(grid: FineGrid, position: float, cells: float) -> range:
    """Return the grid points that lie within so many cells of a position."""
    pitch = grid.positions[1] - grid.positions[0] if grid.positions.size > 1 else 1.0
    first = max(np.ceil((position - cells - grid.positions[0]) / pitch), 0.0)
    last = min((position + cells - grid.positions[0]) / pitch + 1, grid.positions.size)
    return range(int(first), int(last))


@subroutine
def matched_power(data: Measurements, grid: FineGrid, rows: np.ndarray) -> np.ndarray:
    """Return (C, N): the energy of `rows` that one more scatterer at each point would explain."""
    power = np.empty(grid.energy.shape)
    for c in range(data.noise.size):
        matched = np.zeros(grid.bins.size, np.complex128)
        for r in range(data.first_row[c], data.first_row[c + 1]):
            spectrum = fft(rows[r], grid.size)
            for n in range(matched.size):
                matched[n] += grid.beams[r, n].conjugate() * spectrum[grid.bins[n]]
        for n in range(matched.size):
            power[c, n] = squared(matched[n]) / (data.live.size * grid.energy[c, n])
    return power
