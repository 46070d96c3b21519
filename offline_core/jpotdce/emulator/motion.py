"""Where a scene's scatterers are at any time, and how strong.

One with a range moves in a straight line, all the time. One without is as far away as the paper
assumes, and changes its angle only from frame to frame.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jpotdce.model.array import LinearArray
from jpotdce.model.scene import SECTOR_DEG

# Phase turns per degree travelled, for a scatterer whose range is not told: its gain still fades.
_TURNS_PER_DEGREE = 10.0
# Sinusoids in a fading gain. Eight are close to Rayleigh's law, and cheap.
_FADING_TONES = 8

Course = Callable[[float], np.ndarray]


class Scatterers(NamedTuple):
    """A scene at one instant. Each array lists the targets first and then the paths."""

    angles_deg: np.ndarray
    gains: np.ndarray  # at an element in the origin; powers are shares of the scene's SNR
    ranges_m: np.ndarray  # zero for a plane wave
    range_rates_m_per_s: np.ndarray
    travelled_m: np.ndarray  # the change of range since time zero


@dataclass(frozen=True)
class Cast:
    """What a scene file says of each scatterer at time zero, targets first and then paths."""

    targets: int
    path_users: np.ndarray
    angles_deg: np.ndarray
    gains: np.ndarray
    speeds_deg_per_s: np.ndarray
    ranges_m: np.ndarray
    range_rates_m_per_s: np.ndarray
    turn_after_s: np.ndarray  # zero for the default
    fading_hz: np.ndarray
    delays_s: np.ndarray  # of a path, beyond what its range gives

    @classmethod
    def of(
        cls, path_users: np.ndarray, angles_deg: np.ndarray, gains: np.ndarray, **more: np.ndarray
    ) -> "Cast":
        """Scale the echoes, and each user's paths, to a power of one. What is left out is zero."""
        targets = angles_deg.size - path_users.size
        groups = np.r_[np.zeros(targets, int), path_users + 1]
        powers = np.bincount(groups, np.abs(gains) ** 2)
        still = cls(
            targets, path_users, angles_deg, gains / np.sqrt(powers[groups]), *[0 * angles_deg] * 6
        )
        return replace(still, **more)  # type: ignore[arg-type]


