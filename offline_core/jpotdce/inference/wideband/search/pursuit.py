"""Finding a cube's scatterers: fit those that are known, search what they leave, and again.

It is a greedy pursuit with joint refinement, like Newtonized OMP (Mamandipoor, Ramasamy and Madhow,
IEEE Trans. Signal Processing 64(19), 2016), but takes many peaks a round and may start from the
last frame's. Each round tests the old scatterers and the new peaks alike, on this frame's samples
alone.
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
from jpotdce.inference.wideband.fit.autofocus import autofocused, with_likelier_response
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.inference.wideband.search.cfar import (
    FAINTEST_SNR,
    Threshold,
    clutter_levels,
    snr_of_noise_peaks,
)
from jpotdce.inference.wideband.search.matched_filter import matched_filter
from jpotdce.inference.wideband.search.memory import Memory
from jpotdce.inference.wideband.search.peaks import (
    Peaks,
    clear_of_sidelobes,
    focused,
    in_a_skirt,
    peaks_over,
    plane_echoes,
)
from jpotdce.inference.wideband.search.pedestals import worth_fitting
from jpotdce.inference.wideband.search.windows import window_means

# A step's time grows with the cube of the number of scatterers.
MOST_SCATTERERS = 96
# Noise peaks that are fitted in a frame. More cost time, and give a hearing to faint scatterers
# that a second stage may vouch for, or that belong in a user's channel. A lone stage needs few.
_CANDIDATES_OF_A_USER, _CANDIDATES_BY_STAGES = 0.5, {1: 0.25, 2: 1.5}
# New peaks of under this many times the threshold, all together, hide no others in their sidelobes.
_HIDING_NONE = 10.0
# New still echoes dominate a residual if they are this share of it.
_DOMINANT = 0.85
# An unfitted echo shapes a learnt background if its SNR is this share of the number of rows that a
# profile in delay averages. The background is then learnt again, at most so often.
_SHAPING, _MOST_RELEARNINGS = 0.25, 1
# Peaks that are this many cells apart, or fewer, are at one place.
_SAME_CELLS = 0.3
# Scatterers within this many cells may share one echo.
_NEIGHBOUR_CELLS = 1.5
# A scatterer is alone if the others could explain no more than the rest of its echo.
_ALONE = 0.9
# A crowd never quite settles, and each of its steps is slow, so it gets one at a time. Its rounds
# count as the square of its size over this.
_CROWD = 40


class Effort(NamedTuple):
    """A bound on the work, in counts and not in time, so that a replay gives the same answer.

    Attributes:
        rounds: of searching the residual.
        steps: of Levenberg-Marquardt, each time that the scatterers or the background change.
    """

    rounds: int
    steps: int


class Pursuit(NamedTuple):
    """What a pursuit ends with."""

    fit: Fit
    spectrum: np.ndarray  # the matched filter, at the last search
    means: np.ndarray  # (K, W): each scatterer's `window_means` in that
    full: bool  # whether peaks were left out, for want of room or of rounds


def pursue(cube: Cube, start: Scatterers, memory: Memory, effort: Effort) -> Pursuit:
    """Return the scatterers of a cube, found from a `start` that may be empty."""
    most = min(MOST_SCATTERERS, max(cube.size // 6, 1))
    candidates = _CANDIDATES_BY_STAGES[len(cube.stages)] if cube.is_radar else _CANDIDATES_OF_A_USER
    fit = first_fit(cube, start.only(np.arange(start.total) < most), checked=True)
    fit, tried, learnt = (
        _refined(fit, effort),
        np.zeros((0, 3)),
        False,
    )
    relearnings = _MOST_RELEARNINGS
    rounds_left = float(effort.rounds)
    while True:
        least_snr = snr_of_noise_peaks(cube, fit.background.noise_dof, candidates)
        threshold, spectrum = Threshold(cube, memory, least_snr), matched_filter(fit)
        cost = fit.cost
        peaks, peak_means = new_peaks(fit, spectrum, threshold, tried, _SAME_CELLS, learnt)
        means = window_means(cube, spectrum, fit.scatterers.places)
        kept = np.ones(len(means), bool)
        if learnt or fit.background.is_stated:
            quick = peaks.snr.size and not learnt  # the covariances are about to change anyway
            snr = fit.snr_in_place if quick else fit.snr
            kept = ~_idle(fit, snr, threshold, means, lenient=not peaks.snr.size)
        room = min(most - np.count_nonzero(kept), most // 2 + 1)
        full, peaks = (
            peaks.snr.size > most - np.count_nonzero(kept),
            Peaks(*(each[:room] for each in peaks)),
        )
        means = np.vstack([means[kept], peak_means[:room]])
        if peaks.snr.size or not kept.all():
            known = fit.scatterers.only(kept).joined(focused(fit, Scatterers.at(cube, *peaks)))
            fit = _on_best_lobes(
                _refined(fit.with_scatterers(known.constrained(cube)), effort), effort
            )
        rounds_left -= max(fit.scatterers.total / _CROWD, 1) ** 2
        if rounds_left < 1 and (learnt or fit.scatterers.total < _CROWD):
            full |= peaks.snr.size > _CROWD // 2  # there was no round left for the rest
            break
        if learnt:
            tried = np.vstack([tried, peaks.places])
        learnt = learnt or _is_as_stated(fit)
        still_snr = fit.lone_snr[np.count_nonzero(kept) :] @ fit.still[np.count_nonzero(kept) :]
        if not learnt and rounds_left > 2 and still_snr > _DOMINANT * cost:
            continue  # their sidelobes hid other still echoes, which a background would now swallow
        if not learnt or (relearnings and _shaped_the_background(fit, peaks)):
            focus = fit if learnt else autofocused(fit, thorough=not start.total)
            fit, learnt, relearnings = _relearnt(focus, effort), True, relearnings - learnt
        elif peaks.snr.sum() < _HIDING_NONE * least_snr:
            break
    fit = _on_best_lobes(fit, effort)
    for _ in range(_steps(fit, effort)):
        if not np.any(idle := _idle(fit, fit.snr, threshold, means, lenient=True)):
            break
        fit, means = _refined(fit.with_scatterers(fit.scatterers.only(~idle)), effort), means[~idle]
    return Pursuit(fit, spectrum, means, full)


def first_fit(cube: Cube, start: Scatterers, checked: bool = False) -> Fit:
    """Return the gains at the places of `start`, against a first guess at the background.

    If `checked`, the gains and the cube's response are borne out on the samples.
    """
    if not start.total:
        return Fit(cube, first_background(cube, cube.samples, 0), start)
    fit = Fit(cube, stated_background(cube), start)
    if checked:
        fit = with_likelier_response(fit.checked())
    background = first_background(fit.cube, fit.residual, start.total)
    return fit if background.is_stated else Fit(fit.cube, background, fit.scatterers).checked()


def _steps(fit: Fit, effort: Effort) -> int:
    return effort.steps if fit.scatterers.total < _CROWD else 1


def _refined(fit: Fit, effort: Effort) -> Fit:
    return fit.refined(_steps(fit, effort))


def new_peaks(
    fit: Fit,
    spectrum: np.ndarray,
    threshold: Threshold,
    avoided: np.ndarray,
    avoided_cells: float,
    learnt: bool = True,
) -> tuple[Peaks, np.ndarray]:
    """Return the spectrum's peaks that pass the test, highest first, and their `window_means`.

    None lies within `avoided_cells` of the (N, 3) `avoided` places.
    """
    cube, due = fit.cube, threshold.memory.places
    least_due_snr = min(FAINTEST_SNR, threshold.snr) if len(due) else threshold.snr
    peaks = peaks_over(cube, spectrum, threshold.snr, due, least_due_snr)
    needed = threshold.at(*peaks)
    peaks, needed = peaks.only(peaks.snr > needed), needed[peaks.snr > needed]
    elsewhere = np.all(
        np.abs(cube.apart(peaks.places, avoided)).max(axis=0) > avoided_cells, axis=1
    )
    if not elsewhere.any():
        return peaks.only(elsewhere), window_means(cube, spectrum, peaks.places[elsewhere])
    echoes = plane_echoes(cube, peaks)
    peak_means = window_means(cube, spectrum, peaks.places, (echoes, peaks.snr))
    needed *= clutter_levels(cube, peak_means)
    if cube.is_radar:  # a user's channel is wanted whole, errors and all
        sources = (
            fit.scatterers.places[:, :3],
            np.where(fit.scatterers.held, fit.white_snr, fit.lone_snr),
        )
        needed = np.maximum(needed, worth_fitting(cube, peak_means, peaks.places, *sources))
    passed = peaks.snr > needed
    # A peak may also be the sidelobe of a higher one at its delay that did not pass.
    beside = np.abs(peaks.places[:, DELAY, None] - peaks.places[passed, DELAY]) < _SAME_CELLS
    rivals = passed | np.any(beside & (peaks.snr[:, None] > peaks.snr[passed]), axis=1)
    passed &= clear_of_sidelobes(fit, echoes, peaks.snr, rivals) & elsewhere
    if cube.is_radar:
        passed[passed] = ~in_a_skirt(fit, peaks.only(passed), learnt)
    return peaks.only(passed), peak_means[passed]


def _idle(
    fit: Fit, own_snr: np.ndarray, threshold: Threshold, means: np.ndarray, lenient: bool = False
) -> np.ndarray:
    """Return which scatterers fail the test. Of two that share an echo, only the weaker does.

    If `lenient`, one that fails but takes nothing from the others stays, which saves another fit.
    """
    places, snr = fit.scatterers.places, own_snr / clutter_levels(fit.cube, means)
    idle = snr < threshold.snr
    if lenient:
        idle &= own_snr < _ALONE * fit.lone_snr
    if idle.any():
        idle[idle] = snr[idle] < threshold.at(places[idle], snr[idle])
    if np.count_nonzero(idle) > 1:
        beside = np.linalg.norm(fit.cube.apart(places, places), axis=0) < _NEIGHBOUR_CELLS
        rank = np.argsort(np.argsort(fit.lone_snr))
        relieved = (beside & idle & (rank < rank[:, None])).any(axis=1)
        idle &= ~(relieved & (fit.lone_snr > threshold.snr))
    return idle


def _shaped_the_background(fit: Fit, peaks: Peaks) -> bool:
    """Return whether a background that was learnt with these peaks still in it is the worse."""
    rows = fit.cube.samples[..., 0].size
    return bool(peaks.snr.max(initial=0) > _SHAPING * rows) and not _is_as_stated(fit)


def _is_as_stated(fit: Fit) -> bool:
    """Return whether the background is the stated noise, and the residual bears that out."""
    return fit.background.is_stated and as_stated(fit.cube, fit.residual, fit.scatterers.total)


def _relearnt(fit: Fit, effort: Effort) -> Fit:
    """Learn the background from the residual, free the columns that now show, and fit again."""
    if _is_as_stated(fit):
        return fit
    cube, known = fit.cube, fit.scatterers
    strengths, leads = power(known.gains).mean(axis=1), _leads(fit)
    if as_stated(cube, fit.residual, known.total):
        background = stated_background(cube)
    else:
        delays = known.places[leads, DELAY][np.argsort(-strengths[leads])]
        background = learn_background(cube, fit.residual, known.total, delays)
    fresh = Scatterers.at(cube, known.places, strengths * cube.size / background.noise)
    precisions = np.where(known.free, known.precisions, fresh.precisions)
    held = leads & (background.skirt_snr(known.places[:, DELAY]) > 0)
    known = known._replace(centres=fresh.centres, precisions=precisions, held=held, snr=fresh.snr)
    return _refined(Fit(cube, background, known.constrained(cube)).checked(), effort)


def _leads(fit: Fit) -> np.ndarray:
    """Return which are still, and the strongest that is within a cell of their delay."""
    places, gains, *_ = fit.scatterers
    strengths = power(gains).sum(axis=1) * fit.in_clutter
    beside = np.abs(fit.cube.band.wrapped(places[:, None, DELAY] - places[:, DELAY])) < 1
    return fit.in_clutter & (strengths >= (beside * strengths).max(axis=1, initial=0))


def _on_best_lobes(fit: Fit, effort: Effort) -> Fit:
    """Move each scatterer to the grating lobe on which it is likeliest."""
    shifts = grating_lobes(fit).best
    if fit.background.stages[0].blocks.repeats is not None:  # whitening favours clutter's lobes
        shifts[fit.still, RATE] = 0
    if not shifts.any():
        return fit
    moved = Scatterers.at(fit.cube, fit.scatterers.places[:, :3] + shifts, fit.lone_snr)
    stay = ~shifts.any(axis=1)
    for column, before in zip(moved, fit.scatterers, strict=True):
        column[stay] = before[stay]
    return _refined(fit.with_scatterers(moved), effort)
