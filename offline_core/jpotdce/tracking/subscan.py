"""A subscan: the detections of one scan that concern one bank, the targets' or the paths'."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from jpotdce.model.columns import record_type
from jpotdce.model.prior import TARGET
from jpotdce.tracking.scan import DETECTION_TABLE, PLACE, PROBABILITY, USER, VARIANCE, DetectionScan
from jpotdce.tracking.state import ALIAS, RATE, STATES

# A row of `DetectionScan.table`, and the pilots' gain toward it.
DETECTION = record_type(**DETECTION_TABLE.kinds, illumination=float)


# The pilots' gain toward angles in radians.
Illumination = Callable[[np.ndarray], np.ndarray]


class Subscan(NamedTuple):
    """One bank's detections, with the measurement model z = H x + noise.

    A measurement always has three entries. Beyond `axes` it is zero, with a variance of one.

    Attributes:
        detections: (J,) of `DETECTION`.
        projection: (3, 5), H: it gives the angle, the range, and the range rate less its alias.
        cells: (3,), the resolution on each axis, the first in sin(angle).
        period: after which range rates alias; zero if they are not measured.
        time_s, axes, threshold, illumination: as in `DetectionScan`.
    """

    detections: np.ndarray
    projection: np.ndarray
    cells: np.ndarray
    period: float
    time_s: float
    axes: int
    threshold: float
    illumination: Illumination


def of_targets(scan: DetectionScan) -> Subscan:
    """Return the subscan of the radar's targets."""
    cells = [scan.angle_cell, scan.range_cell_m, scan.rate_cell_m_per_s][: scan.axes]
    return _subscan(scan, scan.table[:, USER] == TARGET, cells, scan.illumination)


def of_paths(scan: DetectionScan) -> Subscan:
    """Return the subscan of the users' paths.

    A path goes one way, so its range cell is twice as long, and our pilots do not illuminate it.
    """
    cells = [scan.angle_cell, 2 * scan.range_cell_m][: scan.axes]
    return _subscan(scan, scan.table[:, USER] != TARGET, cells, np.ones_like)


def _subscan(
    scan: DetectionScan, rows: np.ndarray, measured_cells: list[float], illumination: Illumination
) -> Subscan:
    """Return the subscan of the rows that a mask picks.

    A detection that states no error is uniform over its resolution cell, with variance cell^2 / 12.
    """
    axes = len(measured_cells)
    chosen = scan.table[rows & (scan.table[:, PROBABILITY] > 0)]
    table = np.empty((len(chosen), chosen.shape[1] + 1))
    table[:, :-1], table[:, -1] = chosen, illumination(chosen[:, PLACE.start])
    cells = np.array(measured_cells + [1.0] * (3 - axes))
    places, variances = table[:, PLACE], table[:, VARIANCE]
    np.copyto(variances, cells**2 / 12, where=variances <= 0)
    places[:, axes:], variances[:, axes:] = 0, 1
    return Subscan(
        table.ravel().view(DETECTION),
        _projection(axes),
        cells,
        float(scan.rate_period_m_per_s) if axes > RATE else 0.0,
        float(scan.time_s),
        axes,
        float(scan.threshold),
        illumination,
    )


@cache
def _projection(axes: int) -> np.ndarray:
    """Return H, whose rows beyond the measured `axes` are zero."""
    projection = np.eye(3, STATES)
    projection[RATE, ALIAS], projection[axes:] = -1, 0
    return projection
