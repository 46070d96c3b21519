"""Scatterers, and the three short vectors whose outer product is each one's echo."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.cube import Cube, wrapped
from jpotdce.model.wavefront import bend

# The columns of `places`. DETOUR is the angle of leaving less that of arrival, for a ghost.
ANGLE, DELAY, RATE, DETOUR = range(4)


class Scatterers(NamedTuple):
    places: np.ndarray  # (K, 4), in cells
    curved: np.ndarray  # (K,): whether the wavefront is that of a point at its delay's distance

    @classmethod
    def at(cls, places: np.ndarray) -> "Scatterers":
        """Return plain scatterers at (K, 3) angles, delays and rates."""
        return cls(np.column_stack([places, np.zeros(len(places))]), np.zeros(len(places), bool))

    @property
    def total(self) -> int:
        return len(self.places)

    @property
    def ghosts(self) -> np.ndarray:
        return self.places[:, DETOUR] != 0

    def only(self, kept: np.ndarray) -> "Scatterers":
        return Scatterers(self.places[kept], self.curved[kept])

    def joined(self, others: "Scatterers") -> "Scatterers":
        return Scatterers(*map(np.concatenate, zip(self, others, strict=True)))


class Factors(NamedTuple):
    """A column for each scatterer. Those over subcarriers and live antennas have norm one."""

    over_pilots: np.ndarray  # (P, K): how brightly each pilot lights it, and how it has turned
    over_subcarriers: np.ndarray  # (F, K)
    over_antennas: np.ndarray  # (M, K)
    leaving: np.ndarray  # (M, K): a pilot times this is its light
    turns: np.ndarray  # (P, K)


def ramps(length: int, cells: np.ndarray) -> np.ndarray:
    """Return (length, K) columns of norm one whose phase falls by `cells` turns."""
    columns = np.empty((length, cells.size), complex)
    columns[0], columns[1:] = length**-0.5, np.exp(cells * (-2j * np.pi / length))
    return np.multiply.accumulate(columns, out=columns)


def bends(cube: Cube, places: np.ndarray, curved: np.ndarray | bool) -> np.ndarray:
    """Return (M, K) factors for the curvature of those that are `curved`."""
    array = cube.array
    sines = np.clip(wrapped(places[:, ANGLE], array.antennas) / array.aperture_wavelengths, -1, 1)
    distances = cube.delays_s(places[:, DELAY]) * cube.wavelengths_per_s
    return bend(array, sines, distances * (curved & (distances > array.aperture_wavelengths)))


def factors(cube: Cube, scatterers: Scatterers) -> Factors:
    places, antennas = scatterers.places, cube.array.antennas
    arriving = ramps(antennas, places[:, ANGLE])
    leaving = arriving.conj()
    if scatterers.ghosts.any():
        leaving = ramps(antennas, -places[:, ANGLE] - places[:, DETOUR])
    if scatterers.curved.any():
        curvature = bends(cube, places, scatterers.curved)
        arriving = arriving * curvature
        leaving = leaving * (curvature[::-1] if cube.symmetric else curvature.conj())
    arriving = arriving * (cube.live * np.sqrt(antennas / cube.live_count))[:, None]
    turns = np.exp(np.outer(cube.times, -2j * np.pi * places[:, RATE]))
    over_subcarriers = ramps(cube.subcarriers, places[:, DELAY])
    return Factors(cube.pilots @ leaving * turns, over_subcarriers, arriving, leaving, turns)


def echoes(over_pilots: np.ndarray, parts: Factors) -> np.ndarray:
    """Return the (P, F, M) sum of the echoes, for (P, K) amplitudes."""
    return parts.over_subcarriers @ (over_pilots[:, :, None] * parts.over_antennas.T)


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2
