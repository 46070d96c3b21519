"""The default estimator: a Turbo-SBI search, an average over its posterior, and a CFAR gate."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jpotdce.compiled.ahead import compile_ahead
from jpotdce.inference.groups import side_by_side
from jpotdce.inference.measurements import Measurements, Units, measure
from jpotdce.inference.narrowband.detection import apply_cfar
from jpotdce.inference.narrowband.faults import (
    fit_figures,
    interference_caveats,
    misfit_caveats,
    withhold_clipping_products,
    withhold_swarms,
    without_gaps,
)
from jpotdce.inference.narrowband.grouping import PROBED_USERS, channel_groups
from jpotdce.inference.narrowband.lone_echoes import (
    LoneEcho,
    is_loud,
    join_parts,
    lone_echoes,
    withhold_misfits,
)
from jpotdce.inference.narrowband.model.frame import Frame, early_pilots, frame_of, only_channels
from jpotdce.inference.narrowband.model.memory import remembered_in
from jpotdce.inference.narrowband.model.points import POSITION, Points
from jpotdce.inference.narrowband.posterior import NarrowbandPosterior, posterior_of
from jpotdce.inference.narrowband.radar_channel import radar_channel
from jpotdce.inference.narrowband.search.context import begin
from jpotdce.inference.narrowband.uplink import add_unexplained, blend_remembered
from jpotdce.inference.narrowband.warm_up import awkward_frame, compile_later_steps
from jpotdce.inference.report import CENTRE, CHANCE, NarrowbandFindings, detections, report
from jpotdce.model.array import GATE_CELLS, LinearArray
from jpotdce.model.estimate import Caveat, Detection, Estimate
from jpotdce.model.observation import Observation
from jpotdce.model.prior import Prior

compile_ahead(begin, compile_later_steps)


class NarrowbandStart(NamedTuple):
    """What one stage hands to the next."""

    groups: dict[range, Points | None]  # the channels that are inferred together, and their points
    pilots: int
    antennas: int


def estimate(
    observation: Observation,
    array: LinearArray,
    start: Estimate | None,
    false_alarm_rate: float,
    seed: int,
    prior: Prior | None = None,
) -> Estimate:
    """Infer a narrowband frame's targets and paths. The arguments are `Scheme.estimate`'s.

    A lone pilot with no `start` is Stage 1, and gets the best fit. All else gets the posterior's
    average.
    """
    sent = 0 if observation.pilots is None else len(observation.pilots)
    averaging = None if start is None and sent == 1 else seed
    kept = _usable_start(start, observation)
    early = early_pilots(sent, observation.times_s, kept.pilots if kept else 0)
    observation, early, caveats = without_gaps(observation, early)
    data, units = measure(observation, array)
    radar, channels = int(units.has_radar), data.noise.size
    remembered = remembered_in(prior, array, radar, channels)
    pilots, aperture = radar * int(data.first_row[1]), array.aperture_wavelengths
    frame = frame_of(data, pilots, early, aperture, observation.symmetric, remembered)

    posteriors, onward = [], NarrowbandStart({}, sent, array.antennas)
    shared: list[LoneEcho] = []
    for group, points in (kept.groups if kept else _first_groups(frame)).items():
        posteriors.append(posterior_of(part := only_channels(frame, group), points, averaging))
        found = posteriors[-1].found
        if is_loud(part, found):
            for echo in (own_echoes := lone_echoes(part, found, group.start)):
                rows = found.scatterers[echo.channel - group.start]
                join_parts(rows, echo, echo.channel < radar, array.antennas)
            withhold_misfits(found.scatterers, found, aperture)
            shared += own_echoes
        apply_cfar(found.scatterers, found.p_value, false_alarm_rate)
        onward.groups[group] = found.points, found.active
    findings = side_by_side(
        [NarrowbandFindings(*each.found[:4], each.found.thermal) for each in posteriors]
    )
    if prior and averaging is not None:
        blend_remembered(data, units, prior, findings)
    add_unexplained(data, radar, _thermal_noise(data, units, findings), *findings[:2])
    background = np.concatenate([each.found.background for each in posteriors])
    own: dict[str, Any] = {"_start": onward}
    swarms: tuple[Caveat, ...] = ()
    if observation.pilots is not None and observation.echoes is not None:
        found, targets = posteriors[0].found, findings.scatterers[0]
        swarms = withhold_clipping_products(observation.pilots, observation.echoes, found, targets)
        swarms = swarms or withhold_swarms(frame, found, targets)
    if averaging is not None or prior:  # a blind Stage 1 has nothing to add to its detections
        reported = findings.scatterers[0] if swarms else None
        own["_candidates"] = _candidates(onward.groups, posteriors, units, reported, shared)
    if radar:
        own |= fit_figures(data, [each.found for each in posteriors])._asdict()
        own["_radar_channel"] = partial(radar_channel, frame, posteriors[0], units.gain[0])
        caveats += swarms + (() if swarms else interference_caveats(frame, posteriors[0].found))
        caveats += misfit_caveats(data, posteriors[0].found)
    return report(findings, data, units, background, warnings=caveats, **own)


def warm_up() -> None:
    """Compile the steps that only some frames take, so that none stalls a running loop."""
    _ = estimate(*awkward_frame(), None, 1.0, 0).radar_channel


def _usable_start(start: Estimate | None, observation: Observation) -> NarrowbandStart | None:
    """Return what Stage 1 handed on, unless it is another scheme's or of other channels."""
    kept = None if start is None else start._start
    if not isinstance(kept, NarrowbandStart) or kept.antennas != observation.antennas:
        return None
    radar = observation.pilots is not None
    users = 0 if observation.uplink_pilots is None else observation.uplink_pilots[0].size
    alike = sum(map(len, kept.groups)) == radar + users and (kept.pilots > 0) == radar
    return kept if alike else None


