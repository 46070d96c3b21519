"""Second thoughts about a fitted scatterer: is its wavefront curved, and is it a ghost?

A ghost leaves the array at one angle and returns at another. Under a steady pilot that only changes
its gain. Under changing pilots it changes the echo from one to the next, just as motion does: with
shifted chirps a still ghost looks like a target that moves.
"""

import numpy as np
from scipy import fft

from jpotdce.inference.wideband.cube import Cube, wrapped
from jpotdce.inference.wideband.fit import Fit
from jpotdce.inference.wideband.scatterers import (
    ANGLE,
    DETOUR,
    RATE,
    Scatterers,
    bends,
    power,
    ramps,
)

# What each account costs beside a plain target's, in noise powers: the log of its prior odds.
_FADED, _STILL_GHOST, _MOVING_GHOST, _OTHER_WAVEFRONT = 6.0, 4.0, 9.0, 1.0
# Errors of the transmit side may be this share of an echo, so a ghost must explain more besides...
_TRANSMIT_ERROR = 0.02
# ...and may leave no more than this share unexplained.
_GHOST_MISFIT = 0.15
# With fewer changing pilots than this, some ghost fits anything.
_FEWEST_PILOTS = 4
# Angles of leaving and arrival that are nearer than this, in cells, are the same.
_LEAST_DETOUR = 0.75
_SAME_SPOT = 0.2
# Grid points to a cell: when one axis is searched, and when two are.
_FINE, _COARSE = 12, 3


def reconsider(fit: Fit) -> Scatterers | None:
    """Return the scatterers with better accounts of some, or None if there are none."""
    if not fit.scatterers.total:
        return None
    places, curved = fit.scatterers.places.copy(), fit.scatterers.curved.copy()
    if any(not stage.steady and stage.size >= _FEWEST_PILOTS for stage in fit.cube.stages):
        _choose_detours(fit, places)
    if fit.cube.wavelengths_per_s and np.array_equal(places, fit.scatterers.places):
        _choose_wavefronts(fit, places, curved)
    same = np.array_equal(places, fit.scatterers.places) and (curved == fit.scatterers.curved).all()
    return None if same else Scatterers(places, curved)


def _choose_wavefronts(fit: Fit, places: np.ndarray, curved: np.ndarray) -> None:
    """Switch between a plane wave and that of a point at the measured distance."""
    cube, antennas = fit.cube, fit.cube.array.antennas
    curvature = bends(cube, places, True)
    telling = fit.snr * curvature.var(axis=0) > _OTHER_WAVEFRONT
    if not telling.any():
        return
    own = fit.white_over_pilots
    size = np.sqrt(power(own).sum(axis=0)) + 1e-100
    heard = (
        np.einsum("pkm,pk->mk", fit.left_by_antenna, own.conj() / size)
        + size * fit.parts.over_antennas
    )
    other = np.where(curved, 1, curvature) * ramps(antennas, places[:, ANGLE]) * cube.live[:, None]
    other /= np.linalg.norm(other, axis=0)
    by_shift = power(fft.ifft(other.conj() * heard, _FINE * antennas, axis=0, norm="forward"))
    now = size**2 * power(fit.parts.over_antennas).sum(axis=0)
    better = telling & (by_shift.max(axis=0) > now + _OTHER_WAVEFRONT)
    curved ^= better
    places[:, ANGLE] += better * wrapped(by_shift.argmax(axis=0) / _FINE, antennas)


def _choose_detours(fit: Fit, places: np.ndarray) -> None:
    cube, ghosts = fit.cube, fit.scatterers.ghosts
    own = fit.white_over_pilots
    # Several at one angle and delay may be pieces of one ghost, so the strongest speaks for all.
    apart = wrapped(places[:, None, :2] - places[:, :2], cube.periods[:2])
    together, strength = np.abs(apart).max(axis=2) < _SAME_SPOT, power(own).sum(axis=0)
    leads = strength >= (together * strength).max(axis=1)
    vectors = fit.parts.over_subcarriers, fit.parts.over_antennas
    heard = own @ (together * np.prod([each.T @ each.conj() for each in vectors], axis=0))
    heard += fit.left_by_pilot
    energy, noise = power(heard).sum(axis=0), len(heard) + 3 * np.sqrt(len(heard))
    fitted = _score(np.abs(fit.amplitudes), fit.light)
    faded = fitted < power(fit.amplitudes).sum(axis=0) - _STILL_GHOST
    doubtful = ghosts | faded | (energy - fitted > noise + _TRANSMIT_ERROR * energy)
    for k in np.flatnonzero(doubtful & leads):
        angle, detour, rate = places[k, ANGLE], places[k, DETOUR], places[k, RATE]
        plain = _best_account(cube, heard[:, k], angle, np.zeros(1), _FINE)
        options = [plain if ghosts[k] else max(plain, (fitted[k], 0.0, rate), key=lambda o: o[0])]
        tried = [
            (_STILL_GHOST, _best_account(cube, heard[:, k], angle, _detours(cube, _FINE), 0)),
            (
                _MOVING_GHOST,
                _best_account(cube, heard[:, k], angle, _detours(cube, _COARSE), _COARSE),
            ),
        ]
        if abs(wrapped(detour, cube.array.antennas)) > _LEAST_DETOUR:
            tried.append((_STILL_GHOST, (fitted[k], detour, rate)))
        for cost, (score, other_detour, other_rate) in tried:
            if energy[k] - score < noise + _GHOST_MISFIT * energy[k]:
                net = score - cost - _TRANSMIT_ERROR * energy[k]
                options.append((net, other_detour, other_rate))
        _, places[k, DETOUR], places[k, RATE] = max(options)


def _detours(cube: Cube, per_cell: int) -> np.ndarray:
    return np.arange(_LEAST_DETOUR, cube.array.antennas - _LEAST_DETOUR, 1 / per_cell)


def _best_account(
    cube: Cube, heard: np.ndarray, angle: float, detours: np.ndarray, rates_per_cell: int
) -> tuple[float, float, float]:
    """Return the best score, detour and rate for (P,) amplitudes. Zero rates a cell is still."""
    light = cube.pilots @ ramps(cube.array.antennas, -angle - detours)
    products = light.conj() * heard[:, None]
    sums, norms = [], []
    for stage in cube.stages:
        own = products[stage.rows]
        sums.append(
            cube.by_rate(stage, own, rates_per_cell) if rates_per_cell else own.sum(0)[None]
        )
        norms.append(np.sqrt(power(light[stage.rows]).sum(axis=0))[None] + 1e-100)
    scores = _score(np.abs(sums) / norms, np.array(norms))
    rate, detour = np.unravel_index(scores.argmax(), scores.shape)
    return scores.max(), detours[detour], fft.fftfreq(len(scores))[rate] * cube.rate_cells


def _score(magnitudes: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The energy explained by one magnitude of gain in all stages, or at a cost by one in each."""
    steady = np.sum(magnitudes * light, axis=0) ** 2 / np.sum(light**2, axis=0)
    return np.maximum(steady, np.sum(magnitudes**2, axis=0) - _FADED)