class MovingScene:
    def __init__(self, cast: Cast, rng: np.random.Generator, course: Course | None = None) -> None:
        """`course(time_s)` gives the angles of those with no range; by default each swings."""
        self.cast, self._course = cast, course or _swinging(cast)
        self._placed, count = cast.ranges_m > 0, cast.angles_deg.size
        untold = ~self._placed & (cast.range_rates_m_per_s == 0) & (cast.fading_hz == 0)
        wander = _TURNS_PER_DEGREE * cast.speeds_deg_per_s * rng.uniform(-1, 1, count)
        self._turns_per_s = wander * untold
        # True if all stands still within a frame, as in the paper.
        self.stepwise = bool(untold.all())
        bearings, self._tone_turns = rng.random((2, count, _FADING_TONES))
        self._tones_hz = cast.fading_hz[:, None] * np.cos(2 * np.pi * bearings)

    def at(self, frame_s: float, later_s: float = 0.0) -> Scatterers:
        """Return the scene this much later in the frame that starts at `frame_s`."""
        cast, still = self.cast, self.cast.ranges_m * 0
        angles = self._course(frame_s)
        gains = cast.gains * np.exp(2j * np.pi * self._turns_per_s * frame_s)
        if self.stepwise:
            return Scatterers(angles, gains, still, still, still)
        tones = np.exp(2j * np.pi * (self._tone_turns + self._tones_hz * (frame_s + later_s)))
        gains = np.where(cast.fading_hz, gains * tones.sum(axis=1) / _FADING_TONES**0.5, gains)
        # Scatterers turn back between frames, so that a frame sees one velocity.
        cycle_s = frame_s % (2 * self._turn_after_s)
        heading = np.where(cycle_s < self._turn_after_s, 1.0, -1.0)
        under_way_s = np.minimum(cycle_s, 2 * self._turn_after_s - cycle_s) + heading * later_s
        places = self._start + self._velocity * under_way_s
        ranges = np.abs(places)
        outward = np.real(self._velocity * np.exp(-1j * np.angle(places))) * heading
        return Scatterers(
            np.where(self._placed, np.degrees(np.arcsin(np.sin(np.angle(places)))), angles),
            gains,
            ranges * self._placed,
            np.where(self._placed, outward, cast.range_rates_m_per_s),
            np.where(
                self._placed, ranges - cast.ranges_m, cast.range_rates_m_per_s * (frame_s + later_s)
            ),
        )

    @cached_property
    def _start(self) -> np.ndarray:
        """Places and velocities in the plane are x + jy, in metres."""
        return self.cast.ranges_m * np.exp(1j * np.radians(self.cast.angles_deg))

    @cached_property
    def _velocity(self) -> np.ndarray:
        cast = self.cast
        across = cast.ranges_m * np.radians(cast.speeds_deg_per_s)
        return (cast.range_rates_m_per_s + 1j * across) * np.exp(1j * np.radians(cast.angles_deg))

    @cached_property
    def _turn_after_s(self) -> np.ndarray:
        """By default a scatterer covers half its range, and so never reaches the array."""
        halfway_s = self.cast.ranges_m / 2 / np.maximum(np.abs(self._velocity), 1e-9)
        return np.where(self.cast.turn_after_s, self.cast.turn_after_s, np.maximum(halfway_s, 1e-9))

    @property
    def nearest_m(self) -> np.ndarray:
        """How close to the origin each scatterer with a range ever comes."""
        speeds = np.maximum(np.abs(self._velocity), 1e-9)
        passing_s = -np.real(self._start * self._velocity.conj()) / speeds**2
        places = self._start + self._velocity * np.clip(passing_s, 0, self._turn_after_s)
        return np.abs(places[self._placed])


def lone_reflector(angle_deg: float | None, range_m: float) -> MovingScene:
    """Return one still target and no path; or, with no angle, an empty scene."""
    angles = np.array([] if angle_deg is None else [float(angle_deg)])
    cast = Cast.of(np.zeros(0, int), angles, np.ones(angles.size), ranges_m=0 * angles + range_m)
    return MovingScene(cast, np.random.default_rng(0))


def drifting(
    cast: Cast, array: LinearArray, speed_deg_per_s: float, rng: np.random.Generator
) -> MovingScene:
    """Move each burst as one body, at up to this speed at broadside, to and fro in the sector."""
    sines = np.sin(np.radians(cast.angles_deg))
    edge = np.sin(np.radians(SECTOR_DEG)) * array.reach_cells / array.aperture_wavelengths
    speeds, low, high = np.zeros((3, sines.size))
    order = np.argsort(sines)
    breaks = np.flatnonzero(np.diff(sines[order]) * array.aperture_wavelengths > 2) + 1
    for burst in np.split(order, breaks) if sines.size else []:
        speeds[burst] = np.radians(speed_deg_per_s) * rng.uniform(0.4, 1) * rng.choice([-1, 1])
        low[burst] = min(-edge - sines[burst].min(), 0)
        high[burst] = max(edge - sines[burst].max(), 0)

    def course(time_s: float) -> np.ndarray:
        return np.degrees(np.arcsin(sines + _bounce(speeds * time_s, low, high)))

    return MovingScene(replace(cast, speeds_deg_per_s=np.degrees(speeds)), rng, course)


def _swinging(cast: Cast) -> Course:
    """Move each scatterer at its own speed, to and fro in the sector."""
    angles, edges = cast.angles_deg, np.maximum(np.abs(cast.angles_deg), SECTOR_DEG)
    low, high = -edges - angles, edges - angles
    return lambda time_s: angles + _bounce(cast.speeds_deg_per_s * time_s, low, high)


def _bounce(travelled: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    width = np.maximum(high - low, 1e-12)
    folded = high - np.abs((travelled - low) % (2 * width) - width)
    return np.where((low <= travelled) & (travelled <= high), travelled, folded)
