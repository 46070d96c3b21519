"""Weighted subspace fitting: the plane waves whose responses best span some vectors.

It asks nothing of the array's shape, and nothing of the sources' coherence.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from jpotdce.passive.geometry import Geometry

_MOST_STEPS = 25
# The vectors are in units of their noise, so a step that gains less than this changes nothing.
_SETTLED, _SETTLED_SHARE = 1e-3, 5e-4
_LONGEST_STEP_BEAMS = 0.3
_RIDGE = 1e-10
# A grid point that the other sources span this well is one of them.
_SPANNED = 1e-4
_CLEAR_PEAK = 0.97
# Searching for pairs costs the square of each of these.
_PAIRED_POINTS, _PAIRED_SOURCES = 200, 4


@dataclass(frozen=True)
class Fit:
    """`vectors = responses @ gains + residual`, for K sources at the coordinates `at`."""

    at: np.ndarray
    responses: np.ndarray  # (M, K)
    inverse: np.ndarray  # (K, M): the responses' pseudo-inverse
    gains: np.ndarray  # (K, r)
    residual: np.ndarray  # (M, r)

    @property
    def cost(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)

    def scaled(self, factors: np.ndarray) -> "Fit":
        """Return the fit to the same vectors, each times its factor."""
        return replace(self, gains=self.gains * factors, residual=self.residual * factors)

    def outside(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - self.responses @ (self.inverse @ vectors)


def fit_at(geometry: Geometry, vectors: np.ndarray, at: np.ndarray) -> Fit:
    responses = geometry.responses(at)
    adjoint = responses.conj().T
    inverse = np.linalg.solve(adjoint @ responses + _RIDGE * np.eye(at.size), adjoint)
    gains = inverse @ vectors
    return Fit(at, responses, inverse, gains, vectors - responses @ gains)


def curvature(geometry: Geometry, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return half the cost's Gauss-Newton Hessian, and half its downhill gradient."""
    slopes = fit.outside(fit.responses * geometry.phase_slopes(fit.at)).conj().T
    hessian = ((slopes @ slopes.conj().T) * (fit.gains.conj() @ fit.gains.T)).real
    return hessian, ((slopes @ fit.residual) * fit.gains.conj()).real.sum(axis=1)


def refined(geometry: Geometry, vectors: np.ndarray, at: np.ndarray) -> Fit:
    """Descend from `at` by Levenberg and Marquardt's method."""
    fit, damping = fit_at(geometry, vectors, at), 1e-4
    longest = _LONGEST_STEP_BEAMS * geometry.beamwidth
    for _ in range(_MOST_STEPS if at.size else 0):
        hessian, downhill = curvature(geometry, fit)
        damped = hessian + np.diag(damping * hessian.diagonal() + 1e-12)
        step = np.linalg.solve(damped, downhill)
        if step @ downhill < max(_SETTLED, _SETTLED_SHARE * fit.cost):
            break
        step *= longest / max(np.abs(step).max(), longest)
        trial = fit_at(geometry, vectors, geometry.wrapped(fit.at + step))
        gained = fit.cost - trial.cost
        fit, damping = (trial, damping / 10) if gained > 0 else (fit, max(10 * damping, 0.1))
        if 0 <= gained < max(_SETTLED, _SETTLED_SHARE * fit.cost):
            break
    return fit


def best_addition(geometry: Geometry, fit: Fit, wanted: np.ndarray) -> tuple[float, float]:
    """Return where one more source would span most of `wanted`, and how much that is.

    `wanted` lies outside the span of the fit's responses.
    """
    basis = np.linalg.qr(fit.responses)[0] if fit.at.size else fit.responses
    seen = np.hstack([basis, wanted]).conj().T @ geometry.table
    power = seen.real**2 + seen.imag**2
    spanned = power[fit.at.size :].sum(axis=0)
    gain = spanned / np.maximum(1 - power[: fit.at.size].sum(axis=0), _SPANNED)
    best = gain.argmax()
    return geometry.grid[best], float(gain[best])


def one_for_each(geometry: Geometry, vectors: np.ndarray) -> Fit:
    """Place a source for each of some orthogonal vectors: at MUSIC's peaks, then recursively."""
    count, basis = vectors.shape[1], vectors / np.linalg.norm(vectors, axis=0)
    music = np.sum(np.abs(basis.conj().T @ geometry.table) ** 2, axis=0)
    around = np.concatenate([music[-1:], music, music[:1]])
    peaks = np.flatnonzero((music > around[:-2]) & (music >= around[2:]) & (music > _CLEAR_PEAK))
    at = geometry.grid[peaks[np.argsort(-music[peaks])[:count]]]
    for placed in range(at.size, count):
        fit = fit_at(geometry, basis, at)
        left = np.linalg.svd(fit.residual, full_matrices=False)[0][:, : count - placed]
        at = np.append(at, best_addition(geometry, fit, left)[0])
    return refined(geometry, vectors, at)


def best_pair(geometry: Geometry, fit: Fit) -> np.ndarray:
    """Return where two more sources together would span most of the residual."""
    table = fit.outside(geometry.table)
    table /= np.sqrt(np.maximum(np.sum(np.abs(table) ** 2, axis=0), _SPANNED))
    seen, overlap = table.conj().T @ fit.residual, table.conj().T @ table
    alone = np.sum(np.abs(seen) ** 2, axis=1)
    shared = 2 * (overlap * (seen.conj() @ seen.T)).real
    gain = (alone[:, None] + alone - shared) / np.maximum(1 - np.abs(overlap) ** 2, _SPANNED)
    return geometry.grid[list(np.unravel_index(gain.argmax(), gain.shape))]


def reseated(geometry: Geometry, vectors: np.ndarray, fit: Fit) -> Fit:
    """Try the sources anew on the whole grid, given the others: a descent can stop short.

    A small array's sidelobes can hold two wrong sources in place, so there they go in pairs.
    """
    count, small = fit.at.size, geometry.grid.size <= _PAIRED_POINTS
    together = 2 if small and 2 <= count <= _PAIRED_SOURCES else 1
    for moved in map(list, combinations(range(count), together)):
        others, at = fit_at(geometry, vectors, np.delete(fit.at, moved)), fit.at.copy()
        if together == 2:
            at[moved] = best_pair(geometry, others)
        else:
            at[moved] = best_addition(geometry, others, others.residual)[0]
        distance = np.abs(np.sort(at) - np.sort(fit.at)).max()
        if distance > _LONGEST_STEP_BEAMS * geometry.beamwidth:
            fit = min(fit, refined(geometry, vectors, at), key=lambda each: each.cost)
    return fit
