"""Objects that follow waypoints, come and go, and have more than one scatterer.

Places and velocities in the plane are x + jy, in metres. Broadside is +x, and element 0 lies
toward +y.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Route:
    """Straight legs at steady speeds. One that ends where it began goes round for ever."""

    waypoints_m: np.ndarray
    speeds_m_per_s: np.ndarray  # of each leg
    pauses_s: np.ndarray  # at each waypoint
    turn_s: float  # each change of velocity is spread over this time

    @property
    def closed(self) -> bool:
        return self.waypoints_m.size > 1 and self.waypoints_m[0] == self.waypoints_m[-1]

    @property
    def lasts_s(self) -> float:
        """The time from the first waypoint to the last, pauses included."""
        return float(self._stretches()[0].sum())

    @property
    def nearest_m(self) -> float:
        """How close the route comes to the array's middle."""
        starts, legs = self.waypoints_m[:-1], np.diff(self.waypoints_m)
        shares = np.clip(-np.real(starts / legs), 0, 1)
        return float(np.abs(np.r_[self.waypoints_m, starts + shares * legs]).min())

    def _stretches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the duration, velocity and heading of each pause and each leg, in turn."""
        legs, size = np.diff(self.waypoints_m), 2 * self.waypoints_m.size - 1
        durations, velocities = np.zeros(size), np.zeros(size, complex)
        durations[::2], durations[1::2] = self.pauses_s, np.abs(legs) / self.speeds_m_per_s
        velocities[1::2] = legs / durations[1::2]
        headings = np.angle(np.r_[legs[:1], np.repeat(legs, 2)]) if legs.size else np.zeros(1)
        kept = (durations > 0) | (size == 1)
        return durations[kept], velocities[kept], headings[kept]

    def changes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the start's place, velocity and heading, and rows of when and how those change.

        A closed route has the end of the lap before and the start of the next too.
        """
        durations, velocities, headings = self._stretches()
        times, place = np.cumsum(durations)[:-1], self.waypoints_m[0]
        if self.closed:
            times = np.cumsum(np.tile(durations, 3))[:-1] - durations.sum()
            velocities, headings = np.tile(velocities, 3), np.tile(headings, 3)
            place += velocities[0] * durations.sum()  # as if the first leg had never ended
        rows = np.array([times, np.diff(velocities), np.diff(np.unwrap(headings))])
        return np.array([place, velocities[0], headings[0]]), rows


@dataclass(frozen=True)
class Body:
    """One `[[target]]` or `[[path]]`: when it is there, and how its scatterers lie and move."""

    route: Route | None = None
    appears_s: float = -np.inf
    vanishes_s: float = np.inf
    repeat_s: float = 0.0
    offsets_m: np.ndarray = field(default_factory=lambda: np.zeros(1))  # its heading is +x
    name: str = ""


class Motion(NamedTuple):
    places_m: np.ndarray
    velocities_m_per_s: np.ndarray


class SceneBodies:
    """A scene's bodies. Arrays are by scatterer, and `owners` says whose each is."""

    def __init__(self, bodies: Sequence[Body]) -> None:
        self.owners = np.repeat(np.arange(len(bodies)), [body.offsets_m.size for body in bodies])
        self._count, each = len(bodies), [bodies[owner] for owner in self.owners]
        self.names = [body.name for body in each] if any(body.name for body in bodies) else []
        self.routed = np.array([body.route is not None for body in each], bool)
        stays = [(body.appears_s, body.vanishes_s, body.repeat_s or np.inf) for body in each]
        self._appears_s, self._vanishes_s, self._repeat_s = np.reshape(stays, (-1, 3)).T
        self._starts_s = np.where(np.isfinite(self._appears_s), self._appears_s, 0)
        self._offsets_m = np.concatenate([[], *(body.offsets_m for body in bodies)])[self.routed]
        self._lay_routes([body.route for body in each if body.route])

    def _lay_routes(self, routes: list[Route]) -> None:
        """Put the routes' changes of velocity and heading in arrays, padded to one length."""
        self.nearest_m = np.array([route.nearest_m for route in routes]) - np.abs(self._offsets_m)
        self._lap_s = np.array([route.lasts_s if route.closed else np.inf for route in routes])
        self._turn_s = np.minimum([route.turn_s for route in routes], self._lap_s)[:, None]
        laid = [route.changes() for route in routes]
        self._start = np.reshape([start for start, _ in laid], (-1, 3)).T
        most = max((rows.shape[1] for _, rows in laid), default=0)
        self._changes = np.zeros((3, len(routes), most), complex)
        for index, (_, rows) in enumerate(laid):
            self._changes[:, index, : rows.shape[1]] = rows

    def _visit(self, time_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return how often each has come before, and the time as it was on its first visit."""
        visits = np.maximum(np.floor((time_s - self._starts_s) / self._repeat_s), 0)
        return visits, time_s - visits * np.where(visits, self._repeat_s, 0)

    def identities(self, time_s: float) -> np.ndarray:
        """Return each one's object, counted from 1 and new on each visit; 0 while it is away."""
        visits, first_s = self._visit(time_s)
        there = (self._appears_s <= first_s) & (first_s < self._vanishes_s)
        return (1 + self.owners + visits.astype(int) * self._count) * there

    def under_way_s(self, time_s: float) -> np.ndarray:
        """Return how long ago each of those on a route left its first waypoint."""
        since_s = np.fmod((self._visit(time_s)[1] - self._starts_s)[self.routed], self._lap_s)
        return since_s + np.where((since_s < 0) & np.isfinite(self._lap_s), self._lap_s, 0)

    def motion(self, times_s: np.ndarray) -> Motion:
        """Return the places and velocities of the scatterers on routes, so long after they set out.

        A centre is at `p(t) = p + v t + sum_k dv_k r(t - t_k)`, and its offsets turn with it.
        The ramp `r(u) = max(u, 0)` has its corner rounded by a parabola, which lasts `turn_s`.
        """
        (place, velocity, heading), (when, speeding, turning) = self._start, self._changes
        into_s = times_s[..., None] - when.real + self._turn_s / 2
        done = np.minimum(np.maximum(into_s / self._turn_s, 0), 1)
        ramps = done * (into_s - done * self._turn_s / 2)
        offsets = self._offsets_m * np.exp(1j * (heading + (turning * done).sum(-1)))
        spin = (turning / self._turn_s * ((done > 0) & (done < 1))).sum(-1)
        return Motion(
            place + velocity * times_s + (speeding * ramps).sum(-1) + offsets,
            velocity + (speeding * done).sum(-1) + 1j * spin * offsets,
        )


def outline(length_m: float, width_m: float, scatterers: int) -> np.ndarray:
    """Return places from an object's back to its front, on its two sides in turn, about zero."""
    offsets = np.linspace(0, length_m, scatterers) + 1j * width_m * (np.arange(scatterers) % 2)
    return offsets - offsets.mean()
