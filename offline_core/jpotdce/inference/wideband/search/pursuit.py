"""Finding a cube's scatterers: search what is left, fit all, learn the background, and again."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.background.learning import (
    SKIRT_SNR,
    Background,
    as_stated,
    first_background,
    learn_background,
    stated_background,
)
from jpotdce.inference.wideband.echo.axis import FRINGE_CELLS, power
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import DELAY, RATE
from jpotdce.inference.wideband.fit.ambiguity import grating_lobes
from jpotdce.inference.wideband.fit.autofocus import autofocused
from jpotdce.inference.wideband.fit.likelihood import Fit, Scatterers
from jpotdce.inference.wideband.search.cfar import Spectrum, threshold
from jpotdce.inference.wideband.search.matched_filter import (
    FAINTEST_SNR,
    Peaks,
    clear_of_sidelobes,
    focused,
    matched_filter,
    peaks_over,
)
from jpotdce.inference.wideband.search.memory import Memory
from jpotdce.inference.wideband.search.pedestals import stand_out

# A step's time grows with the cube of the number of scatterers.
MOST_SCATTERERS = 96
_MOST_ROUNDS = 8
# Noise peaks that are fitted in a frame. More cost time, and give a hearing to faint scatterers
# that a second stage may vouch for, or that belong in a user's channel. A lone stage needs few.
_CANDIDATES_OF_A_USER, _CANDIDATES_BY_STAGES = 1.5, {1: 0.25, 2: 1.5}
# A few peaks under this many times the threshold hide nothing, and have not shaped the background.
_FEW, _FAINT = 4, 2.0
# A scatterer is alone if the others could explain no more than the rest of its echo.
_ALONE = 0.9
_LITTLE_MORE = 1.3
# A peak within this many cells of one that was tried is that one.
_SAME_CELLS = 0.3
# Fits stop when they are within this much energy, in noise powers, of their best.
_ROUGH, _FINE = 2.5, 0.2


class Pursuit(NamedTuple):
    """Attributes:
    spectrum: the matched filter on what the fit leaves.
    snr: (K,) of each, over the background without its own misfit.
    full: whether peaks were left out for want of room.
    """

    fit: Fit
    spectrum: Spectrum
    snr: np.ndarray
    full: bool


class _Bar(NamedTuple):
    """The SNR that is worth fitting: what noise gives so seldom, or less where an echo is due."""

    cube: Cube
    memory: Memory
    snr: float

    def cleared_by(self, places: np.ndarray, snr: np.ndarray) -> np.ndarray:
        density = self.memory.density(self.cube, places, snr)
        return snr > np.maximum(self.snr - np.log1p(density), min(FAINTEST_SNR, self.snr))


def pursue(cube: Cube, start: Scatterers, memory: Memory) -> Pursuit:
    most = min(MOST_SCATTERERS, max(cube.size // 6, 1))
    candidates = _CANDIDATES_BY_STAGES[len(cube.stages)] if cube.is_radar else _CANDIDATES_OF_A_USER
    fit, tried, learnt = Fit(cube, first_background(cube), start), np.zeros((0, 3)), False
    if start.total:
        fit, learnt = _relearnt(fit.refined(_ROUGH), True), True
    for rounds in range(_MOST_ROUNDS, -1, -1):
        bar = _Bar(cube, memory, threshold(cube, fit.background.noise_dof, candidates))
        spectrum = matched_filter(fit)
        peaks = _new_peaks(fit, spectrum, bar, tried, learnt)
        room = min(most - fit.scatterers.total, most // 2 + 1)
        full = bool(peaks.snr.size and not room)
        if not rounds or full or (learnt and not peaks.snr.size):
            break
        peaks = peaks.only(np.arange(peaks.snr.size) < room)
        tried = np.vstack([tried, peaks.places]) if learnt else tried
        faint = learnt and peaks.snr.sum() < _FAINT * bar.snr * min(peaks.snr.size, _FEW)
        if peaks.snr.size:
            fit = fit.with_more(focused(fit, Scatterers.at(cube, *peaks)))
            fit = _on_best_lobes(fit.refined(_ROUGH))
        if not faint:
            first, learnt = (
                not learnt,
                not (peaks.snr.size and rounds > _MOST_ROUNDS - 2 and _more_to_find(fit)),
            )
            fit = _relearnt(fit, first) if learnt else fit
        fit = _without_idle(fit, bar)
    fit = _on_best_lobes(_without_idle(fit, bar)).refined(_FINE)
    return Pursuit(fit, spectrum, _own_snr(fit), full)


def _more_to_find(fit: Fit) -> bool:
    """A little more than the stated noise is more likely echoes than anything to be learnt."""
    cube, background = fit.cube, fit.background
    stated = background.noise_dof == np.inf and background.is_white
    little = fit.cost < _LITTLE_MORE * cube.size
    return stated and little and not as_stated(cube, fit.residual, fit.scatterers.total)


def _new_peaks(fit: Fit, spectrum: Spectrum, bar: _Bar, tried: np.ndarray, learnt: bool) -> Peaks:
    cube, known = fit.cube, fit.scatterers.places

    def untried(peaks: Peaks) -> np.ndarray:
        return np.all(np.abs(cube.apart(peaks.places, tried)).max(axis=0) > _SAME_CELLS, axis=1)

    def distinct(peaks: Peaks) -> np.ndarray:
        """A peak that does not stand out from its lines may still have sidelobes that would."""
        clear = bar.cleared_by(peaks.places, peaks.snr / spectrum.levels(*peaks))
        beside = np.abs(peaks.places[:, DELAY, None] - peaks.places[clear, DELAY]) < _SAME_CELLS
        rivals = clear | np.any(beside & (peaks.snr[:, None] > peaks.snr[clear]), axis=1)
        clear[rivals] &= clear_of_sidelobes(fit, peaks.only(rivals))
        return clear

    tests: list[Callable[[Peaks], np.ndarray]] = [
        lambda peaks: bar.cleared_by(*peaks) & ~_at_a_blind_rate(cube, peaks),
        distinct,
        untried,
    ]
    if cube.is_radar:  # a user's channel is wanted whole, errors and all
        skirts = _skirt_levels(fit.background, fit.scatterers) * fit.scatterers.held
        strengths = fit.lone_snr * (1 + skirts)
        tests.append(lambda peaks: stand_out(spectrum, peaks.places, known, strengths))
        tests.append(lambda peaks: ~_in_a_skirt(cube, peaks, learnt))
    peaks = peaks_over(spectrum, bar.snr, bar.memory.places)
    for test in tests:
        peaks = peaks.only(test(peaks)) if peaks.snr.size else peaks
    return peaks


def _at_a_blind_rate(cube: Cube, peaks: Peaks) -> np.ndarray:
    """Still clutter also shows at its grating lobes, and at G - 1 rates if G pilots take turns."""
    turns, rates = max(cube.turns, 1), peaks.places[:, RATE]
    lobes = cube.times.grating_lobes
    blind = np.r_[
        lobes[np.abs(lobes) > FRINGE_CELLS], np.arange(1, turns) * cube.times.span / turns
    ]
    return np.any(np.abs(cube.times.wrapped(rates[:, None] - blind)) < _SAME_CELLS, axis=1)


def _in_a_skirt(cube: Cube, peaks: Peaks, learnt: bool) -> np.ndarray:
    """Return which must wait until a higher still peak's misfit has been learnt, as a leak's must.

    At first that goes for all at its delay, and later for what stands still there.
    """
    still = np.abs(cube.times.wrapped(peaks.places[:, RATE])) < 0.5
    beside = np.abs(cube.band.wrapped(peaks.places[:, DELAY, None] - peaks.places[:, DELAY])) < 1
    higher = np.tril(beside, -1) & still & (peaks.snr > SKIRT_SNR)
    return higher.any(axis=1) & (still | (not learnt))


def _relearnt(fit: Fit, first: bool) -> Fit:
    """Learn the background from the residual, free the columns that now show, and fit again."""
    if first and not as_stated(fit.cube, fit.residual, fit.scatterers.total):
        fit = autofocused(fit)
    cube, known, background = fit.cube, fit.scatterers, fit.background
    strengths = power(known.gains).mean(axis=1)
    if not as_stated(cube, fit.residual, known.total):
        leads = np.flatnonzero(_leads(fit))
        delays = known.places[leads[np.argsort(-strengths[leads])], DELAY]
        background = learn_background(cube, fit.residual, known.total, delays)
    elif background.noise_dof == np.inf and background.is_white:
        return fit
    else:
        background = stated_background(cube)
    fresh = Scatterers.at(cube, known.places, strengths * cube.size / background.noise)
    precisions = np.where(known.free, known.precisions, fresh.precisions)
    held = _leads(fit) & (_skirt_levels(background, known) > 0)
    known = known._replace(centres=fresh.centres, precisions=precisions, held=held)
    return Fit(cube, background, known, fit).refined(_ROUGH)


def _leads(fit: Fit) -> np.ndarray:
    """Return which are still, and the strongest that is within a cell of their delay."""
    places, gains, *_ = fit.scatterers
    strengths = np.sum(np.abs(gains) ** 2, axis=1) * fit.in_clutter
    beside = np.abs(fit.cube.band.wrapped(places[:, None, DELAY] - places[:, DELAY])) < 1
    return fit.in_clutter & (strengths >= (beside * strengths).max(axis=1, initial=0))


def _skirt_levels(background: Background, known: Scatterers) -> np.ndarray:
    """Return the SNR of the skirt at each one's delay, or zero."""
    delays, levels = background.skirts.T
    within = np.abs(known.places[:, DELAY, None] - delays) < 0.5
    return np.max(within * levels, axis=1, initial=0)


