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

# Receivers may be wrong by any amount, so a pedestal may be as high as its echo at any angle. Past
# the main lobe in delay or in rate it is at most this share of that, out to this many cells.
_MAIN_LOBE_CELLS, _SKIRT, _SKIRT_CELLS = 1.25, 0.02, 5.0
# A pedestal's highest cell is at most this many times its mean.
_HIGHEST_CELL = 6.0
# Within the main lobe nothing can be measured, and an echo's misfit may be this share of it for
# each axis along which it lies more than so many cells aside.
_IN_MAIN_LOBE, _ON_LINE_CELLS = 0.05, 0.25
# A calibration leaves errors of two percent or so, which copy this share of an echo's power. Over
# the band they have up to so many periods.
_RIPPLE, _RIPPLE_CELLS = 5e-4, 8.0
# Each scatterer that is fitted in a window uses up this many of its cells.
_FITTED_CELLS = 1.5
# The fewest cells of a window that judges a fitted scatterer, and one that judges a mere peak.
_SMALLEST_WINDOW, _SMALLEST_BEFORE_FITTING = 4, 7
# How often a pedestal may pass its highest peak for a target.
_FALSE_PER_PEDESTAL = 0.01
# A window counts as raised at so many deviations, and if its mean is this many times the noise.
_SIGMAS, _LOWEST_PEDESTAL = 2.5, 1.5
# A peak with this share of the echo is fitted anyway: it may be what an unresolved pair leaves.
_ALWAYS_FITTED = 0.01
# Where the background is raised this many times, the highest peak of a random walk, one cell of
# rate from its echo, has this many times the mean level for each cell of the axis.
_RAISED, _WANDER = 3.0, 4.0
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
    highest = _highest_peaks(cube, means[:, PEDESTAL] * cells, dofs, _SMALLEST_BEFORE_FITTING)
    if highest.any():
        envelope = _envelope(_apart(cube, places, sources), 1.0)
        highest = np.minimum(highest, _ALWAYS_FITTED * np.max(envelope * source_snr, 1, initial=0))
    return np.where(
        _at_a_blind_rate(cube, places) | _too_many(cube, places, sources), np.inf, highest
    )


def main_lobe_snr(cube: Cube, places: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Return (K, K): the SNR that each scatterer's misfit (column) may have at each place (row)."""
    apart = _apart(cube, places, places)
    shares = _IN_MAIN_LOBE ** np.maximum(np.sum(apart > _ON_LINE_CELLS, axis=0), 1)
    return shares * (apart.max(axis=0) < _MAIN_LOBE_CELLS) * (snr > snr[:, None]) * snr


def ripple_snr(cube: Cube, places: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Return (K, K): the SNR of the copies that each (column) may have at each place (row).

    Errors of the receivers copy an echo at its own rate: to other ranges if they lie over the band,
    and to other angles if they lie over the antennas.
    """
    apart = _apart(cube, places, places)
    agree = apart < 2 * _ON_LINE_CELLS  # so faint a copy is placed less well
    on_line = agree[DELAY] | (agree[ANGLE] & (apart[DELAY] < _RIPPLE_CELLS))
    return _RIPPLE * snr * (on_line & agree[RATE])


def wander_snr(
    cube: Cube, places: np.ndarray, snr: np.ndarray, white_snr: np.ndarray
) -> np.ndarray:
    """Return the SNR that a far stronger echo's wandering phase may have at each of K places.

    Whitening takes such misfit to be even over the rates. A random walk's spectrum falls with the
    square of the rate, so the first few cells keep more than that.
    """
    raised = white_snr > _RAISED * snr
    if not raised.any():
        return np.zeros(snr.size)
    apart = _apart(cube, places, places)
    sources = (apart[DELAY] < _MAIN_LOBE_CELLS) & (_SKIRT * white_snr > white_snr[:, None])
    sources &= raised[:, None] & (apart[RATE] > 0.5)
    return np.max(sources * _WANDER * cube.times.span / np.maximum(apart[RATE], 0.5) ** 2, axis=1)


def pedestal_snr(
    cube: Cube, means: np.ndarray, places: np.ndarray, snr: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the SNR that each of K fitted scatterers needs to be more than a pedestal's peak.

    It is at least `least`. Those that fall short are a part of the pedestal that others are
    compared with. Also return (K, 3): the level along each axis through each, or one if only noise.
    """
    boxes, apart = windows(cube), np.abs(cube.apart(places, places))
    cells, halves = boxes.cells[PEDESTAL], np.abs(boxes.bounds[PEDESTAL]).max(axis=2)
    inside = np.all(apart < halves[:, :, None, None] + 0.5, axis=1) - np.eye(snr.size)
    # Misfit at an echo's own angle, as when a walker turns, says nothing of the other angles.
    inside[ANGLE] *= apart[ANGLE] > _ON_LINE_CELLS
    ceilings, needed = None, least
    while True:
        false = snr < needed
        energies = means[:, PEDESTAL] * cells + (inside @ (snr * false)).T / len(cube.stages)
        dofs = np.maximum(cells - _FITTED_CELLS * (1 + (inside @ ~false).T), 1)
        highest = _highest_peaks(cube, energies, dofs, _SMALLEST_WINDOW)
        if not np.any((snr < highest) & ~false):
            break
        if ceilings is None:
            envelope = _envelope(_apart(cube, places, places), _SKIRT) * (snr > snr[:, None])
            ceilings = _HIGHEST_CELL * np.max(envelope * snr, axis=1)
        needed = np.maximum(needed, np.minimum(highest, ceilings))
        if np.array_equal(snr < needed, false):
            break
    raised = energies > dofs + (_SIGMAS + 1) * np.sqrt(dofs)
    return needed, np.where(raised, energies / dofs, 1)[:, :3]


def _highest_peaks(cube: Cube, energies: np.ndarray, dofs: np.ndarray, fewest: int) -> np.ndarray:
    """Return the SNR that a pedestal seldom passes, by the (K, W) windows that are raised."""
    cells, stages = windows(cube).cells[PEDESTAL], len(cube.stages)
    raised = energies > _LOWEST_PEDESTAL * dofs + _SIGMAS * np.sqrt(dofs / stages)
    factors = stages * ((cells / _FALSE_PER_PEDESTAL) ** (1 / dofs) - 1)
    return np.max(energies * factors * (raised & (cells >= fewest)), axis=1)


def _too_many(cube: Cube, peaks: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return which of some falling peaks would leave the antennas no degree of freedom.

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
