"""How far a real echo is bound to differ from the model's, which holds it in one place.

Between the stages a moving target changes its range and angle by a part of a cell. And a wave takes
time to cross the array, so its angle leans across the band (beam squint). Each adds a little of the
echo's own slope, whose sidelobes must not pass for targets.
"""

import numpy as np

from jpotdce.inference.wideband.cube import Cube, wrapped
from jpotdce.inference.wideband.fit import Fit
from jpotdce.inference.wideband.scatterers import ANGLE, DELAY, RATE
from jpotdce.model.array import LIGHT_M_PER_S

# A target may cross the line of sight as fast as it moves along it, and at least at a walk.
_WALK_M_PER_S = 1.5
# A shift of one cell adds a slope with this share of the echo's energy, to first order.
_SLOPE_SHARE = np.pi**2 / 3
# Beyond this shift, in cells, a target is better taken for two.
_LONGEST_SHIFT = 0.25
# The bounds below are of one cause at a time, and causes add.
_MARGIN = 2.0


def smear_at(fit: Fit, places: np.ndarray) -> np.ndarray:
    """Return the SNR that the fitted echoes' smear may have at (N, 3) places."""
    cube, known = fit.cube, fit.scatterers.places[:, :3]
    if not cube.wavelengths_per_s:
        return np.zeros(len(places))
    apart = np.abs(wrapped(places[:, None] - known, cube.periods)).transpose(2, 0, 1) + 1e-9
    echo, slope = np.minimum((np.pi * apart) ** -2, 1), np.minimum(3 * (np.pi * apart) ** -2, 0.6)
    across, along = _shifts(cube, known)
    lean = _lean(cube, known)
    # A pilot may leave from either end of the array, which changes the delay by as much.
    in_angle, in_delay = _SLOPE_SHARE * across**2, _SLOPE_SHARE * (along + lean / 2) ** 2
    shares = (
        in_angle * slope[ANGLE] * echo[DELAY]
        + in_delay * echo[ANGLE] * slope[DELAY]
        + _SLOPE_SHARE * lean**2 / 12 * slope[ANGLE] * slope[DELAY]
    )
    if all(stage.steady for stage in cube.stages):
        shares *= echo[RATE]
    return _MARGIN * shares @ fit.snr


def _shifts(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return how far each stage may see a target from its mean angle and delay, in cells."""
    if cube.rate_cell_m_per_s is None:
        return np.zeros((2, len(places)))
    middles = cube.in_stage @ cube.times / cube.in_stage.sum(axis=1) * cube.cell_s
    half_gap_s, range_cell_m = np.ptp(middles) / 2, abs(cube.delay_cell_s) * LIGHT_M_PER_S / 2
    speeds = np.abs(wrapped(places[:, RATE], cube.rate_cells)) * cube.rate_cell_m_per_s
    ranges = np.maximum(cube.delays_s(places[:, DELAY]) * LIGHT_M_PER_S / 2, range_cell_m)
    across = np.maximum(speeds, _WALK_M_PER_S) / ranges * cube.array.aperture_wavelengths
    return np.minimum(np.array([across, speeds / range_cell_m]) * half_gap_s, _LONGEST_SHIFT)


def _lean(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return by how many cells each angle differs between the band's edges."""
    band_over_carrier = 1 / abs(cube.delay_cell_s * 2 * cube.wavelengths_per_s)
    return np.abs(wrapped(places[:, ANGLE], cube.array.antennas)) * band_over_carrier
