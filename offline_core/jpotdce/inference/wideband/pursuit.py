"""Finding a cube's scatterers: search what is left, fit all, reconsider each, drop the idle."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.background import first_background, learn_background
from jpotdce.inference.wideband.cube import Cube, wrapped
from jpotdce.inference.wideband.fit import Fit, Fitter
from jpotdce.inference.wideband.scatterers import RATE, Scatterers
from jpotdce.inference.wideband.search import matched_power, new_scatterers, threshold
from jpotdce.inference.wideband.shapes import reconsider

# A step's time grows with the cube of the number of scatterers.
MOST_SCATTERERS = 96
_MOST_ROUNDS, _MOST_SECOND_THOUGHTS = 10, 2
# Noise peaks that are fitted in a frame. More cost time, and give a hearing to faint scatterers
# that a second stage may vouch for, or that belong in a user's channel. A lone stage needs few.
_CANDIDATES_OF_A_USER, _CANDIDATES_BY_STAGES = 1.5, {1: 0.25, 2: 1.5}
# Scatterers that are nearer than this, in cells, may be one.
_TWIN_CELLS = 0.6
# A round is the last if it finds only a few peaks, all under this many times the threshold, since
# they hide no others; or if it leaves the same scatterers, moved by no more than this.
_FEW, _FAINT, _UNMOVED_CELLS = 4, 2.0, 0.25
# Fits stop when they are within this much energy, in noise powers, of their best.
_ROUGH, _FINE = 3.0, 0.1


class Pursuit(NamedTuple):
    fit: Fit
    spectrum: np.ndarray  # the matched filter in the last round


def pursue(cube: Cube, start: Scatterers) -> Pursuit:
    most = min(MOST_SCATTERERS, max(cube.size // 6, 1))
    candidates = _CANDIDATES_BY_STAGES[len(cube.stages)] if cube.is_radar else _CANDIDATES_OF_A_USER
    fitter = Fitter(cube, first_background(cube))
    fit = _fitted(fitter, start, 0.0) if start.total else None
    for _ in range(_MOST_ROUNDS):
        known, residual = (fit.scatterers, fit.residual) if fit else (start, cube.samples)
        if fit:
            background = learn_background(cube, residual, known.total, 2 * known.total > most)
            fitter = fitter if background == fitter.background else Fitter(cube, background)
        spectrum = matched_power(cube, fitter.background, residual)
        least_snr = threshold(cube, fitter.background, candidates)
        found, snr = new_scatterers(cube, spectrum, fit, least_snr)
        room = min(most - known.total, most // 2 + 1)
        if not found.total or not room:
            break
        fit = _fitted(fitter, known.joined(found.only(np.arange(found.total) < room)), least_snr)
        last_of_them = known.total and found.total <= _FEW and snr.max() < _FAINT * least_snr
        if last_of_them or _same_places(cube, fit.scatterers, known):
            break
    if fit is None or fit.background != fitter.background:
        fit = fitter.solve(fit.scatterers if fit else start)
    fit = _without_twins(fitter, _without_idle(fitter, fit, least_snr), least_snr)
    return Pursuit(fitter.refine(fit, _FINE), spectrum)


def _fitted(fitter: Fitter, scatterers: Scatterers, least_snr: float) -> Fit:
    fit = _without_idle(fitter, fitter.refine(fitter.solve(scatterers), _ROUGH), least_snr)
    for _ in range(_MOST_SECOND_THOUGHTS):
        if (changed := reconsider(fit)) is None:
            break
        only_curved = np.array_equal(changed.places[:, RATE:], fit.scatterers.places[:, RATE:])
        fit = _without_idle(fitter, fitter.refine(fitter.solve(changed), _ROUGH), least_snr)
        if only_curved:
            break
    return fit


def _without_idle(fitter: Fitter, fit: Fit, least_snr: float) -> Fit:
    """Drop those that explain too little. Of two that share an echo, only the weaker goes."""
    while (idle := fit.snr < least_snr).any():
        beside = _distances(fit.cube, fit.scatterers, fit.scatterers) < 1
        rank = np.argsort(np.argsort(fit.snr))
        relieved = (beside & (rank < rank[:, None])).any(axis=1)
        fit = fitter.refine(fitter.solve(fit.scatterers.only(~idle | relieved)), _ROUGH)
    return fit


def _without_twins(fitter: Fitter, fit: Fit, least_snr: float) -> Fit:
    """Drop those that only make up for a close neighbour's being a little out of place."""
    while fit.scatterers.total:
        beside = _distances(fit.cube, fit.scatterers, fit.scatterers) < _TWIN_CELLS
        suspects = np.flatnonzero(beside.sum(axis=1) > 1)
        needed = np.full(len(beside), np.inf)
        needed[suspects] = [fit.snr_if_others_move(k) for k in suspects]
        # Neighbours of neighbours wait too, since they may be what makes one another idle.
        rank = np.argsort(np.argsort(needed))
        idle = (needed < least_snr) & ~(beside @ beside & (rank < rank[:, None])).any(axis=1)
        if not idle.any():
            break
        trial = fitter.refine(fitter.solve(fit.scatterers.only(~idle)), _ROUGH)
        if fit.explained - trial.explained > 2 * least_snr * idle.sum():
            break
        fit = trial
    return fit


def _same_places(cube: Cube, these: Scatterers, those: Scatterers) -> bool:
    if these.total != those.total:
        return False
    return bool(np.all(_distances(cube, these, those).diagonal() < _UNMOVED_CELLS))


def _distances(cube: Cube, these: Scatterers, those: Scatterers) -> np.ndarray:
    apart = wrapped(these.places[:, None, :3] - those.places[:, :3], cube.periods)
    return np.linalg.norm(apart, axis=2)
