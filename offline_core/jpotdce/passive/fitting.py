"""Weighted subspace fitting: the plane waves whose responses best span some vectors.

It asks nothing of the array's shape, and nothing of the sources' coherence.
"""

from dataclasses import dataclass, replace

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


def reseated(geometry: Geometry, vectors: np.ndarray, fit: Fit) -> Fit:
    """Try each source anew on the whole grid, given the others: a descent can stop short."""
    for _ in range(fit.at.size):
        others = fit_at(geometry, vectors, fit.at[1:])
        place, _ = best_addition(geometry, others, others.residual)
        if abs(place - fit.at[0]) > _LONGEST_STEP_BEAMS * geometry.beamwidth:
            trial = refined(geometry, vectors, np.append(others.at, place))
            if trial.cost < fit.cost:
                fit = trial
                continue
        fit = fit_at(geometry, vectors, np.roll(fit.at, -1))
    return fit
