"""Gross phase errors over the antennas or the band, which give every echo the same companions.

An echo along one axis is a tone, times the receivers' response. If that response is far from flat,
no echo is a tone, and the fit takes each for several targets. But the response cancels in one echo
times another's conjugate, which is a tone again. Real neighbours do not cancel so.
"""

import numpy as np

from jpotdce.inference.wideband.echo.axis import Axis, phasors
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import ANGLE, DELAY, RATE
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.powers import power

# An echo is split if its best tone has less than the first share of it. A product is one tone if
# its best has more than the second.
_SPLIT, _ONE_TONE = 0.7, 0.92
# So many echoes are compared, down to this share of the strongest, which is over a Hann window's
# sidelobes. They lie so many cells apart, and have this SNR in each element.
_ECHOES, _WEAKEST, _APART_CELLS, _ELEMENT_SNR = 3, 0.003, 2.5, 20.0
# With fewer elements, any two vectors may pass for split echoes whose product is a tone.
_FEWEST_ELEMENTS = 4
# Over this many elements or more, even one split echo is a sign if its magnitude is this even: the
# square of its mean over its mean square. Several scatterers would beat with one another.
_LONG_AXIS, _EVEN = 16, 0.96
# The samples are looked at only if the two strongest echoes have companions of this share, within
# so many cells of a line through each, or if the fit explains less than half of the echoes.
_COMPANION, _ON_LINE_CELLS = 0.1, 0.5
# The second counts only with this share of the first, or its companions might not have been fitted.
_SURELY_FITTED = 0.03
_POINTS_PER_CELL = 8


def splits_every_echo(fit: Fit, column: int) -> bool:
    """Return whether a response along `ANGLE` or `DELAY` splits the strongest echoes alike."""
    cube, axis = fit.cube, fit.cube.axes[column]
    if axis.positions.size < _FEWEST_ELEMENTS or not _is_suspect(fit, column):
        return False
    echoes = _strongest_echoes(cube, column, fit.background.noise)
    if not echoes or max(_tone_share(axis, each) for each in echoes) > _SPLIT:
        return False
    if axis.positions.size >= _LONG_AXIS and any(
        np.abs(each).mean() ** 2 > _EVEN * power(each).mean() for each in echoes
    ):
        return True
    shares = [_tone_share(axis, each * echoes[0].conj()) for each in echoes[1:]]
    return min(shares, default=0) > _ONE_TONE


def _is_suspect(fit: Fit, column: int) -> bool:
    """Return whether the fit could have come from split echoes, which is quick to see."""
    cube, snr, noise = fit.cube, fit.white_snr, fit.background.noise
    if noise < 0.5 and snr.sum() * noise < cube.size * (1 - noise) / 2:
        return True
    if snr.size < 2:
        return False
    places, others = fit.scatterers.places, [DELAY if column == ANGLE else ANGLE, RATE]
    apart = np.abs(cube.apart(places, places)[others]).max(axis=0)
    first = snr.argmax()
    second = np.argmax(snr * (apart[first] > _APART_CELLS))
    heard = snr[second] > _SURELY_FITTED * snr[first] and apart[first, second] > _APART_CELLS
    leaders = [first, second] if heard else [first]
    on_lines = (apart[leaders] < _ON_LINE_CELLS) @ snr
    return bool(np.all(on_lines > (1 + _COMPANION) * snr[leaders]))


def _strongest_echoes(cube: Cube, column: int, noise: float) -> list[np.ndarray]:
    """Return a few distinct echoes along one axis: the first stage, matched on the other two."""
    rows, other = cube.stages[0].rows, cube.axes[DELAY if column == ANGLE else ANGLE]
    samples = cube.samples[rows] if column == ANGLE else cube.samples[rows].swapaxes(1, 2)
    taper = cube.times.taper[rows] / np.linalg.norm(cube.times.taper[rows])
    matched = other.correlate(samples * other.taper, -1) * taper[:, None, None]
    by_rate = cube.times.correlate(matched.reshape(len(matched), -1), -2, rows)
    by_rate = by_rate.reshape(-1, *matched.shape[1:])
    levels = power(by_rate).mean(axis=1)
    echoes: list[np.ndarray] = []
    least = max(_WEAKEST * levels.max(), _ELEMENT_SNR * noise)
    # Changing or bunched pilots repeat an echo at other rates.
    repeated = cube.turns != 1 or cube.times.grating_lobes.size > 0
    while len(echoes) < _ECHOES and levels.max() > least:
        rate, place = np.unravel_index(levels.argmax(), levels.shape)
        echoes.append(by_rate[rate, :, place])
        levels[np.ix_(_near(cube.times, int(rate)) | repeated, _near(other, int(place)))] = 0
    return echoes


def _near(axis: Axis, point: int) -> np.ndarray:
    """Return which points of an axis's grid are too near to this one to be another echo."""
    apart = (axis.grid - axis.grid[point]) % axis.span
    return np.minimum(apart, axis.span - apart) < _APART_CELLS


def _tone_share(axis: Axis, values: np.ndarray) -> float:
    """Return the share of a vector's energy that its best tone has."""
    shifts = np.arange(_POINTS_PER_CELL // 2) / _POINTS_PER_CELL
    spectrum = axis.correlate(phasors(np.outer(shifts, axis.positions)) * values, -1)
    return float(power(spectrum).max() / (values.size * power(values).sum() + 1e-30))
