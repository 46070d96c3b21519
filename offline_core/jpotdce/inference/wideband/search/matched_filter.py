"""The adaptive matched filter over rate, angle and delay, and its peaks that are worth fitting.

It is `|e^H C^-1 r|^2 / (e^H C^-1 e)` (Robey, Fuhrmann, Kelly and Nitzberg, "A CFAR adaptive matched
filter detector", IEEE Trans. AES 28(1), 1992), summed over the stages.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.background.whitening import StageNoise
from jpotdce.inference.wideband.echo.axis import phasors, power
from jpotdce.inference.wideband.echo.cube import Cube, Stage
from jpotdce.inference.wideband.echo.points import ANGLE, COLUMNS, CURVATURE, Echoes
from jpotdce.inference.wideband.fit.likelihood import Fit, Scatterers
from jpotdce.inference.wideband.search.cfar import Spectrum

# A peak that lies between the grid's points on all three axes keeps this share of its power.
_STRADDLE = 0.55
# A peak must stand this many times over the sidelobes of stronger ones, in power, or wait a round.
_OVER_SIDELOBES = 3.0
_MOST_PEAKS, _FOCUS_STEP_CELLS = 160, 0.25
# About a place at which a scatterer is due, peaks down to this SNR are heard, so many cells around.
FAINTEST_SNR = 5.0
_NEARBY = np.mgrid[-1:2, -2:3, -1:2].reshape(3, -1).T / 2


class Peaks(NamedTuple):
    places: np.ndarray  # (N, 3)
    snr: np.ndarray

    def only(self, kept: np.ndarray) -> "Peaks":
        return Peaks(self.places[kept], self.snr[kept])


def matched_filter(fit: Fit) -> Spectrum:
    """Return the SNR of one more scatterer at each (rate, angle, delay) of the grid."""
    cube, squares = fit.cube, []
    weighted = (
        fit.weighted * np.outer(*cube.response).conj()
        if cube.response.errors.any()
        else fit.weighted
    )
    for stage, noise in zip(cube.stages, fit.background.stages, strict=True):
        light = _light(cube, stage)
        beams = cube.antennas.correlate(cube.band.correlate(weighted[stage.rows], -1), -2)
        if not stage.steady:
            beams *= light.conj()[:, :, None]
        parts = cube.times.correlate(beams.reshape(len(beams), -1), -2, stage.rows)
        snr = np.abs(parts).reshape(-1, *beams.shape[1:])
        snr *= snr
        snr /= _energies(cube, stage, noise, light)
        squares.append(snr)
    kept = min(float(np.mean(noise.shares[0] ** 2)) for noise in fit.background.stages)
    return Spectrum(cube, sum(squares[1:], squares[0]), 1 / max(kept, 0.1) - 1)


def _light(cube: Cube, stage: Stage) -> np.ndarray:
    """Return what each of the stage's pilots sends toward each angle of the grid."""
    pilots, grid = cube.pilots[stage.rows], cube.antennas.grid
    if stage.steady:
        return np.ones((len(pilots), 1), np.complex64)
    return pilots @ phasors(np.outer(cube.senders, grid))


def _energies(cube: Cube, stage: Stage, noise: StageNoise, light: np.ndarray) -> np.ndarray:
    """Return `e^H C^-1 e` over the grid, as the sum over the blocks of three factors."""
    blocks, (in_space, in_band) = noise.blocks, noise.shares
    lit = (power(light) * np.mean(in_space**2, axis=1 if in_space.ndim > 1 else 0)).sum(axis=0)
    by_pilot = [lit[None]]
    if blocks.repeats is not None:
        still = _shares(cube, stage, light, blocks.repeats).sum(axis=1)
        whole = power(light).sum(axis=0)
        by_pilot = [np.maximum(whole - still, 0) * lit / whole.clip(1e-30), still]
    if blocks.by_rate and blocks.by_rate.shrink.size:
        raised = _shares(cube, stage, light, blocks.by_rate.directions) * np.mean(in_space**2)
        by_pilot[0] = np.maximum(by_pilot[0] - raised.sum(axis=1), 1e-5 * lit)
        by_pilot[0] += (1 - blocks.by_rate.shrink) ** 2 @ raised
    by_beam = [np.full(1, cube.antennas.positions.size, np.float32)]
    if blocks.beams is not None:
        gains = power(
            cube.antennas.correlate(blocks.beams * cube.response.over_antennas.conj()[:, None], -2)
        )
        by_beam = [gains[:, group].sum(axis=1) for group in blocks.groups]
    shares = np.broadcast_arrays(*(part * beam for part in by_pilot for beam in by_beam))
    by_delay = []
    for colour, heard in zip(noise.colours, in_band, strict=True):
        energy = np.full(1, cube.band.positions.size, np.float32)
        if colour.shrink.size:
            raised = power(
                cube.band.correlate(
                    colour.directions.T * (heard * cube.response.over_band.conj()), -1
                )
            )
            left = energy - raised.sum(axis=0)
            energy = np.maximum(left, 1e-5 * energy) + (1 - colour.shrink) ** 2 @ raised
        by_delay.append(energy / np.float32(colour.floor))
    return np.stack(shares, axis=2) @ np.array(np.broadcast_arrays(*by_delay)) + np.float32(1e-30)


