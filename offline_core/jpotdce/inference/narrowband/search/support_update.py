"""One round's changes to the support: effects, who sees which point, and new points."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled, inner_loop, subroutine
from jpotdce.inference.measurements import Measurements, highest, sample_count, squared
from jpotdce.inference.narrowband.model.effect_prior import chance_among
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.motion import best_motion
from jpotdce.inference.narrowband.model.noise import gain_noise
from jpotdce.inference.narrowband.model.points import (
    CURVATURE,
    DOPPLER,
    FADING,
    MAX_POINTS,
    POSITION,
    Points,
    cell_of,
    count_set,
    with_room,
)
from jpotdce.inference.narrowband.model.wavefront import most_curvature
from jpotdce.inference.narrowband.search.context import Context
from jpotdce.inference.narrowband.search.effects import revise_effects, scratch_for
from jpotdce.inference.narrowband.search.focus import focus
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.narrowband.search.matched_filter import (
    Directions,
    ResidualScan,
    look_toward,
    motion_chances,
)
from jpotdce.inference.narrowband.search.module_b import (
    Beliefs,
    empty_ratio,
    learn_occupancy,
    peak_width,
)
from jpotdce.inference.priors import Priors, learn_power

# A channel gains a point at these odds...
_FILL_ODDS = 1.4
# ...and loses it at these. The space between keeps it from flickering.
_VACATE_ODDS = 0.7
# Peaks this far under the highest could be its sidelobes, and wait for a later round.
_SIDELOBE_RATIO = 0.25
# A change alters the residual around it, so a known point this near waits for the next round...
_FLIP_CELLS = 0.7
# ...and so does a new peak this near.
_PEAK_CELLS = 0.9
# Two channels' peaks this close are taken for one scatterer.
_SAME_CELLS = 0.3
# Curvatures within one step of `focus` are alike.
_SAME_CURVATURE_RADIANS = 2.0
# The two sides of a misplaced point's residual peak alike: only the higher within this counts.
_PEAK_STEPS = 6
# Where a curvature is this likely, a new point is first fitted with one...
_NEAR_SCENE_PROBABILITY = 0.3
# ...of this size, from which Gauss-Newton can go either way.
_NEWBORN_CURVATURE_RADIANS = 1.0
# A draft has room for twice the fit's points, and so many more.
_SPARE_POINTS = 16


class Draft(NamedTuple):
    """The fit's points, and room for more. The first `used[0]` are in use."""

    points: np.ndarray
    active: np.ndarray  # (C, room)
    changed: np.ndarray  # (C, room): in this round
    used: np.ndarray


@compiled
def revised(
    context: Handle[Context], latest: Handle[JointFit], beliefs: Handle[Beliefs]
) -> tuple[bool, Points]:
    """Say whether module B's posterior asks for changes to a fit, and draft them."""
    frame, priors, fit, now = context.value.frame, context.value.priors, latest.value, beliefs.value
    draft = draft_of(fit)
    changed = _revise(frame, priors, fit, now, draft)
    if changed:
        learn_occupancy(frame, priors, now.support, np.zeros(len(fit.active)))
        learn_powers(frame, priors, fit)
    return changed, (draft.points, draft.active)


@inner_loop
def learn_powers(frame: Frame, priors: Priors, fit: JointFit) -> None:
    """Update each channel's mean power of a scatterer from a fit, fades included."""
    for c in range(len(fit.active)):
        energy, count = 0.0, float(count_set(fit.active[c]))
        for k in range(len(fit.points)):
            energy += squared(fit.messages.gains[c, k])
            energy += frame.last_row.size * fit.points[k, FADING] * (c == 0 and fit.active[c, k])
        if energy > 0:
            learn_power(priors, c, energy, count, gain_noise(frame.data, fit.noise, c))


@subroutine
def draft_of(fit: JointFit) -> Draft:
    """Return a copy of a fit's points, with room for more."""
    count = len(fit.points)
    points, active = with_room(
        fit.points, fit.active, max(min(2 * count + _SPARE_POINTS, MAX_POINTS), count)
    )
    return Draft(points, active, np.zeros(active.shape, np.bool_), np.full(1, count))


