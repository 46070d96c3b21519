"""The search's smaller steps. Most make a draft: points and their flags, for `refine` to try."""

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled
from jpotdce.inference.measurements import highest
from jpotdce.inference.narrowband.model.effect_prior import effect_chance
from jpotdce.inference.narrowband.model.motion import best_motion
from jpotdce.inference.narrowband.model.points import DOPPLER, FADING, Points, with_room
from jpotdce.inference.narrowband.search.context import Context
from jpotdce.inference.narrowband.search.effects import look_at
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.narrowband.search.module_b import Beliefs
from jpotdce.inference.narrowband.search.support_update import (
    draft_of,
    learn_powers,
    room,
    write_newborn,
)

# Where the noise is off the stated by this factor, either may be hiding scatterers.
_SUSPECT_NOISE_RATIO = 1.5


@compiled
def freed(context: Handle[Context], points: np.ndarray) -> np.ndarray:
    """Return the points with fading so strong that each pilot has a gain of its own."""
    free = points.copy()
    for k in range(len(free)):
        free[k, FADING] = context.value.priors.power[0] / context.value.frame.last_row.size
    return free


@compiled
def in_motion(context: Handle[Context], free: Handle[JointFit]) -> Points:
    """Give each point of a fit with free gains its likeliest motion, at even odds of moving."""
    frame, fit = context.value.frame, free.value
    points, active = with_room(fit.points, fit.active, len(fit.points))
    for k in range(len(points)):
        look = look_at(
            frame, points[k], fit.messages.row_amplitudes[k], fit.messages.row_variance[k]
        )
        turn, fading, _ = best_motion(look, 0.0, 0.5, effect_chance(FADING, 0, 0))
        points[k, DOPPLER], points[k, FADING] = turn * active[0, k], fading * active[0, k]
    return points, active


@compiled
def relearnt(context: Handle[Context], fit: Handle[JointFit]) -> Points:
    """Learn the scatterers' power from a fit, and return its points to be fitted again."""
    learn_powers(context.value.frame, context.value.priors, fit.value)
    return fit.value.points, fit.value.active


@compiled
def suspects(context: Handle[Context], fit: Handle[JointFit]) -> list[int]:
    """Return the channels whose noise is unknown, or is not the stated."""
    data, noise, channels = context.value.frame.data, fit.value.noise.rows, []
    for c in range(data.noise.size):
        ratio = highest(noise[data.first_row[c] : data.first_row[c + 1]]) / data.noise[c]
        if data.noise_dof[c] < data.live.size or max(ratio, 1 / ratio) > _SUSPECT_NOISE_RATIO:
            channels.append(c)
    return channels


@compiled
def hidden_peak(
    context: Handle[Context], trial: Handle[JointFit], beliefs: Handle[Beliefs], channel: int
) -> tuple[bool, Points]:
    """Add a point at a channel's highest peak, however low. Say whether there was room for it."""
    (frame, directions, _), fit = context.value, trial.value
    draft = draft_of(fit)
    has_room = len(draft.points) > len(fit.points) and room(frame.data, fit.active, channel) > 0
    if has_room:
        scan = beliefs.value.scan
        peak = int(np.argmax(scan.snr[channel]))
        write_newborn(frame, fit, directions, scan, (channel, peak), draft.points[-1])
        draft.active[channel, -1] = True
    return has_room, (draft.points, draft.active)
