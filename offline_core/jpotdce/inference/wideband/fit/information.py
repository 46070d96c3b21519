"""The Gauss-Newton model of a fit, with the gains projected out, and the covariances that follow.

That is variable projection (Golub and Pereyra, SIAM J. Numer. Anal. 10(2), 1973). With E the
echoes, J their slopes times their gains, and W the background's inverse covariance, in each stage

    G = E^H W E,    C = E^H W J,    information = 2 Re(J^H W J - C^H G^-1 C)

Every entry is a product of entries of three small Gram matrices, so no sample is touched.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from jpotdce.inference.wideband.background.learning import Background
from jpotdce.inference.wideband.echo.echoes import SLOPE_VARIANTS, TRANSMIT_VARIANTS, Echoes
from jpotdce.inference.wideband.echo.points import (
    ANGLE,
    COLUMNS,
    DRIFT,
    SQUINT,
    WALK,
)
from jpotdce.inference.wideband.fit import loops
from jpotdce.inference.wideband.fit.scatterers import Scatterers
from jpotdce.powers import power

# This share of each echo's energy is added to the Gram matrix, so that close echoes cannot cancel.
_RIDGE_SHARE = 1e-5
# So is this energy, which bounds the gain of an echo that no pilot illuminates.
_LEAST_ENERGY = 1e-3
# The columns whose phase depends on two axes at once, which the Gram matrices leave out.
_COUPLED = np.array([WALK, DRIFT, SQUINT])
# The RMS phase of one cell of such a column within a stage: each axis has the variance 1/12.
_COUPLED_RADIANS = 2 * np.pi / 12
# Under this share of the largest, an eigenvalue of the information is rounding error.
_LEAST_EIGENVALUE_SHARE = 1e-13


def echo_grams(echoes: Echoes, background: Background) -> np.ndarray:
    """Return (S, K, K): `E^H W E` in each stage."""
    grams = []
    for s, (stage, noise) in enumerate(zip(echoes.cube.stages, background.stages, strict=True)):
        factors = echoes.over_time[stage.rows], echoes.over_antennas[s], echoes.over_band[s]
        time, beams, band = noise.grams(*factors)
        grams.append((time * beams * band).sum(axis=0))
    return np.array(grams, complex)


def gram_ridges(echoes: Echoes, background: Background, grams: np.ndarray) -> np.ndarray:
    """Return the (S, K) diagonal loading that covers what `echo_grams` leave out.

    The Gram matrices leave out walk, squint and drift. That matters where two echoes differ in
    those and are otherwise alike, and where those move a still echo out of the clutter that hides
    it.
    """
    cube, energies = echoes.cube, grams.diagonal(0, 1, 2).real + 1e-30
    radians = np.ascontiguousarray(echoes.places[:, _COUPLED] * _COUPLED_RADIANS)
    shares = np.full(energies.shape, _RIDGE_SHARE)
    loops.coupling_shares(grams, radians, shares)
    ridges = shares * energies + _LEAST_ENERGY
    for ridge, stage, noise in zip(ridges, cube.stages, background.stages, strict=True):
        if noise.blocks.repeats is not None:
            still = power(noise.blocks.repeats.T @ echoes.over_time[stage.rows]).sum(axis=0)
            moved = np.minimum(radians[:, 0] ** 2 + radians[:, 1] ** 2, 1)
            ridge += moved * still * cube.samples[0].size / min(c.floor for c in noise.colours)
    return ridges


class _Terms(NamedTuple):
    """The T products of three vectors that make up the slopes of the N free columns."""

    owners: np.ndarray  # (N,): each free column's scatterer
    columns: np.ndarray  # (N,)
    slopes: np.ndarray  # (T,): the free column that each product adds to
    used: list[np.ndarray]  # on each axis, which variants are needed; the K echoes come first
    taken: np.ndarray  # (3, T): which of those each product takes


@lru_cache(4)
def _terms(free: bytes, changing_pilots: bool) -> _Terms:
    """Return the products for a (K, 8) mask of free columns, which comes as bytes to be cached."""
    owners, columns = np.nonzero(np.frombuffer(free, bool).reshape(-1, COLUMNS))
    count, squints = len(free) // COLUMNS, columns == SQUINT
    steering = np.flatnonzero(squints | (changing_pilots & (columns == ANGLE)))
    slopes = np.concatenate([np.arange(owners.size), steering])
    variants = np.hstack([SLOPE_VARIANTS[:, columns], TRANSMIT_VARIANTS[:, squints[steering] * 1]])
    wanted, axes = variants * count + owners[slopes], np.arange(3)[:, None]
    needed = np.zeros((3, (1 + TRANSMIT_VARIANTS.max()) * count), bool)
    needed[:, :count] = needed[axes, wanted] = True
    index = np.ascontiguousarray(needed.cumsum(axis=1)[axes, wanted] - 1)
    return _Terms(owners.copy(), columns.copy(), slopes, list(map(np.flatnonzero, needed)), index)


class Linearisation:
    """The cost's quadratic model in the N free columns, where the gains are at their best.

    Args:
        matched: `Echoes.match` of the weighted residual, before the gains took their best values.
        changes: (S, K), those changes.
        inverses: (S, K, K), of `echo_grams`.

    Attributes:
        gradient: (N,), of minus the cost.
        information: (N, N), with the prior's precision.
        alone: (N,): its diagonal, were the gains known.
        gain_slopes: (N, S, K): how the best gains change with each free column.
    """

    def __init__(
        self,
        echoes: Echoes,
        background: Background,
        scatterers: Scatterers,
        matched: np.ndarray,
        changes: np.ndarray,
        inverses: np.ndarray,
    ) -> None:
        cube, free = echoes.cube, scatterers.free
        owners, columns, slopes, used, index = _terms(free.tobytes(), not cube.steady.all())
        self._free, self._inverses = (owners, columns), inverses
        scales = -2j * np.pi * scatterers.gains.T.take(owners, 1)
        half = np.zeros((owners.size, owners.size))
        cross = np.zeros((owners.size, *changes.shape), complex)
        time, antennas, band = echoes.variants(used)
        self.gain_slopes = np.empty_like(cross)
        for s, (stage, noise) in enumerate(zip(cube.stages, background.stages, strict=True)):
            grams = noise.grams(time[stage.rows], antennas[s], band[s])
            loops.add_products(*grams, index, slopes, scales[s, slopes], half, cross, s)
            self.gain_slopes[:, s] = cross[:, s] @ -inverses[s].T
        real_cross = cross.reshape(owners.size, -1).view(float)
        self.information = real_cross @ self._real_gain_slopes.T
        self.alone, self.gradient = np.empty(owners.size), real_cross @ changes.ravel().view(float)
        prior = scatterers.places - scatterers.centres, scatterers.precisions
        sums = self.information, self.alone, self.gradient
        loops.complete_model(owners, columns, scales, matched, half, *prior, *sums)

    @property
    def _real_gain_slopes(self) -> np.ndarray:
        return self.gain_slopes.reshape(len(self.gain_slopes), -1).view(float)

    @cached_property
    def root(self) -> np.ndarray:
        """(N, N), lower triangular: the free columns' covariance is its transpose times itself."""
        factor, indefinite = lapack.dpotrf(self.information.T, lower=True)
        if indefinite:  # as rounding may make it
            values, vectors = np.linalg.eigh(self.information)
            repaired = (
                vectors
                * np.maximum(np.abs(values), _LEAST_EIGENVALUE_SHARE * values[-1])
                @ vectors.T
            )
            factor = lapack.dpotrf(repaired, lower=True)[0]
        return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

    @cached_property
    def covariances(self) -> np.ndarray:
        """(K, 8 + 2 S, 8 + 2 S): of each scatterer's columns and gains, whatever the others do.

        Each stage's gain is given as its real and imaginary part.
        """
        _, stages, count = self.gain_slopes.shape
        of_gains = blas.dtrmm(1.0, self.root, self._real_gain_slopes, lower=True)
        blocks = np.zeros((count, COLUMNS + 2 * stages, COLUMNS + 2 * stages))
        loops.own_blocks(*self._free, self.root.T, of_gains.T, self._inverses, blocks)
        return blocks
