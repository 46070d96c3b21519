"""A look: the part of a scan that concerns one bank, in the form that compiled steps read."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import subroutine
from jpotdce.model.prior import TARGET
from jpotdce.tracking.scan import PLACE, USER, VARIANCE, Scan
from jpotdce.tracking.state import ALIAS, RATE, STATES, record_type

# A row of `Scan.table`.
DETECTION = record_type(
    user=float, probability=float, snr=float, power=float, place=(3,), variance=(3,)
)


class Look(NamedTuple):
    """A measurement always has three entries. Beyond `axes` it is zero, with a variance of one.

    Attributes:
        detections: (J,) of `DETECTION`.
        projection: (3, 5), H: it gives the angle, the range, and the range rate less its alias.
        cells: (3,), the resolution on each axis, the first in sin(angle).
        period: after which range rates alias; zero if they are not measured.
        time_s, axes, threshold, beam, spacing_wavelengths: as in `Scan`.
    """

    detections: np.ndarray
    projection: np.ndarray
    cells: np.ndarray
    period: float
    time_s: float
    axes: int
    threshold: float
    beam: np.ndarray
    spacing_wavelengths: float


def at_targets(scan: Scan) -> Look:
    cells = [scan.angle_cell, scan.range_cell_m, scan.rate_cell_m_per_s][: scan.axes]
    return _look(scan, scan.table[:, USER] == TARGET, cells, scan.beam)


def at_paths(scan: Scan) -> Look:
    """A path goes one way, so its cell is twice as long, and no pilot of ours lights it."""
    cells = [scan.angle_cell, 2 * scan.range_cell_m][: scan.axes]
    return _look(scan, scan.table[:, USER] != TARGET, cells, np.ones(1))


def _look(scan: Scan, rows: np.ndarray, measured_cells: list[float], beam: np.ndarray) -> Look:
    """A detection that states no error is taken to lie anywhere in its cell."""
    axes = len(measured_cells)
    table = np.ascontiguousarray(scan.table[rows], float)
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
        np.array(beam, float),
        float(scan.spacing_wavelengths),
    )


@cache
def _projection(axes: int) -> np.ndarray:
    projection = np.eye(3, STATES)
    projection[RATE, ALIAS], projection[axes:] = -1, 0
    return projection


@subroutine
def light(look: Look, angle: float) -> float:
    """Return the pilots' gain toward an angle in radians."""
    points = len(look.beam)
    return look.beam[int(np.rint(math.sin(angle) * look.spacing_wavelengths * points)) % points]


@subroutine
def folded(offset: float, axis: int, period: float) -> float:
    """Return a difference of two places, which in range rate is taken within one period."""
    return offset - period * np.rint(offset / period) if axis == RATE and period > 0 else offset
