"""Grating lobes: where bunched pilots or a band with gaps make other places fit almost as well."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jpotdce.inference.wideband.echo.axis import FRINGE_CELLS, Axis, phasors
from jpotdce.inference.wideband.echo.points import DELAY, RATE
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.powers import power

# Each lobe is tried at these offsets, since the likelihood's own peak may lie a little aside.
_NUDGES_CELLS = np.linspace(-0.06, 0.06, 7)
# The prior odds of a speed beyond the first lobe: radars are built for the speeds that they meet.
ALIASED = 0.005
# A lobe that is less likely than this does not widen the error bars.
_LEAST_LOBE_PROBABILITY = 0.03


class Lobes(NamedTuple):
    """Which grating lobe each scatterer is on, and the variance that the others add."""

    best: np.ndarray  # (K, 3): the shift to each scatterer's likeliest lobe, in cells
    spread: np.ndarray  # (K, 3): the mean square shift, over the posterior of the lobes


def grating_lobes(fit: Fit) -> Lobes:
    """Find each scatterer's likeliest grating lobe in delay and in rate.

    A lobe's log-likelihood is the energy that an echo would explain there, over the noise.
    """
    cube, count = fit.cube, fit.scatterers.total
    lobes = Lobes(np.zeros((count, 3)), np.zeros((count, 3)))
    for column in (DELAY, RATE):
        axis = cube.axes[column]
        if not axis.grating_lobes.size or not count:
            continue
        shifts = np.r_[0, axis.grating_lobes]
        filters = _filters(axis)
        energies = np.sum([power(filters[:, at] @ each) for at, each in _series(fit, column)], 0)
        energies = energies.reshape(shifts.size, _NUDGES_CELLS.size, count).max(axis=1)
        middle = axis.lowest + axis.span / 2
        places = axis.wrapped(fit.scatterers.places[:, column] + shifts[:, None] - middle) + middle
        intervals = np.abs(places) / np.abs(shifts[1:]).min()
        prior = -np.log1p(intervals**2)
        if column == RATE and np.abs(shifts[1:]).min() > FRINGE_CELLS:
            prior += np.log(ALIASED) * np.minimum(2 * intervals, 1) ** 4
        chances, apart = special.softmax(energies + prior, axis=0), places - places[0]
        lobes.best[:, column] = apart[chances.argmax(axis=0), np.arange(count)]
        lobes.spread[:, column] = np.sum(
            apart**2 * chances * (chances > _LEAST_LOBE_PROBABILITY), axis=0
        )
    return lobes


@lru_cache(4)
def _filters(axis: Axis) -> np.ndarray:
    """Return a matched filter a row: for each nudge of the main lobe, and of each grating lobe."""
    shifts = np.add.outer(np.r_[0, axis.grating_lobes], _NUDGES_CELLS).ravel()
    return phasors(np.outer(-shifts, axis.positions)).astype(complex)


def _series(fit: Fit, column: int) -> list[tuple[slice, np.ndarray]]:
    """Return each stage's rows of one axis, and each echo plus the residual along them.

    Both are matched to the echo along the other two axes, and scaled to an SNR of one for noise.
    """
    echoes, stages = fit.echoes, []
    for s, stage in enumerate(fit.cube.stages):
        space, energies = echoes.over_space[stage.rows], fit.energies[:, s]
        if column == RATE:
            rows, shares = stage.rows, power(space).sum(axis=1)
            left = np.sum(space.conj() * (fit.weighted[rows] @ echoes.over_band[s].conj()), axis=1)
        else:
            rows, shares = slice(None), np.ones(echoes.over_band[s].shape)
            left = np.tensordot(fit.weighted[stage.rows], space.conj(), ((0, 1), (0, 1)))
            left *= echoes.over_band[s].conj()
        own = fit.scatterers.gains[:, s] * energies * shares / (shares.sum(axis=0) + 1e-30)
        stages.append((rows, (own + left) / np.sqrt(energies)))
    return stages