def _first_groups(frame: Frame) -> dict[range, Points | None]:
    """Decide which channels to infer together, by searching a few of them alone."""
    channels, radar = frame.data.noise.size, min(frame.last_row.size, 1)
    if channels - radar < 2:
        return {range(channels): None}
    alone = (
        only_channels(frame, range(c, c + 1)) for c in range(min(channels, radar + PROBED_USERS))
    )
    positions = [posterior_of(own, None, None).found.points[:, POSITION] for own in alone]
    return dict.fromkeys(channel_groups(positions, radar, channels, 2 * frame.data.reach))


def _thermal_noise(data: Measurements, units: Units, findings: NarrowbandFindings) -> np.ndarray:
    """Return each channel's thermal noise, taken from the echoes if the uplink's is unknown.

    One row cannot tell its noise from diffuse scattering.

    Without echoes it is zero, and the user's channel is that of least squares.
    """
    if data.noise_dof[-1] > 0:
        return data.noise
    return units.has_radar * findings.noise[0] * units.noise_power[0] / units.noise_power


def _candidates(
    groups: Iterable[range],
    posteriors: list[NarrowbandPosterior],
    units: Units,
    reported: np.ndarray | None,
    shared: list[LoneEcho],
) -> list[Detection]:
    """Return the detections that a tracker is to weigh, with its own prior divided out.

    If a swarm was thinned down to the `reported` targets, the tracker gets no others.
    """
    tables = [each.search.candidates() for each in posteriors]
    for group, (rows, snr) in zip(groups, tables):
        for echo in (each for each in shared if each.channel in group):
            own, is_radar = echo.channel - group.start, echo.channel < units.has_radar
            parts = join_parts(rows[own], echo, is_radar, units.array.antennas)
            snr[own, parts] = max(snr[own, parts].max(initial=0), echo.snr)
    if reported is not None:
        targets, kept = tables[0][0][0], reported[reported[:, CHANCE] > 0, CENTRE]
        targets[:, CHANCE] *= (np.abs(targets[:, CENTRE, None] - kept) < GATE_CELLS).any(axis=1)
    return [
        found
        for group, table in zip(groups, tables)
        for found in detections(*table, units, group.start)
    ]
