"""Maximum likelihood for all scatterers at once: Gauss-Newton with the gains projected out.

Each stage has a gain of its own for each scatterer, so that fading, errors of the transmit side and
a burst's own phase cost nothing. An echo and each of its slopes is an outer product, so their Gram
matrix is the elementwise product of three small ones.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from jpotdce.inference.wideband.background import Background
from jpotdce.inference.wideband.cube import Cube
from jpotdce.inference.wideband.scatterers import (
    ANGLE,
    DELAY,
    DETOUR,
    RATE,
    Factors,
    Scatterers,
    echoes,
    factors,
    power,
)

# Further than this, in cells, the slopes say little.
_LONGEST_STEP = 0.3
# The precision of a place, per square cell, before any data. It keeps a blind direction still.
_PRIOR_PRECISION = 1.0
# A crowd never quite settles, and each of its steps is slow. It gets fewer, and more next round.
_MOST_STEPS, _CROWD, _MOST_STEPS_IN_A_CROWD = 10, 40, 3


@dataclass(frozen=True, eq=False)
class Fit:
    """The best gains for scatterers at given places, in units in which the background is one.

    Attributes:
        light: (S, K), the norm of each stage's `over_pilots` once whitened.
        amplitudes: (S, K), the gains times `light`, whose squares are SNRs.
        variances: (S, K), of those amplitudes with all places held.
        explained: the energy that the scatterers account for.
        information: (4K, 4K), about the places' columns one after another.
        gradient: (4K,), of `explained`.
        pull: (S, K, 4K), how much each amplitude falls as each place grows.
    """

    cube: Cube
    background: Background
    scatterers: Scatterers
    parts: Factors
    light: np.ndarray
    amplitudes: np.ndarray
    variances: np.ndarray
    explained: float
    information: np.ndarray
    gradient: np.ndarray
    pull: np.ndarray

    @property
    def gains(self) -> np.ndarray:
        """(S, K), on the echoes as `factors` gives them."""
        return self.amplitudes / self.light

    @cached_property
    def snr(self) -> np.ndarray:
        """(K,): the energy that each explains and that the others could not."""
        return np.sum(power(self.amplitudes) / self.variances, axis=0)

    @cached_property
    def over_pilots(self) -> np.ndarray:
        """(P, K): each scatterer's amplitude at each pilot."""
        return self.parts.over_pilots * (self.cube.in_stage.T @ self.gains)

    @cached_property
    def residual(self) -> np.ndarray:
        return self.cube.samples - echoes(self.over_pilots, self.parts)

    @cached_property
    def white_over_pilots(self) -> np.ndarray:
        return self.background.whiten(self.cube, self.over_pilots)

    @cached_property
    def left_by_antenna(self) -> np.ndarray:
        """(P, K, M): the whitened residual, matched to each scatterer's delay."""
        matched = self.parts.over_subcarriers.conj().T @ self.residual
        return self.background.whiten(self.cube, matched)

    @cached_property
    def left_by_pilot(self) -> np.ndarray:
        """(P, K): the same, matched to its angle too."""
        return np.einsum("pkm,mk->pk", self.left_by_antenna, self.parts.over_antennas.conj())

    @cached_property
    def overlaps(self) -> np.ndarray:
        """(K, K): the real parts of the fitted echoes' inner products, before whitening."""
        vectors = self.over_pilots, self.parts.over_subcarriers, self.parts.over_antennas
        return np.prod([each.conj().T @ each for each in vectors], axis=0).real

    @cached_property
    def free(self) -> np.ndarray:
        """The indices, among the 4K, of the places that are fitted."""
        free = np.ones((4, self.scatterers.total), bool)
        free[RATE], free[DETOUR] = self.cube.rate_cells > 1, self.scatterers.ghosts
        return np.flatnonzero(free)

    @cached_property
    def covariance(self) -> np.ndarray:
        """(4K, 4K), of the places."""
        covariance = np.zeros(self.information.shape)
        covariance[np.ix_(self.free, self.free)] = np.linalg.inv(self.precision(0.0))
        return covariance

    def snr_if_others_move(self, k: int) -> float:
        """Return the energy that only scatterer k explains, were the others to move."""
        pull, own = self.pull[:, k], self.amplitudes[:, k]
        pull, held = np.vstack([pull.real, pull.imag]), self.free[self.free % len(self.snr) == k]
        across = pull @ self.covariance
        spread = across @ pull.T
        spread -= across[:, held] @ np.linalg.solve(self.covariance[held][:, held], across.T[held])
        spread += np.diag(np.tile(self.variances[:, k] / 2, 2))
        parts = np.concatenate([own.real, own.imag])
        return float(parts @ np.linalg.solve(spread, parts) / 2)

    def precision(self, damping: float) -> np.ndarray:
        precision = self.information.take(self.free, 0).take(self.free, 1)
        diagonal = np.einsum("ii->i", precision)
        diagonal += (damping + 1e-9) * np.abs(diagonal) + _PRIOR_PRECISION
        return precision


