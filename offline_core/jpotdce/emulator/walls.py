"""Walls, as the still scatterers that make their echo."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jpotdce.checks import InputError, check_fields, checked_field, real_number
from jpotdce.emulator.listed import places_in
from jpotdce.emulator.motion import Cast, MovingScene
from jpotdce.model.scene import complex_noise
from jpotdce.powers import amplitude_from_db, from_db

# Roughness is played as one scatterer for each such stretch, or for longer ones on a long wall.
_PATCH_M = 2.0
_MOST_PATCHES = 32


@dataclass(frozen=True)
class Wall:
    """A `[[wall]]` of a scene file. docs/scenes.md explains each key."""

    ends_m: Any = None
    height_m: float = checked_field(3.0, real_number, 0, 1e3)
    reflection_db: float = checked_field(-8.0, real_number, -200, 0)
    roughness_db: float = checked_field(-15.0, real_number, -200, 0)

    def __post_init__(self) -> None:
        ends = places_in("[[wall]] ends_m", self.ends_m)
        if ends.size != 2:
            raise InputError("[[wall]] ends_m must be two places, such as [[30, -10], [30, 10]]")
        object.__setattr__(self, "ends_m", ends)
        check_fields(self, "[[wall]]")

    def scatterers(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return its scatterers' places, x + jy, and amplitudes whose squares are cross-sections.

        A patch of area `A` scatters by Lambert's law, `sigma = roughness A cos^2(incidence)`.
        Where the wall faces the array from a distance `d`, it mirrors it: `sigma = pi d^2 |r|^2`.
        """
        start, along = self.ends_m[0], self.ends_m[1] - self.ends_m[0]
        patches = min(int(np.ceil(abs(along) / _PATCH_M)), _MOST_PATCHES)
        places = start + along * (np.arange(patches) + rng.random(patches)) / patches
        facing = -np.real(start / along)
        foot = start + facing * along
        section = from_db(self.roughness_db) * abs(along) / patches * self.height_m
        amplitudes = np.sqrt(section) * np.abs(foot / places) * complex_noise(rng, patches)
        if not 0 <= facing <= 1:
            return places, amplitudes
        mirrored = -np.sqrt(np.pi) * abs(foot) * amplitude_from_db(self.reflection_db)
        return np.r_[places, foot], np.r_[amplitudes, mirrored]


def walls_scene(walls: list[Wall], rng: np.random.Generator) -> MovingScene | None:
    """Return all the walls' scatterers as one still scene, or None if there are no walls."""
    if not walls:
        return None
    places, amplitudes = np.hstack([wall.scatterers(rng) for wall in walls])
    angles, ranges = np.angle(places, deg=True), np.abs(places)
    return MovingScene(Cast.of(np.zeros(0, int), angles, amplitudes, True, ranges_m=ranges), rng)
