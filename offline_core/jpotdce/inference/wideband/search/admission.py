"""Applying the CFAR test: which peaks join the fit, and which scatterers leave it."""

import numpy as np

from jpotdce.inference.wideband.echo.points import DELAY, RATE
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.search.cfar import (
    FAINTEST_SNR,
    Threshold,
    clutter_levels,
)
from jpotdce.inference.wideband.search.peaks import (
    Peaks,
    clear_of_sidelobes,
    in_a_skirt,
    peaks_over,
    plane_echoes,
)
from jpotdce.inference.wideband.search.pedestals import worth_fitting
from jpotdce.inference.wideband.search.windows import window_means

# Peaks that are this many cells apart, or fewer, are at one place.
SAME_CELLS = 0.3
# Scatterers within this many cells may share one echo.
_NEIGHBOUR_CELLS = 1.5
# A scatterer is alone if it has this share of its energy to itself.
_ALONE_SHARE = 0.9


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
    beside = np.abs(peaks.places[:, DELAY, None] - peaks.places[passed, DELAY]) < SAME_CELLS
    rivals = passed | np.any(beside & (peaks.snr[:, None] > peaks.snr[passed]), axis=1)
    # But one at a blind rate is only the alias of a still peak that is beside it.
    still = np.abs(cube.times.wrapped(peaks.places[passed, RATE])) < SAME_CELLS
    rivals &= ~(np.isinf(needed) & (beside & still).any(axis=1) & (cube.turns > 1))
    passed &= clear_of_sidelobes(fit, echoes, peaks.snr, rivals) & elsewhere
    if cube.is_radar:
        passed[passed] = ~in_a_skirt(fit, peaks.only(passed), learnt)
    return peaks.only(passed), peak_means[passed]


def idle_scatterers(
    fit: Fit, own_snr: np.ndarray, threshold: Threshold, means: np.ndarray, lenient: bool = False
) -> np.ndarray:
    """Return which scatterers fail the CFAR test. Of two that share an echo, only the weaker does.

    If `lenient`, one that fails but takes nothing from the others stays, which saves another fit.
    """
    places, snr = fit.scatterers.places, own_snr / clutter_levels(fit.cube, means)
    idle = snr < threshold.snr
    if lenient:
        idle &= own_snr < _ALONE_SHARE * fit.lone_snr
    if idle.any():
        idle[idle] = snr[idle] < threshold.at(places[idle], snr[idle])
    if np.count_nonzero(idle) > 1:
        beside = np.linalg.norm(fit.cube.apart(places, places), axis=0) < _NEIGHBOUR_CELLS
        rank = np.argsort(np.argsort(fit.lone_snr))
        relieved = (beside & idle & (rank < rank[:, None])).any(axis=1)
        idle &= ~(relieved & (fit.lone_snr > threshold.snr))
    return idle
