"""The matched filter's peaks: where they are, and which of them are only others' sidelobes."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.background.skirts import SKIRT_SNR
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.echoes import Echoes
from jpotdce.inference.wideband.echo.points import ANGLE, COLUMNS, CURVATURE, DELAY, RATE
from jpotdce.inference.wideband.fit.information import echo_grams
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.inference.wideband.search.loops import local_maxima
from jpotdce.powers import power

# A peak that lies between the grid's points on all three axes keeps this share of its power.
_STRADDLE_SHARE = 0.55
# A peak must stand this many times over the sidelobes of stronger ones, in power, or wait a round.
_OVER_SIDELOBES = 3.0
# A round weighs only so many of the highest peaks, since it compares each with every other.
_MOST_PEAKS = 80
# A still echo of this SNR has a skirt if a hundredth of it is misfit.
_LOUD_STILL_SNR = 100 * SKIRT_SNR
# Such a skirt reaches this far in delay.
_SKIRT_CELLS = 2.5
# A curved wave's peak is tried at angles this many cells apart.
_FOCUS_STEP_CELLS = 0.25
# Grid points to each side, in angle, delay and rate, of a place at which a scatterer is predicted.
_NEARBY = np.mgrid[-1:2, -2:3, -1:2].reshape(3, -1).T


class Peaks(NamedTuple):
    """Local maxima of the matched filter."""

    places: np.ndarray  # (N, 3)
    snr: np.ndarray

    def only(self, kept: np.ndarray) -> "Peaks":
        return Peaks(self.places[kept], self.snr[kept])


def peaks_over(
    cube: Cube, spectrum: np.ndarray, least_snr: float, due: np.ndarray, least_due_snr: float
) -> Peaks:
    """Return the local maxima of `least_snr` or more, highest first.

    Close to the (N, 3) places at which scatterers are `due`, they need only `least_due_snr`.
    """
    flat, at = spectrum.ravel(), (cube.grid_points(due)[:, None] + _NEARBY).T
    nearby = np.ravel_multi_index((at[RATE], at[ANGLE], at[DELAY]), spectrum.shape, "wrap").ravel()
    least = np.float32(_STRADDLE_SHARE * least_snr), np.float32(_STRADDLE_SHARE * least_due_snr)
    high = flat > least[0]
    high[nearby[flat[nearby] > least[1]]] = True
    candidates = np.flatnonzero(high)
    found = np.empty((candidates.size, 4))
    found = found[: local_maxima(flat, np.array(spectrum.shape), candidates, found)]
    lowest = np.array([axis.lowest for axis in cube.axes]) - 0.5 / cube.points
    places, snr = (found[:, [1, 2, 0]] / cube.points - lowest) % cube.spans + lowest, found[:, 3]
    places *= cube.spans > 1
    places[:, ANGLE] = cube.antennas.wrapped(places[:, ANGLE])
    visible = np.flatnonzero(
        (np.abs(places[:, ANGLE]) <= cube.aperture + 0.5) & (snr > least_due_snr)
    )
    return Peaks(places, snr).only(visible[np.argsort(-snr[visible])[:_MOST_PEAKS]])


def plane_echoes(cube: Cube, peaks: Peaks) -> Echoes:
    """Return the peaks' echoes as the matched filter has them, with no second-order column."""
    places = np.zeros((peaks.snr.size, COLUMNS))
    places[:, :3] = peaks.places
    return Echoes(cube, places)


def clear_of_sidelobes(fit: Fit, echoes: Echoes, snr: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Return which peaks stand clear of the sidelobes of higher ones. They come highest first.

    Only the `rivals` are weighed.
    """
    clear = rivals.copy()
    if np.count_nonzero(rivals) < 2:
        return clear
    grams = np.abs(echo_grams(echoes, fit.background))
    norms = np.sqrt(np.einsum("skk->sk", grams) + 1e-30)
    leakage = np.max(grams / norms[:, None] / norms[:, :, None], axis=0) * np.sqrt(snr)[:, None]
    sidelobes = np.zeros(snr.size)
    for k in np.flatnonzero(rivals):
        clear[k] = snr[k] > _OVER_SIDELOBES * sidelobes[k] ** 2
        sidelobes += leakage[k] * clear[k]
    return clear


def in_a_skirt(fit: Fit, peaks: Peaks, learnt: bool) -> np.ndarray:
    """Return which peaks may be a strong still echo's misfit, and must wait until that is learnt.

    Until a background is `learnt` that is all near the delay of such an echo, fitted or not.
    Afterwards it is what stands still at the delay of a higher peak.
    """
    cube, waiting = fit.cube, np.zeros(peaks.snr.size, bool)
    if not learnt and (sources := fit.still & (fit.lone_snr > _LOUD_STILL_SNR)).any():
        apart = cube.apart(peaks.places, fit.scatterers.places[sources])[DELAY]
        waiting = (np.abs(apart) < _SKIRT_CELLS).any(axis=1) & (not fit.background.is_stated)
    if not np.any(peaks.snr > SKIRT_SNR):
        return waiting
    still = np.abs(cube.times.wrapped(peaks.places[:, RATE])) < 0.5
    beside = np.abs(cube.band.wrapped(peaks.places[:, DELAY, None] - peaks.places[:, DELAY])) < 1
    higher = np.tril(beside, -1) & still & (peaks.snr > SKIRT_SNR)
    return waiting | higher.any(axis=1) & (still | (not learnt))


def focused(fit: Fit, found: Scatterers) -> Scatterers:
    """Return new scatterers, with each near one at the angle where its curved wave fits best.

    Curvature spreads the search's peak over the angles.
    """
    places, curvatures = found.places.copy(), found.centres[:, CURVATURE]
    for k in np.flatnonzero(places[:, CURVATURE] != curvatures):
        shifts = np.arange(-curvatures[k], curvatures[k], _FOCUS_STEP_CELLS)
        tried = np.tile(places[k], (1 + shifts.size, 1))
        tried[1:, ANGLE] += shifts
        tried[1:, CURVATURE] = curvatures[k]
        echoes = Echoes(fit.cube, tried)
        energies = np.einsum("skk->sk", echo_grams(echoes, fit.background)).real + 1e-30
        places[k] = tried[np.argmax(np.sum(power(echoes.match(fit.weighted)[:, -1]) / energies, 0))]
    return found._replace(places=places)
