"""The default estimator for wideband frames, from an `Observation` to an `Estimate`."""

from functools import partial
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


class Start(NamedTuple):
    """What Stage 2 takes over from Stage 1: each channel's own findings, before any sharing."""

    radar: Findings | None
    users: list[Findings]


def estimate(
    observation: Observation, array: LinearArray, start: Estimate | None, false_alarm_rate: float
) -> Estimate:
    earlier = start._start if start and isinstance(start._start, Start) else Start(None, [])
    cubes, energies = user_cubes(observation, array)
    known = earlier.users if len(earlier.users) == len(cubes) else [None] * len(cubes)
    own = Start(
        _find_targets(observation, array, earlier.radar), list(map(_find_paths, cubes, known))
    )
    radar, users = own
    if radar is not None and users:
        shared = share_angles(radar.angles(), [each.angles() for each in users], array.antennas)
        radar, *users = map(Findings.with_angles, [radar, *users], shared)

    grid, shape = maps.angle_grid(array), (len(_band(observation)), array.antennas)
    uplink = np.array(
        [channels.uplink_channel(each) for each in users] or [np.zeros(shape, complex)]
    )
    one_user = observation.uplink_pilots is None or observation.uplink_pilots.ndim == 1
    nothing = np.zeros(grid.size)

    def detect(findings: Findings, user: int | None) -> list[Detection]:
        return describe(findings, findings.detected(false_alarm_rate), user, _band(observation)[0])

    return Estimate(
        targets=detect(radar, None) if radar else [],
        paths=[path for user, each in enumerate(users) for path in detect(each, user)],
        uplink_channel=uplink[0] if one_user else uplink,
        grid_deg=array.to_degrees(grid),
        target_probability=maps.angle_probability(radar, grid) if radar else nothing,
        path_probability=np.max([nothing, *(maps.angle_probability(u, grid) for u in users)], 0),
        echo_noise_power=_noise_power(radar) if radar else None,
        uplink_noise_power=float(np.mean(energies * [*map(_noise_power, users)]))
        if users
        else None,
        _radar_channel=partial(channels.radar_channel, radar)
        if radar
        else partial(np.zeros, (*shape, array.antennas), complex),
        _start=own,
        misfit_db=_misfit_db(radar) if radar else None,
        array_error_db=_decibels(radar.array_error) if radar else None,
        _range_speed_map=partial(maps.range_speed_map, radar.fit.cube, radar.fit.background.noise)
        if radar
        else None,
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


def _find_paths(cube: Cube, earlier: Findings | None) -> Findings:
    """Stage 2 brings no new uplink, so what Stage 1 found usually stands."""
    if earlier is not None and cube.same_as(earlier.fit.cube):
        return earlier
    return find(cube, _NONE)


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
    return [
        Detection(user=user, **{name: values[k].item() for name, values in columns.items()})
        for k in np.argsort(cells)
    ]


def _noise_power(findings: Findings) -> float:
    cube, background = findings.fit.cube, findings.fit.background
    return float(background.noise * cube.amplitude_unit**2)


def _misfit_db(findings: Findings) -> float | None:
    stated = findings.fit.cube.noise
    return None if stated is None else _decibels(findings.unexplained / stated)


def _decibels(ratio: float | None) -> float | None:
    return None if ratio is None else float(10 * np.log10(max(ratio, 1e-30)))
