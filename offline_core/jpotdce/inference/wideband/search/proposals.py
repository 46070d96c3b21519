"""Which of the matched filter's peaks are worth fitting in this round."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.background.skirts import SKIRT_SNR
from jpotdce.inference.wideband.echo.axis import FRINGE_CELLS
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import DELAY, RATE
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.search.cfar import Spectrum
from jpotdce.inference.wideband.search.matched_filter import (
    FAINTEST_SNR,
    Peaks,
    clear_of_sidelobes,
    peaks_over,
)
from jpotdce.inference.wideband.search.memory import Memory
from jpotdce.inference.wideband.search.pedestals import stand_out

# Peaks that are this many cells apart, or fewer, are at one place.
_SAME_CELLS = 0.3


class Threshold(NamedTuple):
    """The SNR that is worth fitting: what noise seldom gives, or less where an echo is due."""

    cube: Cube
    memory: Memory
    snr: float

    def cleared_by(self, places: np.ndarray, snr: np.ndarray) -> np.ndarray:
        density = self.memory.density(self.cube, places, snr)
        return snr > np.maximum(self.snr - np.log1p(density), min(FAINTEST_SNR, self.snr))


def propose(
    fit: Fit, spectrum: Spectrum, threshold: Threshold, tried: np.ndarray, learnt: bool
) -> Peaks:
    """Return them by falling SNR. None is at one of the (N, 3) places that were `tried` before."""
    cube, known = fit.cube, fit.scatterers.places
    tests: list[Callable[[Peaks], np.ndarray]] = [
        lambda peaks: threshold.cleared_by(*peaks) & ~_at_a_blind_rate(cube, peaks),
        lambda peaks: _distinct(fit, spectrum, threshold, peaks),
        lambda peaks: np.all(np.abs(cube.apart(peaks.places, tried)).max(0) > _SAME_CELLS, axis=1),
    ]
    if cube.is_radar:  # a user's channel is wanted whole, errors and all
        strengths = fit.lone_snr * fit.own_skirts
        tests.append(lambda peaks: stand_out(spectrum, peaks.places, known, strengths))
        tests.append(lambda peaks: ~_in_a_skirt(cube, peaks, learnt))
    peaks = peaks_over(spectrum, threshold.snr, threshold.memory.places)
    for test in tests:
        peaks = peaks.only(test(peaks)) if peaks.snr.size else peaks
    return peaks


def _distinct(fit: Fit, spectrum: Spectrum, threshold: Threshold, peaks: Peaks) -> np.ndarray:
    """Return which pass the CFAR and are no sidelobes, even of a peak that does not pass."""
    clear = threshold.cleared_by(peaks.places, peaks.snr / spectrum.levels(*peaks))
    beside = np.abs(peaks.places[:, DELAY, None] - peaks.places[clear, DELAY]) < _SAME_CELLS
    rivals = clear | np.any(beside & (peaks.snr[:, None] > peaks.snr[clear]), axis=1)
    clear[rivals] &= clear_of_sidelobes(fit, peaks.only(rivals))
    return clear


def _at_a_blind_rate(cube: Cube, peaks: Peaks) -> np.ndarray:
    """Still clutter also shows at its grating lobes, and at G - 1 rates if G pilots take turns."""
    times, turns = cube.times, max(cube.turns, 1)
    lobes = times.grating_lobes[np.abs(times.grating_lobes) > FRINGE_CELLS]
    blind = np.concatenate([lobes, np.arange(1, turns) * times.span / turns])
    return np.any(np.abs(times.wrapped(peaks.places[:, RATE, None] - blind)) < _SAME_CELLS, axis=1)


def _in_a_skirt(cube: Cube, peaks: Peaks, learnt: bool) -> np.ndarray:
    """Return which must wait until a higher still peak's misfit has been learnt, as a leak's must.

    Until a background is `learnt` that is all at its delay, and then what stands still there.
    """
    still = np.abs(cube.times.wrapped(peaks.places[:, RATE])) < 0.5
    beside = np.abs(cube.band.wrapped(peaks.places[:, DELAY, None] - peaks.places[:, DELAY])) < 1
    higher = np.tril(beside, -1) & still & (peaks.snr > SKIRT_SNR)
    return higher.any(axis=1) & (still | (not learnt))
