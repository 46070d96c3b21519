"""The default estimator for wideband frames, from an `Observation` to an `Estimate`."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.channels.packets import crosstalk, separate_users
from jpotdce.inference.wideband.channels.uplink import uplink_channel
from jpotdce.inference.wideband.detection import health, maps
from jpotdce.inference.wideband.detection.findings import Findings, find
from jpotdce.inference.wideband.detection.joint import share_angles
from jpotdce.inference.wideband.detection.units import describe, radar_channel
from jpotdce.inference.wideband.echo.cube import Cube, radar_cube, user_cube
from jpotdce.inference.wideband.echo.points import DELAY, RATE
from jpotdce.inference.wideband.fit.likelihood import Scatterers
from jpotdce.inference.wideband.search.memory import Memory
from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import Caveat, Detection, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import Prior

# A place is due if memory makes it this many times likelier than any other.
_DUE = 100.0


class User(NamedTuple):
    findings: Findings
    channel: np.ndarray  # (F, M)
    noise_power: float  # of a sample of the uplink


class Start(NamedTuple):
    """What Stage 2 takes over from Stage 1: each channel's own findings, before any sharing."""

    observation: Observation
    radar: Findings | None
    users: list[User]
    user_warnings: list[Caveat]


def estimate(
    observation: Observation,
    array: LinearArray,
    start: Estimate | None,
    false_alarm_rate: float,
    prior: Prior | None = None,
    transmitters_wavelengths: np.ndarray | None = None,
) -> Estimate:
    earlier = start._start if start and isinstance(start._start, Start) else None
    if prior and observation.times_s is not None:
        prior = prior.at(float(observation.times_s.mean()))
    radar = _find_targets(observation, array, transmitters_wavelengths, earlier, prior)
    misfit = radar and health.misfit(radar)
    radar = radar and misfit and health.with_honest_angles(radar, misfit)
    own = Start(observation, radar, *_find_paths(observation, array, earlier, prior))
    users = [each.findings for each in own.users]
    if radar and users:
        paths_angles, tracks = [each.angles() for each in users], _tracks(radar, users, prior)
        shared = share_angles(radar.angles(), paths_angles, array.antennas, tracks)
        radar, *users = map(Findings.with_angles, [radar, *users], shared)

    band, grid = observation.subcarriers_hz, maps.angle_grid(array)
    assert band is not None
    silence, nothing = np.zeros((band.size, array.antennas), complex), np.zeros(grid.size)
    uplink = np.array([each.channel for each in own.users] or [silence])
    one_user = observation.uplink_pilots is None or observation.uplink_pilots.ndim == 1
    paths = (describe(each, each.detected(false_alarm_rate), n) for n, each in enumerate(users))
    blind = [describe(u.findings, u.findings.listed, n, False) for n, u in enumerate(own.users)]
    without_echoes = Estimate(
        targets=[],
        paths=list(chain(*paths)),
        uplink_channel=uplink[0] if one_user else uplink,
        grid_deg=array.to_degrees(grid),
        target_probability=nothing,
        path_probability=np.max([nothing, *(maps.angle_probability(u, grid) for u in users)], 0),
        echo_noise_power=None,
        uplink_noise_power=float(np.mean([u.noise_power for u in own.users])) if users else None,
        warnings=tuple(own.user_warnings),
        _radar_channel=partial(np.zeros, (*silence.shape, array.antennas), complex),
        _start=own,
        _candidates=[*_target_candidates(own.radar, prior), *chain(*blind)],
    )
    if not (radar and misfit):
        return without_echoes
    cube = radar.fit.cube
    return replace(
        without_echoes,
        targets=describe(radar, radar.detected(false_alarm_rate), None),
        target_probability=maps.angle_probability(radar, grid),
        echo_noise_power=float(radar.fit.background.noise * cube.amplitude_unit**2),
        misfit_db=misfit.over_noise_db,
        array_error_db=misfit.array_error_db,
        warnings=(*health.warnings(radar, misfit), *own.user_warnings),
        _radar_channel=partial(radar_channel, radar, band),
        _maps=partial(maps.range_speed_map, cube, radar.fit.background.noise),
    )


