"""One channel's samples over pilots, subcarriers and antennas, free of scale and units.

Places are in *cells*, the resolution along each axis. A user's uplink has the same form as the
echoes, with one pilot that lights every angle alike.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg import norm

from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.band import spacing_hz
from jpotdce.model.observation import Observation

# Up to this length, a matrix product transforms an axis faster than an FFT does.
SHORT_AXIS = 32
# A pause of this many intervals between pilots starts a new stage.
_STAGE_GAP = 1.5
# Pilots that differ by less than this share are the same pilot.
_SAME_PILOT = 1e-5
# Unevenly timed pilots are searched over at most this many Doppler cells for each of them.
_MOST_CELLS_PER_PILOT = 4
# Delays this many cells before zero are early, rather than almost one period late.
_EARLY_CELLS = 0.5


@dataclass(frozen=True, eq=False)
class Stage:
    """Pilots that were sent in one burst. Within it a scatterer keeps its gain."""

    rows: slice
    steady: bool  # one pilot throughout
    slots: np.ndarray | None  # each pilot's place in an even train, if they form one

    @property
    def size(self) -> int:
        return self.rows.stop - self.rows.start


@dataclass(frozen=True, eq=False)
class Cube:
    """Attributes:
    samples: (P, F, M) with mean power one, and zero at dead antennas.
    pilots: (P, M), scaled so that a pilot's beam has power one on average.
    times: (P,) before the last pilot, such that a rate of one cell turns once in a unit.
    rate_cells: after how many cells the rates repeat; one if no stage lasts any time.
    noise: the stated noise power of a sample, if any.
    """

    samples: np.ndarray
    pilots: np.ndarray
    times: np.ndarray
    stages: tuple[Stage, ...]
    rate_cells: int
    cell_s: float  # that unit
    live: np.ndarray
    noise: float | None
    array: LinearArray
    symmetric: bool
    is_radar: bool
    amplitude_unit: float  # of a sample
    gain_unit: float
    delay_cell_s: float  # negative if the subcarriers fall
    rate_cell_m_per_s: float | None
    wavelengths_per_s: float  # a scatterer's distance over its delay; zero without a carrier

    @property
    def subcarriers(self) -> int:
        return self.samples.shape[1]

    @cached_property
    def periods(self) -> np.ndarray:
        """After how many cells the angle, the delay and the rate repeat."""
        return np.array([self.array.antennas, self.subcarriers, self.rate_cells])

    @cached_property
    def in_stage(self) -> np.ndarray:
        """(S, P): one where the pilot is that stage's."""
        return np.repeat(np.eye(len(self.stages)), [each.size for each in self.stages], axis=1)

    @cached_property
    def live_count(self) -> int:
        return int(self.live.sum())

    @property
    def size(self) -> int:
        return len(self.samples) * self.subcarriers * self.live_count

    def same_as(self, other: "Cube") -> bool:
        scalars = "noise", "array", "amplitude_unit", "delay_cell_s", "wavelengths_per_s"
        alike = all(getattr(self, name) == getattr(other, name) for name in scalars)
        return alike and np.array_equal(self.samples, other.samples)

    def delays_s(self, cells: np.ndarray) -> np.ndarray:
        forward = np.sign(self.delay_cell_s) * cells
        return ((forward + _EARLY_CELLS) % self.subcarriers - _EARLY_CELLS) * abs(self.delay_cell_s)

    def by_rate(self, stage: Stage, values: np.ndarray, oversampling: int) -> np.ndarray:
        """Correlate a stage's rows with evenly spaced rates, in an FFT's order, but for a phase."""
        count = self.rate_count(oversampling)
        if stage.slots is None or stage.size <= SHORT_AXIS:
            matrix = _rate_filters(count, self.rate_cells, self.times[stage.rows].tobytes())
            flat = matrix.astype(values.dtype) @ values.reshape(stage.size, -1)
            return flat.reshape(count, *values.shape[1:])
        train = np.zeros((count, *values.shape[1:]), values.dtype)
        train[stage.slots] = values
        return fft.ifft(train, axis=0, norm="forward", overwrite_x=True)

    def rate_count(self, oversampling: int) -> int:
        return oversampling * self.rate_cells if self.rate_cells > 1 else 1


@lru_cache(8)
def _rate_filters(count: int, cells: int, times: bytes) -> np.ndarray:
    return np.exp(np.outer(2j * np.pi * cells * fft.fftfreq(count), np.frombuffer(times)))


def wrapped(cells: np.ndarray, period: float | np.ndarray) -> np.ndarray:
    """Return the alias that is nearest to zero."""
    return cells - period * np.rint(cells / period)


