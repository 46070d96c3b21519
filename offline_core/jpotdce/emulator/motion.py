"""Where a scene's scatterers are at any time, and how strong.

One with a range moves all the time, in a straight line or along a route. One without is as far away
as the paper assumes, and changes its angle only from frame to frame.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jpotdce.emulator.routes import Body, SceneBodies
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.band import range_cell_m
from jpotdce.model.frame import FrameLayout
from jpotdce.model.scene import SECTOR_DEG
from jpotdce.powers import amplitude_from_db

# Phase turns per degree travelled, for a scatterer whose range is not told: its gain still fades.
_TURNS_PER_DEGREE = 10.0
# Sinusoids in a fading gain. Eight are close to Rayleigh's law, and cheap.
_FADING_TONES = 8
# A corner reflector with edges of 45 cm, at 2.45 GHz.
REFLECTOR_DBSM = 10.0
# It stands so many range cells from the leak, but no further than a scene may reach.
_REFLECTOR_CELLS = 4
_FURTHEST_REFLECTOR_M = 1e5
# Under a link budget it stands as near as its far field allows, to be loud beside the leak.
_REFLECTOR_M = 3.0
# Scatterers more than so many resolution cells apart belong to different bursts: the paper's
# word for a run of neighbouring scatterers.
_BURST_GAP_CELLS = 2
# A burst has at least this share of the top speed, so that each one moves.
_SLOWEST_SHARE = 0.4

Course = Callable[[float], np.ndarray]


class SceneSnapshot(NamedTuple):
    """A scene at one instant. Each array lists the targets first and then the paths."""

    angles_deg: np.ndarray
    gains: np.ndarray  # at an element in the origin, in units of the scene's `Levels`
    ranges_m: np.ndarray  # zero for a plane wave
    range_rates_m_per_s: np.ndarray
    travelled_m: np.ndarray  # the change of range since time zero
    velocities_m_per_s: np.ndarray  # x + jy; zero for a plane wave
    identities: np.ndarray  # of the object that each belongs to; zero while that is away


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
    budgeted: bool  # whether the gains are those at 1 m, and fall with range

    @classmethod
    def of(
        cls,
        path_users: np.ndarray,
        angles_deg: np.ndarray,
        gains: np.ndarray,
        budgeted: bool = False,
        **more: Any,
    ) -> "Cast":
        """Make a cast whose arrays are zero unless `more` gives them.

        Unless `budgeted`, the echoes get a power of one, and so do each user's paths.
        """
        targets = angles_deg.size - path_users.size
        if not budgeted:
            groups = np.r_[np.zeros(targets, int), path_users + 1]
            gains = gains / np.sqrt(np.bincount(groups, np.abs(gains) ** 2)[groups])
        zeros = {each.name: 0 * angles_deg for each in fields(cls)[4:-1]}
        return cls(targets, path_users, angles_deg, gains, **zeros | more, budgeted=budgeted)


class _FrameState(NamedTuple):
    """What all of a frame's pilots share."""

    time_s: float
    angles_deg: np.ndarray
    gains: np.ndarray
    identities: np.ndarray
    places_m: np.ndarray
    velocities: np.ndarray
    under_way_s: np.ndarray


