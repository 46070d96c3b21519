"""The default estimator for wideband frames, from an `Observation` to an `Estimate`.

Each channel (the radar's echoes, and each user's uplink) becomes a `Cube` of samples. `search`
finds its scatterers, `fit` refines them, `background` models what is left, and `detection` decides
which to report. `channels` turns a user's scatterers into its channel.
"""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from jpotdce.inference.wideband.channels.packets import crosstalk, separate_users
from jpotdce.inference.wideband.channels.uplink import uplink_channel
from jpotdce.inference.wideband.detection import faults, maps
from jpotdce.inference.wideband.detection.findings import Findings, find
from jpotdce.inference.wideband.detection.joint import share_angles
from jpotdce.inference.wideband.detection.sightings import Sightings, sight
from jpotdce.inference.wideband.detection.units import describe, describe_sightings, radar_channel
from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import RATE
from jpotdce.inference.wideband.echo.preparation import radar_cube, user_cube
from jpotdce.inference.wideband.search import warm_start
from jpotdce.inference.wideband.search.memory import Memory
from jpotdce.inference.wideband.search.pursuit import Effort
from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import Caveat, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import TARGET, Prior
from jpotdce.model.warm_start import COLD, WarmStart

# Each round reaches about 15 dB further down. A frame that starts from the last one's scatterers
# has fewer, since what it leaves unsettled the next takes up.
_COLD_EFFORT = Effort(rounds=6, steps=3)
_WARM_EFFORT = Effort(rounds=2, steps=1)
# The next frame starts from the scatterers that are at least this likely. One that proves false
# only costs a fit, since each frame tests them all anew.
_CARRIED_PROBABILITY = 0.2


class User(NamedTuple):
    """What was found of one user's channel."""

    findings: Findings
    channel: np.ndarray  # (F, M)
    noise_power: float  # of a sample of the uplink


class WidebandStart(NamedTuple):
    """What Stage 2 takes over from Stage 1: each channel's own findings, before any sharing."""

    observation: Observation
    radar: Findings | Sightings | None
    users: list[User] | None  # None if they were left for Stage 2
    user_warnings: list[Caveat]


def estimate(
    observation: Observation,
    array: LinearArray,
    start: Estimate | None,
    false_alarm_rate: float,
    prior: Prior | None = None,
    transmitters_wavelengths: np.ndarray | None = None,
    for_design: bool = False,
) -> Estimate:
    """Infer a wideband frame's targets and paths. The arguments are those of `Scheme.estimate`."""
    earlier = start._start if start and isinstance(start._start, WidebandStart) else None
    if prior and observation.times_s is not None:
        prior = prior.at(float(observation.times_s.mean()))
    radar = None
    if observation.echoes is not None:
        before = None if earlier is None else earlier.observation.echoes
        searched = None if before is None else len(before)
        cube = radar_cube(observation, array, transmitters_wavelengths, searched)
        known = _best_start(cube, earlier, prior)
        cube = warm_start.with_response(cube, known.response)
        if for_design:
            scatterers = warm_start.scatterers_of(cube, known.scatterers, TARGET)
            return _rough_estimate(observation, sight(cube, scatterers, false_alarm_rate))
        radar = _find(cube, TARGET, prior, known)
    users, user_warnings = _find_paths(observation, array, earlier, prior)
    return _full_estimate(observation, array, radar, users, user_warnings, false_alarm_rate, prior)


def _empty_estimate(array: LinearArray, own: WidebandStart) -> Estimate:
    """Return the estimate of a frame in which nothing was found."""
    band, symbols, grid = (
        own.observation.subcarriers_hz,
        own.observation.uplink_pilots,
        maps.angle_grid(array),
    )
    assert band is not None
    users, shape = () if symbols is None else symbols.shape[1:], (band.size, array.antennas)
    return Estimate(
        targets=[],
        paths=[],
        uplink_channel=np.zeros((*users, *shape), complex),
        grid_deg=array.to_degrees(grid),
        target_probability=np.zeros(grid.size),
        path_probability=np.zeros(grid.size),
        echo_noise_power=None,
        uplink_noise_power=None,
        _radar_channel=partial(np.zeros, (*shape, array.antennas), complex),
        _start=own,
    )


def _of_echoes(found: Findings | Sightings) -> dict[str, Any]:
    """Return the fields of an `Estimate` that rough and full ones have alike."""
    cube, noise = found.fit.cube, found.fit.background.noise
    return {
        "target_probability": maps.angle_probability(found, maps.angle_grid(cube.array)),
        "echo_noise_power": float(noise * cube.amplitude_unit**2),
        "_maps": partial(maps.range_speed_map, cube, noise),
    }


def _rough_estimate(observation: Observation, sightings: Sightings) -> Estimate:
    """Return Stage 1's estimate: only the targets that the next pilots are to be aimed at."""
    empty = _empty_estimate(
        sightings.fit.cube.array, WidebandStart(observation, sightings, None, [])
    )
    return replace(empty, targets=describe_sightings(sightings), **_of_echoes(sightings))


