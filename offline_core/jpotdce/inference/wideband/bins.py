"""A narrowband estimator on a wideband frame, bin by range-Doppler bin, as the paper suggests.

Fixed bins would show a strong target again in each neighbour. So the default's search says where
the occupied bins are and clears each of the others' echoes. What a bin holds, and at which angles,
is then left to the narrowband estimator.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jpotdce.inference.wideband import estimator
from jpotdce.inference.wideband.detection.findings import Findings
from jpotdce.inference.wideband.detection.units import describe
from jpotdce.inference.wideband.echo.axis import phasors
from jpotdce.inference.wideband.echo.points import DELAY, RATE, stage_factors
from jpotdce.model.array import LinearArray
from jpotdce.model.band import delayed
from jpotdce.model.estimate import WIDEBAND_FIELDS, Detection, Estimate
from jpotdce.model.observation import Observation

# Scatterers share a bin if they are within this many cells of its strongest, in delay and rate.
_HALF_BIN_CELLS = 0.5
# Each takes a whole run of the narrowband estimator, so only a channel's strongest are run.
_MOST_BINS = 24


class Bin(NamedTuple):
    """One range-Doppler bin of a channel, as a narrowband frame."""

    rows: np.ndarray  # (P, M), as a narrowband frame would have received them, in the input's units
    noise_power: float
    lead: Detection  # its strongest scatterer, as the default estimator reports it
    over_band: np.ndarray  # (F,): the phases of that one's delay


def estimate(
    observation: Observation,
    array: LinearArray,
    start: Estimate | None,
    false_alarm_rate: float,
    narrowband: Callable[[Observation], Estimate],
) -> Estimate:
    """Estimate a wideband frame bin by bin, with the `narrowband` estimator.

    Each radar bin is estimated jointly with the uplink bin whose strongest path is nearest in
    angle.
    """
    whole = estimator.estimate(observation, array, start, false_alarm_rate)
    radar, users = whole._start.radar, [each.findings for each in whole._start.users]
    band = observation.subcarriers_hz
    assert band is not None
    echo_bins = _bins(radar, None, band, false_alarm_rate) if radar else []
    user_bins = [b for n, each in enumerate(users) for b in _bins(each, n, band, false_alarm_rate)]

    def run(echo: Bin | None, user: Bin | None) -> Estimate:
        return narrowband(_narrowband_observation(observation, echo, user))

    of_echoes = [(each, run(each, _nearest(each, user_bins, array))) for each in echo_bins]
    of_users = [(each, run(_nearest(each, echo_bins, array), each)) for each in user_bins]
    uplink = np.zeros((max(len(users), 1), band.size, array.antennas), complex)
    for each, found in of_users:
        uplink[each.lead.user] += np.outer(each.over_band, found.uplink_channel)
    targets = [_in_bin(one, each) for each, found in of_echoes for one in found.targets]
    paths = [_in_bin(one, each) for each, found in of_users for one in found.paths]
    return replace(
        whole,
        targets=sorted(targets, key=lambda each: each.angle_deg),
        paths=sorted(paths, key=lambda each: (each.user, each.angle_deg)),
        uplink_channel=uplink.reshape(whole.uplink_channel.shape),
        target_probability=_highest(
            whole, [(e.grid_deg, e.target_probability) for _, e in of_echoes]
        ),
        path_probability=_highest(whole, [(e.grid_deg, e.path_probability) for _, e in of_users]),
        _radar_channel=partial(
            _radar_channel, of_echoes, (band.size, array.antennas, array.antennas)
        ),
        misfit_db=None,
        array_error_db=None,
    )


def _bins(
    findings: Findings, user: int | None, band: np.ndarray, false_alarm_rate: float
) -> list[Bin]:
    """Return a channel's occupied bins, strongest first, each cleared of the others' echoes.

    A bin is one range-Doppler cell. `user` is None for the radar, and `band` holds the
    subcarriers' frequencies.
    """
    fit, cube = findings.fit, findings.fit.cube
    free = np.ones(fit.scatterers.total, bool)
    bins: list[Bin] = []
    leads = np.flatnonzero(findings.detected(false_alarm_rate))
    for k in leads[np.argsort(-fit.snr[leads])]:
        if not free[k] or len(bins) == _MOST_BINS:
            continue
        apart = np.abs(cube.apart(findings.points, findings.points[k : k + 1]))[:, :, 0]
        members = free & (apart[[DELAY, RATE]].max(axis=0) < _HALF_BIN_CELLS)
        free &= ~members
        samples = fit.residual + fit.echoes.sum(fit.scatterers.gains.T * members)
        samples = samples if cube.valid is None else samples * cube.valid
        (lead,) = describe(findings, np.array([k]), user)
        over_band = delayed(band, findings.places[k : k + 1, DELAY] / cube.unit_hz)[:, 0]
        pilots, antennas, tones = cube.kept
        rows = np.zeros((pilots.size, antennas.size), complex)
        matched = samples @ over_band[tones].conj() / tones.sum()
        rows[np.ix_(pilots, antennas)] = _motion_compensation(findings, k)[:, None] * matched
        noise = fit.background.noise * cube.amplitude_unit**2 / tones.sum()
        bins.append(Bin(rows * cube.amplitude_unit, noise, lead, over_band))
    return bins


def _motion_compensation(findings: Findings, k: int) -> np.ndarray:
    """Return the (P,) phasors that undo scatterer k's motion, relative to the last pilot."""
    fit, cube = findings.fit, findings.fit.cube
    rate, factors = findings.points[k, RATE], stage_factors(cube, findings.points[k : k + 1])[:, 0]
    own = fit.scatterers.gains[k] * factors.conj()
    turns = rate * (cube.times.positions + cube.stage_times[cube.stage_of] - cube.last_time)
    return phasors(-turns) * np.exp(1j * np.angle(own[-1] * own.conj()))[cube.stage_of]


