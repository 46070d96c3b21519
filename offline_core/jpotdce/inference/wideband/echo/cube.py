"""One channel's samples over pilots, antennas and subcarriers, free of scale and units.

A user's uplink has the same form as the echoes, with one pilot that lights every angle alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm

from jpotdce.inference.wideband.echo.axis import OVERSAMPLING, Axis, sampled_at
from jpotdce.inference.wideband.echo.loops import wrapped_gaps
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.observation import Observation

# A pause of this many intervals between pilots starts a new stage.
_STAGE_GAP = 1.5
# Pilots that differ by less than this share are the same pilot.
_SAME_PILOT = 1e-5
# Delays this many cells before zero are early, rather than almost one period late.
_EARLY_CELLS = 0.5
# A pilot must be sent this often before its echoes are parted into still and moving.
_REPEATS = 3


@dataclass(frozen=True, eq=False)
class Stage:
    """Pilots that were sent together. Within them a scatterer keeps its gain.

    Attributes:
        steady: whether they are all one pilot.
        repeats: (P, G) orthonormal columns, each marking the rows of one pilot. Still clutter lies
            in their span. None if the pilots do not repeat.
        time: of its middle, from the frame's mean time.
    """

    rows: slice
    steady: bool
    repeats: np.ndarray | None
    time: float

    @cached_property
    def turns(self) -> int:
        """How many pilots take turns in a fixed order: one if it is steady, and zero if none do."""
        if self.repeats is None:
            return int(self.steady)
        count = self.repeats.shape[1]
        return count if np.array_equal(self.repeats[count:] != 0, self.repeats[:-count] != 0) else 0


class Response(NamedTuple):
    """What the receivers multiply every echo by, with a mean power of one."""

    over_antennas: np.ndarray  # (M,)
    over_band: np.ndarray  # (F,)

    @staticmethod
    @cache
    def flat(antennas: int, subcarriers: int) -> "Response":
        """Return the one response of this size that has no error."""
        return Response(np.ones(antennas, np.complex64), np.ones(subcarriers, np.complex64))

    @property
    def is_flat(self) -> bool:
        return self is Response.flat(self.over_antennas.size, self.over_band.size)

    @property
    def errors(self) -> np.ndarray:
        """(2,): the share of an echo's energy that the error over the antennas, and that over the
        band, scatters to other places.
        """
        if self.is_flat:
            return np.zeros(2)
        return np.array([1 - abs(each.mean()) ** 2 for each in self]).clip(0)


@dataclass(frozen=True, eq=False)
class Cube:
    """One channel's samples, and the axes on which they lie.

    Antennas, subcarriers and pilots that hold no sample are left out.

    Attributes:
        samples: (P, M, F) with mean power one, and zero where `valid` is not.
        valid: (P, M, F), or None if every sample exists.
        kept: which of the observation's pilots, antennas and subcarriers it has.
        pilots: (P, N), scaled so that a pilot's beam has power one on average.
        transmitters: (N,) positions on the axis of the antennas, or None for the array's own.
        times: its positions are from each stage's middle.
        noise: the stated noise power of a sample, if any.
        unit_hz, unit_s: the lengths of the band and of the longest stage; zero without times.
        centre_hz: the offset of the band's middle from the carrier.
        last_time: that of the last pilot, on the scale of `Stage.time`.
    """

    samples: np.ndarray
    valid: np.ndarray | None
    kept: tuple[np.ndarray, np.ndarray, np.ndarray]
    pilots: np.ndarray
    transmitters: np.ndarray | None
    stages: tuple[Stage, ...]
    antennas: Axis
    band: Axis
    times: Axis
    noise: float | None
    array: LinearArray
    symmetric: bool
    is_radar: bool
    amplitude_unit: float  # of a sample
    gain_unit: float
    unit_hz: float
    unit_s: float
    centre_hz: float
    carrier_hz: float | None
    last_time: float
    response: Response

    @property
    def axes(self) -> tuple[Axis, Axis, Axis]:
        """In the order of a place: angle, delay and rate."""
        return self.antennas, self.band, self.times

    @cached_property
    def size(self) -> int:
        return self.samples.size if self.valid is None else int(np.count_nonzero(self.valid))

    @cached_property
    def stage_of(self) -> np.ndarray:
        """(P,): the index of each pilot's stage."""
        return np.repeat(range(len(self.stages)), [s.rows.stop - s.rows.start for s in self.stages])

    @cached_property
    def stage_times(self) -> np.ndarray:
        return np.array([stage.time for stage in self.stages])

    @cached_property
    def pilot_middles(self) -> np.ndarray:
        """(P,): the time of the middle of each pilot's stage."""
        return self.stage_times[self.stage_of]

    @cached_property
    def steady(self) -> np.ndarray:
        """(S,): whether each stage repeats one pilot."""
        return np.array([stage.steady for stage in self.stages])

    @cached_property
    def turns(self) -> int:
        return max(stage.turns for stage in self.stages)

    @cached_property
    def ridged(self) -> bool:
        """Whether pilots change, and not in turns. That spreads an echo over angle and rate."""
        return not all(stage.turns for stage in self.stages)

    @cached_property
    def senders(self) -> np.ndarray:
        """(N,): the transmitters' positions. The paper's pilots go out in reverse order."""
        return -positions_of(self.array) if self.transmitters is None else self.transmitters

    @cached_property
    def reach(self) -> np.ndarray:
        """How far the frame reaches from its middle: in time, and on the array there and back."""
        used = self.senders[np.abs(self.pilots).any(axis=0)]
        return 0.5 + np.array([np.abs(self.stage_times).max(), np.abs(used).max(initial=0)])

    @cached_property
    def frequency(self) -> float:
        """The band's middle, in the band's own lengths; infinite without a carrier."""
        return (self.carrier_hz + self.centre_hz) / self.unit_hz if self.carrier_hz else np.inf

    @cached_property
    def aperture(self) -> float:
        """The array's length, in wavelengths at the band's middle."""
        return self.array.aperture_wavelengths * (1 + self.centre_hz / (self.carrier_hz or np.inf))

    @cached_property
    def cell(self) -> np.ndarray:
        """(3,): a cell in sin(angle), in metres and in metres a second; zero where unmeasured."""
        range_m = LIGHT_M_PER_S / self.unit_hz / (2 if self.is_radar else 1)
        rate = range_m / self.frequency / self.unit_s if self.unit_s and self.times.span > 1 else 0
        return np.array([1 / self.aperture, range_m, rate])

    def apart(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """Return (3, K, L): the signed distances in cells between two sets of places."""
        gaps = np.empty((3, len(these), len(those)))
        wrapped_gaps(these[:, :3].copy(), those[:, :3].copy(), self._periods, gaps)
        return gaps

    @cached_property
    def _periods(self) -> np.ndarray:
        return np.minimum([axis.period for axis in self.axes], 1e30)

    def grid_points(self, places: np.ndarray) -> np.ndarray:
        """Return the (K, 3) indices in the axes' grids, not yet wrapped, nearest to some places."""
        return np.rint(places[:, :3] * self.points).astype(np.int64, order="C")

    @cached_property
    def points(self) -> np.ndarray:
        """(3,): the points of each axis's grid to a cell."""
        return np.array([axis.points for axis in self.axes], np.int64)

    @cached_property
    def spans(self) -> np.ndarray:
        return np.array([axis.span for axis in self.axes])


def positions_of(array: LinearArray) -> np.ndarray:
    return (np.arange(array.antennas) - (array.antennas - 1) / 2) / array.antennas


def radar_cube(
    observation: Observation,
    array: LinearArray,
    transmitters_wavelengths: np.ndarray | None = None,
    first_stage: int | None = None,
) -> Cube:
    """Return the cube of an observation's echoes.

    `first_stage` is the number of pilots in Stage 1, where that is known.
    """
    pilots, echoes, times = observation.pilots, observation.echoes, observation.times_s
    assert pilots is not None and echoes is not None
    senders = None
    if transmitters_wavelengths is not None:
        senders = transmitters_wavelengths / array.aperture_wavelengths + positions_of(array)[0]
    times = np.arange(len(pilots), dtype=float) if times is None else times
    second = np.arange(len(pilots)) >= _first_stage(pilots, times, first_stage)
    sent = _Sent(pilots, senders, times - times.mean(), second)
    return _cube(observation, array, echoes, sent, observation.echo_noise_power, True)


def user_cube(
    observation: Observation, array: LinearArray, channel: np.ndarray, noise: float | None
) -> Cube:
    """Return the cube of one user's channel.

    `channel` is a user's (F, M) least-squares estimate, and `noise` its error's power.
    """
    sent = _Sent(np.ones((1, 1), complex), np.zeros(1), np.zeros(1), np.zeros(1, bool))
    return _cube(observation, array, channel[None], sent, noise, False)


@dataclass(frozen=True, eq=False)
class _Sent:
    pilots: np.ndarray
    transmitters: np.ndarray | None
    times: np.ndarray  # from their mean
    in_second_stage: np.ndarray


def _cube(
    observation: Observation,
    array: LinearArray,
    heard: np.ndarray,
    sent: _Sent,
    noise: float | None,
    is_radar: bool,
) -> Cube:
    """Return the cube of (P, F, M) samples: scaled to a power of one, and parted into stages."""
    assert observation.subcarriers_hz is not None
    samples, valid, (rows, live, tones) = _existing(heard, observation.dead_antennas)
    count = samples.size if valid is None else np.count_nonzero(valid)
    amplitude = _norm(samples) / np.sqrt(count) or np.sqrt(noise or 1.0)
    pilots, seconds, hertz = sent.pilots[rows], sent.times[rows], observation.subcarriers_hz[tones]
    beam = _norm(pilots) / np.sqrt(len(pilots)) or 1.0
    cut = int(np.count_nonzero(~sent.in_second_stage[rows]))
    runs = ((0, cut), (cut, len(pilots))) if 0 < cut < len(pilots) else ((0, len(pilots)),)
    times, unit_s = sampled_at(seconds, runs, None)
    band, unit_hz = sampled_at(hertz, ((0, hertz.size),), -_EARLY_CELLS)
    stages = tuple(_stage(slice(*run), pilots, seconds / unit_s) for run in runs)
    senders = -positions_of(array) if sent.transmitters is None else sent.transmitters
    return Cube(
        samples=(samples * (1 / amplitude)).astype(np.complex64, order="C"),
        valid=valid,
        kept=(rows, live, tones),
        pilots=(pilots / beam).astype(np.complex64, order="C"),
        transmitters=sent.transmitters,
        stages=stages,
        antennas=_antenna_axis(array, live.tobytes(), _widening(stages, pilots, senders)),
        band=band,
        times=times,
        noise=None if noise is None else (np.sqrt(noise) / amplitude) ** 2,
        array=array,
        symmetric=observation.symmetric,
        is_radar=is_radar,
        amplitude_unit=amplitude,
        gain_unit=amplitude / beam,
        unit_hz=unit_hz,
        unit_s=0.0 if observation.times_s is None else unit_s,
        centre_hz=float(hertz.min() + hertz.max()) / 2,
        carrier_hz=observation.carrier_hz,
        response=Response.flat(*samples.shape[1:]),
        last_time=float(sent.times[-1] / unit_s),
    )


def _existing(
    heard: np.ndarray, dead: Sequence[int]
) -> tuple[np.ndarray, np.ndarray | None, list[np.ndarray]]:
    """Leave out the pilots, antennas and subcarriers of (P, F, M) samples that are all zeros.

    Return the (P, M, F) rest, which of them are not zero (or None), and what was kept of each axis.
    """
    samples = heard.transpose(0, 2, 1)
    kept = [np.ones(size, bool) for size in samples.shape]
    if not dead and heard.real.all():
        return samples, None, kept
    kept[1][np.array(dead, int)] = False
    exists = (samples != 0) & kept[1][:, None]
    for axis, fewest in enumerate((1, 2, 2)):
        found = exists.any(axis=tuple({0, 1, 2} - {axis}))
        kept[axis] = found if np.count_nonzero(found) >= fewest else kept[axis]
    samples, exists = samples[np.ix_(*kept)], exists[np.ix_(*kept)]
    return samples, None if exists.all() or not exists.any() else exists, kept


def _norm(values: np.ndarray) -> float:
    return float(norm(values.ravel("K"), check_finite=False))  # BLAS does not overflow


def _first_stage(pilots: np.ndarray, times: np.ndarray, told: int | None) -> int:
    """Part the pilots where told, or else at a pause, or where one pilot gives way to another."""
    count, steps = len(pilots), np.diff(times)
    if told is not None and 0 < told < count:
        return told
    if count > 2 and steps.max() > _STAGE_GAP * np.sort(steps)[-2]:
        return int(steps.argmax()) + 1
    moves = np.abs(np.diff(pilots, axis=0)).max(axis=1)
    changes = np.flatnonzero(moves > _SAME_PILOT * np.abs(pilots).max())
    return int(changes[0]) + 1 if count > 2 and changes.size == 1 else count


def _stage(rows: slice, pilots: np.ndarray, times: np.ndarray) -> Stage:
    """Return the stage of these rows, with which of its pilots repeat."""
    own = pilots[rows]
    columns: list[np.ndarray] = []
    left = np.ones(len(own), bool)
    while left.any() and len(columns) * _REPEATS < len(own) + _REPEATS:
        same = np.abs(own - own[left.argmax()]).max(axis=1) <= _SAME_PILOT * np.abs(own).max()
        columns.append(same & left)
        left &= ~same
    marks = np.array(columns, np.float32).T
    repeated = not left.any() and len(own) >= _REPEATS * len(columns)
    repeats = (marks / np.sqrt(marks.sum(axis=0))).astype(np.complex64) if repeated else None
    middle = float(times[rows].min() + times[rows].max()) / 2
    return Stage(rows, bool(columns[0].all()), repeats, middle)


def _widening(stages: tuple[Stage, ...], pilots: np.ndarray, senders: np.ndarray) -> int:
    """Return how many times finer the virtual array of changing pilots resolves."""
    if all(stage.steady for stage in stages):
        return 1
    shares = np.sum(np.abs(pilots / np.abs(pilots).max()) ** 2, axis=0)
    spread = np.cov(senders, aweights=shares, bias=True)
    return min(round(float(np.sqrt(1 + 12 * spread))), 32)


@lru_cache(16)
def _antenna_axis(array: LinearArray, live: bytes, widening: int) -> Axis:
    positions, count = positions_of(array)[np.frombuffer(live, bool)], array.antennas
    return Axis(positions, count, count, -count / 2, OVERSAMPLING * widening)
