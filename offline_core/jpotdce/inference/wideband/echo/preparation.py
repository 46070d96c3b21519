"""From an observation to a `Cube`: its stages, its axes, and the samples that exist."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import norm

from jpotdce.inference.wideband.echo.axis import OVERSAMPLING, Axis, sampled_at
from jpotdce.inference.wideband.echo.cube import Cube, Response, Stage, positions_of
from jpotdce.model.array import LinearArray
from jpotdce.model.observation import Observation

# A pause of this many times the next longest interval between pilots starts a new stage.
_STAGE_GAP_INTERVALS = 1.5
# Pilots that differ by less than this share are the same pilot, but for rounding.
_SAME_PILOT_SHARE = 1e-5
# Delays this many cells before zero are early, rather than almost one period late.
_EARLY_CELLS = 0.5
# A pilot must be sent this often before its echoes are split into a still and a moving part.
_LEAST_REPEATS = 3
# Bounds the grid of angles, however far apart the transmitters stand.
_MOST_WIDENING = 32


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
    sent = _Transmission(pilots, senders, times - times.mean(), second)
    return _cube(observation, array, echoes, sent, observation.echo_noise_power, True)


def user_cube(
    observation: Observation, array: LinearArray, channel: np.ndarray, noise: float | None
) -> Cube:
    """Return the cube of one user's channel.

    `channel` is a user's (F, M) least-squares estimate, and `noise` its error's power.
    """
    sent = _Transmission(np.ones((1, 1), complex), np.zeros(1), np.zeros(1), np.zeros(1, bool))
    return _cube(observation, array, channel[None], sent, noise, False)


@dataclass(frozen=True, eq=False)
class _Transmission:
    """The (P, N) pilots that a channel's samples answer, and when each was sent."""

    pilots: np.ndarray
    transmitters: np.ndarray | None
    times: np.ndarray  # from their mean
    in_second_stage: np.ndarray


def _cube(
    observation: Observation,
    array: LinearArray,
    received: np.ndarray,
    sent: _Transmission,
    noise: float | None,
    is_radar: bool,
) -> Cube:
    """Return the cube of (P, F, M) samples, scaled to a power of one and split into stages."""
    assert observation.subcarriers_hz is not None
    samples, valid, (rows, live, tones) = _existing(received, observation.dead_antennas)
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
    received: np.ndarray, dead: Sequence[int]
) -> tuple[np.ndarray, np.ndarray | None, list[np.ndarray]]:
    """Leave out the pilots, antennas and subcarriers of (P, F, M) samples that are all zeros.

    Return the (P, M, F) rest, which of them are not zero (or None), and what was kept of each axis.
    """
    samples = received.transpose(0, 2, 1)
    kept = [np.ones(size, bool) for size in samples.shape]
    if not dead and received.real.all():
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
    """Return the number of pilots in Stage 1.

    It is as `told`, or else up to a pause, or up to where one pilot gives way to another.
    """
    count, steps = len(pilots), np.diff(times)
    if told is not None and 0 < told < count:
        return told
    if count > 2 and steps.max() > _STAGE_GAP_INTERVALS * np.sort(steps)[-2]:
        return int(steps.argmax()) + 1
    moves = np.abs(np.diff(pilots, axis=0)).max(axis=1)
    changes = np.flatnonzero(moves > _SAME_PILOT_SHARE * np.abs(pilots).max())
    return int(changes[0]) + 1 if count > 2 and changes.size == 1 else count


def _stage(rows: slice, pilots: np.ndarray, times: np.ndarray) -> Stage:
    """Return the stage of these rows, with which of its pilots repeat."""
    own = pilots[rows]
    columns: list[np.ndarray] = []
    left = np.ones(len(own), bool)
    while left.any() and len(columns) * _LEAST_REPEATS < len(own) + _LEAST_REPEATS:
        same = np.abs(own - own[left.argmax()]).max(axis=1) <= _SAME_PILOT_SHARE * np.abs(own).max()
        columns.append(same & left)
        left &= ~same
    marks = np.array(columns, np.float32).T
    repeated = not left.any() and len(own) >= _LEAST_REPEATS * len(columns)
    repeats = (marks / np.sqrt(marks.sum(axis=0))).astype(np.complex64) if repeated else None
    middle = float(times[rows].min() + times[rows].max()) / 2
    return Stage(rows, bool(columns[0].all()), repeats, middle)


def _widening(stages: tuple[Stage, ...], pilots: np.ndarray, senders: np.ndarray) -> int:
    """Return how many times finer than the receivers alone the virtual array resolves angles.

    Changing pilots add the variance of the transmitters' positions to the receivers' 1/12.
    """
    if all(stage.steady for stage in stages):
        return 1
    shares = np.sum(np.abs(pilots / np.abs(pilots).max()) ** 2, axis=0)
    spread = np.cov(senders, aweights=shares, bias=True)
    return min(round(float(np.sqrt(1 + 12 * spread))), _MOST_WIDENING)


@lru_cache(16)
def _antenna_axis(array: LinearArray, live: bytes, widening: int) -> Axis:
    positions, count = positions_of(array)[np.frombuffer(live, bool)], array.antennas
    return Axis(positions, count, count, -count / 2, OVERSAMPLING * widening)
