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
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import DELAY, RATE
from jpotdce.inference.wideband.fit.ambiguity import grating_lobes
from jpotdce.inference.wideband.fit.autofocus import autofocused, with_likelier_response
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.inference.wideband.search.admission import SAME_CELLS, idle_scatterers, new_peaks
from jpotdce.inference.wideband.search.cfar import (
    Threshold,
    snr_of_noise_peaks,
)
from jpotdce.inference.wideband.search.matched_filter import matched_filter
from jpotdce.inference.wideband.search.memory import Memory
from jpotdce.inference.wideband.search.pairs import with_pairs_split
from jpotdce.inference.wideband.search.peaks import (
    Peaks,
    focused,
)
from jpotdce.inference.wideband.search.pedestals import without_fitted
from jpotdce.inference.wideband.search.windows import window_means
from jpotdce.powers import power

# A step's time grows with the cube of the number of scatterers.
MOST_SCATTERERS = 96
# A small frame has fewer, so that most of its samples are left to show the noise.
_SAMPLES_TO_A_SCATTERER = 6
# The threshold lets this many noise peaks a frame into a user's fit. More cost time, but let in the
# faint paths that belong in its channel.
_CANDIDATES_OF_A_USER = 0.5
# The same for the echoes, by the number of stages. A second stage may vouch for a faint peak.
_CANDIDATES_BY_STAGES = {1: 0.25, 2: 1.5}
# New peaks of under this many times the threshold, all together, hide no others in their sidelobes.
_HIDING_THRESHOLDS = 10.0
# Under this many times, they raise no CFAR window either.
_RAISING_THRESHOLDS = 2.0
# New still echoes dominate a residual if they are this share of it.
_DOMINANT_SHARE = 0.85
# An unfitted echo distorts a learnt background if its SNR is this share of the number of rows that
# a profile in delay averages.
_SHAPING_SHARE = 0.25
# The background is then learnt again, but only so often, since that is slow.
_MOST_RELEARNINGS = 1
# A crowd never quite settles, and each of its steps is slow, so it gets one at a time. Its rounds
# count as the square of its size over this.
_CROWD_SCATTERERS = 40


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
    """Return the scatterers of a cube, found from a `start` that may be empty.

    The first round has only a guess at the background. Unless the residual then is the stated
    noise, the background is learnt from it, and the rounds go on until they find little.
    """
    start = start.only(np.arange(start.total) < _most_scatterers(cube))
    fit, tried = _refined(first_fit(cube, start, checked=True), effort), np.zeros((0, 3))
    rounds_left, learnt, relearnings = float(effort.rounds), False, _MOST_RELEARNINGS
    while True:
        cost, threshold = fit.cost, _threshold(fit, memory)
        found, added = _one_round(fit, threshold, tried, learnt, effort)
        fit = found.fit
        rounds_left -= max(fit.scatterers.total / _CROWD_SCATTERERS, 1) ** 2
        if rounds_left < 1 and (learnt or fit.scatterers.total < _CROWD_SCATTERERS):
            found = found._replace(full=found.full or added.snr.size > _CROWD_SCATTERERS // 2)
            break
        tried = np.vstack([tried, added.places]) if learnt else tried
        learnt = learnt or _is_as_stated(fit)
        new_still_snr = (fit.lone_snr * fit.still)[fit.scatterers.total - added.snr.size :].sum()
        if not learnt and rounds_left > 2 and new_still_snr > _DOMINANT_SHARE * cost:
            continue  # their sidelobes hid other still echoes, which a background would now swallow
        if not learnt:
            fit, learnt = _relearnt(autofocused(fit, thorough=not start.total), effort), True
        elif relearnings and _shaped_the_background(fit, added):
            fit, relearnings = _relearnt(fit, effort), relearnings - 1
        elif added.snr.sum() < _HIDING_THRESHOLDS * threshold.snr:
            break
    return _without_idle(found, threshold, effort)


def _most_scatterers(cube: Cube) -> int:
    return min(MOST_SCATTERERS, max(cube.size // _SAMPLES_TO_A_SCATTERER, 1))


def _threshold(fit: Fit, memory: Memory) -> Threshold:
    """Return the threshold that lets a set number of noise peaks into each frame's fit."""
    cube = fit.cube
    candidates = _CANDIDATES_BY_STAGES[len(cube.stages)] if cube.is_radar else _CANDIDATES_OF_A_USER
    return Threshold(cube, memory, snr_of_noise_peaks(cube, fit.background.noise_dof, candidates))


def _one_round(
    fit: Fit, threshold: Threshold, tried: np.ndarray, learnt: bool, effort: Effort
) -> tuple[Pursuit, Peaks]:
    """Search the residual, drop the scatterers that fail the test, and fit the peaks that pass.

    Also return those peaks, which are the fit's last scatterers. None is at a place that was
    `tried`.
    """
    cube, spectrum = fit.cube, matched_filter(fit)
    peaks, peak_means = new_peaks(fit, spectrum, threshold, tried, SAME_CELLS, learnt)
    peaks, peak_means = with_pairs_split(fit, peaks, peak_means)
    means = window_means(cube, spectrum, fit.scatterers.places)
    kept = np.ones(len(means), bool)
    if learnt or fit.background.is_stated:
        quick = peaks.snr.size and not learnt  # the covariances are about to change anyway
        snr = fit.snr_in_place if quick else fit.snr
        kept = ~idle_scatterers(fit, snr, threshold, means, lenient=not peaks.snr.size)
    room = _most_scatterers(cube) - np.count_nonzero(kept)
    taken = np.arange(peaks.snr.size) < min(room, _most_scatterers(cube) // 2 + 1)
    added, means = peaks.only(taken), np.vstack([means[kept], peak_means[taken]])
    if added.snr.size or not kept.all():
        known = fit.scatterers.only(kept).joined(focused(fit, Scatterers.at(cube, *added)))
        if added.snr.sum() > _RAISING_THRESHOLDS * threshold.snr:
            means = without_fitted(cube, means, known.places, added.snr)
        fit = _refined(fit.with_scatterers(known.constrained(cube)), effort)
        fit = _on_best_lobes(fit, effort)
    return Pursuit(fit, spectrum, means, full=peaks.snr.size > room), added


def _without_idle(found: Pursuit, threshold: Threshold, effort: Effort) -> Pursuit:
    """Drop the scatterers that still fail the test and only take from a neighbour's echo."""
    fit, means = _on_best_lobes(found.fit, effort), found.means
    for _ in range(_steps(fit, effort)):
        if not np.any(idle := idle_scatterers(fit, fit.snr, threshold, means, lenient=True)):
            break
        fit, means = _refined(fit.with_scatterers(fit.scatterers.only(~idle)), effort), means[~idle]
    return found._replace(fit=fit, means=means)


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
    return effort.steps if fit.scatterers.total < _CROWD_SCATTERERS else 1


def _refined(fit: Fit, effort: Effort) -> Fit:
    return fit.refined(_steps(fit, effort))


def _shaped_the_background(fit: Fit, peaks: Peaks) -> bool:
    """Return whether these peaks were strong enough to distort the background learnt with them."""
    rows = fit.cube.samples[..., 0].size
    return bool(peaks.snr.max(initial=0) > _SHAPING_SHARE * rows) and not _is_as_stated(fit)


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
    """Return which scatterers are still, and the strongest such within a cell of their delay."""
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
