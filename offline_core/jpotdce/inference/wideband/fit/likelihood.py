"""Maximum likelihood for all scatterers at once, against a given background.

The cost is `r^H C^-1 r` for the residual r of the exact echoes, plus the prior of their
second-order columns. Each stage has its own gain for each scatterer, so fading and a burst's own
phase cost nothing. A step sums the echoes once and matches the residual once; the rest is on Gram
matrices.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jpotdce.inference.descent import levenberg_marquardt
from jpotdce.inference.wideband.background.learning import Background
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.echoes import Echoes
from jpotdce.inference.wideband.echo.points import COLUMNS, DELAY, RATE, geometry, square_radians
from jpotdce.inference.wideband.fit.information import Linearisation, echo_grams, gram_ridges
from jpotdce.inference.wideband.fit.loops import sweep
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.powers import inner_product, power

# A step may turn an echo's phase by this much, in the root mean square. Slopes hold no further.
_LONGEST_STEP_RADIANS = 0.55
# A share of the information's diagonal. It keeps close echoes from leaping along the valleys of
# their likelihood.
_LEAST_DAMPING = 0.003
# A fit stops when it is within this many noise powers of its best, times the root of its count.
_TOLERANCE = 4.0
# While more than noise is left, it need only be right to within this share of the excess.
_TOLERATED_MISFIT_SHARE = 0.003
# Gram matrices leave out walk, squint and the pattern of gaps. Changes of the gains that explain
# more noise powers than this are therefore checked on the samples...
_LARGE_CHANGE_SNR = 3000.0
# ...up to so many times, since each check costs a sum of all echoes.
_MOST_CHECKS = 2
# What interpolation over the band may leave of an echo, over the noise, in amplitude.
_MODEL_ERROR = 0.3
# An echo is resolved if it has this share of its energy to itself, which the others cannot explain.
_RESOLVED_SHARE = 1 / 3
# Added to an echo's SNR when its accuracy is chosen, since a new one's may yet grow.
_LEAST_MODELLED_SNR = 100
# A still echo this near to zero range may be the transmitter's leak.
_LEAK_CELLS = 1.5


class _Model(NamedTuple):
    """All of a fit that depends on the places alone."""

    echoes: Echoes
    grams: np.ndarray
    inverses: np.ndarray

    @classmethod
    def at(cls, cube: Cube, background: Background, scatterers: Scatterers) -> "_Model":
        """Return the echoes at the scatterers' places, their Gram matrices, and the inverses."""
        fixed = geometry(cube, scatterers.places) * scatterers.follows
        places = np.where(scatterers.free, scatterers.places, fixed)
        echoes = Echoes(cube, places, _MODEL_ERROR / np.sqrt(scatterers.snr + _LEAST_MODELLED_SNR))
        grams = echo_grams(echoes, background)
        # A held gain is as sure as it was against white noise, before its own misfit was learnt.
        known = scatterers.held * (cube.size / len(cube.stages) / background.noise)
        ridges = (gram_ridges(echoes, background, grams) + known)[:, :, None] * np.eye(len(places))
        return cls(echoes, grams, np.linalg.inv(grams + ridges))