class Fitter:
    """Fits scatterers to one cube against one background."""

    def __init__(self, cube: Cube, background: Background) -> None:
        self.cube, self.background = cube, background
        white = background.whiten(cube, cube.samples)
        # No gain is expected to hold more than all the energy, which keeps twins from cancelling.
        self._ridge = 1 / (np.vdot(white, white).real + 1e3)
        self._by_subcarrier = white.transpose(1, 0, 2).reshape(cube.subcarriers, -1)

    def refine(self, fit: Fit, tolerance: float) -> Fit:
        """Move the scatterers until a step would explain less energy than `tolerance`."""
        count, damping = fit.scatterers.total, 0.0
        most = _MOST_STEPS if count < _CROWD else _MOST_STEPS_IN_A_CROWD
        for _ in range(most if count else 0):
            step = np.zeros(fit.gradient.size)
            step[fit.free] = np.linalg.solve(fit.precision(damping), fit.gradient[fit.free])
            if step @ fit.gradient / 2 < tolerance:
                break
            moves = step.reshape(4, -1).T
            moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            trial = self.solve(fit.scatterers._replace(places=fit.scatterers.places + moves))
            if trial.explained > fit.explained:
                gained, fit, damping = trial.explained - fit.explained, trial, damping / 4
                if gained < tolerance:
                    break
            else:
                damping = max(10 * damping, 0.3)
        return fit

    def solve(self, scatterers: Scatterers) -> Fit:
        """Return the fit with the places held. Arrays have the stages on their first axis."""
        count, parts = scatterers.total, factors(self.cube, scatterers)
        light, gram, matched = self._normal_equations(parts)
        inverse = np.linalg.inv(gram[:, :count, :count] + self._ridge * np.eye(count))
        amplitudes = inverse @ matched[:, :count]
        scale = np.concatenate([amplitudes] * 4, axis=1)
        scale_across = scale.transpose(0, 2, 1)
        slopes_by_echoes = gram[:, count:, :count] * scale.conj()
        pull = inverse @ (gram[:, :count, count:] * scale_across)
        # The ridge must not pass for information: it would hold a gain's phase, and so its place.
        absorbed = (slopes_by_echoes + self._ridge * pull.conj().transpose(0, 2, 1)) @ pull
        information = scale.conj() * gram[:, count:, count:] * scale_across - absorbed
        gradient = scale.conj() * matched[:, count:] - slopes_by_echoes @ amplitudes
        return Fit(
            self.cube,
            self.background,
            scatterers,
            parts,
            light,
            amplitudes[:, :, 0],
            np.abs(inverse.diagonal(0, 1, 2)),
            np.vdot(matched[:, :count], amplitudes).real,
            2 * information.real.sum(axis=0),
            2 * gradient.real.sum(axis=0)[:, 0],
            pull,
        )

    def _normal_equations(self, parts: Factors) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the light, the 5K terms' Gram matrices, and the samples matched to the terms."""
        cube, count = self.cube, parts.turns.shape[1]
        pilots, subcarriers, antennas = cube.samples.shape
        plain, in_band, on_array = parts[:3]
        by_rate = -2j * np.pi * cube.times[:, None] * plain
        by_detour = cube.pilots @ (parts.leaving * -_slope(antennas)) * parts.turns
        slow = self.background.whiten(
            cube, np.array([plain] * 3 + [by_rate, by_detour]).swapaxes(0, 1)
        )
        light = np.sqrt(cube.in_stage @ power(slow[:, 0])) + 1e-100
        slow = slow * (cube.in_stage[:, :, None] / light[:, None])[:, :, None]
        slow = slow.reshape(len(light), pilots, 5 * count).transpose(0, 2, 1)

        # Only the slope by delay differs over the band, so two terms stand for the five.
        band = np.concatenate([in_band, in_band * _slope(subcarriers)], axis=1).T.conj()
        array = np.concatenate([on_array, on_array * _slope(antennas)] + [on_array] * 3, axis=1).T
        terms, conjugate = _band_terms(count), array.conj()
        gram = (band @ band.conj().T).take(terms, 0).take(terms, 1) * (conjugate @ array.T)
        gram = gram * (slow.conj() @ slow.transpose(0, 2, 1))
        heard = (band @ self._by_subcarrier).reshape(-1, pilots, antennas).take(terms, 0)
        heard = (heard @ conjugate[:, :, None])[:, :, 0]
        matched = np.einsum("snp,np->sn", slow.conj(), heard)[:, :, None]

        angle, detour = _term(ANGLE, count), _term(DETOUR, count)
        gram[:, angle] += gram[:, detour]  # the angle of leaving moves with that of arrival
        gram[:, :, angle] += gram[:, :, detour]
        matched[:, angle] += matched[:, detour]
        return light, gram, matched


def _term(column: int, count: int) -> slice:
    """The terms are the K echoes, and then their slopes in the order of `places`."""
    return slice((1 + column) * count, (2 + column) * count)


@cache
def _band_terms(count: int) -> np.ndarray:
    terms = np.tile(np.arange(count), 5)
    terms[_term(DELAY, count)] += count
    return terms


@lru_cache(8)
def _slope(length: int) -> np.ndarray:
    """The derivative of `ramps` per cell, over the ramp itself."""
    return np.arange(length)[:, None] * (-2j * np.pi / length)