def _shares(cube: Cube, stage: Stage, light: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return (rates, N, angles): the energy of an echo along each of (P, N) directions."""
    products = (directions[:, :, None] * light.conj()[:, None]).reshape(len(light), -1)
    return power(cube.times.correlate(products, -2, stage.rows)).reshape(
        -1, directions.shape[1], light.shape[1]
    )


def peaks_over(spectrum: Spectrum, least_snr: float, expected: np.ndarray) -> Peaks:
    """Return the local maxima that may reach this SNR or lie by (N, 3) places, highest first."""
    cube, snr = spectrum.cube, spectrum.snr
    flat = snr.ravel()
    at = np.flatnonzero(flat > _STRADDLE * least_snr)
    if len(expected):
        nearby = spectrum.indices(expected, _NEARBY)
        at = np.union1d(at, nearby[flat[nearby] > _STRADDLE * FAINTEST_SNR])
    strides = snr.shape[2], 1, snr.shape[1] * snr.shape[2]
    for stride, axis in zip(strides, cube.axes, strict=True):
        before, after = _beside(at, stride, axis.grid.size)
        at = at[(flat[at] >= flat[before]) & (flat[at] >= flat[after])]
    angles = cube.antennas.grid[at // snr.shape[2] % snr.shape[1]]
    at = at[np.abs(angles) <= cube.aperture + 0.5]
    at = at[np.argsort(-flat[at])[:_MOST_PEAKS]]

    places, top = np.empty((at.size, 3)), np.sqrt(flat[at], dtype=float)
    heights = top.copy()
    for n, (stride, axis) in enumerate(zip(strides, cube.axes, strict=True)):  # by parabolas
        before, after = (
            np.sqrt(flat[each], dtype=float) for each in _beside(at, stride, axis.grid.size)
        )
        offset = (after - before) / (2 * (2 * top - before - after) + 1e-30)
        heights *= 1 + (after - before) * offset / (4 * top)
        places[:, n] = axis.grid[at // stride % axis.grid.size] + offset / axis.points
    places[:, ANGLE] = cube.antennas.wrapped(places[:, ANGLE])
    return Peaks(places, heights**2).only(np.argsort(-heights))


def _beside(at: np.ndarray, stride: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    index = at // stride % length
    return at + stride * ((index - 1) % length - index), at + stride * (
        (index + 1) % length - index
    )


def clear_of_sidelobes(fit: Fit, peaks: Peaks) -> np.ndarray:
    """Return which of some falling peaks the higher ones' ambiguity functions do not explain."""
    count, cube = peaks.snr.size, fit.cube
    if count < 2:
        return np.ones(count, bool)
    echoes = Echoes(cube, np.pad(peaks.places, ((0, 0), (0, COLUMNS - 3))))
    likeness = np.zeros((count, count))
    for stage, noise in zip(cube.stages, fit.background.stages, strict=True):
        gram = np.abs(noise.gram(echoes.over_space[stage.rows], echoes.over_band, np.arange(count)))
        norms = np.sqrt(gram.diagonal() + 1e-30)
        likeness = np.maximum(likeness, gram / norms / norms[:, None])
    amplitudes, clear = np.sqrt(peaks.snr), np.zeros(count, bool)
    sidelobes = np.zeros(count)
    for k in range(count):
        if peaks.snr[k] > _OVER_SIDELOBES * sidelobes[k] ** 2:
            clear[k] = True
            sidelobes += likeness[k] * amplitudes[k]
    return clear


def focused(fit: Fit, found: Scatterers) -> Scatterers:
    """A near point's curved wave spreads its peak over the angles. Try it at each of them."""
    places, curvatures = found.places.copy(), found.centres[:, CURVATURE]
    for k in np.flatnonzero(places[:, CURVATURE] != curvatures):
        shifts = np.arange(-curvatures[k], curvatures[k], _FOCUS_STEP_CELLS)
        tried = np.tile(places[k], (1 + shifts.size, 1))
        tried[1:, ANGLE] += shifts
        tried[1:, CURVATURE] = curvatures[k]
        echoes = Echoes(fit.cube, tried)
        heard = np.sum(echoes.over_space.conj() * echoes.match(fit.weighted)[..., : len(tried)], 1)
        norms = power(echoes.over_space).sum(axis=1)
        rows = (stage.rows for stage in fit.cube.stages)
        places[k] = tried[np.argmax(sum(power(heard[r].sum(0)) / norms[r].sum(0) for r in rows))]
    return found._replace(places=places)
