"""Antennas anywhere in a plane, and their response to a plane wave.

A fit moves a source along a *coordinate*: the sine of its angle for a line, whose response depends
on nothing else, and the angle in radians for any other array.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from jpotdce.checks import InputError, finite_array, real_number, whole_number
from jpotdce.model.array import MAX_ANTENNAS

# A finer grid starts a fit nearer to its end, but its table must stay within this many values.
_POINTS_PER_BEAM, _LEAST_POINTS_PER_BEAM, _TABLE_VALUES = 16, 3, 2**22
# Bent by less than this share of its length, and of a wavelength, an array has no front or back.
_STRAIGHT = 0.02
_ON_LATTICE_WAVELENGTHS = 0.005


@dataclass(frozen=True, eq=False)
class Geometry:
    """`places` is (M, 2): x and y in wavelengths. A line lies along y, and its x is zero."""

    places: np.ndarray

    @classmethod
    def line(cls, slots: ArrayLike, spacing_wavelengths: float) -> "Geometry":
        """Slot 0 is toward +y, and the slots may have gaps."""
        spacing = real_number("spacing_wavelengths", spacing_wavelengths, 1e-3, 1e3)
        return cls(np.asarray(slots)[:, None] * np.array([0, -spacing]))

    @classmethod
    def circle(cls, slots: ArrayLike, count: int, radius_wavelengths: float) -> "Geometry":
        """Slot 0 of `count` is on +x, and the rest follow counter-clockwise."""
        radius = real_number("the circle's radius in wavelengths", radius_wavelengths, 1e-3, 1e3)
        turns = 2 * np.pi * np.asarray(slots) / count
        return cls.at(radius * np.column_stack([np.cos(turns), np.sin(turns)]))

    @classmethod
    def at(cls, positions_wavelengths: ArrayLike) -> "Geometry":
        """Take (M, 2) or (M, 3) positions. Heights do not matter to sources on the horizon."""
        points = finite_array("positions", positions_wavelengths, float)
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise InputError(f"positions must have shape (antennas, 2), not {points.shape}")
        whole_number("the number of positions", len(points), 2, MAX_ANTENNAS)
        if np.ptp(points, axis=0).max() < 1e-3:
            raise InputError("the antennas' positions are all within 0.001 wavelengths")
        upright = np.ptp(points[:, :2], axis=0).max() < 1e-3
        points = points[:, ::-2] if upright and points.shape[1] == 3 else points[:, :2]
        points = points - points.mean(axis=0)
        axis = np.linalg.svd(points, full_matrices=False)[2][0]
        along, across = points @ axis, points @ [axis[1], -axis[0]]
        if np.abs(across).max() > _STRAIGHT * min(np.ptp(along), 1):
            return cls(points)
        toward = axis[1] if abs(axis[1]) > abs(axis[0]) else along[0] - along[-1]
        return cls(np.outer(along, [0, np.copysign(1, toward)]))

    @property
    def antennas(self) -> int:
        return len(self.places)

    @cached_property
    def is_line(self) -> bool:
        return not self.places[:, 0].any()

    def of(self, kept: np.ndarray) -> "Geometry":
        return self if kept.all() else Geometry(self.places[kept])

    @cached_property
    def beamwidth(self) -> float:
        """About the distance from a beam's peak to its first null, as a coordinate."""
        extent = float(np.hypot(*np.ptp(self.places, axis=0))) / (1 if self.is_line else np.sqrt(2))
        return 1 / max(extent * self.antennas / (self.antennas - 1), 1.0)

    @cached_property
    def period(self) -> float:
        """The response repeats after this, which is infinite for a line on no common lattice."""
        if not self.is_line:
            return 2 * np.pi
        offsets = np.sort(self.places[:, 1]) - self.places[:, 1].min()
        gaps = np.diff(offsets)
        for divisor in (1, 2, 3, 4):
            pitch = gaps[gaps >= 0.01 * gaps.max()].min() / divisor
            if pitch and np.abs(offsets - pitch * np.round(offsets / pitch)).max() < (
                _ON_LATTICE_WAVELENGTHS
            ):
                return float(1 / pitch)
        return np.inf

    @property
    def reach(self) -> float:
        """Coordinates within this of zero are both visible and free of aliases."""
        return min(self.period / 2, 1.0) if self.is_line else np.pi

    @property
    def wraps(self) -> bool:
        return self.period <= 2 * self.reach + 1e-9

    def wrapped(self, at: np.ndarray) -> np.ndarray:
        if self.wraps:
            return (at + self.reach) % (2 * self.reach) - self.reach
        return _visible(at)

    def responses(self, at: np.ndarray) -> np.ndarray:
        """Return unit-norm responses as columns, shape (M, len(at))."""
        if self.is_line:
            ahead = self.places[:, 1:] * at
        else:
            ahead = self.places @ np.array([np.cos(at), np.sin(at)])
        return np.exp(2j * np.pi * ahead) / self.antennas**0.5

    def phase_slopes(self, at: np.ndarray) -> np.ndarray:
        """A response times this is its derivative."""
        if self.is_line:
            return 2j * np.pi * self.places[:, 1:]
        return 2j * np.pi * self.places @ np.array([-np.sin(at), np.cos(at)])

    @cached_property
    def grid(self) -> np.ndarray:
        beams = 2 * self.reach / self.beamwidth
        if beams * _LEAST_POINTS_PER_BEAM * self.antennas > 4 * _TABLE_VALUES:
            raise InputError(
                f"the array is {1 / self.beamwidth:.0f} wavelengths across, which is too wide to "
                "search: are its positions in metres, and is the carrier right?"
            )
        affordable = max(_TABLE_VALUES / self.antennas, beams * _LEAST_POINTS_PER_BEAM)
        points = max(int(min(beams * _POINTS_PER_BEAM, affordable)), _POINTS_PER_BEAM)
        return np.linspace(-self.reach, self.reach, points, endpoint=not self.wraps)

    @cached_property
    def table(self) -> np.ndarray:
        return self.responses(self.grid)

    def to_degrees(self, at: np.ndarray) -> np.ndarray:
        return np.degrees(np.arcsin(_visible(at)) if self.is_line else at)

    def from_degrees(self, angles_deg: ArrayLike) -> np.ndarray:
        radians = np.radians(np.atleast_1d(np.asarray(angles_deg, float)))
        return np.sin(radians) if self.is_line else radians

    @property
    def widest_deg(self) -> float:
        return 90.0 if self.is_line else 180.0


def _visible(sines: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(sines, -1), 1)  # on so few values, `clip` is far slower


@lru_cache(maxsize=2)
def even_line(antennas: int, spacing_wavelengths: float) -> Geometry:
    """Kept, so that repeated calls share a table."""
    return Geometry.line(np.arange(antennas), spacing_wavelengths)