def _full_estimate(
    observation: Observation,
    array: LinearArray,
    radar: Findings | None,
    users: list[User],
    user_warnings: list[Caveat],
    false_alarm_rate: float,
    prior: Prior | None,
) -> Estimate:
    """Share angles between the channels, and put what was found in the observation's units."""
    misfit = radar and faults.misfit(radar)
    radar = radar and misfit and faults.with_widened_errors(radar, misfit)
    empty = _empty_estimate(array, WidebandStart(observation, radar, users, user_warnings))
    channels: list[tuple[int | None, Findings]] = [(None, radar)] if radar else []
    channels += enumerate(each.findings for each in users)
    fields: dict[str, Any] = {
        "_candidates": [
            candidate
            for user, each in channels
            for candidate in describe(each, each.candidates(false_alarm_rate), user, False)
        ],
        "_warm_start": _warm_start(channels, prior),
        "warnings": tuple(user_warnings),
    }
    paths = [each.findings for each in users]
    if radar and paths:
        tracks = [each.tracks[each.listed] for each in (radar, *paths)] if prior else None
        shared = share_angles(radar.angles(), [p.angles() for p in paths], array.antennas, tracks)
        radar, *paths = map(Findings.with_angles, [radar, *paths], shared)
    if paths:
        found = (describe(each, each.detected(false_alarm_rate), n) for n, each in enumerate(paths))
        by_angle = [maps.angle_probability(each, maps.angle_grid(array)) for each in paths]
        fields |= {
            "paths": list(chain(*found)),
            "uplink_channel": np.reshape([u.channel for u in users], empty.uplink_channel.shape),
            "path_probability": np.max(by_angle, axis=0),
            "uplink_noise_power": float(np.mean([each.noise_power for each in users])),
        }
    if radar and misfit and observation.subcarriers_hz is not None:
        fields |= _of_echoes(radar) | {
            "targets": describe(radar, radar.detected(false_alarm_rate), None),
            **misfit.figures._asdict(),
            "warnings": (*faults.warnings(radar, misfit), *user_warnings),
            "_radar_channel": partial(radar_channel, radar, observation.subcarriers_hz),
        }
    return replace(empty, **fields)


def warm_up() -> None:
    """Estimate a small frame, so that compiling the loops does not fall on a real one."""
    times, band = np.array([0, 1, 5, 6]) * 1e-3, np.arange(8) * 1e6
    echoes = np.exp(1j * np.arange(4)) + np.random.default_rng(0).normal(0, 0.1, (4, 8, 4))
    frame = Observation(np.ones((4, 4)), echoes, times_s=times, subcarriers_hz=band, carrier_hz=3e9)
    one = np.ones(1)
    prior = Prior(0, one, np.ones((1, 3)), np.eye(3)[None], one, one, -one, one < 0, one, one)
    estimate(frame, LinearArray(4), None, 0.1, prior)


def hints(estimate: Estimate) -> np.ndarray | None:
    """Return the likelihood ratio, by angle, of a faint target that the search missed.

    It is None for another estimator's estimate, and for one without echoes.
    """
    radar = estimate._start.radar if isinstance(estimate._start, WidebandStart) else None
    return None if radar is None else maps.missed_targets(radar)


def _warm_start(channels: list[tuple[int | None, Findings]], prior: Prior | None) -> WarmStart:
    """Return what the next frame starts from: each scatterer that may well be more than noise."""
    tables, response = [COLD.scatterers], COLD.response
    for user, each in channels:
        owner, likely = TARGET if user is None else user, each.probabilities > _CARRIED_PROBABILITY
        tables.append(warm_start.table_of(each.fit, likely, each.points[:, RATE], owner))
        response = warm_start.response_of(each.fit.cube) if user is None else response
    return WarmStart(np.vstack(tables), response, 1 + (prior.warm_start.frames if prior else 0))


def _best_start(cube: Cube, earlier: WidebandStart | None, prior: Prior | None) -> WarmStart:
    """Return the last frame's scatterers, or else Stage 1's, or else none."""
    if prior and len(prior.warm_start.scatterers):
        return prior.warm_start
    first = earlier.radar if earlier else None
    if not (first and first.fit.cube.cell[RATE] and cube.cell[RATE]):
        return COLD
    fit = first.fit
    real = ~first.false if isinstance(first, Findings) else np.ones(fit.scatterers.total, bool)
    table = warm_start.table_of(fit, real, fit.scatterers.places[:, RATE], TARGET)
    known = WarmStart(table, warm_start.response_of(fit.cube))
    return known.after(-cube.stages[0].time * cube.unit_s)


def _find(cube: Cube, user: int, prior: Prior | None, start: WarmStart) -> Findings:
    """Find the scatterers of a user's channel, or of the echoes if `user` is `TARGET`."""
    scatterers = warm_start.scatterers_of(cube, start.scatterers, user)
    warm = prior is not None and start is prior.warm_start and scatterers.total
    memory = Memory.of(cube, prior.paths(user) if prior else None)
    return find(cube, scatterers, memory, _WARM_EFFORT if warm else _COLD_EFFORT)


def _find_paths(
    observation: Observation, array: LinearArray, earlier: WidebandStart | None, prior: Prior | None
) -> tuple[list[User], list[Caveat]]:
    """Estimate each user's paths and channel, or take them from Stage 1 if it had this uplink."""
    if observation.uplink is None:
        return [], []
    names = "uplink", "uplink_pilots", "uplink_noise_power", "subcarriers_hz", "dead_antennas"
    if (
        earlier
        and earlier.users is not None
        and all(
            np.array_equal(getattr(observation, n), getattr(earlier.observation, n)) for n in names
        )
    ):
        return earlier.users, earlier.user_warnings
    separated, users = separate_users(observation), []
    assert observation.subcarriers_hz is not None
    for n, (least_squares, energy) in enumerate(
        zip(separated.channels, separated.energies, strict=True)
    ):
        noise = separated.noise_power and separated.noise_power / energy
        cube = user_cube(observation, array, least_squares, noise)
        found = _find(cube, n, prior, prior.warm_start if prior else COLD)
        channel, noise = uplink_channel(found, observation.subcarriers_hz)
        users.append(User(found, channel, noise * energy))
    own, warnings = crosstalk([each.findings for each in users])
    users = [each._replace(findings=found) for each, found in zip(users, own, strict=True)]
    return users, separated.warnings + warnings
