"""How high a peak a stronger echo's misfit may raise, which a target beside it has to pass.

An echo that the model describes imperfectly stands on a *pedestal*: a raised level around it. Small
windows about each weaker scatterer measure that level, as a cell-averaging CFAR does. With n cells
of mean power m, the highest of N cells passes `m n ((N / p)^(1/n) - 1)` with the probability p.
"""

import numpy as np

from jpotdce.inference.wideband.echo.axis import FRINGE_CELLS, OVERSAMPLING
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE
from jpotdce.inference.wideband.search.windows import PEDESTAL, windows

# Receivers may be wrong by any amount, so a pedestal may be as high as its echo at any angle,
# within this distance in delay and rate.
_MAIN_LOBE_CELLS = 1.25
# Farther out it has at most this share of that...
_SKIRT_SHARE = 0.02
# ...up to this distance.
_SKIRT_CELLS = 5.0
# A pedestal's highest cell is at most this many times its mean.
_PEAK_TO_MEAN = 6.0
# Within the main lobe no level can be measured. There an echo's misfit may be this share of it...
_MAIN_LOBE_SHARE = 0.05
# ...once for each axis along which it lies more than this far aside.
_ON_LINE_CELLS = 0.25
# A calibration leaves errors of two percent or so, which copy this share of an echo's power.
_RIPPLE_SHARE = 5e-4
# Over the band they have up to so many periods, so the copies lie within this distance in delay.
_RIPPLE_CELLS = 8.0
# Each scatterer that is fitted in a window uses up this many of its cells.
_FITTED_CELLS = 1.5
# A window needs this many cells to judge a fitted scatterer...
_FEWEST_CELLS_TO_JUDGE = 4
# ...and more to keep a peak from being fitted at all, since it then gets no second test.
_FEWEST_CELLS_TO_SKIP = 7
# The probability that a pedestal's highest peak is taken for a target.
_FALSE_PER_PEDESTAL = 0.01
# A window holds a pedestal if its mean stands so many standard deviations...
_SIGMAS = 2.5
# ...over this many times the noise.
_LOWEST_PEDESTAL = 1.5
# A peak with this share of the echo is fitted anyway: it may be what an unresolved pair leaves.
_ALWAYS_FITTED_SHARE = 0.01
# An echo's phase may be wandering where the background is this many times the white noise.
_RAISED_RATIO = 3.0
# One cell of rate from its echo, a random walk's highest peak then has this many times the mean
# level, for each cell of the axis.
_WANDER_PEAK = 4.0
# A rate is blind within this many cells of an alias of standing still.
_BLIND_CELLS = 0.3


def worth_fitting(
    cube: Cube, means: np.ndarray, places: np.ndarray, sources: np.ndarray, source_snr: np.ndarray
) -> np.ndarray:
    """Return the SNR that peaks at (K, 3) places need to be more than the `sources`' pedestals.

    This spares fitting a pedestal's peaks by the dozen. `means` are their `window_means`.
    """
    cells = windows(cube).cells[PEDESTAL]
    dofs = np.maximum(cells - 2 * _FITTED_CELLS, 1)
    highest = _highest_peaks(cube, means[:, PEDESTAL] * cells, dofs, _FEWEST_CELLS_TO_SKIP)
    if highest.any():
        envelope = _envelope(_apart(cube, places, sources), 1.0)
        highest = np.minimum(
            highest, _ALWAYS_FITTED_SHARE * np.max(envelope * source_snr, 1, initial=0)
        )
    return np.where(
        _at_a_blind_rate(cube, places) | _too_many(cube, places, sources), np.inf, highest
    )


