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
    Scan,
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

# Odds at which a point is filled and vacated. The space between keeps it from flickering.
_FILL_ODDS, _VACATE_ODDS = 1.4, 0.7
# Peaks this far under the highest could be its sidelobes, and wait for a later round.
_SIDELOBE_RATIO = 0.25
# A change alters the residual this many cells around it, so other changes there wait as well.
_FLIP_CELLS, _PEAK_CELLS = 0.7, 0.9
# Two channels' peaks this close are taken for one scatterer.
_SAME_CELLS = 0.3
_SAME_CURVATURE = 2.0  # a step of `focus`
# The two sides of a misplaced point's residual peak alike: only the higher within this counts.
_PEAK_STEPS = 6
# With this chance of curvature, a new point is first fitted with this one.
_NEAR_SCENE, _NEWBORN_CURVATURE = 0.3, 1.0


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
    for c in range(len(fit.active)):
        energy, count = 0.0, float(count_set(fit.active[c]))
        for k in range(len(fit.points)):
            energy += squared(fit.messages.gains[c, k])
            energy += frame.last_row.size * fit.points[k, FADING] * (c == 0 and fit.active[c, k])
        if energy > 0:
            learn_power(priors, c, energy, count, gain_noise(frame.data, fit.noise, c))


@subroutine
def draft_of(fit: JointFit) -> Draft:
    count = len(fit.points)
    points, active = with_room(fit.points, fit.active, max(min(2 * count + 16, MAX_POINTS), count))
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
        alike = abs(point[CURVATURE] - curvature) < _SAME_CURVATURE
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
    for k in range(len(fit.points)):
        if fit.active[c, k]:
            flip = now.odds[c, k] < _VACATE_ODDS
        else:
            snr = fit.messages.heard[c, k] / fit.messages.variance[c, k]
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
    scan: Scan,
    peak: tuple[int, int],
    point: np.ndarray,
) -> None:
    """Make a point at a peak, which is a channel and a grid point. It takes after the others."""
    c, n = peak
    point[POSITION] = directions.grid.positions[n]
    if frame.expects_near or chance_among(fit.points, None, CURVATURE, -1) > _NEAR_SCENE:
        point[CURVATURE] = min(_NEWBORN_CURVATURE, most_curvature(frame.aperture) / 4)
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
