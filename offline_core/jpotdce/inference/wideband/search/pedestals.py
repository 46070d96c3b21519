"""Telling targets from what a stronger echo's misfit leaves beside it.

An echo that the model describes imperfectly stands on a *pedestal*: a raised level around it. A
cell-averaging CFAR measures that level in small windows about each weaker scatterer. They have few
cells, so the level is given a prior and integrated out.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import DELAY, RATE
from jpotdce.inference.wideband.search.cfar import Spectrum

# Half-widths in cells of angle, delay and rate: a line along each, and two narrow patches.
_WINDOWS = np.array([[8, 0, 0], [0, 4, 0], [0, 0, 4], [4, 1, 0], [4, 0, 1]])
# Receivers may be wrong by any amount, so a pedestal may be as high as its echo at any angle. Past
# the main lobe in delay or in rate it is at most this share of that, out to this many cells.
_MAIN_LOBE_CELLS, _SKIRT, _SKIRT_CELLS = 1.25, 0.02, 5.0
# Within the main lobe nothing can be measured, and an echo's misfit may be this share of it for
# each axis along which it lies aside.
_IN_MAIN_LOBE, _ON_LINE_CELLS = 0.05, 0.25
# Each scatterer that is fitted in a window uses up this many of its cells. Smaller ones are mute.
_FITTED_CELLS, _SMALLEST_WINDOW = 1.5, 4
# How often a pedestal may pass its highest peak for a target.
_FALSE_PER_PEDESTAL = 0.01
_PEDESTAL_NEPERS, _MOST_RAISED = 12.0, 0.7
# One that is less likely than this is no reason to doubt a peak more than noise is.
_PLAUSIBLE = 0.2
_LOWEST, _STEPS = 2.0, np.linspace(0, 1, 24)[:, None, None]
# In a window of at least so many cells, a peak under this many times what their mean has
# over the usual is not even fitted.
_WIDE_WINDOW, _PEAK_OVER_MEAN, _USUAL_LEVEL = 7, 10.0, 1.3
# A peak that has this share of the echo always is: it may be what an unresolved pair leaves.
_HIGHEST_PASSED = 0.01
_SIGMAS = 3.5


class Verdict(NamedTuple):
    false: np.ndarray  # (K,): whether each is no more than a stronger one's pedestal
    levels: np.ndarray  # (K, 3): what is left along each axis through each; one if only noise


def stand_out(
    spectrum: Spectrum, peaks: np.ndarray, known: np.ndarray, snr: np.ndarray
) -> np.ndarray:
    """Return which peaks of the spectrum may be more than the pedestals of `known` scatterers.

    This only saves fitting such peaks by the dozen; `judge` weighs those that get through.
    """
    cube = spectrum.cube
    ceilings = _HIGHEST_PASSED * np.max(
        _envelope(_apart(cube, peaks, known), 1.0) * snr, axis=1, initial=0
    )
    if not ceilings.any():
        return np.ones(len(peaks), bool)
    offsets, marks = _windows(cube)
    cells, counts = spectrum.around(peaks, offsets), marks.sum(axis=1)
    top, wide = cells[:, 0], (counts >= _WIDE_WINDOW) & ~(cube.ridged & (_WINDOWS[:, RATE] > 0))
    levels = (cells @ marks[wide].T - top[:, None]) / (counts[wide] - 1) - _USUAL_LEVEL
    return top > np.minimum(_PEAK_OVER_MEAN * levels.max(axis=1, initial=0), ceilings)


def judge(
    spectrum: Spectrum, places: np.ndarray, snr: np.ndarray, whitened: np.ndarray, false: np.ndarray
) -> Verdict:
    """Those already known to be `false` count as clutter, and so do those that prove to be.

    `whitened` is each one's SNR with its own misfit in the background, if that is less.
    """
    cube, stages = spectrum.cube, len(spectrum.cube.stages)
    apart, stronger = _apart(cube, places, places), snr > snr[:, None]
    shares = _IN_MAIN_LOBE ** np.maximum(np.sum(apart > _ON_LINE_CELLS, axis=0), 1)
    shares *= stronger & np.all(apart < _MAIN_LOBE_CELLS, axis=0)
    false = false | (snr < np.max(shares * whitened, axis=1, initial=0))

    offsets, marks = _windows(cube)
    cells, left = marks.sum(axis=1, keepdims=True), marks @ spectrum.around(places, offsets).T
    beyond = np.abs(cube.apart(places, places)) - _WINDOWS[:, :, None, None]
    inside = np.prod(np.sinc(np.clip(beyond, 0, 1)) ** 2, axis=1) - np.eye(snr.size)
    ceilings = np.max(_envelope(apart, _SKIRT) * stronger * snr, axis=1, initial=0) / stages
    while True:
        energies = left + inside @ (np.minimum(snr, whitened) * false) / stages
        dofs = np.maximum(cells - _FITTED_CELLS * (1 + inside @ ~false), 0)
        chances = cells * _chance_in_pedestal(snr / stages, energies, dofs, ceilings)
        more = np.sum(chances * (cells >= _SMALLEST_WINDOW), axis=0) > _FALSE_PER_PEDESTAL
        if not np.any(more & ~false):
            break
        false = false | more
    energies, dofs = energies[:3].T, np.maximum(dofs[:3].T, 0.5)
    return Verdict(false, np.where(energies > dofs + _SIGMAS * np.sqrt(dofs), energies / dofs, 1))


def _windows(cube: Cube) -> tuple[np.ndarray, np.ndarray]:
    """Return the (N, 3) cells of all windows, the middle first, and which are in each window."""
    return _windows_within(*cube.spans.tolist())


@lru_cache(8)
def _windows_within(*spans: int) -> tuple[np.ndarray, np.ndarray]:
    halves = np.minimum(_WINDOWS.max(axis=0), np.array(spans) // 2)
    steps = (
        np.arange(min(2 * half + 1, span)) - half for half, span in zip(halves, spans, strict=True)
    )
    offsets = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 3)
    offsets = offsets[np.argsort(np.abs(offsets).sum(axis=1))]
    marks = np.all(np.abs(offsets) <= _WINDOWS[:, None], axis=2)
    return offsets[marks.any(axis=0)], marks[:, marks.any(axis=0)].astype(float)


def _apart(cube: Cube, places: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return the distances to each source or its nearest grating lobe, where its pedestal repeats.

    If G pilots take turns, the transmitters' errors also repeat it at G evenly spaced rates; if
    they change in any other way, at every rate.
    """
    apart = cube.apart(places, sources)
    for column in (DELAY, RATE):
        if (lobes := cube.axes[column].grating_lobes).size:
            apart[column] = np.abs(apart[column, :, :, None] - np.r_[0, lobes]).min(axis=2)
    if cube.turns > 1 or cube.ridged:
        spacing = cube.times.span / (len(cube.pilots) if cube.ridged else cube.turns)
        apart[RATE] = (apart[RATE] + spacing / 2) % spacing - spacing / 2
    return np.abs(apart)


