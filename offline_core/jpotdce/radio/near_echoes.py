"""Weights that keep echoes from pulling a fit of the leak.

An echo within a range cell of the leak is far from orthogonal to it. Fitted plainly, the leak would
take on a part of that echo's phase, and what is left would hold a ghost with the echo's Doppler.
Echoes differ from the leak in delay, or in a narrowband frame by being plane waves.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from jpotdce.calibration.alignment import strongest_delay, taper
from jpotdce.model.waveform import Ofdm

# The range gates: the cells about the leak in which it is fitted, nearest first.
_GATES = np.array([0, 1, -1, 2, -2, 3, -3, 4, 5])
# The span of range cells whose echoes reach into those gates.
_REACH_CELLS = (-5.0, 7.0)
# The grids of possible echoes, finer than a resolution cell so that a strong echo needs few points.
_DELAYS_PER_CELL = 8
_DIRECTIONS_PER_CELL = 4
_LEAST_DIRECTIONS = 96
# Steps of sparse Bayesian learning. The count is fixed, so that a replay gives the live answer.
_ITERATIONS = 12
# Of a narrowband stage, so many values at most are whitened jointly. More leave little to gain.
_MOST_JOINT_VALUES = 32

Whitener = Callable[[np.ndarray], np.ndarray]


class NearEchoes:
    """Learns the covariance of the echoes near the leak, and makes filters that whiten them.

    `leakage` is (N, F, M): what each transmit channel gives in an empty scene. `gates` is the (K,
    F) matrix that takes tones to the K range gates about the leak.
    """

    def __init__(self, ofdm: Ofdm, leakage: np.ndarray, live: np.ndarray) -> None:
        rows = leakage.transpose(0, 2, 1).reshape(-1, ofdm.tones)
        delay = strongest_delay(rows, ofdm.turns, -ofdm.period / 4, 3 * ofdm.period / 4)

        leak = ofdm.delayed(np.array([delay * ofdm.tones / ofdm.period]))
        tapered = taper(ofdm.tones)[:, None] * leak * ofdm.delayed(_GATES[: ofdm.tones])
        self.gates = np.linalg.qr(tapered)[0].conj().T  # (K, F), orthonormal
        cells = np.arange(*_REACH_CELLS, 1 / _DELAYS_PER_CELL)
        self._delayed = self.gates @ (leak * ofdm.delayed(cells[cells % ofdm.tones != 0]))
        self._leak_errors = self.gates @ (leak * ofdm.turns[:, None] ** [0, 1])
        self._behind = ofdm.delayed(cells[(cells > 0) & (cells < _GATES.max() + 1)])
        self._gated_behind = self.gates @ (leak * self._behind)
        points = max(_DIRECTIONS_PER_CELL * live.size, _LEAST_DIRECTIONS)
        self._waves = np.exp(2j * np.pi / points * np.outer(range(live.size), range(points)))
        self._live = live

    def by_delay(self, residual: np.ndarray) -> Whitener:
        """Return a filter that whitens the echoes in a gated (P, K, M) residual of unit noise."""
        snapshots = residual.transpose(0, 2, 1).reshape(-1, residual.shape[1])
        matrix = _whitening(self._leak_errors, self._delayed, snapshots)
        return lambda gated: matrix @ gated

    def covariance(self, values: np.ndarray) -> np.ndarray:
        """Return the (F, F) covariance of the near echoes in (P, F, M) values whose noise is one.

        Their delays count from the leak's.
        """
        snapshots = (self.gates @ values).transpose(0, 2, 1).reshape(-1, len(self.gates))
        norms = np.linalg.norm(self._gated_behind, axis=0)
        powers = sparse_powers(self._gated_behind / norms, snapshots)
        return (self._behind * powers / norms**2) @ self._behind.conj().T

    def by_direction(
        self, residual: np.ndarray, leak: np.ndarray, pilots: np.ndarray | None
    ) -> Whitener:
        """Return a filter that whitens the plane waves in a gated narrowband residual.

        The (P, M) `pilots` are given if they are too close in time for Doppler to turn an echo. All
        pilots and antennas are then whitened jointly.
        """
        waves = self._waves * self._live[:, None]
        if pilots is not None and pilots.size <= _MOST_JOINT_VALUES:
            waves = ((pilots @ self._waves.conj())[:, None] * waves).reshape(pilots.size, -1)
        errors, snapshots = (each[:, 0].reshape(-1, len(waves)) for each in (leak, residual))
        matrix = _whitening(errors.T, waves, snapshots)

        def whitened(gated: np.ndarray) -> np.ndarray:
            by_gate = np.swapaxes(gated, -3, -2)
            mixed = by_gate.reshape(-1, len(waves)) @ matrix.T
            return np.swapaxes(mixed.reshape(by_gate.shape), -3, -2)

        return whitened


def floors(values: np.ndarray) -> np.ndarray:
    """Return each pilot's floor of noise and interference, (P,), from (P, F, M) tones.

    It is the power of the median range cell, since echoes fill few cells.
    """
    window = taper(values.shape[1])[:, None]
    cells = scipy.fft.ifft(values * (window / np.linalg.norm(window)), axis=1, norm="forward")
    components, count = np.ascontiguousarray(cells).view(float), values.shape[1]
    rising = np.sort(np.einsum("pfm,pfm->pf", components, components))
    return (rising[:, (count - 1) // 2] + rising[:, count // 2]) / (2 * values.shape[2])


def _whitening(errors: np.ndarray, echoes: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
    """Return `R^(-1/2)` for the noise and those of the `echoes` that the snapshots hold.

    The leak's own `errors` are learnt too, lest echoes stand in for them, but are left out of `R`:
    they are what the fit is to see.
    """
    atoms = np.hstack([errors, echoes])
    atoms /= np.maximum(np.linalg.norm(atoms, axis=0), 1e-300)
    powers = sparse_powers(atoms, snapshots)
    powers[: errors.shape[1]] = 0
    return np.linalg.inv(np.linalg.cholesky(_covariance(atoms, atoms.conj().T, powers)))


def sparse_powers(atoms: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
    """Return the powers `p` of unit atoms for which `R = I + A diag(p) A^H` is likeliest.

    Sparse Bayesian learning (Tipping, JMLR 1, 2001), with the fixed-point update
    `p <- p (a^H R^-1 S R^-1 a) / (a^H R^-1 a)`. The `atoms` A are (K, G), and S is the sample
    covariance of the (count, K) `snapshots`.
    """
    sample_covariance = snapshots.T @ snapshots.conj() / len(snapshots)
    adjoint = np.ascontiguousarray(atoms.conj().T)
    powers = np.sum(adjoint.T * (sample_covariance @ atoms), axis=0).real
    powers *= len(atoms) / atoms.shape[1]
    for _ in range(_ITERATIONS):
        filters = adjoint @ np.linalg.inv(_covariance(atoms, adjoint, powers))
        response = _real_products(filters @ sample_covariance, filters)
        powers *= np.maximum(response, 0) / np.maximum(_real_products(filters, adjoint), 1e-300)
    return powers


def _real_products(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the real part of the inner product of each row with the same row of `others`."""
    return np.einsum("gk,gk->g", rows.view(float), others.view(float))


def _covariance(atoms: np.ndarray, adjoint: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Return `I + A diag(p) A^H`."""
    covariance = (atoms * powers) @ adjoint
    # The second term keeps it positive when a simulation has no noise.
    covariance.flat[:: len(atoms) + 1] += 1 + 1e-12 * powers.sum()
    return covariance
