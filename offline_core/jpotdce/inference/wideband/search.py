"""The matched filter over angle, delay and rate, and the peaks in it that are worth fitting."""

from functools import cache

import numpy as np
from scipy import fft, special

from jpotdce.inference.wideband.background import Background
from jpotdce.inference.wideband.cube import SHORT_AXIS, Cube, Stage, wrapped
from jpotdce.inference.wideband.fit import Fit
from jpotdce.inference.wideband.misfit import WORST_ERROR
from jpotdce.inference.wideband.scatterers import ANGLE, DELAY, RATE, Scatterers, power
from jpotdce.inference.wideband.smear import smear_at

OVERSAMPLING = 2
# A peak that lies between the grid's points on all three axes keeps this share of its power.
_STRADDLE = 0.55
# A peak must stand this many times over the sidelobes of a stronger one, in power, or wait a round.
_OVER_SIDELOBES = 3.0
# How far noise may raise the amplitude of a known echo's smear.
_NOISE_ON_SMEAR = 2.5
_MOST_PEAKS = 100
_LEVELS = np.geomspace(2, 1e4, 64)
_AROUND = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)


def matched_power(cube: Cube, background: Background, residual: np.ndarray) -> np.ndarray:
    """Return the SNR of a scatterer at each (rate, angle, delay), summed over the stages."""
    _keep_freed_memory()
    white = background.whiten(cube, residual).astype(np.complex64).transpose(0, 2, 1)
    beams = _by_angle(fft.ifft(white, OVERSAMPLING * cube.subcarriers, norm="forward"))
    light = _by_angle(cube.pilots.astype(np.complex64)[:, :, None])
    squares = []
    for stage, clutter in zip(cube.stages, background.clutter, strict=True):
        own = np.ones_like(light[stage.rows]) if stage.steady else light[stage.rows]
        norms = np.sqrt(power(own).sum(axis=0) * cube.subcarriers * cube.live_count + 1e-30)
        lit = beams[stage.rows]
        lit *= own.conj() / norms
        parts = _by_rate(cube, stage, lit, clutter).view(np.float32)
        squares.append(np.square(parts, out=parts))
    total = sum(squares[1:], squares[0])
    return total[..., ::2] + total[..., 1::2]


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed one large block, it keeps smaller ones instead of returning them.

    Otherwise each round's arrays are mapped anew, and page faults take a tenth of a frame.
    """
    np.empty(2**24, np.uint8)


def _by_angle(values: np.ndarray) -> np.ndarray:
    """Correlate the middle axis, of antennas, with evenly spaced angles."""
    antennas = values.shape[1]
    if antennas <= SHORT_AXIS:
        return _beams(antennas) @ np.ascontiguousarray(values)
    return fft.ifft(values, OVERSAMPLING * antennas, axis=1, norm="forward")


@cache
def _beams(antennas: int) -> np.ndarray:
    identity = np.eye(antennas, dtype=np.complex64)
    return fft.ifft(identity, OVERSAMPLING * antennas, axis=0, norm="forward")


def _by_rate(cube: Cube, stage: Stage, lit: np.ndarray, clutter: float) -> np.ndarray:
    """Against clutter the filter is whitened as the data were, and loses some of its norm."""
    if clutter == 1:
        return cube.by_rate(stage, lit, OVERSAMPLING)
    lit -= np.float32(1 - clutter**-0.5) * lit.mean(axis=0)
    still = power(cube.by_rate(stage, np.ones(stage.size, complex), OVERSAMPLING)) / stage.size**2
    kept = np.maximum(1 - still, 0) + still / clutter
    return cube.by_rate(stage, lit, OVERSAMPLING) * (kept**-0.5).astype(np.float32)[:, None, None]


def noise_peaks(cube: Cube, background: Background, snr: np.ndarray) -> np.ndarray:
    """Return how many peaks as high as `snr` noise alone gives in a frame, by Rice's formula.

    An estimated noise power turns the exponential tail into Student's.
    """
    stages, dof = len(cube.stages), background.noise_dof
    level = snr if dof == np.inf else dof * np.log1p(snr / dof)
    peaks = special.gammaincc(stages, level)
    for cells in (2 * cube.array.reach_cells, cube.subcarriers, cube.rate_cells):
        peaks *= 1 + np.sqrt(level * (max(cells**2 - 1, 0) * np.pi / 3))
    return peaks


def threshold(cube: Cube, background: Background, peaks_per_frame: float) -> float:
    """Return the SNR that noise alone exceeds this often."""
    rarity = -np.log(noise_peaks(cube, background, _LEVELS) + 1e-300)
    return float(np.interp(-np.log(peaks_per_frame), np.maximum.accumulate(rarity), _LEVELS))


def new_scatterers(
    cube: Cube, spectrum: np.ndarray, fit: Fit | None, least_snr: float
) -> tuple[Scatterers, np.ndarray]:
    """Return the peaks that are neither sidelobes nor a known echo's misfit, by falling SNR."""
    best = spectrum.max(axis=0)
    visible = np.abs(fft.fftfreq(len(best))) * cube.array.antennas <= cube.array.reach_cells + 0.5
    angles, delays = np.nonzero((best > _STRADDLE * least_snr) & visible[:, None])
    heights = best[angles, delays]
    around = best[(angles + _AROUND[0]) % len(best), (delays + _AROUND[1]) % best.shape[1]]
    tops = heights >= around.max(axis=0)
    angles, delays, heights = angles[tops], delays[tops], heights[tops]
    order = np.argsort(-heights)[:_MOST_PEAKS]
    angles, delays = angles[order], delays[order]
    lines = _lines_through(spectrum, spectrum[:, angles, delays].argmax(axis=0), angles, delays)
    places, snr = _interpolate(lines)
    places[:, RATE] = wrapped(places[:, RATE], cube.rate_cells)
    kept = np.flatnonzero(snr > least_snr)
    if kept.size:
        kept = kept[_clear_of_sidelobes(cube, places[kept], snr[kept])]
    if kept.size and fit and cube.is_radar:  # a user's channel is wanted whole, errors and all
        misfit = _misfit_on([line[kept] for line, _ in lines], places[kept], fit)
        smear = (np.sqrt(smear_at(fit, places[kept])) + _NOISE_ON_SMEAR) ** 2
        kept = kept[snr[kept] > np.maximum(least_snr + misfit, smear)]
    kept = kept[np.argsort(-snr[kept])]
    return Scatterers.at(places[kept]), snr[kept]


