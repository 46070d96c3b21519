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

# An echo is split if its best tone has less than this share of its energy.
_SPLIT_SHARE = 0.7
# The product of two echoes is one tone if its best tone has more than this share.
_ONE_TONE_SHARE = 0.92
# So many of the strongest echoes are compared...
_MOST_ECHOES = 3
# ...down to this share of the strongest, which is over a Hann window's sidelobes.
_WEAKEST_SHARE = 0.003
# They lie this far apart, which is outside that window's main lobe.
_APART_CELLS = 2.5
# They have this SNR in each element, so that noise does not split them.
_ELEMENT_SNR = 20.0
# With fewer elements, any two vectors may pass for split echoes whose product is a tone.
_FEWEST_ELEMENTS = 4
# Over this many elements or more, even one split echo shows the fault...
_LONG_AXIS_ELEMENTS = 16
# ...if its squared mean magnitude is this share of its power. Several scatterers would beat.
_EVEN_SHARE = 0.96
# The samples are looked at only if the fit explains less than half of the echoes, or if the two
# strongest have companions with this share of their power...
_COMPANION_SHARE = 0.1
# ...within this distance of a line through each.
_ON_LINE_CELLS = 0.5
# The second counts only with this share of the first, or its companions might not have been fitted.
_SURELY_FITTED_SHARE = 0.03
# A tone between points this close loses about one percent of its power.
_POINTS_PER_CELL = 8


def splits_every_echo(fit: Fit, column: int) -> bool:
    """Return whether a response along `ANGLE` or `DELAY` splits the strongest echoes alike."""
    cube, axis = fit.cube, fit.cube.axes[column]
    if axis.positions.size < _FEWEST_ELEMENTS or not _is_suspect(fit, column):
        return False
    echoes = _strongest_echoes(cube, column, fit.background.noise)
    if not echoes or max(_tone_share(axis, each) for each in echoes) > _SPLIT_SHARE:
        return False
    if axis.positions.size >= _LONG_AXIS_ELEMENTS and any(
        np.abs(each).mean() ** 2 > _EVEN_SHARE * power(each).mean() for each in echoes
    ):
        return True
    shares = [_tone_share(axis, each * echoes[0].conj()) for each in echoes[1:]]
    return min(shares, default=0) > _ONE_TONE_SHARE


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
    has_second = (
        snr[second] > _SURELY_FITTED_SHARE * snr[first] and apart[first, second] > _APART_CELLS
    )
    leaders = [first, second] if has_second else [first]
    on_lines = (apart[leaders] < _ON_LINE_CELLS) @ snr
    return bool(np.all(on_lines > (1 + _COMPANION_SHARE) * snr[leaders]))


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
    least = max(_WEAKEST_SHARE * levels.max(), _ELEMENT_SNR * noise)
    # Changing or bunched pilots repeat an echo at other rates.
    repeated = cube.turns != 1 or cube.times.grating_lobes.size > 0
    while len(echoes) < _MOST_ECHOES and levels.max() > least:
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
