"""A point is one scatterer's row of numbers. It has an *effect* if that column is not zero.

Without effects it is the paper's scatterer: far away, and the same for every pilot.
"""

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.inference.measurements import squared

POSITION = 0  # in cells, as seen from the array's middle
CURVATURE = 1  # radians by which the wavefront would lag at the array's ends, at broadside
DOPPLER = 2  # radians by which its echo's phase advances from Stage 1 to Stage 2
FADING = 3  # variance of the part of its echo that is new with each pilot
TX_ERROR = 4  # the same, where errors of the transmit chains are the cause
COLUMNS = 5
# The columns before this one are fitted by Gauss-Newton.
FITTED = FADING

# Bounds a fit's time, which grows with the cube of its points.
MAX_POINTS = 192

# (K, COLUMNS) points, and the (C, K) flags that say which channels see each.
Points = tuple[np.ndarray, np.ndarray]


@inner_loop
def copy_row(source: np.ndarray, target: np.ndarray) -> None:
    """Copy one vector into another. A loop compiles far sooner than a slice assignment."""
    for n in range(source.size):
        target[n] = source[n]


@inner_loop
def confine(position: float, reach: float, antennas: int) -> float:
    """Bring a position into view: around the circle if the array sees all of it."""
    if 2 * reach >= antennas:
        return position - antennas * np.floor(position / antennas + 0.5)
    return min(max(position, -reach), reach)


@inner_loop
def cell_of(position: float, reach: float, cells: int) -> int:
    """Return which of so many equal cells, across the view, holds a position."""
    return min(max(int((position + reach) * cells / (2 * reach)), 0), cells - 1)


@inner_loop
def count_set(flags: np.ndarray) -> int:
    count = 0
    for flag in flags:
        count += flag
    return count


@inner_loop
def snr_of(amplitudes: np.ndarray, noise: np.ndarray) -> float:
    """Return a point's SNR, summed over the rows."""
    snr = 0.0
    for r in range(noise.size):
        snr += squared(amplitudes[r]) / noise[r]
    return snr


@subroutine
def with_room(points: np.ndarray, active: np.ndarray, size: int) -> Points:
    """Copy points and their flags into tables of `size` points."""
    copied, flags = np.zeros((size, COLUMNS)), np.zeros((len(active), size), np.bool_)
    for k in range(len(points)):
        copy_row(points[k], copied[k])
        for c in range(len(active)):
            flags[c, k] = active[c, k]
    return copied, flags


@subroutine
def tidied(points: np.ndarray, active: np.ndarray, reach: float, antennas: int) -> Points:
    """Return the points that some channel sees, in view and in rising order."""
    positions, count = np.full(len(points), np.inf), 0
    for k in range(len(points)):
        if count_set(active[:, k]):
            positions[k], count = confine(points[k, POSITION], reach, antennas), count + 1
    rising, flags = np.zeros((count, COLUMNS)), np.zeros((len(active), count), np.bool_)
    for k in range(len(points)):
        if positions[k] < np.inf:
            rank = 0
            for j in range(len(points)):
                rank += positions[j] < positions[k] or (positions[j] == positions[k] and j < k)
            copy_row(points[k], rising[rank])
            rising[rank, POSITION] = positions[k]
            for c in range(len(active)):
                flags[c, rank] = active[c, k]
    return rising, flags
