"""Random clusters of scatterers, as irregular as real ones: of any size, gaps, speed and power."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jpotdce.checks import InputError, check_fields, checked_field, real_number, whole_number
from jpotdce.emulator.motion import Cast
from jpotdce.model.array import LinearArray
from jpotdce.model.scene import SECTOR_DEG
from jpotdce.powers import amplitude_from_db

# A scene's limits, far beyond any real use, which catch a value in the wrong unit.
MAX_RANGE_M = 1e5
MAX_SPEED_M_PER_S = 1e4
MAX_SPEED_DEG_PER_S = 1e4
MAX_FADING_HZ = 1e5

# A cluster turns back after this share of its range, and so keeps its shape and stays in view.
_TRAVEL_SHARE = 0.1
# Its members' range rates differ by this share of the top speed, as a walker's limbs do.
_SWAY_SHARE = 0.15
# A cluster has at least this share of the top speed, so that each one moves.
_SLOWEST_SHARE = 0.3


@dataclass(frozen=True)
class Clusters:
    """The `[clusters]` table of a scene file. docs/scenes.md explains each key."""

    count: int = checked_field(3, whole_number, 0, 100)
    size: tuple[float, float] = (1, 5)
    gap_cells: tuple[float, float] = (0.6, 3.0)
    power_spread_db: float = checked_field(12.0, real_number, 0, 100)
    common_ratio: float = checked_field(0.5, real_number, 0, 1)
    range_m: tuple[float, float] = (0.0, 0.0)
    speed_m_per_s: float = checked_field(0.0, real_number, 0, MAX_SPEED_M_PER_S)
    fading_hz: float = checked_field(0.0, real_number, 0, MAX_FADING_HZ)

    def __post_init__(self) -> None:
        check_fields(self, "[clusters]")
        spans = {"size": (1, 10), "gap_cells": (0.01, 100), "range_m": (0, MAX_RANGE_M)}
        for name, bounds in spans.items():
            object.__setattr__(self, name, _span(name, getattr(self, name), *bounds))

    def draw(self, array: LinearArray, users: int, rng: np.random.Generator) -> Cast:
        """Draw the targets, and each user's paths. `common_ratio` of the scatterers are both.

        Each cluster has a stretch of the sector to itself. A small array gets fewer members.
        """
        half = array.reach_cells * np.sin(np.radians(SECTOR_DEG))
        count = min(self.count, max(int(2 * half // self.gap_cells[1]), 1))
        edges = np.linspace(-half, half, count + 1)
        members = [self._cluster(array, low, high, rng) for low, high in pairwise(edges)]
        angles, ranges, rates, speeds, turn_after = np.hstack([np.zeros((5, 0)), *members])
        order = rng.permutation(angles.size)
        common = int(np.ceil(self.common_ratio * angles.size))
        split = common + (angles.size - common + 1) // 2
        paths = np.r_[order[:common], order[split:]]
        who = np.r_[np.sort(order[:split]), np.tile(np.sort(paths), users)]
        level, turns = rng.random((2, who.size))
        return Cast.of(
            np.repeat(np.arange(users), paths.size),
            angles[who],
            amplitude_from_db(-self.power_spread_db * level) * np.exp(2j * np.pi * turns),
            speeds_deg_per_s=speeds[who],
            ranges_m=ranges[who],
            range_rates_m_per_s=rates[who],
            turn_after_s=turn_after[who],
            fading_hz=np.full(who.size, float(self.fading_hz)),
        )

    def _cluster(
        self, array: LinearArray, low: float, high: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Return its members' angles, ranges, range rates, angular speeds and times to turn."""
        size = rng.integers(round(self.size[0]), round(self.size[1]) + 1)
        least, most = np.log(self.gap_cells)
        cells = np.r_[0, np.cumsum(np.exp(rng.uniform(least, most, size - 1)))]
        room = max(high - low - self.gap_cells[0], 0)
        cells = cells[cells <= room]
        cells += (low + high - room) / 2 + rng.uniform(0, room - cells[-1])
        range_m = rng.uniform(*self.range_m)
        speed_m_per_s = self.speed_m_per_s * rng.uniform(_SLOWEST_SHARE, 1)
        velocity = speed_m_per_s * np.exp(2j * np.pi * rng.random())
        rates = velocity.real + _SWAY_SHARE * self.speed_m_per_s * rng.uniform(-1, 1, cells.size)
        speed = np.degrees(velocity.imag / range_m) if range_m else 0.0
        turn_after = _TRAVEL_SHARE * range_m / self.speed_m_per_s if self.speed_m_per_s else 0.0
        angles = np.degrees(np.arcsin(cells / array.aperture_wavelengths))
        return np.array(np.broadcast_arrays(angles, range_m, rates, speed, turn_after))


def _span(name: str, value: object, low: float, high: float) -> tuple[float, float]:
    """Return (least, most), from such a pair or from one number for both."""
    pair = value if isinstance(value, list | tuple) else (value, value)
    ends = [real_number(f"[clusters] {name}", end, low, high) for end in pair]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"[clusters] {name} must be a number, or [least, most]")
    return ends[0], ends[1]