def _own_snr(fit: Fit) -> np.ndarray:
    """An echo's own misfit widens its error bars, but is no reason to doubt that it is there."""
    if not fit.background.skirts.size:
        return fit.snr
    most = np.sum(power(fit.scatterers.gains), axis=1) * fit.cube.size / fit.background.noise
    skirts = _skirt_levels(fit.background, fit.scatterers) * fit.scatterers.held
    return np.minimum(fit.snr * (1 + skirts), most)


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


def _leniency(fit: Fit) -> np.ndarray:
    return np.where(fit.snr > _ALONE * fit.lone_snr, _FAINT, 1)


def _without_idle(fit: Fit, bar: _Bar) -> Fit:
    """Drop those that explain too little. Of two that share an echo, only the weaker goes.

    One that falls just short does no harm, and stays as a candidate.
    """
    while (idle := ~bar.cleared_by(fit.scatterers.places, _own_snr(fit) * _leniency(fit))).any():
        places = fit.scatterers.places
        beside = np.linalg.norm(fit.cube.apart(places, places), axis=0) < 1.5
        rank = np.argsort(np.argsort(fit.lone_snr))
        relieved = (beside & idle & (rank < rank[:, None])).any(axis=1) & (fit.lone_snr > bar.snr)
        fit = fit.with_only(~idle | relieved).refined(_ROUGH)
    return fit