class Fit:
    """Scatterers at given places, with the gains that fit best there.

    Args:
        scatterers: their gains are only a first guess, and may be zero.
        model: that of another fit at the same places, against the same background.
        best_gains: if false, the guess stands.

    Attributes:
        cost: with the best gains.
        grams: (S, K, K), `E^H C^-1 E` of the echoes with gains of one.
        energies: (K, S), their diagonals.
        lone_snr: (K,): the energy of each echo, whatever the others explain.
    """

    def __init__(
        self,
        cube: Cube,
        background: Background,
        scatterers: Scatterers,
        model: _Model | None = None,
        best_gains: bool = True,
    ) -> None:
        self.cube, self.background, guess = cube, background, scatterers.gains.T
        self._model = model or _Model.at(cube, background, scatterers)
        self.echoes, self.grams, self._inverses = self._model
        self.energies = self.grams.diagonal(0, 1, 2).real.T + 1e-30
        self._left = cube.samples - self.echoes.sum(guess) if guess.any() else cube.samples
        self._left_weighted, self._misfit = background.weigh(cube, self._left)
        self._matched = self.echoes.match(self._left_weighted)
        self._changes = (self._inverses @ self._matched[:, -1, :, None])[:, :, 0] * best_gains
        self._explained = float(inner_product(self._changes, self._matched[:, -1]).real)
        places, gains = self.echoes.places, (guess + self._changes).T.copy()
        self.lone_snr = (power(gains) * self.energies).sum(axis=1)
        self.scatterers = scatterers._replace(places=places, gains=gains, snr=self.lone_snr)
        deviations = scatterers.precisions * (places - scatterers.centres) ** 2
        self.cost = self._misfit - self._explained + float(deviations.sum()) / 2

    def with_scatterers(self, scatterers: Scatterers) -> "Fit":
        """Return the fit of other scatterers to the same samples, against the same background."""
        return Fit(self.cube, self.background, scatterers).checked()

    def checked(self) -> "Fit":
        """Solve for the gains again on the samples, if they were far from their first guess.

        This is iterative refinement: the Gram matrices that give the gains are only approximate.
        """
        fit = self
        for _ in range(_MOST_CHECKS):
            if fit._explained < _LARGE_CHANGE_SNR:
                break
            again = Fit(fit.cube, fit.background, fit.scatterers, fit._model)
            if again._misfit > fit._misfit:  # the cost is a parabola along the change
                share = fit._explained / (again._misfit - fit._misfit + 2 * fit._explained)
                gains = fit.scatterers.gains - (1 - share) * fit._changes.T
                shortened = fit.scatterers._replace(gains=gains)
                return Fit(fit.cube, fit.background, shortened, fit._model, best_gains=False)
            fit = again
        return fit

    @cached_property
    def residual(self) -> np.ndarray:
        """(P, M, F): the samples less the echoes, to within one noise power in all."""
        return self._left - self.echoes.sum(self._changes) if self._explained > 1 else self._left

    @cached_property
    def weighted(self) -> np.ndarray:
        """(P, M, F): the residual times the background's inverse covariance."""
        if self.residual is self._left:
            return self._left_weighted
        return self.background.weigh(self.cube, self.residual)[0]

    def refined(self, most_steps: int) -> "Fit":
        """Move the scatterers by Levenberg-Marquardt steps, until another would gain little."""
        if not (self.scatterers.total and most_steps):
            return self
        within_reach = float(self.gradient**2 @ (0.5 / self.information.diagonal()))
        excess = self.cost - within_reach - self.cube.size
        tolerance = max(
            _TOLERANCE * np.sqrt(self.scatterers.total), _TOLERATED_MISFIT_SHARE * excess
        )
        return levenberg_marquardt(self, Fit._moved, tolerance, most_steps)

    def _moved(self, step: np.ndarray) -> "Fit":
        """Return the fit after a step in the free columns."""
        trial = Fit(self.cube, self.background, self._stepped(step))
        return trial.checked() if trial.cost < self.cost else trial

    def _stepped(self, step: np.ndarray) -> Scatterers:
        """Return the scatterers after a step, which is shortened for each that it moves too far."""
        before, free = self.scatterers, self.scatterers.free
        moves = np.zeros(free.shape)
        moves[free] = step
        radians = np.sqrt(moves**2 * square_radians(self.cube)).max(axis=1, keepdims=True)
        moves /= np.maximum(radians / _LONGEST_STEP_RADIANS, 1)
        slopes = self._linearisation.gain_slopes
        changes = (moves[free] @ slopes.reshape(len(slopes), -1)).reshape(slopes.shape[1:])
        return before._replace(places=before.places + moves, gains=before.gains + changes.T)

    def optimum(self) -> Scatterers:
        """Return the scatterers after one last Gauss-Newton step, which only resolved ones take."""
        if not self.scatterers.total:
            return self.scatterers
        moving = (self.resolved & ~self.scatterers.held)[np.nonzero(self.scatterers.free)[0]]
        root = self._linearisation.root
        return self._stepped(root @ (self.gradient * moving) @ root * moving)

    @cached_property
    def _linearisation(self) -> Linearisation:
        matched = self._matched, self._changes, self._inverses
        return Linearisation(self.echoes, self.background, self.scatterers, *matched)

    @cached_property
    def gradient(self) -> np.ndarray:
        """(N,): the gradient of minus the cost by the free columns, or zero for those held."""
        gradient = self._linearisation.gradient
        return gradient * self._moving if self.scatterers.held.any() else gradient

    @cached_property
    def information(self) -> np.ndarray:
        """(N, N): the damped Gauss-Newton matrix, with held scatterers decoupled from the rest."""
        whole = self._linearisation.information.copy()
        whole.flat[:: len(whole) + 1] += _LEAST_DAMPING * self._linearisation.alone
        if not self.scatterers.held.any():
            return whole
        return whole * (np.outer(self._moving, self._moving) | np.eye(len(whole), dtype=bool))

    @property
    def _moving(self) -> np.ndarray:
        """(N,): whether each free column is of a scatterer that is not held."""
        return ~self.scatterers.held[np.nonzero(self.scatterers.free)[0]]

    @property
    def covariances(self) -> np.ndarray:
        """(K, 8 + 2 S, 8 + 2 S): the covariance of each scatterer's columns and gains.

        Each gain is given as its real and imaginary part.
        """
        if not self.scatterers.total:
            size = COLUMNS + 2 * len(self.cube.stages)
            return np.zeros((0, size, size))
        return self._linearisation.covariances

    @cached_property
    def gain_precisions(self) -> np.ndarray:
        """(K, 2 S, 2 S): the precision of each one's gains, with only its own place fixed."""
        inverses = self.covariances.copy()
        sweep(inverses)
        return -inverses[:, COLUMNS:, COLUMNS:]

    @cached_property
    def snr(self) -> np.ndarray:
        """(K,): the energy that each explains and that the others could not, even by moving."""
        if not self.scatterers.total:
            return np.zeros(0)
        parts = self.scatterers.gains.view(float)
        return np.abs(np.einsum("ki,kij,kj->k", parts, self.gain_precisions, parts)) / 2

    @property
    def snr_in_place(self) -> np.ndarray:
        """(K,): like `snr`, but with the others held in place, which needs no covariance."""
        variances = np.abs(self._inverses.diagonal(0, 1, 2).T)
        return (power(self.scatterers.gains) / variances).sum(axis=1)

    @property
    def white_snr(self) -> np.ndarray:
        """(K,): the energy of each echo under a steady pilot, over the white noise alone."""
        return power(self.scatterers.gains).mean(axis=1) * self.cube.size / self.background.noise

    @property
    def resolved(self) -> np.ndarray:
        """(K,): whether each stands apart enough from its neighbours to be treated on its own."""
        return self.snr > _RESOLVED_SHARE * self.lone_snr

    @cached_property
    def still(self) -> np.ndarray:
        """(K,): whether each lies within the clutter's Doppler cell."""
        return np.abs(self.cube.times.wrapped(self.scatterers.places[:, RATE])) < 0.5

    @cached_property
    def leaks(self) -> np.ndarray:
        """(K,): whether each stands still at zero range, as the transmitter's leak does."""
        return self.still & (
            np.abs(self.cube.band.wrapped(self.scatterers.places[:, DELAY])) < _LEAK_CELLS
        )

    @cached_property
    def in_clutter(self) -> np.ndarray:
        """(K,): whether each echo lies mostly in the still clutter's subspace, as aliases may."""
        stage = self.cube.stages[0]
        if stage.repeats is None:
            return np.zeros(self.scatterers.total, bool)
        echoes = self.echoes.over_time[stage.rows]
        return power(stage.repeats.T @ echoes).sum(axis=0) > 0.5 * power(echoes).sum(axis=0)