def _nearest(own: Bin, others: list[Bin], array: LinearArray) -> Bin | None:
    """Return the one of the `others` that is nearest to a bin in angle."""
    cells = array.to_cells([each.lead.angle_deg for each in others])
    apart = np.abs(cells - array.to_cells(own.lead.angle_deg))
    return others[apart.argmin()] if others else None


def _narrowband_observation(whole: Observation, echo: Bin | None, user: Bin | None) -> Observation:
    """Return the narrowband frame that has these bins for its echoes and its uplink."""
    fields: dict[str, Any] = {"dead_antennas": whole.dead_antennas}
    if echo:
        fields |= {
            "pilots": whole.pilots,
            "echoes": echo.rows,
            "echo_noise_power": echo.noise_power,
        }
    if user:
        fields |= {
            "uplink_pilots": [1],
            "uplink": user.rows,
            "uplink_noise_power": user.noise_power,
        }
    return Observation(**fields)


def _in_bin(found: Detection, where: Bin) -> Detection:
    """Return a narrowband detection with its bin's range, rate, delay and user."""
    return replace(
        found, **{name: getattr(where.lead, name) for name in ("user", *WIDEBAND_FIELDS)}
    )


def _highest(whole: Estimate, maps: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return the highest of some (grid, probability) maps, on the `whole` estimate's grid."""
    on_grid = [np.interp(whole.grid_deg, *each) for each in maps]
    return np.max([np.zeros(whole.grid_deg.size), *on_grid], axis=0)


def _radar_channel(bins: list[tuple[Bin, Estimate]], shape: tuple[int, ...]) -> np.ndarray:
    """Return the (F, M, M) sum of each bin's narrowband channel times its phases over the band."""
    parts = (np.multiply.outer(each.over_band, found.radar_channel) for each, found in bins)
    return sum(parts, np.zeros(shape, complex))
