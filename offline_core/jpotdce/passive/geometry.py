"""Antennas anywhere in space, and their manifold: the steering vector of each direction.

A direction is a row of direction cosines on the array's own axes. A line has one, the sine of its
angle, and any other array has three, the last along the normal of the plane that fits it best.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from jpotdce.checks import InputError, finite_array, real_number, whole_number
from jpotdce.model.array import MAX_ANTENNAS

# The grid has so many points to a beamwidth, so that a fit starts near its end...
_POINTS_PER_BEAM = 16
# ...and never fewer than so many, or a source could fall between them.
_LEAST_POINTS_PER_BEAM = 3
# It is made coarser to keep the manifold to this size, which costs time.
_MANIFOLD_VALUES = 2**18
# No manifold is larger than this, which costs memory.
_MOST_VALUES = 2**24
# Bent by less than this share of its length, and of a wavelength, an array is a line.
_STRAIGHT_SHARE = 0.02
# Antennas this near to evenly spaced places have the aliases of those.
_ON_LATTICE_WAVELENGTHS = 0.005
# Within this rms distance of a plane, an array cannot tell the plane's two sides apart.
_FLAT_WAVELENGTHS = 0.05
# Turns a row of cosines about the normal.
_QUARTER_TURN = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
# The sizes that a real array may have. Outside them, the units are wrong.
_SIZES_WAVELENGTHS = 1e-3, 1e3
# About the area that is searched, in direction cosines: the unit disc for a flat array...
_DISC_AREA = 3.2
# ...and the unit sphere for any other.
_SPHERE_AREA = 12.6


@dataclass(frozen=True, eq=False)
class Geometry:
    """An array's antennas, their steering vectors, and the grid of directions that is searched."""

    places: np.ndarray  # (M, 1) or (M, 3), in wavelengths along the rows of `axes`
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    front_to_back_db: float = 0.0  # of elements that face away from the centre
    horizon_only: bool = False

    @classmethod
    def line(cls, slots: ArrayLike, spacing_wavelengths: float) -> "Geometry":
        """Return a line of evenly spaced slots, which may have gaps. Slot 0 is toward +y."""
        spacing = real_number("spacing_wavelengths", spacing_wavelengths, *_SIZES_WAVELENGTHS)
        return cls(-spacing * np.asarray(slots)[:, None])

    @classmethod
    def circle(cls, slots: ArrayLike, count: int, radius_wavelengths: float) -> "Geometry":
        """Return a ring of `count` slots. Slot 0 is on +x, and the rest go counter-clockwise."""
        radius = real_number(
            "the circle's radius in wavelengths", radius_wavelengths, *_SIZES_WAVELENGTHS
        )
        return cls.at(radius * _on_sphere(2 * np.pi * np.asarray(slots) / count, 0))

    @classmethod
    def at(cls, positions_wavelengths: ArrayLike) -> "Geometry":
        """Return the array with (M, 2) or (M, 3) positions, which may prove to be a line.

        A level array faces up, and an upright one +x or +y.
        """
        points = finite_array("positions", positions_wavelengths, float)
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise InputError(f"positions must have shape (antennas, 2 or 3), not {points.shape}")
        whole_number("the number of positions", len(points), 2, MAX_ANTENNAS)
        if np.ptp(points, axis=0).max() < _SIZES_WAVELENGTHS[0]:
            raise InputError("the antennas' positions are all within 0.001 wavelengths")
        points = (points - points.mean(axis=0)) @ np.eye(points.shape[1], 3)
        axes = np.linalg.eigh(points.T @ points)[1].T[::-1]
        along, *across = axes @ points.T
        if np.abs(across).max() <= _STRAIGHT_SHARE * min(np.ptp(along), 1):
            toward = axes[0, 1] if np.abs(axes[0]).argmax() == 1 else along[0] - along[-1]
            return cls(np.copysign(1, toward) * along[:, None])
        axes[2] *= np.sign(axes[2, np.abs(axes[2]).argmax()])
        return cls(points @ axes.T, axes)

    @property
    def antennas(self) -> int:
        return len(self.places)

    @property
    def is_line(self) -> bool:
        return self.places.shape[1] == 1

    @cached_property
    def is_flat(self) -> bool:
        return not self.is_line and bool(self.places[:, 2].std() < _FLAT_WAVELENGTHS)

    @property
    def widest_deg(self) -> float:
        return 90.0 if self.is_line else 180.0

    def of(self, kept: np.ndarray) -> "Geometry":
        """Return the array of the `kept` antennas alone."""
        return self if kept.all() else replace(self, places=self.places[kept])

    @cached_property
    def is_ring(self) -> bool:
        """Whether all antennas lie about as far from the centre, and so may face outward."""
        radii = np.linalg.norm(self.places, axis=1)
        return not self.is_line and bool(radii.min() > radii.max() / 2)

    @cached_property
    def beamwidth(self) -> float:
        """About the distance from a beam's peak to its first null, in direction cosines."""
        extent = float(np.linalg.norm(np.ptp(self.places, axis=0))) / (1 if self.is_line else 1.41)
        return 1 / max(extent * self.antennas / (self.antennas - 1), 1.0)

    @cached_property
    def period(self) -> float:
        """The step in the sine after which a line on a lattice repeats; else infinite."""
        offsets = np.sort(self.places[:, 0]) - self.places[:, 0].min()
        gaps = np.diff(offsets)
        for divisor in (1, 2, 3, 4) if self.is_line else ():
            pitch = gaps[gaps >= 0.01 * gaps.max()].min() / divisor or np.nan
            if np.abs(offsets - pitch * np.round(offsets / pitch)).max() < _ON_LATTICE_WAVELENGTHS:
                return float(1 / pitch)
        return np.inf

    @property
    def reach(self) -> float:
        """Cosines within this of zero are both visible and free of aliases."""
        return min(self.period / 2, 1.0)

    @cached_property
    def _exponents(self) -> np.ndarray:
        """(M, cosines): the logarithm of a steering vector is this times the direction."""
        outward = self.places / (np.linalg.norm(self.places, axis=1, keepdims=True) + 1e-9)
        return 2j * np.pi * self.places + np.log(10) / 40 * self.front_to_back_db * outward

    def steering(self, directions: np.ndarray) -> np.ndarray:
        """Return (M, K) unit columns a_m = exp(2 pi j p_m . u + k cos(angle off boresight))."""
        columns = np.exp(self._exponents @ directions.T)
        tapered = self.front_to_back_db
        return columns / (np.linalg.norm(columns, axis=0) if tapered else self.antennas**0.5)

    def tangents(self, directions: np.ndarray) -> np.ndarray:
        """Return (K, D, cosines): what a unit step does, around the normal and then away from it.

        A flat array steps evenly in its own plane, since at its horizon no angle has a slope.
        """
        if self.is_line:
            return np.ones((len(directions), 1, 1))
        level, height = np.hypot(directions[:, :1] + 1e-12, directions[:, 1:2]), directions[:, 2:]
        outward = (directions + np.array([1e-12, 0, 0])) / level
        outward[:, 2:] = -level / np.maximum(height, 0.1) if self.is_flat else -level
        outward, around = outward.copy(), outward @ _QUARTER_TURN
        outward[:, :2] *= 1 if self.is_flat else height
        return np.stack([around, outward], axis=1)

    def log_slopes(self, directions: np.ndarray) -> np.ndarray:
        """Return (M, K D): a steering vector times these is its derivative along each tangent."""
        return self._exponents @ self.tangents(directions).reshape(-1, self.places.shape[1]).T

    def moved(self, directions: np.ndarray, steps: np.ndarray, wrap: bool = True) -> np.ndarray:
        """Take (K, D) steps, and stop at endfire or at a flat array's horizon."""
        if self.is_line and wrap and self.period <= 2 + 1e-9:
            return (directions + steps + self.reach) % self.period - self.reach
        moved = directions + (steps[:, None] @ self.tangents(directions))[:, 0]
        if self.is_flat:
            moved[:, 2] = np.sqrt(np.maximum(1 - moved[:, 0] ** 2 - moved[:, 1] ** 2, 0))
        length = np.sqrt(np.sum(moved**2, axis=1, keepdims=True))
        return moved / (np.maximum(length, 1) if self.is_line else length)

    @cached_property
    def grid(self) -> np.ndarray:
        """Evenly spaced sines, or rings around the normal: the horizon alone, if more won't fit."""
        extent, power = (
            (2 * self.reach, 1)
            if self.is_line
            else (_DISC_AREA if self.is_flat else _SPHERE_AREA, 2)
        )
        finest = (extent * self.antennas / _MANIFOLD_VALUES) ** (1 / power)
        step = max(self.beamwidth * power**1.3 / _POINTS_PER_BEAM, finest)
        step = min(step, self.beamwidth / _LEAST_POINTS_PER_BEAM)
        if (extent if self.is_line else 2 * np.pi) / step * self.antennas > _MOST_VALUES:
            raise InputError(
                f"the array is {1 / self.beamwidth:.0f} wavelengths across, which is too wide to "
                "search: are its positions in metres, and is the carrier right?"
            )
        if self.is_line:
            points = max(int(extent / step), _POINTS_PER_BEAM)
            return np.linspace(-1, 1, points, endpoint=self.period > 2 + 1e-9)[:, None] * self.reach
        rings = np.arccos(np.arange(1, 0, -step)) if self.is_flat else np.arange(-1.57, 1.57, step)
        if self.horizon_only or extent / step**2 * self.antennas > _MOST_VALUES:
            rings = np.zeros(1)
        turns = [np.linspace(0, 2 * np.pi, int(6.3 * r / step) + 1, False) for r in np.cos(rings)]
        return _on_sphere(np.concatenate(turns), np.repeat(rings, list(map(len, turns))))

    @cached_property
    def manifold(self) -> np.ndarray:
        """(M, grid): the steering vector of each direction of the grid."""
        return self.steering(self.grid)

    @cached_property
    def _neighbours(self) -> np.ndarray:
        """(N, grid): the indices of each grid point's nearest points, itself among them."""
        points = self.grid[:, : 2 if self.is_flat else 3]
        return KDTree(points).query(points, 3 if self.is_line else 9)[1].T

    def peaks(self, spectrum: np.ndarray) -> np.ndarray:
        """Return where a spectrum over the grid has its local maxima, highest first."""
        peaks = np.flatnonzero(spectrum >= spectrum[self._neighbours].max(axis=0))
        return peaks[np.argsort(-spectrum[peaks])]

    def to_degrees(self, directions: np.ndarray) -> np.ndarray:
        """Return rows of azimuths and elevations, or for a line one row of its angles."""
        if self.is_line:
            return np.degrees(np.arcsin(directions.T))
        x, y, z = (directions @ self.axes).T
        return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])

    def from_degrees(self, angles_deg: ArrayLike, elevations_deg: ArrayLike = 0) -> np.ndarray:
        """Return the directions, a row each, of azimuths and elevations."""
        directions = _on_sphere(np.radians(np.atleast_1d(angles_deg)), np.radians(elevations_deg))
        return directions[:, 1:2] if self.is_line else directions @ self.axes.T


def _on_sphere(azimuths: np.ndarray, elevations: ArrayLike) -> np.ndarray:
    level = np.cos(elevations) * np.exp(1j * azimuths)
    return np.column_stack([level.real, level.imag, np.sin(elevations) + 0 * azimuths])


@lru_cache(maxsize=2)
def even_line(antennas: int, spacing_wavelengths: float) -> Geometry:
    """Return an evenly spaced line. It is kept, so that repeated calls share a manifold."""
    return Geometry.line(np.arange(antennas), spacing_wavelengths)
