"""The default estimator: a Turbo-SBI search, an average over its posterior, and a CFAR gate."""

import math
from functools import partial
from typing import Any, NamedTuple

from jpotdce.compiled.ahead import compile_ahead
from jpotdce.inference.groups import side_by_side
from jpotdce.inference.measurements import measure
from jpotdce.inference.narrowband.detection import apply_cfar, restore_errors
from jpotdce.inference.narrowband.grouping import PROBED_USERS, channel_groups
from jpotdce.inference.narrowband.model.frame import Frame, early_pilots, frame_of, only_channels
from jpotdce.inference.narrowband.model.points import POSITION, Points
from jpotdce.inference.narrowband.posterior import Posterior, posterior_of, without_motion
from jpotdce.inference.narrowband.radar_channel import radar_channel
from jpotdce.inference.narrowband.search.context import begin
from jpotdce.inference.narrowband.search.result import SearchResult
from jpotdce.inference.narrowband.warm_up import awkward_frame, compile_later_steps
from jpotdce.inference.report import Findings, report
from jpotdce.model.array import LinearArray
from jpotdce.model.estimate import Estimate
from jpotdce.model.observation import Observation

# The array's errors are reported once they make up this share of the noise.
_CLEAR_ERROR = 0.5

compile_ahead(begin, compile_later_steps)


class Start(NamedTuple):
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
) -> Estimate:
    """A lone pilot with no `start` is Stage 1, and gets the best fit. All else gets the average."""
    data, units = measure(observation, array)
    pilots = 0 if observation.pilots is None else len(observation.pilots)
    kept = _usable_start(start, data.noise.size, pilots, array.antennas)
    early = early_pilots(pilots, observation.times_s, kept.pilots if kept else 0)
    frame = frame_of(data, pilots, early, array.aperture_wavelengths, observation.symmetric)
    averaging = None if start is None and pilots == 1 else seed

    parts, posteriors, onward = [], [], Start({}, pilots, array.antennas)
    for group, points in (kept.groups if kept else _first_groups(frame)).items():
        own = only_channels(frame, group)
        posteriors.append(posterior_of(own, points, averaging))
        found = posteriors[-1].found
        parts.append(_findings(own, found, false_alarm_rate))
        onward.groups[group] = without_motion(found.points, found.active)
    radar = _radar_fields(frame, posteriors[0], units.gain[0]) if pilots else {}
    return report(side_by_side(parts), units, _start=onward, **radar)


def warm_up() -> None:
    """Compile the steps that only some frames take, so that none stalls a running loop."""
    _ = estimate(*awkward_frame(), None, 1.0, 0).radar_channel


def _usable_start(
    start: Estimate | None, channels: int, pilots: int, antennas: int
) -> Start | None:
    """An estimate by another scheme, or of other channels, is no help."""
    kept = None if start is None else start._start
    if not isinstance(kept, Start) or kept.antennas != antennas:
        return None
    alike = sum(map(len, kept.groups)) == channels and (kept.pilots > 0) == (pilots > 0)
    return kept if alike else None


def _first_groups(frame: Frame) -> dict[range, Points | None]:
    channels, radar = frame.data.noise.size, min(frame.last_row.size, 1)
    if channels - radar < 2:
        return {range(channels): None}
    alone = (
        only_channels(frame, range(c, c + 1)) for c in range(min(channels, radar + PROBED_USERS))
    )
    positions = [posterior_of(own, None, None).found.points[:, POSITION] for own in alone]
    return dict.fromkeys(channel_groups(positions, radar, channels, 2 * frame.data.reach))


def _findings(frame: Frame, found: SearchResult, false_alarm_rate: float) -> Findings:
    apply_cfar(found.scatterers, found.p_value, false_alarm_rate)
    restore_errors(frame.data, frame.last_row.size, found.thermal, found.error_share, found.edges)
    return Findings(*found[:4], found.thermal)


def _radar_fields(frame: Frame, posterior: Posterior, gain_unit: float) -> dict[str, Any]:
    found, data = posterior.found, frame.data
    fields: dict[str, Any] = {"_radar_channel": partial(radar_channel, frame, posterior, gain_unit)}
    if data.noise_dof[0] > 0:
        fields["misfit_db"] = 10 * math.log10(found.unexplained / data.noise[0] + 1e-30)
    if found.error_share[0] > _CLEAR_ERROR:
        fields["array_error_db"] = 10 * math.log10(found.error[0])
    return fields