def _envelope(apart: np.ndarray, skirt: float) -> np.ndarray:
    """Return the highest share of an echo that a cell of its pedestal may have."""
    aside = apart[[DELAY, RATE]]
    return np.where(aside < _MAIN_LOBE_CELLS, 1, skirt * (aside < _SKIRT_CELLS)).prod(axis=0)


def _chance_in_pedestal(
    snr: np.ndarray, energy: np.ndarray, dof: np.ndarray, ceiling: np.ndarray
) -> np.ndarray:
    """Return the mean of `exp(-snr / level)` over the posterior of a raised level.

    Its likelihood is `level^-dof exp(-energy / level)`. Its prior is log-uniform over
    `_PEDESTAL_NEPERS` under the `ceiling`, and what lies near the noise counts as the noise.
    """
    nepers = np.log(np.maximum(ceiling / _LOWEST, 1))
    levels, energy = _LOWEST * np.exp(nepers * _STEPS), np.where(dof > 0, energy, 0)
    raised = np.minimum(nepers / _PEDESTAL_NEPERS, _MOST_RAISED)
    evidence = -dof * np.log(levels) - energy / levels
    most = np.maximum(evidence.max(axis=0), -energy)
    weights = raised / len(_STEPS) * np.exp(evidence - most)
    total = weights.sum(axis=0) + (1 - raised) * np.exp(-energy - most) + 1e-300
    plausible = weights.sum(axis=0) > _PLAUSIBLE * total
    return plausible * np.sum(weights * np.exp(-snr / levels), axis=0) / total