def hints(estimate: Estimate) -> np.ndarray | None:
    """Return `maps.missed_targets`, if the estimate is this estimator's and had echoes."""
    radar = estimate._start.radar if isinstance(estimate._start, Start) else None
    return None if radar is None else maps.missed_targets(radar)


def _target_candidates(radar: Findings | None, prior: Prior | None) -> list[Detection]:
    """What one frame cannot tell from a stronger echo's misfit may still be a known mover.

    It is offered where one is due, with a probability of zero: it neither starts nor confirms one.
    """
    if radar is None:
        return []
    found = describe(radar, radar.listed, None, False)
    if prior is None or not radar.false.any():
        return found
    cube, targets = radar.fit.cube, prior.targets
    movers = Memory.of(cube, targets.rows((targets.track == 0) | ~targets.still))
    due = radar.false & (movers.density(cube, radar.places, radar.snr) > _DUE)
    return found + [replace(each, probability=0.0) for each in describe(radar, due, None, False)]


def _tracks(radar: Findings, users: list[Findings], prior: Prior | None) -> list[np.ndarray] | None:
    if prior is None:
        return None
    parts = [(radar, prior.targets), *((each, prior.paths(n)) for n, each in enumerate(users))]
    return [
        Memory.of(f.fit.cube, part).tracks_at(f.fit.cube, f.places[f.listed], f.snr[f.listed])
        for f, part in parts
    ]


def _find_targets(
    observation: Observation,
    array: LinearArray,
    transmitters: np.ndarray | None,
    earlier: Start | None,
    prior: Prior | None,
) -> Findings | None:
    if observation.echoes is None:
        return None
    before = None if earlier is None else earlier.observation.echoes
    cube = radar_cube(observation, array, transmitters, None if before is None else len(before))
    start = _carried_over(earlier.radar, cube) if earlier and earlier.radar else _nothing(cube)
    return find(cube, start, Memory.of(cube, prior and prior.targets))


def _nothing(cube: Cube) -> Scatterers:
    return Scatterers.at(cube, np.zeros((0, 3)), np.zeros(0))


def _carried_over(first: Findings, cube: Cube) -> Scatterers:
    """Return Stage 1's scatterers in the whole frame's cells, and moved to its mean time."""
    before, rows = first.fit.cube, ~first.false
    same_band = (before.unit_hz, before.centre_hz) == (cube.unit_hz, cube.centre_hz)
    if not same_band or before.times.span == 1 < cube.times.span:  # the rates are yet to be found
        return _nothing(cube)
    places = first.fit.scatterers.places[rows, :3].copy()
    places[:, RATE] *= (
        cube.unit_s / before.unit_s if before.unit_s else cube.times.span / before.times.span
    )
    places[:, DELAY] -= first.effects.walk * places[:, RATE] / cube.frequency * cube.stages[0].time
    return Scatterers.at(cube, places, 2 * first.fit.lone_snr[rows])


def _find_paths(
    observation: Observation, array: LinearArray, earlier: Start | None, prior: Prior | None
) -> tuple[list[User], list[Caveat]]:
    """Stage 2 brings no new uplink, so what Stage 1 found usually stands."""
    if observation.uplink is None:
        return [], []
    names = "uplink", "uplink_pilots", "uplink_noise_power", "subcarriers_hz", "dead_antennas"
    if earlier and all(
        np.array_equal(*(getattr(each, name) for each in (observation, earlier.observation)))
        for name in names
    ):
        return earlier.users, earlier.user_warnings
    separated, users = separate_users(observation), []
    assert observation.subcarriers_hz is not None
    for n, (heard, energy) in enumerate(zip(separated.channels, separated.energies, strict=True)):
        noise = separated.noise_power and separated.noise_power / energy
        cube = user_cube(observation, array, heard, noise)
        found = find(cube, _nothing(cube), Memory.of(cube, prior and prior.paths(n)))
        channel, noise = uplink_channel(found, observation.subcarriers_hz)
        users.append(User(found, channel, noise * energy))
    own, warnings = crosstalk([each.findings for each in users])
    users = [each._replace(findings=found) for each, found in zip(users, own, strict=True)]
    return users, separated.warnings + warnings
