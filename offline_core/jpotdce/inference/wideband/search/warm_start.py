"""Carrying scatterers and the receivers' response from one fit to the next, in physical units."""

from dataclasses import replace

import numpy as np

from jpotdce.inference.wideband.background.outliers import NOISE_FLOOR
from jpotdce.inference.wideband.echo.axis import phasors
from jpotdce.inference.wideband.echo.cube import Cube, Response
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE, WALK, geometry, spreads
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.model.warm_start import PLACE, SECOND_ORDER, SNR, USER
from jpotdce.powers import power

# Scatterers within this many cells on every axis all but coincide.
_COINCIDING_CELLS = 0.25
# A start may come over the network, so it is cut to what a frame could have given. Places must be
# under this, in metres or metres a second.
_FARTHEST = 1e9
# A rate is wrapped if it lies more than so many periods out.
_MOST_ALIASES = 4
# A second-order column is cut to so many standard deviations of its prior.
_MOST_DEVIATIONS = 4.0
# A response has a mean power of one. One that is off by more than this factor is not believed.
_RESPONSE_POWER_RANGE = 10


def table_of(fit: Fit, rows: np.ndarray, rates: np.ndarray, user: int) -> np.ndarray:
    """Return some of a fit's scatterers as `WarmStart.scatterers`.

    `rates`, in cells, say which alias each is on. One that all but coincides with a stronger one is
    left out: it stood in for that one's shape, which the next frame will not have.
    """
    cube, places = fit.cube, fit.scatterers.places.copy()
    close = np.abs(cube.apart(places, places)).max(axis=0, initial=0) < _COINCIDING_CELLS
    rows = rows & ~np.any(close & rows & (fit.lone_snr > fit.lone_snr[:, None]), axis=1)
    places[:, RATE] = rates - cube.times.wrapped(rates - places[:, RATE])
    beyond_geometry = (places - geometry(cube, places))[:, WALK:]
    columns = np.full(len(places), user), fit.white_snr, places[:, :3] * cube.cell, beyond_geometry
    return np.column_stack(columns)[rows]


def scatterers_of(cube: Cube, table: np.ndarray, user: int) -> Scatterers:
    """Return one user's rows of such a table, or the targets', in this cube's cells."""
    table = table[(table[:, USER] == user) & (np.abs(table[:, PLACE]) < _FARTHEST).all(axis=1)]
    places = table[:, PLACE] * np.divide(1, cube.cell, out=np.zeros(3), where=cube.cell > 0)
    middle = np.array([0, cube.band.lowest + cube.band.span / 2])
    for column in (ANGLE, DELAY):  # what has left by one end of an axis comes in at the other
        places[:, column] = cube.axes[column].wrapped(places[:, column] - middle[column])
    places[:, :RATE] += middle
    beyond = np.abs(places[:, RATE]) > _MOST_ALIASES * cube.times.span
    places[beyond, RATE] = cube.times.wrapped(places[beyond, RATE])
    start = Scatterers.at(cube, places, table[:, SNR].clip(0, cube.size / NOISE_FLOOR))
    limits = _MOST_DEVIATIONS * spreads(cube, start.centres)[:, WALK:]
    start.places[:, WALK:] = start.centres[:, WALK:] + table[:, SECOND_ORDER].clip(-limits, limits)
    return start.constrained(cube)


def response_of(cube: Cube) -> np.ndarray:
    """Return `WarmStart.response`, without a slope in phase.

    The echoes cannot tell such a slope from their own angles and delays, so it would drift.
    """
    if cube.response.is_flat:
        return np.zeros(0, complex)
    parts = []
    for values, axis, kept in zip(cube.response, cube.axes, cube.kept[1:], strict=False):
        x, weights = axis.positions, np.abs(values)
        x = x - np.average(x, weights=weights)
        slope = x @ (values * values.mean().conj()).imag / (x**2 @ weights + 1e-30)
        parts.append(np.ones(kept.size, complex))
        parts[-1][kept] = values * phasors(slope * x / (2 * np.pi))
    return np.concatenate(parts)


def with_response(cube: Cube, response: np.ndarray) -> Cube:
    """Return the cube with a `WarmStart.response`, if that is of its antennas and subcarriers."""
    _, antennas, tones = cube.kept
    if response.size != antennas.size + tones.size:
        return cube
    parts = response[: antennas.size][antennas], response[antennas.size :][tones]
    if not all(
        1 / _RESPONSE_POWER_RANGE < power(each).mean() < _RESPONSE_POWER_RANGE for each in parts
    ):
        return cube
    return replace(cube, response=Response(*(each.astype(np.complex64) for each in parts)))