def main_lobe_snr(cube: Cube, places: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Return (K, K): the SNR that each scatterer's misfit may have within its main lobe.

    A column is the stronger scatterer, and a row the place of a weaker one.
    """
    apart = _apart(cube, places, places)
    shares = _MAIN_LOBE_SHARE ** np.maximum(np.sum(apart > _ON_LINE_CELLS, axis=0), 1)
    return shares * (apart.max(axis=0) < _MAIN_LOBE_CELLS) * (snr > snr[:, None]) * snr


def ripple_snr(cube: Cube, places: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Return (K, K): the SNR of the copy of each echo (column) that may lie at each place (row).

    Errors of the receivers copy an echo at its own rate: to other ranges if they lie over the band,
    and to other angles if they lie over the antennas.
    """
    apart = _apart(cube, places, places)
    agree = apart < 2 * _ON_LINE_CELLS  # so faint a copy is placed less well
    on_line = agree[DELAY] | (agree[ANGLE] & (apart[DELAY] < _RIPPLE_CELLS))
    return _RIPPLE_SHARE * snr * (on_line & agree[RATE])


def wander_snr(
    cube: Cube, places: np.ndarray, snr: np.ndarray, white_snr: np.ndarray
) -> np.ndarray:
    """Return the SNR that a far stronger echo's wandering phase may have at each of K places.

    Whitening takes such misfit to be even over the rates. A random walk's spectrum falls with the
    square of the rate, so the first few cells keep more than that.
    """
    raised = white_snr > _RAISED_RATIO * snr
    if not raised.any():
        return np.zeros(snr.size)
    apart = _apart(cube, places, places)
    sources = (apart[DELAY] < _MAIN_LOBE_CELLS) & (_SKIRT_SHARE * white_snr > white_snr[:, None])
    sources &= raised[:, None] & (apart[RATE] > 0.5)
    return np.max(
        sources * _WANDER_PEAK * cube.times.span / np.maximum(apart[RATE], 0.5) ** 2, axis=1
    )


def without_fitted(
    cube: Cube, means: np.ndarray, places: np.ndarray, snr: np.ndarray
) -> np.ndarray:
    """Return K scatterers' `window_means`, less the peaks that have been fitted since the search.

    Those are the last scatterers, whose `snr` is given. A target that is new in this frame would
    otherwise count as a pedestal under all others at its range.
    """
    inside = _in_windows(cube, np.abs(cube.apart(places, places)))[:, :, len(places) - snr.size :]
    fitted = (inside @ snr).T / (len(cube.stages) * windows(cube).cells[PEDESTAL])
    means = means.copy()
    means[:, PEDESTAL] = np.maximum(means[:, PEDESTAL] - fitted, np.minimum(means[:, PEDESTAL], 1))
    return means


def _in_windows(cube: Cube, apart: np.ndarray) -> np.ndarray:
    """Return (W, K, K), for (3, K, K) distances: one where a place is in another's window."""
    halves = np.abs(windows(cube).bounds[PEDESTAL]).max(axis=2)
    return np.all(apart < halves[:, :, None, None] + 0.5, axis=1) - np.eye(apart.shape[1])


def pedestal_snr(
    cube: Cube, means: np.ndarray, places: np.ndarray, snr: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the SNR that each of K fitted scatterers needs to be more than a pedestal's peak.

    It is at least `least`. Those that fall short are a part of the pedestal that others are
    compared with. Also return (K, 3): the level along each axis through each, or one if only noise.
    """
    cells, apart = windows(cube).cells[PEDESTAL], np.abs(cube.apart(places, places))
    inside = _in_windows(cube, apart)
    # Misfit at an echo's own angle, as when a walker turns, says nothing of the other angles.
    inside[ANGLE] *= apart[ANGLE] > _ON_LINE_CELLS
    ceilings, needed = None, least
    while True:
        false = snr < needed
        energies = means[:, PEDESTAL] * cells + (inside @ (snr * false)).T / len(cube.stages)
        dofs = np.maximum(cells - _FITTED_CELLS * (1 + (inside @ ~false).T), 1)
        highest = _highest_peaks(cube, energies, dofs, _FEWEST_CELLS_TO_JUDGE)
        if not np.any((snr < highest) & ~false):
            break
        if ceilings is None:
            envelope = _envelope(_apart(cube, places, places), _SKIRT_SHARE) * (snr > snr[:, None])
            ceilings = _PEAK_TO_MEAN * np.max(envelope * snr, axis=1)
        needed = np.maximum(needed, np.minimum(highest, ceilings))
        if np.array_equal(snr < needed, false):
            break
    raised = energies > dofs + (_SIGMAS + 1) * np.sqrt(dofs)
    return needed, np.where(raised, energies / dofs, 1)[:, :3]


def _highest_peaks(cube: Cube, energies: np.ndarray, dofs: np.ndarray, fewest: int) -> np.ndarray:
    """Return the CFAR threshold at each of K places, from its (K, W) windows' `energies`.

    It is the module's formula with n = `dofs`. The highest window counts, of those that stand over
    the noise and have the `fewest` cells or more.
    """
    cells, stages = windows(cube).cells[PEDESTAL], len(cube.stages)
    raised = energies > _LOWEST_PEDESTAL * dofs + _SIGMAS * np.sqrt(dofs / stages)
    factors = stages * ((cells / _FALSE_PER_PEDESTAL) ** (1 / dofs) - 1)
    return np.max(energies * factors * (raised & (cells >= fewest)), axis=1)


def _too_many(cube: Cube, peaks: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return which peaks, highest first, would leave the antennas no degree of freedom.

    So many scatterers at one delay and rate would fit any samples, and so prove nothing.
    """
    same = (
        np.abs(cube.apart(peaks, np.vstack([fitted, peaks]))[DELAY:]).max(axis=0) < _ON_LINE_CELLS
    )
    before = np.count_nonzero(np.tril(same, len(fitted) - 1), axis=1)
    antennas = cube.antennas.positions.size * cube.antennas.points / OVERSAMPLING
    return (before > 0) & (_FITTED_CELLS * (before + 1) >= antennas)


def _at_a_blind_rate(cube: Cube, places: np.ndarray) -> np.ndarray:
    """Return which places lie at an alias of still clutter.

    Those are its grating lobes, and G - 1 evenly spaced rates if G pilots take turns.
    """
    times, turns = cube.times, max(cube.turns, 1)
    lobes = times.grating_lobes[np.abs(times.grating_lobes) > FRINGE_CELLS]
    blind = np.concatenate([lobes, np.arange(1, turns) * times.span / turns])
    return np.any(np.abs(times.wrapped(places[:, RATE, None] - blind)) < _BLIND_CELLS, axis=1)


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
    aside = apart[DELAY:]
    return np.where(aside < _MAIN_LOBE_CELLS, 1, skirt * (aside < _SKIRT_CELLS)).prod(axis=0)
