"""A look: the part of a scan that concerns one bank."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from jpotdce.model.prior import TARGET
from jpotdce.tracking.scan import PLACE, PROBABILITY, USER, VARIANCE, Scan
from jpotdce.tracking.state import ALIAS, RATE, STATES, record_type

# A row of `Scan.table`, and the pilots' gain toward it.
DETECTION = record_type(
    user=float, probability=float, snr=float, power=float, place=(3,), variance=(3,), light=float
)


# The pilots' gain toward angles in radians.
Light = Callable[[np.ndarray], np.ndarray]


class Look(NamedTuple):
    """A measurement always has three entries. Beyond `axes` it is zero, with a variance of one.

    Attributes:
        detections: (J,) of `DETECTION`.
        projection: (3, 5), H: it gives the angle, the range, and the range rate less its alias.
        cells: (3,), the resolution on each axis, the first in sin(angle).
        period: after which range rates alias; zero if they are not measured.
        time_s, axes, threshold, light: as in `Scan`.
    """

    detections: np.ndarray
    projection: np.ndarray
    cells: np.ndarray
    period: float
    time_s: float
    axes: int
    threshold: float
    light: Light


def at_targets(scan: Scan) -> Look:
    cells = [scan.angle_cell, scan.range_cell_m, scan.rate_cell_m_per_s][: scan.axes]
    return _look(scan, scan.table[:, USER] == TARGET, cells, scan.light)


def at_paths(scan: Scan) -> Look:
    """A path goes one way, so its cell is twice as long, and no pilot of ours lights it."""
    cells = [scan.angle_cell, 2 * scan.range_cell_m][: scan.axes]
    return _look(scan, scan.table[:, USER] != TARGET, cells, np.ones_like)


def _look(scan: Scan, rows: np.ndarray, measured_cells: list[float], light: Light) -> Look:
    """A detection that states no error is taken to lie anywhere in its cell."""
    axes = len(measured_cells)
    chosen = scan.table[rows & (scan.table[:, PROBABILITY] > 0)]
    table = np.empty((len(chosen), chosen.shape[1] + 1))
    table[:, :-1], table[:, -1] = chosen, light(chosen[:, PLACE.start])
    cells = np.array(measured_cells + [1.0] * (3 - axes))
    places, variances = table[:, PLACE], table[:, VARIANCE]
    np.copyto(variances, cells**2 / 12, where=variances <= 0)
    places[:, axes:], variances[:, axes:] = 0, 1
    return Look(
        table.ravel().view(DETECTION),
        _projection(axes),
        cells,
        float(scan.rate_period_m_per_s) if axes > RATE else 0.0,
        float(scan.time_s),
        axes,
        float(scan.threshold),
        light,
    )


@cache
def _projection(axes: int) -> np.ndarray:
    projection = np.eye(3, STATES)
    projection[RATE, ALIAS], projection[axes:] = -1, 0
    return projection
