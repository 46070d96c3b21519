"""Telling when a strong new peak is two echoes of one range and rate, about a cell apart in angle.

Such a pair peaks between its members, or with transmitters that take turns at an alias of its rate.
A fit that starts there ends on the pair's sidelobes. So every pair of nearby angles is tried first.
With normalised matched outputs a and b, and the two echoes' correlation r, a pair explains

    (|a|^2 + |b|^2 - 2 Re(conj(a) r b)) / (1 - |r|^2)
"""

import numpy as np

from jpotdce.inference.wideband.echo.axis import OVERSAMPLING
from jpotdce.inference.wideband.echo.echoes import Echoes
from jpotdce.inference.wideband.echo.points import ANGLE, CURVATURE, DELAY, RATE
from jpotdce.inference.wideband.fit.information import echo_grams
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.inference.wideband.search.peaks import Peaks
from jpotdce.inference.wideband.search.windows import windows
from jpotdce.powers import inner_product, power

# Only a round's few highest peaks are tried, since each costs as much as a fit.
_MOST_TRIED = 3
# A fainter peak's sidelobes are lost in the noise, and mislead no fit.
_LEAST_SNR = 150.0
# A peak is tried if the other angles at its range and rate hold this share of its energy.
_ASIDE_SHARE = 0.02
# The angles that are tried, in cells of the virtual array from the peak. The outer ones only show
# what else there is at that range and rate.
_OFFSETS_CELLS = np.r_[np.arange(-8, 9) / 4, -4, -3, 3, 4]
# More transmitters than this leave so many aliases that only the peak's own rate is tried.
_MOST_ALIASES = 4
# A pair must explain this many times what the best single echo does.
_BETTER_RATIO = 1.12
# What all the angles together explain beyond the pair, less noise, may be this share of the pair's
# gain over a single echo. Errors of the array, and a leak, spread more evenly.
_LEFT_SHARE = 0.1
# The noise powers that all the angles may explain by chance, in each stage.
_NOISE_IN_ALL = 12.0
# Added to the angles' correlation matrix, which has far more rows than its rank.
_RIDGE = 0.01
# Echoes whose squared correlation is higher than this could stand in for any misfit of one.
_MOST_ALIKE = 0.65
# Other peaks within this many cells of a pair's delay may be its sidelobes, and wait a round.
_SIDELOBE_CELLS = 0.5


def with_pairs_split(fit: Fit, peaks: Peaks, means: np.ndarray) -> tuple[Peaks, np.ndarray]:
    """Return new peaks and their `window_means`, with two for each that a pair explains better."""
    cube = fit.cube
    if not cube.is_radar or not np.any(peaks.snr > _LEAST_SNR):
        return peaks, means
    aside = (means[:, ANGLE] - 1) * windows(cube).cells[ANGLE] * len(cube.stages)
    suspect = (peaks.snr > _LEAST_SNR) & ((aside > _ASIDE_SHARE * peaks.snr) | (cube.turns > 1))
    # A leak stands still at zero range, and comes from no direction.
    suspect &= np.abs(cube.apart(peaks.places, np.zeros((1, 3)))[DELAY:, :, 0]).max(axis=0) > 1
    kept, pairs, sources = np.ones(peaks.snr.size, bool), [], []
    for k in np.flatnonzero(suspect)[:_MOST_TRIED]:
        if kept[k] and (pair := _better_pair(fit, peaks.places[k])):
            apart = cube.band.wrapped(peaks.places[:, DELAY] - peaks.places[k, DELAY])
            kept &= np.abs(apart) > _SIDELOBE_CELLS
            pairs.append(pair)
            sources += [k, k]
    split = Peaks(*map(np.concatenate, zip(*pairs, peaks.only(kept), strict=True)))
    return split, means[[*sources, *np.flatnonzero(kept)]]


def _better_pair(fit: Fit, place: np.ndarray) -> Peaks | None:
    """Return the two echoes about a peak that explain most, if that is clearly more than one."""
    cube = fit.cube
    aliases = cube.turns if 1 < cube.turns <= _MOST_ALIASES else 1
    places = np.tile(place, (aliases, _OFFSETS_CELLS.size, 1))
    places[:, :, ANGLE] += _OFFSETS_CELLS * OVERSAMPLING / cube.antennas.points
    places[:, :, RATE] += np.arange(aliases)[:, None] * cube.times.span / aliases
    places[:, :, RATE] = cube.times.wrapped(places[:, :, RATE])
    places = places.reshape(-1, 3)
    tried = Scatterers.at(cube, places, np.zeros(len(places)))
    if np.any(tried.places[:, CURVATURE] != tried.centres[:, CURVATURE]):
        return None  # a strongly curved wave spreads over the angles too
    echoes = Echoes(cube, tried.places)
    grams = echo_grams(echoes, fit.background)
    norms = np.sqrt(grams.diagonal(0, 1, 2).real + 1e-30)
    matched = echoes.match(fit.weighted)[:, -1] / norms
    correlations = grams / norms[:, None] / norms[:, :, None]
    singles, alike = power(matched), np.minimum(power(correlations), _MOST_ALIKE)
    cross = (matched.conj()[:, :, None] * correlations * matched[:, None]).real
    explained = ((singles[:, None] + singles[:, :, None] - 2 * cross) / (1 - alike)).sum(axis=0)
    explained *= (alike.max(axis=0) < _MOST_ALIKE) & (places[:, RATE] == places[:, RATE, None])
    best = list(np.unravel_index(explained.argmax(), explained.shape))
    by_pair, by_one = explained.max(), singles.sum(axis=0).max()
    if by_pair <= _BETTER_RATIO * by_one:
        return None
    rows = np.flatnonzero(places[:, RATE] == places[best[0], RATE])
    spanning = correlations[:, rows[:, None], rows] + _RIDGE * np.eye(rows.size)
    by_all = inner_product(matched[:, rows], np.linalg.solve(spanning, matched[:, rows, None])).real
    if by_all - by_pair - _NOISE_IN_ALL * len(matched) > _LEFT_SHARE * (by_pair - by_one):
        return None
    return Peaks(places[best], np.full(2, by_pair / 2))
