"""Maximum likelihood for all scatterers at once: Gauss-Newton with the gains projected out.

Each stage has a gain of its own for each scatterer, so that fading, errors of the transmit side and
a burst's own phase cost nothing. An echo and each of its slopes is an outer product, so their Gram
matrix is the elementwise product of three small ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jpotdce.inference.wideband.background import Background
from jpotdce.inference.wideband.cube import Cube
from jpotdce.inference.wideband.scatterers import (
    ANGLE,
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
_MOST_STEPS = 10
# The five terms are the echo and its slopes, in the order of `places`. Those marked are
# differentiated along that axis.
_SUBCARRIER_TERMS, _ANTENNA_TERMS = [0, 0, 1, 0, 0], [0, 1, 0, 0, 0]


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
        sizes = [stage.size for stage in self.cube.stages]
        return self.parts.over_pilots * np.repeat(self.gains, sizes, axis=0)

    @cached_property
    def residual(self) -> np.ndarray:
        return self.cube.samples - echoes(self.over_pilots, self.parts)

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

    def precision(self, damping: float) -> np.ndarray:
        precision = self.information[self.free][:, self.free]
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
        self._by_subcarrier = np.ascontiguousarray(white.transpose(1, 0, 2))

    def refine(self, scatterers: Scatterers, tolerance: float) -> Fit:
        """Move the scatterers until a step would explain less energy than `tolerance`."""
        fit, damping = self.solve(scatterers), 0.0
        for _ in range(_MOST_STEPS if scatterers.total else 0):
            step = np.zeros(fit.gradient.size)
            step[fit.free] = np.linalg.solve(fit.precision(damping), fit.gradient[fit.free])
            if step @ fit.gradient / 2 < tolerance:
                break
            moves = step.reshape(4, -1).T
            moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            trial = self.solve(scatterers._replace(places=fit.scatterers.places + moves))
            if trial.explained > fit.explained:
                fit, damping = trial, damping / 4
            else:
                damping = max(10 * damping, 0.3)
        return fit

    def solve(self, scatterers: Scatterers) -> Fit:
        """Return the fit with the places held."""
        count, parts = scatterers.total, factors(self.cube, scatterers)
        over_pilots, shared_gram, heard = self._terms(parts)
        stages = []
        for stage in self.cube.stages:
            own = over_pilots[stage.rows]
            light = np.sqrt(power(own[:, :count]).sum(axis=0)) + 1e-100
            own = own / np.tile(light, 5)
            gram = shared_gram * (own.conj().T @ own)
            matched = np.einsum("pn,pn->n", own.conj(), heard[stage.rows])
            stages.append((light, *self._project(gram, matched, count)))
        light, amplitudes, variances, pull, explained, information, gradient = zip(
            *stages, strict=True
        )
        return Fit(
            self.cube,
            self.background,
            scatterers,
            parts,
            np.array(light),
            np.array(amplitudes),
            np.array(variances),
            sum(explained),
            sum(information[1:], information[0]),
            sum(gradient[1:], gradient[0]),
            np.array(pull),
        )

    def _terms(self, parts: Factors) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the 5K terms, return their factors over pilots, their Gram matrix over the other two
        axes, and each pilot's samples matched to them on those axes."""
        cube, count = self.cube, parts.turns.shape[1]
        pilots, subcarriers, antennas = cube.samples.shape
        by_rate = -2j * np.pi * cube.times[:, None] * parts.over_pilots
        by_detour = cube.pilots @ (parts.leaving * -_slope(antennas)) * parts.turns
        over_pilots = np.hstack([*[parts.over_pilots] * 3, by_rate, by_detour])
        band = np.hstack([parts.over_subcarriers, parts.over_subcarriers * _slope(subcarriers)])
        array = np.hstack([parts.over_antennas, parts.over_antennas * _slope(antennas)])
        band_terms, array_terms = (
            (np.array(terms)[:, None] * count + np.arange(count)).ravel()
            for terms in (_SUBCARRIER_TERMS, _ANTENNA_TERMS)
        )
        band, array = band.conj().T, array.conj().T[array_terms]
        gram = (band @ band.conj().T)[band_terms][:, band_terms] * (array @ array.conj().T)
        in_band = band @ self._by_subcarrier.reshape(subcarriers, -1)
        heard = in_band.reshape(-1, pilots, antennas)[band_terms] @ array[:, :, None]
        return self.background.whiten(cube, over_pilots), gram, heard[:, :, 0].T

    def _project(self, gram: np.ndarray, matched: np.ndarray, count: int) -> tuple:
        """Solve one stage for its amplitudes, and take them out of its normal equations."""
        angle, detour = (slice((1 + n) * count, (2 + n) * count) for n in (ANGLE, DETOUR))
        gram[angle] += gram[detour]  # the angle of leaving moves with that of arrival
        gram[:, angle] += gram[:, detour]
        matched[angle] += matched[detour]
        inverse = np.linalg.inv(gram[:count, :count] + self._ridge * np.eye(count))
        amplitudes = inverse @ matched[:count]
        scale = np.tile(amplitudes, 4)
        across = gram[:count, count:] * scale
        pull = inverse @ across
        slopes = scale.conj()[:, None] * gram[count:, count:] * scale - across.conj().T @ pull
        gradient = scale.conj() * matched[count:] - across.conj().T @ amplitudes
        explained = np.vdot(matched[:count], amplitudes).real
        variances = np.abs(inverse.diagonal())
        return amplitudes, variances, pull, explained, 2 * slopes.real, 2 * gradient.real


def _slope(length: int) -> np.ndarray:
    """The derivative of `ramps` per cell, over the ramp itself."""
    return np.arange(length)[:, None] * (-2j * np.pi / length)
