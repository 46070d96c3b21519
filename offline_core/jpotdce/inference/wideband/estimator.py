"""The default estimator for wideband frames, from an `Observation` to an `Estimate`."""

import math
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
from jpotdce.inference.wideband.echo.points import RATE
from jpotdce.inference.wideband.search import warm_start
from jpotdce.inference.wideband.search.memory import Memory
from jpotdce.inference.wideband.search.pursuit import Effort
from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import Caveat, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import TARGET, Prior
from jpotdce.model.warm_start import COLD, WarmStart

# By whether the estimate is only for aiming, and whether the last frame left scatterers. Each round
# reaches about 15 dB further down. What a warm frame leaves unsettled, the next one takes up.
_EFFORTS = {
    (False, False): Effort(rounds=8, steps=4),
    (False, True): Effort(rounds=3, steps=4),
    (True, False): Effort(rounds=3, steps=2),
    (True, True): Effort(rounds=1, steps=0),
}
# The next frame starts from the scatterers that are at least this likely.
_CARRIED = 0.2


class User(NamedTuple):
    findings: Findings
    channel: np.ndarray  # (F, M)
    noise_power: float  # of a sample of the uplink


class Start(NamedTuple):
    """What Stage 2 takes over from Stage 1: each channel's own findings, before any sharing."""

    observation: Observation
    radar: Findings | None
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
    earlier = start._start if start and isinstance(start._start, Start) else None
    if prior and observation.times_s is not None:
        prior = prior.at(float(observation.times_s.mean()))
    radar = _find_targets(observation, array, transmitters_wavelengths, earlier, prior, for_design)
    misfit = None if for_design else radar and health.misfit(radar)
    radar = health.with_honest_angles(radar, misfit) if radar and misfit else radar
    found, user_warnings = None, []
    if not for_design:
        found, user_warnings = _find_paths(observation, array, earlier, prior)
    own, heard = Start(observation, radar, found, user_warnings), found or []
    users = [each.findings for each in heard]
    if radar and users:
        paths_angles = [each.angles() for each in users]
        tracks = [each.tracks[each.listed] for each in (radar, *users)] if prior else None
        shared = share_angles(radar.angles(), paths_angles, array.antennas, tracks)
        radar, *users = map(Findings.with_angles, [radar, *users], shared)

    band, grid = observation.subcarriers_hz, maps.angle_grid(array)
    assert band is not None
    silence, nothing = np.zeros((band.size, array.antennas), complex), np.zeros(grid.size)
    symbols = observation.uplink_pilots
    senders = () if symbols is None else symbols.shape[1:]
    uplink = np.array([each.channel for each in heard] or [silence] * math.prod(senders))
    paths = (describe(each, each.detected(false_alarm_rate), n) for n, each in enumerate(users))
    without_echoes = Estimate(
        targets=[],
        paths=list(chain(*paths)),
        uplink_channel=uplink.reshape(*senders, *silence.shape),
        grid_deg=array.to_degrees(grid),
        target_probability=nothing,
        path_probability=np.max([nothing, *(maps.angle_probability(u, grid) for u in users)], 0),
        echo_noise_power=None,
        uplink_noise_power=float(np.mean([u.noise_power for u in heard])) if users else None,
        warnings=tuple(user_warnings),
        _radar_channel=partial(np.zeros, (*silence.shape, array.antennas), complex),
        _start=own,
    )
    if not for_design:
        channels = [(None, own.radar)] * bool(radar) + list(enumerate(u.findings for u in heard))
        blind = [describe(each, each.listed, user, False) for user, each in channels]
        without_echoes = replace(
            without_echoes, _candidates=list(chain(*blind)), _warm_start=_warm_start(own)
        )
    if not radar:
        return without_echoes
    cube = radar.fit.cube
    return replace(
        without_echoes,
        targets=describe(radar, radar.detected(false_alarm_rate), None),
        target_probability=maps.angle_probability(radar, grid),
        echo_noise_power=float(radar.fit.background.noise * cube.amplitude_unit**2),
        misfit_db=misfit.over_noise_db if misfit else None,
        array_error_db=misfit.array_error_db if misfit else None,
        warnings=(*(health.warnings(radar, misfit) if misfit else ()), *user_warnings),
        _radar_channel=partial(radar_channel, radar, band),
        _maps=partial(maps.range_speed_map, cube, radar.fit.background.noise),
    )


