"""How probable some components are, given plane waves from some directions.

Each component is a unit vector: a mix of the responses, plus noise, plus the array's misfit. The
misfit's power is unknown. It is integrated out, as are the mix and the directions, so that sets
of sources of any size can be compared.
"""

from dataclasses import dataclass

import numpy as np

from jpotdce.passive.components import Components
from jpotdce.passive.fitting import Fit, curvature, fit_at
from jpotdce.passive.geometry import Geometry

# The misfit's prior peaks at the stated array error. A worse one is unsurprising up to a point
# where no direction is left to tell. A better one must stay surprising, or else two sources
# would explain any four antennas.
_STEP_DB, _BEST_DB, _WORST_DB = 2.0, -14.0, -8.0
_FALL_PER_DB_WORSE, _FALL_PER_DB_BETTER = 0.08, 0.25
# Only what noise cannot explain, by this many standard deviations, counts as misfit.
_DEVIATIONS = 3.0


@dataclass(frozen=True)
class Evidence:
    """Log likelihoods, over that of vectors which point anywhere."""

    total: float
    of_components: np.ndarray  # (r,): what each adds, given the others
    misfit: float  # the most probable, as a share of the signal's power


class Model:
    """The components as unit vectors, with the variance that noise and misfit give each entry."""

    def __init__(self, geometry: Geometry, components: Components, array_error: float) -> None:
        self.geometry, self.array_error = geometry, array_error
        self.powers, noise = components.powers, components.noise.mean()
        self.vectors = components.signal / np.sqrt(self.powers)
        self.noise_is_known = bool(noise)
        self._thermal = noise * (self.powers + noise) / (components.snapshots * self.powers**2)
        # Noise of unknown power counts as misfit, and is then the same in every component.
        shares = np.ones(components.count) if noise else self.powers.sum() / self.powers
        self._misfit_shares = shares / geometry.antennas / (1 if noise else components.count)
        error_db = 10 * np.log10(array_error)
        worst_db = max(_WORST_DB, error_db) if noise else 0.0
        over_db = np.arange(worst_db - error_db, _BEST_DB, -_STEP_DB)
        worse = _FALL_PER_DB_WORSE if noise else 0.0
        prior = np.exp(np.minimum(-worse * over_db, _FALL_PER_DB_BETTER * over_db))
        self._misfits = array_error * 10 ** (over_db / 10)
        self._fits: dict[bytes, Fit] = {}
        self._log_prior = np.log(prior / prior.sum())

    def variances(self, misfit: float | np.ndarray) -> np.ndarray:
        return self._thermal + misfit * self._misfit_shares + 1e-14

    def weighted(self, misfit: float) -> np.ndarray:
        return self.vectors / np.sqrt(self.variances(misfit))

    def fit(self, at: np.ndarray) -> Fit:
        """The fit to the unit vectors, which is asked for again and again."""
        if (key := at.tobytes()) not in self._fits:
            self._fits[key] = fit_at(self.geometry, self.vectors, at)
        return self._fits[key]

    def freedom(self, sources: int) -> float:
        """How many complex numbers are left over to check a fit with."""
        return self.powers.size * (self.geometry.antennas - sources) - sources / 2

    def misfit_left(self, at: np.ndarray) -> float:
        """The share of the signal's power that neither these sources nor the noise explain."""
        left = np.sum(np.abs(self.fit(at).residual) ** 2, axis=0)
        each = self.freedom(at.size) / self.powers.size
        weights = self.variances(self.array_error) ** -2.0
        weights *= self._misfit_shares
        chance = _DEVIATIONS * np.sqrt(each) * np.linalg.norm(weights * self._thermal)
        excess = weights @ (left - each * self._thermal) - chance
        return max(float(excess / (each * weights @ self._misfit_shares)), 0.0)

    def deviations(self, at: np.ndarray, misfit: float) -> np.ndarray:
        """Each coordinate's standard deviation, from the cost's curvature."""
        fit = self.fit(at).scaled(self.variances(misfit) ** -0.5)
        hessian = 2 * curvature(self.geometry, fit)[0]
        flat = np.eye(fit.at.size) * (self.geometry.reach**-2 + 1e-12 * hessian.diagonal())
        return np.sqrt(np.abs(np.linalg.inv(hessian + flat).diagonal()))

    def evidence(self, at: np.ndarray) -> Evidence:
        if not at.size:
            return Evidence(0.0, np.zeros(self.powers.size), 1.0)
        fit = self.fit(at)
        each = self._log_likelihoods(fit)
        joint = self._log_prior + each.sum(axis=1)
        misfit = float(self._misfits[joint.argmax()])
        # Ockham's razor: each direction could have lain anywhere, but had to lie just here.
        widths = np.sqrt(2 * np.pi) * self.deviations(at, misfit)
        razor = np.log(np.minimum(widths, self.geometry.beamwidth) / (2 * self.geometry.reach))
        total = np.logaddexp.reduce(joint)
        without = np.logaddexp.reduce(joint[:, None] - each, axis=0)
        return Evidence(float(total + razor.sum()), total - without + razor.mean(), misfit)

    def _log_likelihoods(self, fit: Fit) -> np.ndarray:
        """Return (misfits, r). The gains are Gaussian, with the power that they were fitted."""
        antennas, count = fit.responses.shape
        variances = self.variances(self._misfits[:, None])
        left = np.sum(np.abs(fit.residual) ** 2, axis=0)
        spans = np.maximum(np.linalg.eigvalsh(fit.responses.conj().T @ fit.responses), 0)
        gain_powers = np.mean(np.abs(fit.gains) ** 2, axis=0)
        if not self.noise_is_known:  # any snapshot may hold any source, as strongly as another
            gain_powers = gain_powers @ self.powers / self.powers.size / self.powers
        spent = np.log1p((gain_powers / variances)[..., None] * spans).sum(axis=-1)
        anywhere = self._misfit_shares  # the variances if all were misfit
        unexplained = left / variances - 1 / anywhere + antennas * np.log(variances / anywhere)
        return -unexplained - spent - count
