"""Matched filters for every direction at once, on a grid several times finer than a cell."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.compiled.simd import butterflies
from jpotdce.inference.measurements import Measurements, squared


class FineGrid(NamedTuple):
    positions: np.ndarray  # (N,): rising, in cells
    bins: np.ndarray  # (N,): where each lies in the FFT
    twiddles: np.ndarray
    beams: np.ndarray  # (R, N)
    energy: np.ndarray  # (C, N): squared norm of each measurement-matrix column


@subroutine
def twiddles_for(least_size: int) -> np.ndarray:
    """Return the table for `fft` at the first power of two that is at least `least_size`."""
    half = 1
    while 2 * half < least_size:
        half *= 2
    table = np.empty(half, np.complex128)
    for n in range(half):
        table[n] = complex(np.cos(np.pi * n / half), np.sin(np.pi * n / half))
    return table


@subroutine
def fft(values: np.ndarray, twiddles: np.ndarray) -> np.ndarray:
    """Return `sum(values[m] exp(+2j pi m n / N))`, zero-padded. Numba cannot call NumPy's FFT."""
    size, span = 2 * twiddles.size, 1
    source, target = np.zeros(size, np.complex128), np.empty(size, np.complex128)
    while span < 4 and 2 * span * values.size <= size:  # these stages would only add padding
        span *= 2
    for m in range(values.size):
        term = values[m]
        for n in range(span):
            source[m * span + n] = term
            term *= twiddles[min(m, twiddles.size - 1)]
    return target if _stages(source, target, twiddles, span) % 2 else source


@inner_loop
def _stages(source: np.ndarray, target: np.ndarray, twiddles: np.ndarray, span: int) -> int:
    """Run Stockham's stages, which swap the two buffers and need no bit reversal. Count them."""
    half, count = twiddles.size, 0
    while span <= half:
        for base in range(0, half, span):
            low, high = source[base : base + span], source[base + half :]
            butterflies(low, high, twiddles[base], target[2 * base :], target[2 * base + span :])
        source, target, span, count = target, source, 2 * span, count + 1
    return count


@subroutine
def fine_grid(data: Measurements) -> FineGrid:
    antennas = data.live.size
    twiddles = twiddles_for(max(4 * antennas, 64))
    size = 2 * twiddles.size
    side = int(data.reach * size / antennas)
    count = min(2 * side + 1, size)
    grid = FineGrid(
        np.empty(count),
        np.empty(count, np.int64),
        twiddles,
        np.empty((len(data.rows), count), np.complex128),
        np.full((data.noise.size, count), 1e-12),
    )
    for n in range(count):
        grid.positions[n] = (n - side) * antennas / size
        grid.bins[n] = (n - side) % size
    live_share = data.live.sum() / antennas
    for c in range(data.noise.size):
        for r in range(data.first_row[c], data.first_row[c + 1]):
            beam = fft(data.pilots[r], twiddles)
            for n in range(count):
                grid.beams[r, n] = beam[grid.bins[n]] * (1 / np.sqrt(antennas))
                grid.energy[c, n] += squared(grid.beams[r, n]) * live_share
    return grid


@subroutine
def matched_power(data: Measurements, grid: FineGrid, rows: np.ndarray) -> np.ndarray:
    """Return (C, N): the energy of `rows` that one more scatterer at each point would explain."""
    power = np.empty(grid.energy.shape)
    for c in range(data.noise.size):
        matched = np.zeros(grid.bins.size, np.complex128)
        for r in range(data.first_row[c], data.first_row[c + 1]):
            heard = fft(rows[r], grid.twiddles)
            for n in range(matched.size):
                matched[n] += grid.beams[r, n].conjugate() * heard[grid.bins[n]]
        for n in range(matched.size):
            power[c, n] = squared(matched[n]) / (data.live.size * grid.energy[c, n])
    return power
