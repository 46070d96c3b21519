"""Maximum likelihood for all scatterers at once, against a given background.

The cost is `r^H C^-1 r` for the exact echoes, plus the prior of their second-order columns. Its
Gauss-Newton matrix leaves out walk and squint, and so is a product of small Gram matrices. Each
stage has its own gain for each scatterer, so fading and a burst's own phase cost nothing.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jpotdce.inference.descent import levenberg_marquardt
from jpotdce.inference.wideband.background.learning import Background
from jpotdce.inference.wideband.echo.axis import power
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import (
    BAND_POWER,
    DELAY,
    RATE,
    WALK,
    Echoes,
    basis,
    geometry,
    spreads,
)
from jpotdce.inference.wideband.fit.information import Information

# A step may turn an echo's phase by this many radians, in the root mean square. Slopes say no more.
_LONGEST_STEP = 0.55
# A place lies within about a cell of where it was found, which keeps a blind direction still.
_PLACE_PRECISION = 1.0
# Keeps close echoes from leaping along the valleys of their likelihood.
_LEAST_DAMPING = 0.003
_RIDGE = 1e-5  # of an echo's energy, which keeps twins from cancelling
# The information is kept while no place moves this many cells, and no gain by this share. Those
# under this SNR count for less.
_SAME_CURVATURE, _FAINT_SNR = 0.25, 30.0
# A second-order column is free if one standard deviation of it would cost this much energy.
_WORTH_FREEING = 1.5
# A second-order column that turns the phase by this many square radians blurs the search's peak. It
# starts from zero, as the search has it, and not from geometry.
_BLURRING = 0.1
# While more than noise is left, a fit need only be right to within this share of the excess.
_OF_MISFIT = 0.003
# A crowd never quite settles, and each of its steps is slow. It gets fewer, and more next round.
_MOST_STEPS, _CROWD, _MOST_STEPS_IN_A_CROWD = 6, 24, 3


class Scatterers(NamedTuple):
    """Attributes:
    places: (K, 8), in cells.
    gains: (K, S).
    centres, precisions: (K, 8), the Gaussian prior. Columns of no precision follow geometry.
    held: (K,): whether each stays as it is, because the background was learnt around it.
    """

    places: np.ndarray
    gains: np.ndarray
    centres: np.ndarray
    precisions: np.ndarray
    held: np.ndarray

    @classmethod
    def at(cls, cube: Cube, places: np.ndarray, snr: np.ndarray) -> "Scatterers":
        """Return scatterers of no gain yet at (K, 3) places, free in all that `snr` can show."""
        centres, stds = geometry(cube, places), spreads(cube, places)
        radians = basis(cube).square_radians
        blurred = (centres**2 * radians > _BLURRING) & (stds > 0)
        free = blurred | (snr[:, None] * radians * stds**2 > _WORTH_FREEING)
        precisions = free / np.maximum(stds, 1e-6) ** 2
        precisions[:, :WALK] = _PLACE_PRECISION * np.array([1, 1, cube.times.span > 1])
        gains = np.zeros((len(places), len(cube.stages)), complex)
        return cls(centres * ~blurred, gains, centres, precisions, np.zeros(len(places), bool))

    @property
    def total(self) -> int:
        return len(self.places)

    @property
    def free(self) -> np.ndarray:
        return self.precisions > 0

    def only(self, kept: np.ndarray) -> "Scatterers":
        return Scatterers(*(each[kept] for each in self))

    def joined(self, others: "Scatterers") -> "Scatterers":
        return Scatterers(*map(np.concatenate, zip(self, others, strict=True)))


class Fit:
    """Scatterers with their residual, and the cost's quadratic model around them."""

    residual: np.ndarray
    weighted: np.ndarray  # the residual times the background's inverse covariance
    _misfit: float

    def __init__(
        self,
        cube: Cube,
        background: Background,
        scatterers: Scatterers,
        earlier: "Fit | None" = None,
        echoes: Echoes | None = None,
    ) -> None:
        """`earlier` is a fit with the same residual, and perhaps without some of no gain.

        The scatterers' `echoes` may be given, if they are at hand.
        """
        self.cube, self.background = cube, background
        places = np.where(scatterers.free, scatterers.places, geometry(cube, scatterers.places))
        self.scatterers = scatterers._replace(places=places)
        if earlier and earlier.scatterers.total == len(places):
            echoes = earlier.echoes
        if echoes:
            self.echoes = echoes
        if earlier:
            self.residual = earlier.residual
        else:
            self.residual = cube.samples - (
                scatterers.gains.any() and self.echoes.sum(scatterers.gains.T)
            )
        if earlier and earlier.background is background:
            self.weighted, self._misfit = earlier.weighted, earlier._misfit
        else:
            self.weighted, self._misfit = background.weigh(cube, self.residual)
        deviations = scatterers.precisions * (places - scatterers.centres) ** 2
        self.cost = self._misfit + float(deviations.sum()) / 2

    @cached_property
    def echoes(self) -> Echoes:
        strongest = (
            power(self.scatterers.gains).max(initial=0) * self.cube.size / self.background.noise
        )
        return Echoes(self.cube, self.scatterers.places, 0.3 / np.sqrt(strongest + 100))

    def refined(self, tolerance: float) -> "Fit":
        """Move the scatterers until a step would explain less energy than `tolerance`.

        More scatterers may be further off together, since each then has less of it.
        """
        if not self.scatterers.total:
            return self
        most = _MOST_STEPS if self.scatterers.total < _CROWD else _MOST_STEPS_IN_A_CROWD
        within_reach = float(self.gradient**2 @ (0.5 / self.information.diagonal()))
        tolerance *= np.sqrt(self.scatterers.total)
        tolerance = max(tolerance, _OF_MISFIT * (self.cost - within_reach - self.cube.size))
        return levenberg_marquardt(
            self, Fit._moved, tolerance, most, 2 * self.scatterers.gains.size, _LEAST_DAMPING
        )

    def with_only(self, kept: np.ndarray) -> "Fit":
        return Fit(self.cube, self.background, self.scatterers.only(kept))

    def with_more(self, others: Scatterers) -> "Fit":
        return Fit(self.cube, self.background, self.scatterers.joined(others), self)

    def _moved(self, step: np.ndarray) -> "Fit":
        before, free = self.scatterers, self.scatterers.free
        moves = np.zeros(free.shape)
        moves[free] = step[: np.count_nonzero(free)]
        radians = np.sqrt(moves**2 * basis(self.cube).square_radians).max(axis=1, keepdims=True)
        moves /= np.maximum(radians / _LONGEST_STEP, 1)
        real, imaginary = step[np.count_nonzero(free) :].reshape(-1, 2, len(free)).swapaxes(0, 1)
        gains = before.gains + (real + 1j * imaginary).T
        moved = before._replace(places=before.places + moves, gains=gains)
        fit = Fit(self.cube, self.background, moved)
        if (
            self.cost - fit.cost < step @ self.gradient / 4
        ):  # close echoes' gains are far from linear
            fit = min(fit, fit._with_best_gains(), key=lambda each: each.cost)
        gains, (information, energies, places) = fit.scatterers.gains, self._curvature
        snr = np.sum(power(gains) * energies, axis=1)
        changes = np.sum(power(gains - information.gains) * energies, axis=1) / (snr + _FAINT_SNR)
        changes += np.sum((moved.places - places)[:, :WALK] ** 2, axis=1) * snr / (snr + _FAINT_SNR)
        if changes.max() < _SAME_CURVATURE**2:
            fit._curvature = self._curvature
        return fit

    def _with_best_gains(self) -> "Fit":
        """Solve for the gains alone, as variable projection does."""
        echoes, count = self.echoes, self.scatterers.total
        heard = np.sum(echoes.over_space.conj() * self.matched[..., :count], axis=1)
        changes = [
            self._solved(
                noise.gram(echoes.over_space[stage.rows], echoes.over_band, np.arange(count)),
                heard[stage.rows].sum(axis=0),
            )
            for stage, noise in zip(self.cube.stages, self.background.stages, strict=True)
        ]
        known = self.scatterers._replace(gains=self.scatterers.gains + np.transpose(changes))
        return Fit(self.cube, self.background, known, echoes=echoes)

    def _solved(self, gram: np.ndarray, heard: np.ndarray) -> np.ndarray:
        """Return the least-squares change of one stage's gains, but for those that are held."""
        moving = ~self.scatterers.held
        ridge = np.diag(_RIDGE * gram.diagonal().real + 1e-3)
        return np.linalg.solve(
            gram * np.outer(moving, moving) + ridge + np.diag(~moving), heard * moving
        )

    @cached_property
    def matched(self) -> np.ndarray:
        """(P, M, 2 K): `Echoes.match` of the weighted residual."""
        return self.echoes.match(self.weighted)

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The (P, M, T) slopes and echoes, and which column of `over_band_and_slope` each takes."""
        count, (owners, columns) = self.scatterers.total, np.nonzero(self.scatterers.precisions)
        terms = np.concatenate([self.echoes.slopes(owners, columns), self.echoes.over_space], 2)
        return terms, np.concatenate([owners + count * BAND_POWER[columns], np.arange(count)])

    @cached_property
    def _heard(self) -> np.ndarray:
        """(S, T): each stage's weighted residual, matched to the terms."""
        terms, which = self._terms
        products = terms.conj() * self.matched.take(which, 2)
        return np.array([products[stage.rows].sum(axis=(0, 1)) for stage in self.cube.stages])

    @cached_property
    def _curvature(self) -> tuple[Information, np.ndarray, np.ndarray]:
        """The information, the (K, S) energies, and the places at which they were worked out."""
        (terms, which), (places, gains, _, precisions, _) = self._terms, self.scatterers
        grams = [
            noise.gram(terms[stage.rows], self.echoes.over_band_and_slope, which)
            for stage, noise in zip(self.cube.stages, self.background.stages, strict=True)
        ]
        echoes = slice(which.size - len(gains), None)
        energies = np.array([each.diagonal()[echoes].real for each in grams], float).T + 1e-30
        if not gains.all():  # a new scatterer's slopes take the gain that it is about to get
            heard = self._heard[:, echoes]
            gains = gains + np.transpose(
                [self._solved(g[echoes, echoes], h) for g, h in zip(grams, heard, strict=True)]
            )
        return Information(grams, gains, precisions), energies, places

    @cached_property
    def gradient(self) -> np.ndarray:
        """`2 Re(J^H C^-1 r)`, less the prior's pull."""
        (places, _, centres, precisions, _), free = self.scatterers, self.scatterers.free
        slopes, gains = np.count_nonzero(free), self._curvature[0].gains[np.nonzero(free)[0]]
        by_place = -4 * np.pi * np.sum(gains.conj() * self._heard[:, :slopes].T, axis=1).imag
        by_gain = 2 * np.stack([self._heard.real, self._heard.imag], axis=1)[:, :, slopes:]
        by_place -= (precisions * (places - centres))[free]
        return np.concatenate([by_place, by_gain.ravel()]) * self._moving

    @property
    def information(self) -> np.ndarray:
        """With the parameters that are held cut loose from the others."""
        whole, moving = self._curvature[0].matrix, self._moving
        if moving.all():
            return whole
        return whole * (np.outer(moving, moving) | np.eye(len(whole), dtype=bool))

    @cached_property
    def _moving(self) -> np.ndarray:
        held, owners = self.scatterers.held, np.nonzero(self.scatterers.precisions)[0]
        return ~np.concatenate([held[owners], *[held] * (2 * len(self.cube.stages))])

    @property
    def energies(self) -> np.ndarray:
        """(K, S): the SNR of each echo, were its gain one."""
        return self._curvature[1]

    @property
    def covariances(self) -> np.ndarray:
        return self._curvature[0].covariances

    @property
    def gain_precisions(self) -> np.ndarray:
        return self._curvature[0].gain_precisions

    @cached_property
    def snr(self) -> np.ndarray:
        """(K,): the energy that each explains and that the others could not."""
        if not self.scatterers.total:
            return np.zeros(0)
        parts = np.ascontiguousarray(self.scatterers.gains).view(float)
        return np.abs(np.einsum("ki,kij,kj->k", parts, self.gain_precisions, parts)) / 2

    @cached_property
    def lone_snr(self) -> np.ndarray:
        """(K,): the energy of each echo, whatever the others explain."""
        if not self.scatterers.total:
            return np.zeros(0)
        return np.sum(power(self.scatterers.gains) * self.energies, axis=1)

    @cached_property
    def own_skirts(self) -> np.ndarray:
        """(K,): by how much each one's own misfit, as a skirt, raises the background under it."""
        return (
            1 + self.background.skirt_snr(self.scatterers.places[:, DELAY]) * self.scatterers.held
        )

    @cached_property
    def own_snr(self) -> np.ndarray:
        """(K,): `snr` without that skirt, which is no reason to doubt that the echo is there."""
        most = power(self.scatterers.gains).sum(axis=1) * self.cube.size / self.background.noise
        return np.clip(self.snr * self.own_skirts, self.snr, np.maximum(most, self.snr))

    @cached_property
    def still(self) -> np.ndarray:
        """(K,): whether each lies within the clutter's Doppler cell."""
        return np.abs(self.cube.times.wrapped(self.scatterers.places[:, RATE])) < 0.5

    @cached_property
    def leaks(self) -> np.ndarray:
        """(K,): whether each stands still at zero range, as the transmitter's leak does."""
        return self.still & (np.abs(self.cube.band.wrapped(self.scatterers.places[:, DELAY])) < 1.5)

    @cached_property
    def in_clutter(self) -> np.ndarray:
        """(K,): whether each lies mostly in the still part, as an alias of it may."""
        stage = self.cube.stages[0]
        if stage.repeats is None or not self.scatterers.total:
            return np.zeros(self.scatterers.total, bool)
        echoes = self.echoes.over_space[stage.rows, 0]
        return power(stage.repeats.T @ echoes).sum(axis=0) > 0.5 * power(echoes).sum(axis=0)
