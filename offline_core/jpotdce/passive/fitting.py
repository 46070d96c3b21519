"""Weighted subspace fitting: the directions U that minimise |E - A(U) G|^2 over the gains G.

E is the weighted signal subspace, and A the steering vectors. The sources may be coherent.
M. Viberg and B. Ottersten, IEEE Trans. Signal Process. 39(5), 1991.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from jpotdce.inference.descent import levenberg_marquardt
from jpotdce.passive.geometry import Geometry
from jpotdce.powers import energy_of

# The vectors are in units of their noise, so a step that gains less than this changes nothing.
_TOLERANCE = 2e-3
# Bounds the time of a fit that does not settle.
_MOST_STEPS = 25
# A step goes no further than the slope of a steering vector holds.
_LONGEST_STEP_BEAMS = 0.3
# Rounds of turning the subspace and refitting each source, in `uncorrelated`.
_UNMIXING_STEPS = 4
# A grid point with under this share outside the other sources' span is one of them.
_SPANNED_SHARE = 1e-4
# A peak of MUSIC is surely a source if this share of its steering vector is in the subspace.
_CLEAR_PEAK_SHARE = 0.97
# Sources are sought in pairs only on a grid this small, since the cost is its square...
_PAIRED_POINTS = 200
# ...and only if there are this few, for the same reason.
_PAIRED_SOURCES = 4


class SubspaceFit:
    """The fit `vectors = steering @ gains + residual` of K sources to (M, r) vectors."""

    def __init__(self, geometry: Geometry, vectors: np.ndarray, directions: np.ndarray) -> None:
        self.geometry, self.vectors, self.directions = geometry, vectors, directions
        self.count, self.steering = len(directions), geometry.steering(directions)
        adjoint = self.steering.conj().T
        self.gram = adjoint @ self.steering
        self.inverse = np.linalg.solve(self.gram + 1e-10 * np.eye(self.count), adjoint)
        self.gains = self.inverse @ np.ascontiguousarray(vectors)
        self.residual = vectors - self.steering @ self.gains
        self.cost = energy_of(self.residual)

    def at(self, directions: np.ndarray) -> "SubspaceFit":
        """Return the fit of other directions to the same vectors."""
        return SubspaceFit(self.geometry, self.vectors, directions)

    def outside(self, vectors: np.ndarray) -> np.ndarray:
        """Project vectors off the span of the steering vectors."""
        return vectors - self.steering @ (self.inverse @ vectors)

    def spectrum(self, wanted: np.ndarray) -> np.ndarray:
        """Return |a^H W|^2 / |outside(a)|^2 on the grid: what one more source would span of W."""
        basis = np.linalg.qr(self.steering)[0] if self.count else self.steering
        seen = np.hstack([basis, wanted]).conj().T @ self.geometry.manifold
        spanned, power = np.split(seen.real**2 + seen.imag**2, [self.count])
        return power.sum(axis=0) / np.maximum(1 - spanned.sum(axis=0), _SPANNED_SHARE)

    def extended(self, wanted: np.ndarray) -> "SubspaceFit":
        """Return the fit with one more source, at the highest peak of `spectrum`."""
        peak = self.geometry.grid[self.spectrum(wanted).argmax()]
        return self.at(np.vstack([self.directions, peak]))

    @cached_property
    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Return 2 Re (D^H D) * (G* G^T) and 2 Re diag(D^H R G^H), with D = outside(dA/dU)."""
        each = 1 if self.geometry.is_line else 2
        slopes = self.steering.repeat(each, axis=1) * self.geometry.log_slopes(self.directions)
        slopes, gains = self.outside(slopes).conj().T, self.gains.repeat(each, axis=0).conj()
        hessian = 2 * ((slopes @ slopes.conj().T) * (gains @ gains.conj().T)).real
        hessian.flat[:: len(hessian) + 1] += 1 + 1e-12 * hessian.diagonal()  # a cosine is under 1
        return hessian, 2 * ((slopes @ self.residual) * gains).real.sum(axis=1)

    @property
    def gradient(self) -> np.ndarray:
        return self.normal_equations[1]

    @property
    def information(self) -> np.ndarray:
        """The Gauss-Newton matrix. A source that presses against a flat array's horizon is held."""
        if not self.geometry.is_flat:
            return self.normal_equations[0]
        pressing = (self.directions[:, 2] < 1e-6) & (self.gradient[1::2] > 0)
        held = np.outer(pressing | self.geometry.horizon_only, [0, 1e16]).ravel()
        return self.normal_equations[0] + np.diag(held)

    def refined(self) -> "SubspaceFit":
        return levenberg_marquardt(self, SubspaceFit._moved, _TOLERANCE, _MOST_STEPS)

    def _moved(self, step: np.ndarray) -> "SubspaceFit":
        longest = _LONGEST_STEP_BEAMS * self.geometry.beamwidth
        step = step.reshape(self.count, -1) * longest / max(np.abs(step).max(), longest)
        return self.at(self.geometry.moved(self.directions, step))


