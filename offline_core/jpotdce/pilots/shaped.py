"""The real-time designer: a beam shaped to the posterior map of the targets.

Its amplitude follows the probability of a target. Its phase matters as much: the slope of the phase
says which part of the array illuminates an angle. The search chirp illuminates negative angles from
the high elements' end and positive ones from element 0's; this pilot uses the far end for each, so
that the two stages together measure over a longer baseline.
"""

import numpy as np

from jpotdce.compiled.jit import compiled
from jpotdce.compiled.simd import inner
from jpotdce.inference.spectrum import fft, fft_size

# Every direction counts as this much likelier, so that Stage 2 can find what Stage 1 missed.
_FLOOR_PROBABILITY = 0.01
# On a longer array than this, that floor is lowered so that its sum over the cells stays the same.
_FLOOR_ANTENNAS = 64
# From this probability on, a target gets as much power as a certain one.
_CAP_PROBABILITY = 0.25
# The distance of the radiating part from the array's centre. Further out it would be cut off.
_OFFSET_HALF_APERTURES = 0.75
# The beam is shaped on a grid that is finer than its lobes.
_POINTS_PER_CELL = 4


@compiled
def shape_pilots(
    count: int, antennas: int, grid: np.ndarray, probability: np.ndarray
) -> np.ndarray:
    """Return (count, M) unit-power pilots for a `probability` map on `grid`, which is in cells."""
    size = fft_size(_POINTS_PER_CELL * antennas)
    pilots = np.empty((count, antennas), np.complex128)
    for p in range(count):
        offset = (
            _OFFSET_HALF_APERTURES * (antennas - 1) / 2 * (1 - 2 * (p % 2)) * (1 - (p // 2) / count)
        )
        conjugate_beam = np.zeros(size, np.complex128)
        for n in range(-size // 2, size // 2):
            position = n * antennas / size
            if grid[0] - 1 <= position <= grid[-1] + 1:
                chance = probability[min(int(np.searchsorted(grid, position)), grid.size - 1)]
                phase = -2 * np.pi * ((antennas - 1) / 2 * n + offset * abs(n)) / size
                amplitude = np.sqrt(
                    min(
                        chance + _FLOOR_PROBABILITY * min(_FLOOR_ANTENNAS / antennas, 1.0),
                        _CAP_PROBABILITY,
                    )
                )
                conjugate_beam[n] = amplitude * complex(np.cos(phase), np.sin(phase))
        weights = fft(conjugate_beam, size)[:antennas]
        scale = 1 / np.sqrt(inner(weights, weights).real)
        for m in range(antennas):
            pilots[p, m] = weights[m].conjugate() * scale
    return pilots