def warm_up() -> None:
    """Estimate a small frame, so that compiling the loops does not fall on a real one."""
    times, band = np.arange(4) * 1e-3, np.arange(8) * 1e6
    echoes = np.exp(1j * np.arange(4)) + np.random.default_rng(0).normal(0, 0.1, (4, 8, 4))
    frame = Observation(np.ones((4, 4)), echoes, times_s=times, subcarriers_hz=band, carrier_hz=3e9)
    estimate(frame, LinearArray(4), None, 0.1)


def hints(estimate: Estimate) -> np.ndarray | None:
    """Return `maps.missed_targets`, if the estimate is this estimator's and had echoes."""
    radar = estimate._start.radar if isinstance(estimate._start, Start) else None
    return None if radar is None else maps.missed_targets(radar)


def _warm_start(found: Start) -> WarmStart:
    """Return what the next frame starts from: each scatterer that may well be more than noise."""
    channels = [(TARGET, found.radar), *enumerate(each.findings for each in found.users or [])]
    tables = [
        warm_start.table_of(each.fit, each.points[:, RATE], user)[each.probabilities > _CARRIED]
        for user, each in channels
        if each
    ]
    response = warm_start.response_of(found.radar.fit.cube) if found.radar else COLD.response
    return WarmStart(np.vstack([COLD.scatterers, *tables]), response)


def _find(cube: Cube, user: int, prior: Prior | None, start: WarmStart, rough: bool) -> Findings:
    """Find the scatterers of a user's channel, or of the echoes if `user` is `TARGET`."""
    warm = prior is not None and start is prior.warm_start
    scatterers = warm_start.scatterers_of(cube, start.scatterers, user)
    effort = _EFFORTS[rough, warm and scatterers.total > 0]
    return find(cube, scatterers, Memory.of(cube, prior and prior.paths(user)), effort, rough)


def _find_targets(
    observation: Observation,
    array: LinearArray,
    transmitters: np.ndarray | None,
    earlier: Start | None,
    prior: Prior | None,
    rough: bool,
) -> Findings | None:
    """Start from the last frame's scatterers, or else from Stage 1's, or else from nothing."""
    if observation.echoes is None:
        return None
    before = None if earlier is None else earlier.observation.echoes
    cube = radar_cube(observation, array, transmitters, None if before is None else len(before))
    start = prior.warm_start if prior else COLD
    first = earlier and earlier.radar
    if first and not len(start.scatterers) and first.fit.cube.cell[RATE] and cube.cell[RATE]:
        table = warm_start.table_of(first.fit, first.points[:, RATE], TARGET)[~first.false]
        later_s = -cube.stages[0].time * cube.unit_s * first.effects.walk
        start = WarmStart(table, warm_start.response_of(first.fit.cube)).after(later_s)
    return _find(warm_start.with_response(cube, start.response), TARGET, prior, start, rough)


def _find_paths(
    observation: Observation, array: LinearArray, earlier: Start | None, prior: Prior | None
) -> tuple[list[User], list[Caveat]]:
    """Stage 2 brings no new uplink, so what Stage 1 found usually stands."""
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
    for n, (heard, energy) in enumerate(zip(separated.channels, separated.energies, strict=True)):
        noise = separated.noise_power and separated.noise_power / energy
        cube = user_cube(observation, array, heard, noise)
        found = _find(cube, n, prior, prior.warm_start if prior else COLD, rough=False)
        channel, noise = uplink_channel(found, observation.subcarriers_hz)
        users.append(User(found, channel, noise * energy))
    own, warnings = crosstalk([each.findings for each in users])
    users = [each._replace(findings=found) for each, found in zip(users, own, strict=True)]
    return users, separated.warnings + warnings
