"""The second-order statistics of a block of the residual: its profiles in delay and in rate.

They are measured so that a target that is yet to be found hardly enters them.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jpotdce.inference.wideband.background.whitening import Colour
from jpotdce.inference.wideband.echo.axis import median, phasors
from jpotdce.inference.wideband.echo.cube import Cube, Stage
from jpotdce.powers import energy_of, inner_product, power

# A level that is measured within this many standard deviations of the expected one is that one.
_SIGMAS = 4.0
# A profile is smoothed until each level rests on this many samples, and is good to a tenth.
_PROFILE_SAMPLES = 96
# A still one is smoothed over at least this many cells, so that a still target stays out of it.
_STILL_CELLS = 9
# None is smoothed over more than this many, which would blur the clutter's edges.
_MOST_CELLS = 14
# What moves is background up to this many times its median over the rates. More may be a target.
_OVER_MEDIAN = 8.0
# Fewer pilots give no Doppler spectrum to speak of.
_FEWEST_PILOTS = 8
# Under the window and the running median, this many cells of a profile count as one.
_CELLS_TO_A_LOOK = 3.0
# Moving clutter raises a rate this many times over the noise...
_RAISED_RATE_RATIO = 2.0
# ...at this share of the delays or more, which no point target does.
_DRIFTING_SHARE = 0.2
# Its band leaves out the directions in which it has less than this many noise powers.
_DRIFTING_EXCESS = 0.4
# Its few fastest and slowest points raise no rate, so the band is widened by this share on each
# side.
_TAILS_SHARE = 0.2
# Clutter's profile in delay is raised this many times, to the level of its peaks...
_SPIKINESS = 2.0
# ...and widened by this much, since smoothing wears its edges down.
_EDGE_CELLS = 2
# A pattern, which is a shape over the band that recurs, must have this share of a block's energy.
_PATTERN_SHARE = 0.25
# Each pattern needs this many rows to be learnt from...
_ROWS_TO_A_PATTERN = 8
# ...and no more than so many are sought...
_MOST_PATTERNS = 3
# ...nor more than one for so many subcarriers, or they would take up the targets too.
_SUBCARRIERS_TO_A_PATTERN = 16
# A shape that one delay explains this much of may be a target, and is left to the profile.
_ONE_DELAY_SHARE = 0.25
# A pattern stands far over the rest, so the power method finds it in few steps.
_POWER_METHOD_STEPS = 3


class Profile(NamedTuple):
    """The power-delay profile of one block of the residual.

    Attributes:
        floor: the white power, as so many `samples` show it.
        raised: the power on the band's grid where it stands out from the floor, and zero elsewhere.
        patterns: (F, N), which add this times its adjoint to the covariance.
    """

    floor: float
    samples: float
    raised: np.ndarray
    patterns: np.ndarray

    def over(self, least: np.ndarray) -> np.ndarray:
        """Return the power by delay, with the floor raised to `least`, or lowered if they agree."""
        own = not agree(self.floor, float(least.min()), self.samples)
        return np.maximum(np.maximum(self.raised, self.floor * own), least)

    def whitened_power(self, rows: np.ndarray) -> np.ndarray:
        """Return (P, 1, F): the rows' power without the patterns, over the profile's mean."""
        white = Colour.of(float(np.maximum(self.raised, self.floor).mean()) + 1e-30, self.patterns)
        return power(white.whiten(rows)).sum(axis=1, keepdims=True)


def agree(measured: float, expected: float, samples: float) -> bool:
    """Return whether a power that was measured on so many samples may be the expected one."""
    return abs(np.log(measured / expected + 1e-300)) < _SIGMAS / np.sqrt(samples)


def delay_profile(
    cube: Cube, rows: np.ndarray, looks: float, moving: Stage | None = None
) -> Profile:
    """Estimate the power-delay profile of (P, M, F) rows, by Bartlett's average of periodograms.

    `looks` is the number of independent rows. If the rows are a stage's moving part, that stage
    is given as `moving`, and a point target in them is then kept out of the profile.
    """
    band, patterns = cube.band, np.zeros((rows.shape[2], 0))
    if moving:
        rows, patterns = _without_patterns(cube, rows, looks)
    looks = max(looks - patterns.shape[1], 0.5)
    by_delay = band.correlate(rows * band.taper, -1)
    spectrum = _summed_power(by_delay) / looks
    cells = min(max(round(_PROFILE_SAMPLES / looks), 1 if moving else _STILL_CELLS), _MOST_CELLS)
    if cells > 1:
        width = min(band.points * cells, spectrum.size - 1) | 1
        # The median of a gamma law of n looks is about 1 - 1 / (3 n + 0.2) of its mean.
        spectrum = ndimage.median_filter(spectrum, width, mode="wrap") / (1 - 1 / (3 * looks + 0.2))
    tolerance = _SIGMAS / np.sqrt(looks * max(cells / _CELLS_TO_A_LOOK, 1))
    quiet = np.partition(spectrum, spectrum.size // 5)[spectrum.size // 5]
    raised = spectrum > quiet * (1 + tolerance) * (1 + tolerance / 2)
    samples, floor = looks * rows.shape[2], float(spectrum[~raised].mean())
    if not raised.any() and (mean := inner_product(rows, rows).real / samples) < floor * (
        1 + tolerance / 4
    ):
        return Profile(float(mean), samples, np.zeros(1), patterns)
    if moving and len(rows) >= _FEWEST_PILOTS and (high := spectrum > _OVER_MEDIAN * floor).any():
        spectrum[high] *= np.minimum(_OVER_MEDIAN * _spread(cube, moving, by_delay[:, :, high]), 1)
    samples *= np.mean(~raised) / _CELLS_TO_A_LOOK
    return Profile(floor, samples, spectrum * raised, patterns)


def clutter_profile(cube: Cube, rows: np.ndarray) -> Profile:
    """Return the profile of the clutter in a Doppler band, from its (R, M, F) coordinates there.

    The clutter is a few points to a cell, so its peaks stand higher than its mean would let noise.
    It is given the level of those, out to where the smoothing has worn its edges down.
    """
    profile = delay_profile(cube, rows, rows[..., 0].size)
    width = 2 * _EDGE_CELLS * cube.band.points + 1
    return profile._replace(
        raised=_SPIKINESS * ndimage.maximum_filter1d(profile.raised, width, mode="wrap")
    )


def _summed_power(values: np.ndarray) -> np.ndarray:
    """Return the power of complex64 values, summed over all axes but the last."""
    parts = values.reshape(-1, values.shape[-1]).view(np.float32)
    return np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1, dtype=float)


def _spread(cube: Cube, stage: Stage, series: np.ndarray) -> np.ndarray:
    """Return the median over the mean of each (P, M, N) series' Doppler spectrum.

    It is near one for noise, and small for a point target.
    """
    tapered = series * cube.times.taper[stage.rows, None, None]
    by_rate = power(cube.times.correlate(tapered.reshape(len(series), -1), -2, stage.rows))
    by_rate = by_rate.reshape(len(by_rate), *series.shape[1:]).sum(axis=1).T
    return median(by_rate) / (by_rate.mean(axis=1) + 1e-30)


def _without_patterns(cube: Cube, rows: np.ndarray, looks: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows without their patterns, and those patterns as in `Profile`.

    A pattern is a shape over the band that comes back in every pilot at some phase, as an I/Q image
    does.

    They are the leading singular vectors, by the power method. No profile in delay could hold one.
    """
    flat, patterns = rows.reshape(-1, rows.shape[2]), [np.zeros((rows.shape[2], 0))]
    for _ in range(
        min(
            int(looks / _ROWS_TO_A_PATTERN),
            flat.shape[1] // _SUBCARRIERS_TO_A_PATTERN,
            _MOST_PATTERNS,
        )
    ):
        shape = flat[len(flat) // 2]
        for _ in range(_POWER_METHOD_STEPS):
            shape = (flat @ shape.conj()).conj() @ flat
            shape /= np.linalg.norm(shape) + np.float32(1e-30)
        series = flat @ shape.conj()
        energy = energy_of(series)
        if energy <= _PATTERN_SHARE * inner_product(flat, flat).real:
            break
        if power(cube.band.correlate(shape[None], -1)).max() > _ONE_DELAY_SHARE * shape.size:
            break
        flat = flat - np.outer(series, shape)
        patterns.append(shape[:, None] * np.sqrt(energy / looks))
    return flat.reshape(rows.shape), np.hstack(patterns)


def drifting_band(cube: Cube, stage: Stage, moving: np.ndarray) -> np.ndarray | None:
    """Return a (P, R) basis of the Doppler band that clutter fills over many delays, as rain does.

    It is the leading eigenvectors of the covariance that the clutter's Doppler spectrum gives.
    """
    times, repeats, pilots = cube.times, stage.repeats, len(moving)
    if min(pilots, times.span) < _FEWEST_PILOTS:
        return None
    by_rate = times.correlate(
        moving.reshape(pilots, -1) * times.taper[stage.rows, None], -2, stage.rows
    )
    parts = by_rate.view(np.float32)
    levels = np.einsum("ij,ij->i", parts, parts) / by_rate.shape[1]
    floor = float(np.partition(levels, levels.size // 4)[levels.size // 4]) + 1e-30
    high = np.flatnonzero(levels > _RAISED_RATE_RATIO * floor)
    if not high.size:
        return None
    rows = by_rate[high].reshape(-1, *moving.shape[1:]) * cube.band.taper
    by_delay = power(cube.band.correlate(rows, -1)).mean(axis=1)
    rank = int(by_delay.shape[1] * (1 - _DRIFTING_SHARE))
    excess = np.partition(by_delay, rank)[:, rank] / floor - 1
    # The tapers smooth the spectrum, so the antennas are all the looks that it has.
    raised = excess > _RAISED_RATE_RATIO + _SIGMAS / moving.shape[1]
    if not raised.any():
        return None
    spectrum = np.zeros(levels.size)
    spectrum[high[raised]] = excess[raised]
    reach = int(_TAILS_SHARE * np.count_nonzero(raised) / max(stage.turns, 1))
    spectrum += ndimage.maximum_filter1d(spectrum, 2 * reach + 1, mode="wrap") > 0
    used = np.flatnonzero(spectrum)
    columns = phasors(np.outer(times.positions[stage.rows], times.grid[used]))
    columns = columns if repeats is None else columns - repeats @ (repeats.T @ columns)
    spread = columns * np.sqrt(spectrum[used] / times.points / pilots)
    vectors, roots, _ = np.linalg.svd(spread, full_matrices=False)
    count = min(np.count_nonzero(roots**2 > _DRIFTING_EXCESS), pilots * 2 // 3)
    return vectors[:, :count].astype(np.complex64) if count else None
