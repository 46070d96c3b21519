"""Scenes that move. A scene stands still within a frame, as the paper assumes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jpotdce.model.scene import SECTOR_DEG, Scene

# Phase turns per degree travelled. Range changes along with angle, so that gains fade.
_TURNS_PER_DEGREE = 10.0


@dataclass(frozen=True)
class MovingScene:
    """The arrays list the targets first and then the paths."""

    start: Scene
    angles_at: Callable[[float], np.ndarray]
    turns_per_s: np.ndarray

    def at(self, time_s: float) -> Scene:
        angles, phases = self.angles_at(time_s), np.exp(2j * np.pi * self.turns_per_s * time_s)
        count = self.start.targets_deg.size
        return replace(
            self.start,
            targets_deg=angles[:count],
            target_gains=self.start.target_gains * phases[:count],
            paths_deg=angles[count:],
            path_gains=self.start.path_gains * phases[count:],
        )


def drifting(scene: Scene, speed_deg_per_s: float, rng: np.random.Generator) -> MovingScene:
    """Move each burst as one body, at up to this speed at broadside, to and fro in the sector."""
    sines = np.sin(np.radians(np.r_[scene.targets_deg, scene.paths_deg]))
    edge = np.sin(np.radians(SECTOR_DEG)) * scene.array.reach_cells
    edge /= scene.array.aperture_wavelengths
    speeds, low, high = np.zeros((3, sines.size))
    order = np.argsort(sines)
    breaks = np.flatnonzero(np.diff(sines[order]) * scene.array.aperture_wavelengths > 2) + 1
    for burst in np.split(order, breaks) if sines.size else []:
        speeds[burst] = np.radians(speed_deg_per_s) * rng.uniform(0.4, 1) * rng.choice([-1, 1])
        low[burst] = min(-edge - sines[burst].min(), 0)
        high[burst] = max(edge - sines[burst].max(), 0)

    def angles_at(time_s: float) -> np.ndarray:
        return np.degrees(np.arcsin(sines + _bounce(speeds * time_s, low, high)))

    return MovingScene(scene, angles_at, _fading(np.degrees(speeds), rng))


def swinging(scene: Scene, speeds_deg_per_s: np.ndarray, rng: np.random.Generator) -> MovingScene:
    """Move each scatterer at its own speed, to and fro in the sector."""
    angles = np.r_[scene.targets_deg, scene.paths_deg]
    edges = np.maximum(np.abs(angles), SECTOR_DEG)

    def angles_at(time_s: float) -> np.ndarray:
        return angles + _bounce(speeds_deg_per_s * time_s, -edges - angles, edges - angles)

    return MovingScene(scene, angles_at, _fading(speeds_deg_per_s, rng))


def _fading(speeds_deg_per_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return _TURNS_PER_DEGREE * speeds_deg_per_s * rng.uniform(-1, 1, speeds_deg_per_s.size)


def _bounce(travelled: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    width = np.maximum(high - low, 1e-12)
    folded = high - np.abs((travelled - low) % (2 * width) - width)
    return np.where((low <= travelled) & (travelled <= high), travelled, folded)