def radar_cube(observation: Observation, array: LinearArray, first_stage: int | None) -> Cube:
    """`first_stage` is the number of pilots in Stage 1, where that is known."""
    pilots, echoes, carrier = observation.pilots, observation.echoes, observation.carrier_hz
    assert pilots is not None and echoes is not None
    times = np.arange(len(pilots), dtype=float)
    if observation.times_s is not None:
        times = observation.times_s - observation.times_s[-1]
    parts = _stage_rows(pilots, times, first_stage)
    interval, cells = _train(times, parts)
    stages = tuple(
        Stage(rows, _steady(pilots[rows]), _slots(times[rows] / interval)) for rows in parts
    )
    rate_cell = None
    if observation.times_s is not None and carrier is not None and cells > 1:
        rate_cell = LIGHT_M_PER_S / (2 * carrier * interval * cells)
    return _cube(
        observation,
        array,
        (echoes, pilots, observation.echo_noise_power),
        times=(times - times[-1]) / (interval * cells),
        stages=stages,
        is_radar=True,
        rate_cells=cells,
        cell_s=interval * cells,
        rate_cell_m_per_s=rate_cell,
        wavelengths_per_s=(carrier or 0.0) / 2,
    )


def user_cubes(observation: Observation, array: LinearArray) -> tuple[list[Cube], np.ndarray]:
    """Return a cube for each user, and the energy of each one's pilots."""
    if observation.uplink_pilots is None or observation.uplink is None:
        return [], np.zeros(0)
    symbols = observation.uplink_pilots.reshape(len(observation.uplink), -1)
    energies = np.sum(np.abs(symbols) ** 2, axis=0)
    matched = np.tensordot((symbols.conj() / energies).T, observation.uplink, 1)
    element_zero = np.eye(1, array.antennas) * np.sqrt(array.antennas) + 0j
    noise = observation.uplink_noise_power
    cubes = [
        _cube(
            observation,
            array,
            (heard[None], element_zero, None if noise is None else noise / energy),
            times=np.zeros(1),
            stages=(Stage(slice(0, 1), True, np.zeros(1, int)),),
            is_radar=False,
            rate_cells=1,
            cell_s=1.0,
            rate_cell_m_per_s=None,
            wavelengths_per_s=observation.carrier_hz or 0.0,
        )
        for heard, energy in zip(matched, energies, strict=True)
    ]
    return cubes, energies


def _cube(
    observation: Observation,
    array: LinearArray,
    channel: tuple[np.ndarray, np.ndarray, float | None],
    **timing: Any,
) -> Cube:
    heard, pilots, noise = channel
    assert observation.subcarriers_hz is not None
    live = np.ones(array.antennas)
    live[list(observation.dead_antennas)] = 0
    samples = heard * live
    amplitude = _rms(samples) / np.sqrt(live.mean()) or np.sqrt(noise or 1.0)
    beam = _rms(pilots)
    return Cube(
        samples=samples / amplitude,
        pilots=pilots / beam,
        live=live,
        noise=None if noise is None else (np.sqrt(noise) / amplitude) ** 2,
        array=array,
        symmetric=observation.symmetric,
        amplitude_unit=amplitude,
        gain_unit=amplitude / beam,
        delay_cell_s=1 / (heard.shape[1] * spacing_hz(observation.subcarriers_hz)),
        **timing,
    )


def _rms(values: np.ndarray) -> float:
    return float(norm(values.ravel(), check_finite=False)) / np.sqrt(values.size)


def _steady(pilots: np.ndarray) -> bool:
    return np.abs(pilots - pilots[0]).max() <= _SAME_PILOT * np.abs(pilots[0]).max()


def _stage_rows(pilots: np.ndarray, times: np.ndarray, first_stage: int | None) -> list[slice]:
    """Part the pilots where told, or else at a pause, or where one pilot gives way to another."""
    count, steps = len(pilots), np.diff(times)
    if first_stage is None or not 0 < first_stage < count:
        first_stage = None
        if count > 2:
            others = np.sort(steps)[:-1]
            moves = np.abs(np.diff(pilots, axis=0)).max(axis=1)
            changes = np.flatnonzero(moves > _SAME_PILOT * np.abs(pilots).max())
            if steps.max() > _STAGE_GAP * others[-1]:
                first_stage = int(steps.argmax()) + 1
            elif changes.size == 1:
                first_stage = int(changes[0]) + 1
    if first_stage is None:
        return [slice(0, count)]
    return [slice(0, first_stage), slice(first_stage, count)]


def _train(times: np.ndarray, parts: list[slice]) -> tuple[float, int]:
    """Return the usual interval between a stage's pilots, and how many the longest stage spans."""
    steps = np.concatenate([np.diff(times[rows]) for rows in parts])
    if not np.count_nonzero(steps):
        return 1.0, 1
    span = max(np.ptp(times[rows]) for rows in parts)
    usual = np.sort(steps[steps > 0])[(np.count_nonzero(steps) - 1) // 2]
    interval = max(usual, span / (_MOST_CELLS_PER_PILOT * len(times)))
    return float(interval), round(span / interval) + 1


def _slots(ticks: np.ndarray) -> np.ndarray | None:
    slots = np.round(ticks - ticks[0]).astype(int)
    even = np.abs(ticks - ticks[0] - slots).max() < 0.01 and np.all(np.diff(slots) > 0)
    return slots if even else None