@inner_loop
def room(data: Measurements, active: np.ndarray, channel: int) -> int:
    """How many more scatterers a channel can take before they could explain any data at all."""
    limit = data.live.sum() - 1
    if data.noise_dof[channel] < np.inf:
        limit = min(limit, (2 * (sample_count(data, channel) + data.noise_dof[channel]) - 1) // 3)
    return int(limit) - count_set(active[channel])


@subroutine
def _revise(frame: Frame, priors: Priors, fit: JointFit, now: Beliefs, draft: Draft) -> bool:
    """Change `draft` as the posterior asks, and say whether anything changed."""
    scratch, gained = scratch_for(frame), 0.0
    for k in range(len(fit.points)):
        nats = revise_effects(frame, fit, k, draft.points[k], scratch)
        gained = max(gained, nats)
        for c in range(len(fit.active)):
            draft.changed[c, k] = nats > 0
    position, curvature = focus(frame, now.directions.grid, now.scan, fit.residual)
    if curvature and _add_focused(frame, priors, position, curvature, draft):
        return True  # the peaks at hand may all be its ripples
    for c in range(len(fit.active)):
        sidelobes = _SIDELOBE_RATIO * max(highest(now.scan.snr[c]), gained)
        _flip_points(frame.data, fit, now, c, sidelobes, draft)
        _add_peaks(frame, priors, fit, now, c, sidelobes, draft)
    return count_set(draft.changed.ravel()) > 0


@inner_loop
def _add_focused(
    frame: Frame, priors: Priors, position: float, curvature: float, draft: Draft
) -> bool:
    """Add a curved point for every channel, unless one like it is there already."""
    new = draft.used[0]
    for point in draft.points[:new]:
        alike = abs(point[CURVATURE] - curvature) < _SAME_CURVATURE_RADIANS
        if alike and abs(point[POSITION] - position) < _PEAK_CELLS:
            return False
    if new == len(draft.points):
        return False
    draft.points[new, POSITION], draft.points[new, CURVATURE] = position, curvature
    if frame.may_move:  # free gains, until a round has seen how it moves
        draft.points[new, FADING] = priors.power[0] / frame.last_row.size
    for c in range(len(draft.active)):
        draft.active[c, new] = room(frame.data, draft.active, c) > 0
    return True


@inner_loop
def _flip_points(
    data: Measurements, fit: JointFit, now: Beliefs, c: int, sidelobes: float, draft: Draft
) -> None:
    """Let channel c gain or lose each of the fit's points, by its posterior odds."""
    for k in range(len(fit.points)):
        if fit.active[c, k]:
            flip = now.odds[c, k] < _VACATE_ODDS
        else:
            snr = fit.messages.power[c, k] / fit.messages.variance[c, k]
            flip = now.odds[c, k] > _FILL_ODDS and snr > sidelobes
            flip = flip and room(data, draft.active, c) > 0
            flip = flip and not _changed_near(draft, c, fit.points[k, POSITION], _FLIP_CELLS)
        if flip:
            draft.active[c, k], draft.changed[c, k] = not fit.active[c, k], True


@inner_loop
def _add_peaks(
    frame: Frame,
    priors: Priors,
    fit: JointFit,
    now: Beliefs,
    c: int,
    sidelobes: float,
    draft: Draft,
) -> None:
    """Add a point at each of channel c's peaks that is likely, and is over the `sidelobes`."""
    data, scan, support = frame.data, now.scan, now.support
    for n, position in enumerate(now.directions.grid.positions):
        snr = scan.snr[c, n]
        if snr < max(sidelobes, 1.0) or not _is_peak(scan.snr[c], n):
            continue
        odds = empty_ratio(priors, scan, c, n) * peak_width(snr)
        odds *= support.odds[c, cell_of(position, data.reach, support.occupied.size)]
        if odds < _FILL_ODDS or room(data, draft.active, c) <= 0:
            continue
        if _changed_near(draft, c, position, _PEAK_CELLS):
            continue
        k = len(fit.points)
        while k < draft.used[0] and abs(draft.points[k, POSITION] - position) > _SAME_CELLS:
            k += 1  # another channel may just have asked for this point
        if k < len(draft.points):
            if k == draft.used[0]:
                write_newborn(frame, fit, now.directions, scan, (c, n), draft.points[k])
            draft.active[c, k] = draft.changed[c, k] = True
            draft.used[0] = max(draft.used[0], k + 1)


@inner_loop
def write_newborn(
    frame: Frame,
    fit: JointFit,
    directions: Directions,
    scan: ResidualScan,
    peak: tuple[int, int],
    point: np.ndarray,
) -> None:
    """Make a point at a peak, which is a channel and a grid point. It takes after the others."""
    c, n = peak
    point[POSITION] = directions.grid.positions[n]
    if (
        frame.expects_near
        or chance_among(fit.points, None, CURVATURE, -1) > _NEAR_SCENE_PROBABILITY
    ):
        point[CURVATURE] = min(_NEWBORN_CURVATURE_RADIANS, most_curvature(frame.aperture) / 4)
    if c == 0 and frame.may_move:
        turning, fading = motion_chances(fit.points, fit.active[0], -1)
        point[DOPPLER], point[FADING], _ = best_motion(
            look_toward(directions, scan, n), 0.0, turning, fading
        )


@inner_loop
def _is_peak(snr: np.ndarray, n: int) -> bool:
    for step in range(1, _PEAK_STEPS + 1):
        if snr[(n - step) % snr.size] > snr[n] or snr[(n + step) % snr.size] > snr[n]:
            return False
    return True


@inner_loop
def _changed_near(draft: Draft, c: int, position: float, cells: float) -> bool:
    for k in range(draft.used[0]):
        point = draft.points[k]
        if draft.changed[c, k] and abs(point[POSITION] - position) < cells:
            return True
    return False
