"""Finding a cube's scatterers: search what is left, fit all, reconsider each, drop the idle."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.background import learn_background
from jpotdce.inference.wideband.cube import Cube, wrapped
from jpotdce.inference.wideband.fit import Fit, Fitter
from jpotdce.inference.wideband.scatterers import Scatterers
from jpotdce.inference.wideband.search import matched_power, new_scatterers, threshold
from jpotdce.inference.wideband.shapes import reconsider

# A step's time grows with the cube of the number of scatterers.
MOST_SCATTERERS = 64
_MOST_ROUNDS = 10
# Noise peaks that are fitted in a frame. More give faint targets a hearing, and cost time.
_CANDIDATES_PER_FRAME = 1.0
# Fits stop when they are within this much energy, in noise powers, of their best.
_ROUGH, _FINE = 1.0, 0.03


class Pursuit(NamedTuple):
    fit: Fit
    spectrum: np.ndarray  # the matched filter on what the scatterers leave over


def pursue(cube: Cube, start: Scatterers) -> Pursuit:
    most = min(MOST_SCATTERERS, max(cube.size // 6, 1))
    fitter = Fitter(cube, learn_background(cube, cube.samples, 0, crowded=False))
    fit, stalled = fitter.refine(start, _ROUGH), False
    for round_number in range(_MOST_ROUNDS + 1):
        fit = _settle(fitter, fit)
        count = fit.scatterers.total
        if count:
            fitter = Fitter(cube, learn_background(cube, fit.residual, count, 2 * count > most))
        spectrum = matched_power(cube, fitter.background, fit.residual)
        least_snr = threshold(cube, fitter.background, _CANDIDATES_PER_FRAME)
        found = new_scatterers(spectrum, fit, least_snr)
        room = min(most - count, most // 2 + 1)
        if stalled or not found.total or not room or round_number == _MOST_ROUNDS:
            break
        before = fit.scatterers
        fit = fitter.refine(before.joined(found.only(np.arange(found.total) < room)), _ROUGH)
        fit = _without_idle(fitter, fit, least_snr)
        stalled = fit.scatterers.total == count and _same_places(cube, fit.scatterers, before)
    return Pursuit(_without_idle(fitter, fitter.refine(fit.scatterers, _FINE), least_snr), spectrum)


def _settle(fitter: Fitter, fit: Fit) -> Fit:
    changed = reconsider(fit)
    return fit if changed is None else fitter.refine(changed, _ROUGH)


def _without_idle(fitter: Fitter, fit: Fit, least_snr: float) -> Fit:
    """Drop those that explain too little. Of two that share an echo, only the weaker goes."""
    while (idle := fit.snr < least_snr).any():
        beside = _distances(fit.cube, fit.scatterers, fit.scatterers) < 1
        rank = np.argsort(np.argsort(fit.snr))
        relieved = (beside & (rank < rank[:, None])).any(axis=1)
        fit = fitter.refine(fit.scatterers.only(~idle | relieved), _ROUGH)
    return fit


def _same_places(cube: Cube, these: Scatterers, those: Scatterers) -> bool:
    return bool(np.all(_distances(cube, these, those).diagonal() < 0.25))


def _distances(cube: Cube, these: Scatterers, those: Scatterers) -> np.ndarray:
    apart = wrapped(these.places[:, None, :3] - those.places[:, :3], cube.periods)
    return np.linalg.norm(apart, axis=2)
