"""The unknowns of a fit: where each scatterer is, its gain in each stage, and their prior."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import SQUINT, WALK, geometry, spreads, square_radians

# In inverse square cells: a place lies within about a cell of where it was found. This prior keeps
# it still along a direction that the samples do not measure.
_PLACE_PRECISION = 1.0
# A second-order column is free if one standard deviation of it would cost this many noise powers.
_WORTH_FREEING_SNR = 1.5
# A second-order column that turns the phase by this many square radians blurs the search's peak. It
# starts from zero, as the search has it, and not from geometry.
_BLURRING_SQUARE_RADIANS = 0.1
# Only so many scatterers keep second-order columns free, since a step's time grows with the cube of
# the number of free columns.
_MOST_WITH_SECOND_ORDER = 20


class Scatterers(NamedTuple):
    """K point scatterers.

    Attributes:
        places: (K, 8), in cells.
        gains: (K, S).
        centres, precisions: (K, 8), the Gaussian prior. Columns of no precision follow geometry.
        held: (K,): whether each keeps its place and gains, since its skirt is background.
        follows: (K, 8): the share of geometry's value that a column of no precision takes.
        snr: (K,), as last seen. It says how exact each one's echo has to be.
    """

    places: np.ndarray
    gains: np.ndarray
    centres: np.ndarray
    precisions: np.ndarray
    held: np.ndarray
    follows: np.ndarray
    snr: np.ndarray

    @classmethod
    def at(cls, cube: Cube, places: np.ndarray, snr: np.ndarray) -> "Scatterers":
        """Return new scatterers at (K, 3) places, with gains of zero.

        A second-order column is free if an echo of this `snr` could show it.
        """
        centres, radians = geometry(cube, places), square_radians(cube)
        stds = spreads(cube, centres)
        blurred = (centres**2 * radians > _BLURRING_SQUARE_RADIANS) & (stds > 0)
        free = blurred | (snr[:, None] * radians * stds**2 > _WORTH_FREEING_SNR)
        precisions = free / np.maximum(stds, 1e-6) ** 2
        precisions[:, :WALK] = _PLACE_PRECISION * np.array([1, 1, cube.times.span > 1])
        gains = np.zeros((len(places), len(cube.stages)), complex)
        held, follows = np.zeros(len(places), bool), np.ones(centres.shape)
        return cls(centres * ~blurred, gains, centres, precisions, held, follows, snr)

    def constrained(self, cube: Cube) -> "Scatterers":
        """Return the scatterers with fewer free columns, which makes the fit quicker and steadier.

        Only the strongest keep their second-order columns. Squint is fixed for each that lies
        within a cell of a stronger one, since close echoes would use it to stand in for one
        another. It takes geometry's value, or zero if those whose squint is free show none, as
        in data from a narrowband formula.
        """
        if self.total < 2:
            return self._with_squint_as_seen()
        close = np.abs(cube.apart(self.places, self.places)).max(axis=0, initial=0) < 1
        precisions, snr = self.precisions.copy(), self.snr
        precisions[(close & (snr > snr[:, None])).any(axis=1), SQUINT] = 0
        if self.total > _MOST_WITH_SECOND_ORDER:
            precisions[np.argsort(-snr)[_MOST_WITH_SECOND_ORDER:], WALK:] = 0
        return self._replace(precisions=precisions)._with_squint_as_seen()

    def _with_squint_as_seen(self) -> "Scatterers":
        """Let fixed squints follow geometry only if the free ones are nearer to it than to zero."""
        exact, weights = self.centres[:, SQUINT], self.snr * (self.precisions[:, SQUINT] > 0)
        follows = self.follows.copy()
        follows[:, SQUINT] = weights @ (exact * (self.places[:, SQUINT] - exact / 2)) >= 0
        return self._replace(follows=follows)

    @property
    def total(self) -> int:
        return len(self.places)

    @property
    def free(self) -> np.ndarray:
        """(K, 8): whether each column is fitted."""
        return self.precisions > 0

    def only(self, kept: np.ndarray) -> "Scatterers":
        """Return those that a mask or an array of indices picks."""
        return Scatterers(*(each[kept] for each in self))

    def joined(self, others: "Scatterers") -> "Scatterers":
        return Scatterers(*map(np.concatenate, zip(self, others, strict=True)))
