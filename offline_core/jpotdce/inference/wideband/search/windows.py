"""A CFAR's reference windows: the matched filter's mean power in boxes around each place.

A window is trimmed of its highest range-Doppler cells, so that a target or two in it do not raise
it (Gandhi and Kassam, "Analysis of CFAR processors in nonhomogeneous background", IEEE Trans. AES
24(4), 1988).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jpotdce.inference.wideband.echo.axis import REFERENCE_CELLS, phasors
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.echoes import Echoes
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE
from jpotdce.inference.wideband.search.loops import window_sums
from jpotdce.powers import power

# Each window's first and last cell in angle, delay and rate, from the place under test; and the
# share of its range-Doppler cells that is kept.
_WINDOWS = [
    # A stronger echo's pedestal: a line along each axis, and two narrow patches.
    ((-8, 8), (0, 0), (0, 0), 1.0),
    ((0, 0), (-4, 4), (0, 0), 1.0),
    ((0, 0), (0, 0), (-4, 4), 1.0),
    ((-4, 4), (-1, 1), (0, 0), 1.0),
    ((-4, 4), (0, 0), (-1, 1), 1.0),
    # Clutter at all angles: nearer and farther, slower and faster, and at this range's other rates.
    ((-8, 8), (-10, 0), (0, 0), 0.75),
    ((-8, 8), (0, 10), (0, 0), 0.75),
    ((-8, 8), (-6, 6), (-3, -1), 0.85),
    ((-8, 8), (-6, 6), (1, 3), 0.85),
    ((-8, 8), (0, 0), (-12, 12), 0.75),
    # Ridges at this angle, over delay or rate.
    ((0, 0), (-12, 12), (0, 0), 0.7),
    ((0, 0), (0, 0), (-12, 12), 0.7),
    # What comes from this angle and about this range at every rate, as a leak's jitter does.
    ((0, 0), (-3, 3), (-8, 8), 0.8),
]
PEDESTAL, CLUTTER = slice(5), slice(5, None)


class Windows(NamedTuple):
    """The W windows, cut to a frame's axes.

    Attributes:
        bounds: (W, 3, 2), as in `_WINDOWS`.
        kept: how many of its range-Doppler cells each keeps.
        cells: how many cells each has in all.
        of_noise: the sum that noise alone gives in each.
    """

    bounds: np.ndarray
    kept: np.ndarray
    cells: np.ndarray
    of_noise: np.ndarray


def windows(cube: Cube) -> Windows:
    """Return the windows that fit a cube's axes."""
    return _windows(len(cube.stages), *cube.spans.tolist())


@lru_cache(8)
def _windows(stages: int, *spans: int) -> Windows:
    """Cut the windows to axes of these `spans`, and work out the sum that noise gives in each."""
    lengths, shares = np.array(spans)[:, None], np.array([each[3] for each in _WINDOWS])
    bounds = np.clip([each[:3] for each in _WINDOWS], -(lengths // 2), (lengths - 1) // 2)
    sizes = bounds[:, :, 1] - bounds[:, :, 0] + 1
    pooled, looks = sizes[:, DELAY] * sizes[:, RATE], sizes[:, ANGLE] * stages
    kept = np.ceil(shares * pooled).astype(np.int64)
    # The mean of the lower part of a gamma distribution, by the incomplete gamma function.
    lower = special.gammainc(looks + 1, special.gammaincinv(looks, kept / pooled))
    return Windows(bounds.astype(np.int64), kept, sizes.prod(axis=1), pooled * looks * lower)


def window_means(
    cube: Cube,
    spectrum: np.ndarray,
    places: np.ndarray,
    unfitted: tuple[Echoes, np.ndarray] | None = None,
) -> np.ndarray:
    """Return (K, W): the mean power in each window around K places, where noise alone gives one.

    The cell under test counts as empty. If the places are peaks that are still in the spectrum,
    `unfitted` has their echoes and SNRs, and their own sidelobes are left out too.
    """
    if not len(places):
        return np.zeros((0, len(_WINDOWS)))
    boxes, centres = windows(cube), cube.grid_points(places)
    own = np.zeros((len(places), 3, 2 * REFERENCE_CELLS + 1), np.float32)
    if unfitted:
        own[:] = _sidelobes(unfitted[0], centres)
        own[:, ANGLE] *= np.sqrt(unfitted[1])[:, None]
    sums, width = np.zeros((len(places), len(_WINDOWS))), own.shape[2]
    scratch = np.empty((3, width), np.int64), np.empty(width**2, np.float32)
    window_sums(spectrum, centres, cube.points, own, boxes.bounds, boxes.kept, sums, *scratch)
    return sums / boxes.of_noise


def _sidelobes(peaks: Echoes, centres: np.ndarray) -> np.ndarray:
    """Return (N, 3, offsets): each peak's ambiguity function along each axis, in amplitude."""
    cube, lines = peaks.cube, []
    offsets = peaks.places[:, :3] - centres / cube.points
    for column, axis in enumerate(cube.axes):
        shares = power(peaks.over_time) if column == RATE else np.ones((axis.positions.size, 1))
        weights = phasors(axis.positions[:, None] * offsets[:, column]) * shares.astype(np.float32)
        lines.append(np.abs(axis.reference_filters @ weights) / (shares.sum(axis=0) + 1e-30))
    return np.transpose(lines, (2, 0, 1))
