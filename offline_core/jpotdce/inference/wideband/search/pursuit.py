"""Finding a cube's scatterers: search what is left, fit all, learn the background, and again.

It is a greedy pursuit with joint refinement, like Newtonized OMP (Mamandipoor, Ramasamy and Madhow,
IEEE Trans. Signal Processing 64(19), 2016), but takes many peaks a round.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.background.learning import (
    as_stated,
    first_background,
    learn_background,
    stated_background,
)
from jpotdce.inference.wideband.echo.axis import power
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import DELAY, RATE
from jpotdce.inference.wideband.fit.ambiguity import grating_lobes
from jpotdce.inference.wideband.fit.autofocus import autofocused
from jpotdce.inference.wideband.fit.likelihood import Fit, Scatterers
from jpotdce.inference.wideband.search.cfar import Spectrum, snr_of_noise_peaks
from jpotdce.inference.wideband.search.matched_filter import focused, matched_filter
from jpotdce.inference.wideband.search.memory import Memory
from jpotdce.inference.wideband.search.proposals import Threshold, propose

# A step's time grows with the cube of the number of scatterers.
MOST_SCATTERERS = 96
_MOST_ROUNDS = 8
# Noise peaks that are fitted in a frame. More cost time, and give a hearing to faint scatterers
# that a second stage may vouch for, or that belong in a user's channel. A lone stage needs few.
_CANDIDATES_OF_A_USER, _CANDIDATES_BY_STAGES = 1.5, {1: 0.25, 2: 1.5}
# A few peaks under this many times the threshold have not shaped the background.
_FEW, _FAINT = 4, 2.0
# A scatterer is alone if the others could explain no more than the rest of its echo.
_ALONE = 0.9
# Fits stop when they are within this much energy, in noise powers, of their best.
_ROUGH, _FINE = 2.5, 0.2


class Pursuit(NamedTuple):
    fit: Fit
    spectrum: Spectrum  # the matched filter on what the fit leaves
    full: bool  # whether peaks were left out for want of room


def pursue(cube: Cube, start: Scatterers, memory: Memory) -> Pursuit:
    most = min(MOST_SCATTERERS, max(cube.size // 6, 1))
    candidates = _CANDIDATES_BY_STAGES[len(cube.stages)] if cube.is_radar else _CANDIDATES_OF_A_USER
    fit, tried, learnt = Fit(cube, first_background(cube), start), np.zeros((0, 3)), start.total > 0
    if learnt:
        fit = _relearnt(autofocused(fit.refined(_ROUGH)))
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        least_snr = snr_of_noise_peaks(cube, fit.background.noise_dof, candidates)
        threshold, spectrum = Threshold(cube, memory, least_snr), matched_filter(fit)
        peaks = propose(fit, spectrum, threshold, tried, learnt)
        room = min(most - fit.scatterers.total, most // 2 + 1)
        full = bool(peaks.snr.size and not room)
        if not rounds_left or full or (learnt and not peaks.snr.size):
            break
        peaks = peaks.only(np.arange(peaks.snr.size) < room)
        if peaks.snr.size:
            fit = fit.with_more(focused(fit, Scatterers.at(cube, *peaks)))
            fit = _on_best_lobes(fit.refined(_ROUGH))
        if not learnt:
            fit, learnt = _relearnt(autofocused(fit)), True
        else:
            tried = np.vstack([tried, peaks.places])
            if peaks.snr.sum() > _FAINT * least_snr * min(peaks.snr.size, _FEW):
                fit = _relearnt(fit)
        fit = _without_idle(fit, threshold)
    return Pursuit(_on_best_lobes(_without_idle(fit, threshold)).refined(_FINE), spectrum, full)


def _relearnt(fit: Fit) -> Fit:
    """Learn the background from the residual, free the columns that now show, and fit again."""
    cube, known, background = fit.cube, fit.scatterers, fit.background
    strengths, leads = power(known.gains).mean(axis=1), _leads(fit)
    if not as_stated(cube, fit.residual, known.total):
        delays = known.places[leads, DELAY][np.argsort(-strengths[leads])]
        background = learn_background(cube, fit.residual, known.total, delays)
    elif background.noise_dof == np.inf and background.is_white:
        return fit
    else:
        background = stated_background(cube)
    fresh = Scatterers.at(cube, known.places, strengths * cube.size / background.noise)
    precisions = np.where(known.free, known.precisions, fresh.precisions)
    held = leads & (background.skirt_snr(known.places[:, DELAY]) > 0)
    known = known._replace(centres=fresh.centres, precisions=precisions, held=held)
    return Fit(cube, background, known, fit).refined(_ROUGH)


def _leads(fit: Fit) -> np.ndarray:
    """Return which are still, and the strongest that is within a cell of their delay."""
    places, gains, *_ = fit.scatterers
    strengths = power(gains).sum(axis=1) * fit.in_clutter
    beside = np.abs(fit.cube.band.wrapped(places[:, None, DELAY] - places[:, DELAY])) < 1
    return fit.in_clutter & (strengths >= (beside * strengths).max(axis=1, initial=0))


def _on_best_lobes(fit: Fit) -> Fit:
    shifts = grating_lobes(fit).best
    if fit.background.stages[0].blocks.repeats is not None:  # whitening favours clutter's lobes
        shifts[fit.still, RATE] = 0
    if not shifts.any():
        return fit
    moved = Scatterers.at(fit.cube, fit.scatterers.places[:, :3] + shifts, fit.lone_snr)
    stay = ~shifts.any(axis=1)
    known = fit.scatterers.only(stay).joined(moved.only(~stay))
    return Fit(fit.cube, fit.background, known).refined(_ROUGH)


def _without_idle(fit: Fit, threshold: Threshold) -> Fit:
    """Drop those that explain too little. Of two that share an echo, only the weaker goes.

    One that is alone and falls just short does no harm, and stays as a candidate.
    """
    while True:
        places, leniency = (
            fit.scatterers.places,
            np.where(fit.snr > _ALONE * fit.lone_snr, _FAINT, 1),
        )
        idle = ~threshold.cleared_by(places, fit.own_snr * leniency)
        if not idle.any():
            return fit
        beside = np.linalg.norm(fit.cube.apart(places, places), axis=0) < 1.5
        rank = np.argsort(np.argsort(fit.lone_snr))
        relieved = (beside & idle & (rank < rank[:, None])).any(axis=1)
        fit = fit.with_only(~idle | relieved & (fit.lone_snr > threshold.snr)).refined(_ROUGH)