class MovingScene:
    """Gives a cast's places, velocities and gains at any time."""

    def __init__(
        self,
        cast: Cast,
        rng: np.random.Generator,
        course: Course | None = None,
        bodies: SceneBodies | None = None,
    ) -> None:
        """`course(time_s)` gives the angles of those with no range; by default each swings."""
        self.cast, self._course = cast, course or _swinging(cast)
        self._bodies = bodies or SceneBodies([Body()] * cast.angles_deg.size)
        self._placed, count = cast.ranges_m > 0, cast.angles_deg.size
        untold = ~self._placed & (cast.range_rates_m_per_s == 0) & (cast.fading_hz == 0)
        wander = _TURNS_PER_DEGREE * cast.speeds_deg_per_s * rng.uniform(-1, 1, count)
        self._turns_per_s = wander * untold
        # True if all stands still within a frame, as in the paper.
        self.stepwise = bool(untold.all())
        self._fading = cast.fading_hz > 0
        bearings, self._tone_turns = rng.random((2, count, _FADING_TONES))[:, self._fading]
        self._tones_hz = cast.fading_hz[self._fading, None] * np.cos(2 * np.pi * bearings)
        self._frame: _FrameState | None = None

    def at(self, frame_s: float, later_s: np.ndarray | float = 0.0) -> SceneSnapshot:
        """Return the scene this much later in the frame that starts at `frame_s`.

        For a column of times, all that can change within a frame has a row for each.
        """
        if self._frame is None or self._frame.time_s != frame_s:
            self._frame = self._frame_at(frame_s)
        cast, frame, still = self.cast, self._frame, self.cast.ranges_m * 0
        if self.stepwise:
            return SceneSnapshot(
                frame.angles_deg, frame.gains, still, still, still, still, frame.identities
            )
        places, velocities = self._motion(frame, later_s)
        times_s = np.asarray(frame_s + later_s)[..., None]
        tones = np.exp(2j * np.pi * (self._tone_turns + self._tones_hz * times_s))
        gains = frame.gains * np.ones(places.shape)
        gains[..., self._fading] *= tones.sum(axis=-1) / _FADING_TONES**0.5
        ranges, bearings = np.abs(places), np.angle(places)
        outward = (velocities * np.exp(-1j * bearings)).real
        return SceneSnapshot(
            np.where(self._placed, np.degrees(bearings), frame.angles_deg),
            gains * self._spreading(ranges),
            ranges,
            np.where(self._placed, outward, cast.range_rates_m_per_s),
            np.where(
                self._placed, ranges - cast.ranges_m, cast.range_rates_m_per_s * (frame_s + later_s)
            ),
            velocities,
            frame.identities,
        )

    def _frame_at(self, time_s: float) -> _FrameState:
        """Return the scene at a frame's start.

        Scatterers come, go and turn back between frames, so that a frame sees one velocity.
        """
        identities, cycle_s = self._bodies.identities(time_s), time_s % (2 * self._turn_after_s)
        velocities = self._velocity * self._placed
        return _FrameState(
            time_s,
            self._course(time_s),
            self.cast.gains * np.exp(2j * np.pi * self._turns_per_s * time_s) * (identities > 0),
            identities,
            self._start + velocities * np.minimum(cycle_s, 2 * self._turn_after_s - cycle_s),
            np.where(cycle_s < self._turn_after_s, velocities, -velocities),
            self._bodies.under_way_s(time_s),
        )

    def _motion(
        self, frame: _FrameState, later_s: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the places and velocities, x + jy, this much later in the frame."""
        places = frame.places_m + frame.velocities * later_s
        velocities = frame.velocities * np.ones(places.shape)
        if frame.under_way_s.size:
            routed, motion = self._bodies.routed, self._bodies.motion(frame.under_way_s + later_s)
            places[..., routed], velocities[..., routed] = motion
        # A line of antennas sees what has gone behind it as its mirror image.
        for each in (velocities, places):
            each.real[places.real < 0] *= -1
        return places, velocities

    def _spreading(self, ranges_m: np.ndarray) -> np.ndarray | float:
        """Return each amplitude's spreading loss, which is one without a link budget.

        An echo's amplitude falls as `1 / R^2`, and a path's as one over its whole length.
        """
        cast = self.cast
        if not cast.budgeted:
            return 1.0
        lengths = ranges_m + cast.delays_s * LIGHT_M_PER_S
        return 1 / np.where(np.arange(cast.gains.size) < cast.targets, ranges_m**2, lengths)

    def names(self, scatterers: np.ndarray) -> tuple[str, ...]:
        """Return what these scatterers are called, or nothing if the scene has no names."""
        names = self._bodies.names
        return tuple(names[index] for index in scatterers.tolist()) if names else ()

    def echo_power(self) -> float:
        """Return the power of all targets together, where each starts and without fading."""
        gains = self.cast.gains * self._spreading(self.cast.ranges_m)
        return float(np.sum(np.abs(gains[: self.cast.targets]) ** 2))

    @cached_property
    def _start(self) -> np.ndarray:
        """Each scatterer's place at time zero, as x + jy in metres."""
        return self.cast.ranges_m * np.exp(1j * np.radians(self.cast.angles_deg))

    @cached_property
    def _velocity(self) -> np.ndarray:
        """Each scatterer's velocity at time zero, as x + jy in metres a second."""
        cast = self.cast
        across = cast.ranges_m * np.radians(cast.speeds_deg_per_s)
        return (cast.range_rates_m_per_s + 1j * across) * np.exp(1j * np.radians(cast.angles_deg))

    @cached_property
    def _turn_after_s(self) -> np.ndarray:
        """How long each scatterer goes on before it turns back.

        By default a scatterer covers half its range, and so never reaches the array.
        """
        halfway_s = self.cast.ranges_m / 2 / np.maximum(np.abs(self._velocity), 1e-9)
        return np.where(self.cast.turn_after_s, self.cast.turn_after_s, np.maximum(halfway_s, 1e-9))

    @property
    def nearest_m(self) -> np.ndarray:
        """How close to the origin each scatterer with a range ever comes."""
        speeds = np.maximum(np.abs(self._velocity), 1e-9)
        passing_s = -np.real(self._start * self._velocity.conj()) / speeds**2
        places = self._start + self._velocity * np.clip(passing_s, 0, self._turn_after_s)
        return np.r_[np.abs(places[self._placed]), self._bodies.nearest_m]


def reflector_range_m(layout: FrameLayout, budgeted: bool) -> float:
    """Return a calibration reflector's default range. Zero stands for a plane wave.

    It is clear of the leak's range cell, unless a link budget makes range cost power.
    """
    if budgeted or layout.subcarriers_hz is None:
        return _REFLECTOR_M * budgeted
    return min(
        round(_REFLECTOR_CELLS * range_cell_m(layout.subcarriers_hz), 1), _FURTHEST_REFLECTOR_M
    )


def lone_reflector(angle_deg: float | None, range_m: float, budgeted: bool = False) -> MovingScene:
    """Return one still target and no path; or, with no angle, an empty scene."""
    angles = np.array([] if angle_deg is None else [float(angle_deg)])
    gains = np.full(angles.size, amplitude_from_db(REFLECTOR_DBSM))
    cast = Cast.of(np.zeros(0, int), angles, gains, budgeted, ranges_m=0 * angles + range_m)
    return MovingScene(cast, np.random.default_rng(0))


def drifting(
    cast: Cast, array: LinearArray, speed_deg_per_s: float, rng: np.random.Generator
) -> MovingScene:
    """Move each burst of scatterers as one, to and fro, at up to this speed at broadside."""
    sines = np.sin(np.radians(cast.angles_deg))
    edge = np.sin(np.radians(SECTOR_DEG)) * array.reach_cells / array.aperture_wavelengths
    speeds, low, high = np.zeros((3, sines.size))
    order = np.argsort(sines)
    gaps_cells = np.diff(sines[order]) * array.aperture_wavelengths
    breaks = np.flatnonzero(gaps_cells > _BURST_GAP_CELLS) + 1
    for burst in np.split(order, breaks) if sines.size else []:
        share = rng.uniform(_SLOWEST_SHARE, 1)
        speeds[burst] = np.radians(speed_deg_per_s) * share * rng.choice([-1, 1])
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
    """Fold a distance travelled into [low, high], as if it were reflected at both ends."""
    width = np.maximum(high - low, 1e-12)
    folded = high - np.abs((travelled - low) % (2 * width) - width)
    return np.where((low <= travelled) & (travelled <= high), travelled, folded)
