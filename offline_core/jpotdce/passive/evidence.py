"""The Bayesian evidence for plane waves from some directions, given the signal subspace.

Each eigenvector is e_i = A g_i + w_i, where w_i has the variance v_i = thermal_i + misfit / M.
The misfit, the gains and the directions are integrated out, so any sets of sources compare.
"""

import numpy as np

from jpotdce.passive.components import Components
from jpotdce.passive.fitting import SubspaceFit
from jpotdce.passive.geometry import Geometry
from jpotdce.powers import from_db, to_db

# The misfit is integrated out over a grid with this step. Its prior peaks at the stated array
# error.
_STEP_DB = 2.0
# The grid ends this far from the stated error...
_BEST_DB = -20.0
# ...and at this share of the signal, where no direction is left to tell.
_WORST_DB = -2.0
# The log prior falls slowly toward a worse misfit, which is unsurprising...
_FALL_PER_DB_WORSE = 0.08
# ...and falls toward a better one too, or else two sources would explain any four antennas.
_FALL_PER_DB_BETTER = 0.1
# An eigenvector with this share of noise may be all noise...
_NOISY_SHARE = 0.05
# ...and so has to fit at least this well.
_WORST_NOISY_DB = -8.0
# Only what noise cannot explain, by this many standard deviations, counts as misfit.
_DEVIATIONS = 3.0
# A fit is poor if its misfit is this many times the stated array error.
POOR_FIT = 10.0


class Likelihood:
    """The components as unit vectors, with the variance that noise and misfit give each entry."""

    def __init__(self, geometry: Geometry, components: Components, array_error: float) -> None:
        self.geometry, self.array_error = geometry, array_error
        self.powers, noise = components.powers, components.noise.mean()
        self.vectors = components.signal / np.sqrt(self.powers)
        self.counted = components.count if noise else 0  # how many sources the eigenvalues show
        self.least_misfit = components.evened_misfit
        self._thermal = noise * (self.powers + noise) / (components.snapshots * self.powers**2)
        # Noise of unknown power counts as misfit, and is then the same in every component.
        shares = np.ones(components.count) if noise else self.powers.mean() / self.powers
        self._misfit_shares = shares / geometry.antennas
        self.noisy = self._thermal[0] * geometry.antennas > _NOISY_SHARE
        error_db = to_db(array_error)
        worst_db = max(_WORST_NOISY_DB if self.noisy else _WORST_DB, error_db) if noise else 0.0
        over_db = np.arange(worst_db - error_db, _BEST_DB, -_STEP_DB)
        worse = _FALL_PER_DB_WORSE if noise else 0.0
        prior = np.exp(np.minimum(-worse * over_db, _FALL_PER_DB_BETTER * over_db))
        self._misfits = array_error * from_db(over_db)
        self._log_prior = np.log(prior / prior.sum())
        self._fits: dict[bytes, SubspaceFit] = {}

    def variances(self, misfit: float | np.ndarray) -> np.ndarray:
        """Return the variance of each eigenvector's entries, for this share of misfit."""
        return self._thermal + misfit * self._misfit_shares + 1e-14

    def weighted(self, misfit: float) -> np.ndarray:
        """Return the eigenvectors over their standard deviations."""
        return self.vectors / np.sqrt(self.variances(misfit))

    def fit(self, directions: np.ndarray) -> SubspaceFit:
        """Return the fit to the unit vectors. It is kept, since it is asked for again and again."""
        if (key := directions.tobytes()) not in self._fits:
            self._fits[key] = SubspaceFit(self.geometry, self.vectors, directions)
        return self._fits[key]

    def source_powers(self, directions: np.ndarray) -> np.ndarray:
        """Return the power of a source in each direction, summed over the antennas."""
        return np.abs(self.fit(directions).gains) ** 2 @ self.powers

    def freedom(self, sources: int) -> float:
        """How many complex numbers are left over to check a fit with."""
        angles = sources if self.geometry.is_line or self.geometry.horizon_only else 2 * sources
        return self.powers.size * (self.geometry.antennas - sources) - angles / 2

    def misfit_left(self, directions: np.ndarray, phases: bool = False) -> float:
        """The share of the signal's power that neither these sources nor the noise explain.

        With `phases`, the residual counts as if its amplitudes were as wrong as its phases.
        """
        residual = self.fit(directions).residual
        if phases:
            residual = 2**0.5 * (residual * np.exp(-1j * np.angle(self.vectors - residual))).imag
        left = np.sum(np.abs(residual) ** 2, axis=0)
        each = max(self.freedom(len(directions)), 0.5) / self.powers.size
        weights = self._misfit_shares / self.variances(self.array_error) ** 2
        chance = _DEVIATIONS * np.sqrt(each) * np.linalg.norm(weights * self._thermal)
        excess = weights @ (left - each * self._thermal) - chance
        return max(float(excess / (each * weights @ self._misfit_shares)), 0.0)

    def covariances(self, directions: np.ndarray, misfit: float) -> np.ndarray:
        """Return (K, D, D): each source's block of the inverse Fisher information."""
        fit = SubspaceFit(self.geometry, self.weighted(misfit), directions)
        inverse = np.linalg.inv(fit.normal_equations[0])
        return np.einsum("kikj->kij", inverse.reshape(2 * (fit.count, len(inverse) // fit.count)))

    def evidence(self, directions: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log evidence over that of vectors which point anywhere, and each one's part.

        By Laplace's method, it is the likelihood's peak times an Occam factor for each direction.
        """
        if not directions.size:
            return 0.0, np.zeros(self.powers.size)
        each = self._log_likelihoods(self.fit(directions))
        joint = self._log_prior + each.sum(axis=1)
        misfit, total = float(self._misfits[joint.argmax()]), np.logaddexp.reduce(joint)
        spreads = np.sqrt(np.abs(self.covariances(directions, misfit).diagonal(0, 1, 2)))
        widths = np.minimum(np.sqrt(2 * np.pi) * spreads, self.geometry.beamwidth)
        if self.geometry.is_line:
            occam = np.log(widths[:, 0] / (2 * self.geometry.reach))
        else:  # half of all sources are on the horizon, and the rest anywhere
            raised = 1 - np.cos(np.radians(self.geometry.to_degrees(directions)[1]))
            level = np.exp(-((raised / spreads[:, 1]) ** 2) / 2)
            occam = np.log(widths[:, 0] / (2 * np.pi) * (level + widths[:, 1]) / 2)
        without = np.logaddexp.reduce(joint[:, None] - each, axis=0)
        return float(total + occam.sum()), total - without + occam.mean()

    def _log_likelihoods(self, fit: SubspaceFit) -> np.ndarray:
        """Return (misfits, r) of -|r_i|^2 / v_i - M log v_i - log det(I + p_i A^H A / v_i) - K.

        The gains are Gaussian, with the power p_i that they were fitted.
        """
        variances = self.variances(self._misfits[:, None])
        left = np.sum(np.abs(fit.residual) ** 2, axis=0)
        spans = np.maximum(np.linalg.eigvalsh(fit.gram), 0)
        gain_powers = np.mean(np.abs(fit.gains) ** 2, axis=0)
        if not self.counted:  # any snapshot may hold any source, as strongly as another
            gain_powers = gain_powers @ self.powers / self.powers.size / self.powers
        spent = np.log1p((gain_powers / variances)[..., None] * spans).sum(axis=-1)
        anywhere, antennas = self._misfit_shares, self.geometry.antennas  # as if all were misfit
        unexplained = left / variances - 1 / anywhere + antennas * np.log(variances / anywhere)
        return -unexplained - spent - fit.count