def _lines_through(
    spectrum: np.ndarray, rates: np.ndarray, angles: np.ndarray, delays: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return, in the order of `places`, the (N, length) lines through N peaks, and the peaks."""
    return [
        (spectrum[rates, :, delays], angles),
        (spectrum[rates, angles], delays),
        (spectrum[:, angles, delays].T, rates),
    ]


def _interpolate(lines: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the peaks' places and heights, from a parabola along each axis."""
    places, boost = [], 1.0
    for line, index in lines:
        nearby = (index + np.array([[-1], [0], [1]])) % line.shape[1]
        before, top, after = np.sqrt(line[np.arange(index.size), nearby].astype(float))
        offset = (after - before) / (2 * (2 * top - before - after) + 1e-30)  # within a half
        boost = boost * (1 + (after - before) * offset / (4 * top))
        places.append((index + offset) / OVERSAMPLING)
    return np.array(places).T, (top * boost) ** 2


def _clear_of_sidelobes(cube: Cube, places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Changing pilots may put a sidelobe at any rate."""
    envelope = np.ones((len(places), len(places)))
    for axis in (ANGLE, DELAY):
        period = cube.periods[axis]
        apart = period * np.sin(np.pi / period * (places[:, None, axis] - places[:, axis]))
        envelope /= np.maximum(apart**2, 1)
        if axis == ANGLE:  # a dead antenna raises the sidelobes everywhere
            dead = period / cube.live_count - 1
            envelope = np.minimum(np.sqrt(envelope) + dead, 1) ** 2
    rank = np.argsort(np.argsort(heights))
    sidelobes = (envelope * heights * (rank > rank[:, None])).max(axis=1)
    return heights > _OVER_SIDELOBES * sidelobes


def _misfit_on(lines: list[np.ndarray], places: np.ndarray, fit: Fit) -> np.ndarray | float:
    """Return how high each peak could be as the top of a raised line through a strong echo.

    This only saves fitting such peaks by the dozen; `misfit` judges those that get through.
    """
    apart = places[:, None] - fit.scatterers.places[:, :3]
    near = np.abs(wrapped(apart, fit.cube.periods)) < 1
    sources = near[..., DELAY], np.ones(near.shape[:2]), near[..., DELAY] & near[..., ANGLE]
    allowance, usual_median = 0.0, 1.5 * len(fit.cube.stages)
    for line, source, cells in zip(lines, sources, fit.cube.periods, strict=True):
        middle = (line.shape[1] - 1) // 2
        raised = np.maximum(np.partition(line, middle)[:, middle] - usual_median, 0)
        highest = raised * (np.log(cells) + 2.5) / np.log(2)
        ceiling = WORST_ERROR * (source * fit.snr).max(axis=1, initial=0)
        allowance = np.maximum(allowance, np.minimum(highest, ceiling))
    return allowance