def music(geometry: Geometry, vectors: np.ndarray, count: int) -> SubspaceFit:
    """Start `count` sources at the clear peaks of MUSIC's |E^H a|^2, and then recursively."""
    basis = (vectors / np.linalg.norm(vectors, axis=0))[:, :count]
    spectrum = np.sum(np.abs(basis.conj().T @ geometry.manifold) ** 2, axis=0)
    peaks = geometry.peaks(spectrum)[:count]
    fit = SubspaceFit(geometry, vectors, geometry.grid[peaks[spectrum[peaks] > _CLEAR_PEAK_SHARE]])
    while fit.count < count:
        left = np.linalg.svd(fit.outside(basis), full_matrices=False)[0]
        fit = fit.extended(left[:, : count - fit.count])
    return fit.refined()


def _best_pair(fit: SubspaceFit) -> np.ndarray:
    """Return the fit's directions, and the two more that together span most of its residual."""
    table = fit.outside(fit.geometry.manifold)
    table /= np.sqrt(np.maximum(np.sum(np.abs(table) ** 2, axis=0), _SPANNED_SHARE))
    seen, overlap = table.conj().T @ fit.residual, table.conj().T @ table
    alone = np.sum(np.abs(seen) ** 2, axis=1)
    shared = 2 * (overlap * (seen.conj() @ seen.T)).real
    gain = (alone[:, None] + alone - shared) / np.maximum(1 - np.abs(overlap) ** 2, _SPANNED_SHARE)
    return np.vstack([fit.directions, fit.geometry.grid[list(divmod(gain.argmax(), len(gain)))]])


def alternating_projection(fit: SubspaceFit) -> SubspaceFit:
    """Seek each source anew on the whole grid, given the others: a descent can stop short.

    A small array's sidelobes can hold two wrong sources in place, so there they go in pairs.
    I. Ziskind and M. Wax, IEEE Trans. Acoust., Speech, Signal Process. 36(10), 1988.
    """
    paired = len(fit.geometry.grid) <= _PAIRED_POINTS and fit.count <= _PAIRED_SOURCES
    for moved in combinations(range(fit.count), 2 if paired else 1):
        others = fit.at(np.delete(fit.directions, moved, axis=0))
        sought = _best_pair(others) if paired else others.extended(others.residual).directions
        apart = np.linalg.norm((sought[:, None] - fit.directions)[..., :2], axis=2).min(axis=1)
        if apart.max() > _LONGEST_STEP_BEAMS * fit.geometry.beamwidth:
            fit = min(fit, fit.at(sought).refined(), key=lambda each: each.cost)
    return fit


def uncorrelated(fit: SubspaceFit) -> np.ndarray:
    """Return the directions that minimise |E Q - A diag(g)|^2, with Q unitary (Procrustes).

    Sources that are uncorrelated leave fewer unknowns, so a large misfit moves them less.
    """
    while fit.count < fit.vectors.shape[1]:
        fit = fit.extended(fit.residual)
    directions, sizes = fit.directions, np.linalg.norm(fit.gains, axis=1)
    for _ in range(_UNMIXING_STEPS):
        left, _, right = np.linalg.svd(fit.vectors.conj().T @ fit.at(directions).steering * sizes)
        signatures = zip((fit.vectors @ left @ right).T, directions)
        lone = [SubspaceFit(fit.geometry, b[:, None], u[None]).refined() for b, u in signatures]
        directions = np.vstack([each.directions for each in lone])
        sizes = np.abs([each.gains[0, 0] for each in lone])
    return directions
