"""The default estimator for wideband frames, from an `Observation` to an `Estimate`."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband import channels, maps
from jpotdce.inference.wideband.cube import Cube, radar_cube, user_cubes, wrapped
from jpotdce.inference.wideband.findings import Findings, find
from jpotdce.inference.wideband.joint import share_angles
from jpotdce.inference.wideband.scatterers import ANGLE, DELAY, RATE, Scatterers
from jpotdce.model.array import LIGHT_M_PER_S, LinearArray
from jpotdce.model.estimate import Detection, Estimate
from jpotdce.model.observation import Observation

_NONE = Scatterers.at(np.zeros((0, 3)))


class User(NamedTuple):
    findings: Findings
    channel: np.ndarray  # (F, M)


class Start(NamedTuple):
    """What Stage 2 takes over from Stage 1: each channel's own findings, before any sharing."""

    radar: Findings | None
    users: list[User]


def estimate(
    observation: Observation, array: LinearArray, start: Estimate | None, false_alarm_rate: float
) -> Estimate:
    earlier = start._start if start and isinstance(start._start, Start) else Start(None, [])
    cubes, energies = user_cubes(observation, array)
    own = Start(_find_targets(observation, array, earlier.radar), _find_paths(cubes, earlier.users))
    radar, users = own.radar, [each.findings for each in own.users]
    if radar and users:
        shared = share_angles(radar.angles(), [each.angles() for each in users], array.antennas)
        radar, *users = map(Findings.with_angles, [radar, *users], shared)

    band, grid = _band(observation), maps.angle_grid(array)
    silence, nothing = np.zeros((band.size, array.antennas), complex), np.zeros(grid.size)
    uplink = np.array([each.channel for each in own.users] or [silence])
    one_user = observation.uplink_pilots is None or observation.uplink_pilots.ndim == 1
    paths = [
        describe(each, each.detected(false_alarm_rate), user, band[0])
        for user, each in enumerate(users)
    ]
    without_echoes = Estimate(
        targets=[],
        paths=list(chain(*paths)),
        uplink_channel=uplink[0] if one_user else uplink,
        grid_deg=array.to_degrees(grid),
        target_probability=nothing,
        path_probability=np.max([nothing, *(maps.angle_probability(u, grid) for u in users)], 0),
        echo_noise_power=None,
        uplink_noise_power=float(np.mean(energies * [*map(_noise, users)])) if users else None,
        _radar_channel=partial(np.zeros, (*silence.shape, array.antennas), complex),
        _start=own,
    )
    if radar is None:
        return without_echoes
    cube = radar.fit.cube
    return replace(
        without_echoes,
        targets=describe(radar, radar.detected(false_alarm_rate), None, band[0]),
        target_probability=maps.angle_probability(radar, grid),
        echo_noise_power=_noise(radar),
        misfit_db=None if cube.noise is None else _decibels(radar.unexplained / cube.noise),
        array_error_db=_decibels(radar.array_error),
        _radar_channel=partial(channels.radar_channel, radar),
        _range_speed_map=partial(maps.range_speed_map, cube, radar.fit.background.noise),
    )


def hints(estimate: Estimate) -> np.ndarray | None:
    """Return `maps.missed_targets`, if the estimate is this estimator's and had echoes."""
    radar = estimate._start.radar if isinstance(estimate._start, Start) else None
    return None if radar is None else maps.missed_targets(radar)


def _band(observation: Observation) -> np.ndarray:
    assert observation.subcarriers_hz is not None
    return observation.subcarriers_hz


def _find_targets(
    observation: Observation, array: LinearArray, earlier: Findings | None
) -> Findings | None:
    if observation.echoes is None:
        return None
    if earlier is None or earlier.fit.cube.samples.shape[1:] != observation.echoes.shape[1:]:
        return find(radar_cube(observation, array, None), _NONE)
    before = earlier.fit.cube
    cube = radar_cube(observation, array, len(before.samples))
    places = earlier.fit.scatterers.places.copy()
    places[:, RATE] = wrapped(places[:, RATE], before.rate_cells) * cube.cell_s / before.cell_s
    if before.rate_cells == 1 < cube.rate_cells:  # the rates are yet to be searched for
        return find(cube, _NONE)
    return find(cube, earlier.fit.scatterers._replace(places=places))


def _find_paths(cubes: list[Cube], earlier: list[User]) -> list[User]:
    """Stage 2 brings no new uplink, so what Stage 1 found usually stands."""
    before = [each.findings.fit.cube for each in earlier]
    if len(before) == len(cubes) and all(map(Cube.same_as, cubes, before)):
        return earlier
    found = [find(cube, _NONE) for cube in cubes]
    return [User(each, channels.uplink_channel(each)) for each in found]


def describe(
    findings: Findings, rows: np.ndarray, user: int | None, first_hz: float
) -> list[Detection]:
    """Return these rows in the observation's units, by rising angle."""
    cube, array = findings.fit.cube, findings.fit.cube.array
    places, stds = findings.places[rows], np.sqrt(findings.variances[rows])
    cells, delays = wrapped(places[:, ANGLE], array.antennas), cube.delays_s(places[:, DELAY])
    # A difference rather than a derivative, which is infinite at endfire.
    high, low = (array.to_degrees(cells + sign * stds[:, ANGLE]) for sign in (1, -1))
    scale = cube.gain_unit / np.sqrt(cube.subcarriers * cube.live.mean())
    columns = {
        "angle_deg": array.to_degrees(cells),
        "std_deg": np.maximum(
            (high - low) / 2, np.degrees(stds[:, ANGLE] / array.aperture_wavelengths)
        ),
        "probability": findings.probabilities[rows],
        "gain": findings.strengths[rows] * scale * np.exp(2j * np.pi * first_hz * delays),
    }
    delay_stds = stds[:, DELAY] * abs(cube.delay_cell_s)
    if user is None:
        columns["range_m"] = np.maximum(delays, 0) * LIGHT_M_PER_S / 2
        columns["range_std_m"] = delay_stds * LIGHT_M_PER_S / 2
    else:
        columns["delay_s"], columns["delay_std_s"] = delays, delay_stds
    if (cell := cube.rate_cell_m_per_s) is not None:
        columns["range_rate_m_per_s"] = wrapped(places[:, RATE], cube.rate_cells) * cell
        columns["range_rate_std_m_per_s"] = stds[:, RATE] * cell
    order = np.argsort(cells)
    table = zip(*(values[order].tolist() for values in columns.values()), strict=True)
    return [Detection(user=user, **dict(zip(columns, row, strict=True))) for row in table]


def _noise(findings: Findings) -> float:
    cube, background = findings.fit.cube, findings.fit.background
    return float(background.noise * cube.amplitude_unit**2)


def _decibels(ratio: float | None) -> float | None:
    return None if ratio is None else float(10 * np.log10(max(ratio, 1e-30)))
