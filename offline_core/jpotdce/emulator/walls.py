"""Walls, as the still scatterers that make their echo."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jpotdce.checks import InputError, real_number
from jpotdce.emulator.listed import places_in
from jpotdce.emulator.motion import Cast, MovingScene
from jpotdce.model.scene import complex_noise

# Roughness is played as one scatterer for each such stretch, or for longer ones on a long wall.
_PATCH_M, _MOST_PATCHES = 2.0, 32


@dataclass(frozen=True)
class Wall:
    """A `[[wall]]` of a scene file. docs/scenes.md explains each key."""

    ends_m: Any = None
    height_m: float = 3.0
    reflection_db: float = -8.0
    roughness_db: float = -15.0

    def __post_init__(self) -> None:
        ends = places_in("[[wall]] ends_m", self.ends_m)
        if ends.size != 2:
            raise InputError("[[wall]] ends_m must be two places, such as [[30, -10], [30, 10]]")
        object.__setattr__(self, "ends_m", ends)
        real_number("[[wall]] height_m", self.height_m, 0, 1e3)
        for name in ("reflection_db", "roughness_db"):
            real_number(f"[[wall]] {name}", getattr(self, name), -200, 0)

    def scatterers(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return places, and amplitudes whose squares are cross-sections.

        A patch of area `A` scatters by Lambert's law, `sigma = roughness A cos^2(incidence)`.
        Where the wall faces the array from a distance `d`, it mirrors it: `sigma = pi d^2 |r|^2`.
        """
        start, along = self.ends_m[0], self.ends_m[1] - self.ends_m[0]
        patches = min(int(np.ceil(abs(along) / _PATCH_M)), _MOST_PATCHES)
        places = start + along * (np.arange(patches) + rng.random(patches)) / patches
        facing = -np.real(start / along)
        foot = start + facing * along
        section = 10 ** (self.roughness_db / 10) * abs(along) / patches * self.height_m
        amplitudes = np.sqrt(section) * np.abs(foot / places) * complex_noise(rng, patches)
        if not 0 <= facing <= 1:
            return places, amplitudes
        mirrored = -np.sqrt(np.pi) * abs(foot) * 10 ** (self.reflection_db / 20)
        return np.r_[places, foot], np.r_[amplitudes, mirrored]


def walls_scene(walls: list[Wall], rng: np.random.Generator) -> MovingScene | None:
    if not walls:
        return None
    places, amplitudes = np.hstack([wall.scatterers(rng) for wall in walls])
    angles, ranges = np.angle(places, deg=True), np.abs(places)
    return MovingScene(Cast.of(np.zeros(0, int), angles, amplitudes, True, ranges_m=ranges), rng)
