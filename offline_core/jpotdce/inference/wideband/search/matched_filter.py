"""The adaptive matched filter: the SNR that one more scatterer would have, at each point of a grid.

It is `|e^H C^-1 r|^2 / (e^H C^-1 e)` for an echo e and the residual r, summed over the stages
(Robey, Fuhrmann, Kelly and Nitzberg, "A CFAR adaptive matched filter detector", IEEE Trans. AES
28(1), 1992).
"""

import numpy as np

from jpotdce.inference.wideband.background.whitening import StageNoise
from jpotdce.inference.wideband.echo.axis import phasors
from jpotdce.inference.wideband.echo.cube import Cube, Stage
from jpotdce.inference.wideband.fit.likelihood import Fit
from jpotdce.inference.wideband.search.loops import add_snr
from jpotdce.powers import power

# What whitening leaves of an echo is at least this share of it. Less is rounding error.
_LEAST_ENERGY_SHARE = 1e-5


def matched_filter(fit: Fit) -> np.ndarray:
    """Return the SNR at each (rate, angle, delay) of the axes' grids. Noise gives one a stage."""
    cube, weighted = fit.cube, fit.weighted
    if not cube.response.is_flat:
        weighted = weighted * np.outer(*cube.response).conj()
    snr = np.zeros((cube.times.grid.size, cube.antennas.grid.size, cube.band.grid.size), np.float32)
    for stage, noise in zip(cube.stages, fit.background.stages, strict=True):
        illumination = _illumination(cube, stage)
        beams = cube.antennas.correlate(cube.band.correlate(weighted[stage.rows], -1), -2)
        if not stage.steady:
            beams *= illumination.conj()[:, :, None]
        matched = cube.times.correlate(beams.reshape(len(beams), -1), -2, stage.rows)
        parts = matched.view(np.float32).reshape(*snr.shape[:2], -1)
        add_snr(snr, parts, *_energies(cube, stage, noise, illumination), np.empty_like(snr[0, 0]))
    return snr


def _illumination(cube: Cube, stage: Stage) -> np.ndarray:
    """Return (P, angles): each pilot's beam toward each angle of the grid; one if it is steady."""
    pilots, grid = cube.pilots[stage.rows], cube.antennas.grid
    if stage.steady:
        return np.ones((len(pilots), 1), np.complex64)
    return pilots @ phasors(np.outer(cube.senders, grid))


def _energies(
    cube: Cube, stage: Stage, noise: StageNoise, illumination: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matched filter's denominator `e^H C^-1 e` over the grid, as two factors.

    They are (rates, angles, B) and (B, delays).

    B counts the background's blocks. An axis along which nothing changes has a length of one.
    """
    if stage.steady and noise.kept is None and noise.is_white(floor := noise.colours[0].floor):
        energy = np.full((1, 1, 1), cube.samples[stage.rows].size / floor, np.float32)
        return energy, np.ones((1, cube.band.grid.size), np.float32)
    blocks, (of_pilots, _, in_band) = noise.blocks, noise.shares
    kept_energy = (power(illumination) * of_pilots**2).sum(axis=0)
    by_pilot = [
        _shares(cube, stage, illumination, each).sum(axis=1) for each in blocks.doppler_bands
    ]
    whole = power(illumination).sum(axis=0, keepdims=True)
    by_pilot.insert(0, np.maximum(whole - sum(by_pilot), 0))
    for moving in by_pilot[: len(by_pilot) - (blocks.repeats is not None)]:  # gaps in it stay empty
        moving *= kept_energy / whole.clip(1e-30)
    by_beam = [np.full(1, cube.antennas.positions.size, np.float32)]
    if blocks.beams is not None:
        gains = power(
            cube.antennas.correlate(blocks.beams * cube.response.over_antennas.conj()[:, None], -2)
        )
        by_beam = [gains[:, group].sum(axis=1) for group in blocks.groups]
    shares = np.broadcast_arrays(*(part * beam for part in by_pilot for beam in by_beam))
    by_delay = []
    for colour, kept in zip(noise.colours, in_band, strict=True):
        energy = np.full(1, cube.band.positions.size, np.float32)
        if colour.shrink.size:
            raised = power(
                cube.band.correlate(
                    colour.directions.T * (kept * cube.response.over_band.conj()), -1
                )
            )
            left = energy - raised.sum(axis=0)
            energy = (
                np.maximum(left, _LEAST_ENERGY_SHARE * energy) + (1 - colour.shrink) ** 2 @ raised
            )
        by_delay.append(energy / np.float32(colour.floor))
    over_delays = np.empty((len(by_delay), cube.band.grid.size), np.float32)
    for row, energy in zip(over_delays, by_delay, strict=True):
        row[:] = energy
    return np.stack(shares, axis=2).astype(np.float32, order="C"), over_delays


def _shares(
    cube: Cube, stage: Stage, illumination: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Return (rates, N, angles): the energy of an echo along each of (P, N) directions."""
    products = (directions[:, :, None] * illumination.conj()[:, None]).reshape(
        len(illumination), -1
    )
    return power(cube.times.correlate(products, -2, stage.rows)).reshape(
        -1, directions.shape[1], illumination.shape[1]
    )
