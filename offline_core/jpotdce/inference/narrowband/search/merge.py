"""Proposals to explain several neighbouring points by one."""

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled, inner_loop, subroutine
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.inference.measurements import squared
from jpotdce.inference.narrowband.model.effect_prior import LEAST_ANTENNAS
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.motion import best_motion
from jpotdce.inference.narrowband.model.points import (
    CURVATURE,
    DOPPLER,
    FADING,
    POSITION,
    TX_ERROR,
    Points,
    copy_row,
    snr_of,
    with_room,
)
from jpotdce.inference.narrowband.model.wavefront import (
    curvature_of,
    most_curvature,
    write_wavefront,
)
from jpotdce.inference.narrowband.search.context import Context
from jpotdce.inference.narrowband.search.effects import look_at
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.narrowband.search.matched_filter import motion_chances

# Two points this close may be sharing one scatterer...
MERGE_CELLS = 0.7
# ...unless they are this many standard deviations apart.
_DISTINCT = 12.0
# A point this near to one this many times stronger may be no more than its misfit.
_NEAR_CELLS, _SHADOW_RATIO = 2.0, 30.0
# Plane waves that mimic a curved one are at most this many, and together this loud.
_MOST_MIMICS, _MIMIC_SNR = 8, 60.0
# The curved wave must explain all but this share of what a plane one leaves of them. A burst
# seldom passes by chance, and each trial costs as much as a round.
_MIMIC_LEFT = 0.3
_LEAST_LAG = 0.2


@compiled
def next_join(context: Handle[Context], best: Handle[JointFit], onward: int) -> tuple[int, Points]:
    """Return the first point from `onward` that may absorb others, with that draft; or -1."""
    frame, fit = context.value.frame, best.value
    points, active = with_room(fit.points, fit.active, len(fit.points))
    for first in range(onward, len(points) - 1):
        if _run_length(fit, first) > 1 and _join_from(frame, fit, first, points, active):
            return first, (points, active)
    return -1, (points, active)


@subroutine
def _join_from(
    frame: Frame, fit: JointFit, first: int, points: np.ndarray, active: np.ndarray
) -> bool:
    """Let point `first` stand for itself and some that follow, if they might be one scatterer."""
    together = np.zeros(fit.residual.shape, np.complex128)
    scratch, chosen = np.zeros(together.shape[1], np.complex128), first
    point, heard = fit.points[first].copy(), np.zeros(len(together), np.complex128)
    for k in range(first, first + _run_length(fit, first)):
        write_wavefront(fit.points[k], frame.aperture, scratch)
        for r in range(len(together)):
            add_scaled(together[r], fit.amplitudes[k, r], scratch)
        curved = k > first and _is_curved(frame, fit, together, scratch, point)
        if not (curved or (k == first + 1 and _is_pair(fit, first, point))):
            continue
        chosen = k
        copy_row(point, points[first])
        write_wavefront(point, frame.aperture, scratch)
        for r in range(len(together)):
            heard[r] = inner(scratch, together[r])
    if chosen == first:
        return False
    for k in range(first + 1, chosen + 1):
        for c in range(len(active)):
            active[c, first], active[c, k] = active[c, first] or active[c, k], False
    point, pilots = points[first], frame.last_row.size
    if frame.may_move and active[0, first]:
        look = look_at(frame, point, heard[:pilots], fit.noise.rows[:pilots])
        turning, fading = motion_chances(points, active[0], first)
        point[DOPPLER], point[FADING], _ = best_motion(look, point[TX_ERROR], turning, fading)
    return True


@inner_loop
def _run_length(fit: JointFit, first: int) -> int:
    last = first
    while last + 1 < min(len(fit.points), first + _MOST_MIMICS):
        if fit.points[last + 1, POSITION] - fit.points[last, POSITION] > _NEAR_CELLS:
            break
        last += 1
    return last + 1 - first


@inner_loop
def _is_pair(fit: JointFit, first: int, point: np.ndarray) -> bool:
    """Say whether a point and the next may be one, and if so write that one."""
    gap = fit.points[first + 1, POSITION] - fit.points[first, POSITION]
    left = snr_of(fit.amplitudes[first], fit.noise.rows)
    right = snr_of(fit.amplitudes[first + 1], fit.noise.rows)
    blur = fit.spread[first, POSITION] + fit.spread[first + 1, POSITION]
    shadowed = max(left, right) > _SHADOW_RATIO * min(left, right)
    if not (shadowed or gap < min(MERGE_CELLS, _DISTINCT * blur)):
        return False
    copy_row(fit.points[first + (right > left)], point)
    point[POSITION] = fit.points[first, POSITION] + gap * right / (left + right + 1e-300)
    return True


@inner_loop
def _is_curved(
    frame: Frame, fit: JointFit, rows: np.ndarray, scratch: np.ndarray, point: np.ndarray
) -> bool:
    """Say whether one curved wave explains the rows far better than a plane one, and write it.

    The phase step from element to element has the position for its mean, and the lag for its slope.
    """
    antennas, half, energy = scratch.size, (scratch.size - 1) // 2, 0.0
    for r in range(len(rows)):
        energy += inner(rows[r], rows[r]).real / fit.noise.rows[r]
    if energy < _MIMIC_SNR or antennas < LEAST_ANTENNAS:
        return False
    for m in range(antennas - 1):
        scratch[m] = 0
        for r in range(len(rows)):
            scratch[m] += rows[r, m + 1] * rows[r, m].conjugate() * (1 / fit.noise.rows[r])
    mean, slope = scratch[:-1].sum(), inner(scratch[: antennas - 1 - half], scratch[half:])
    lag = -np.arctan2(slope.imag, slope.real) * antennas**2 / (8 * half)
    if lag < _LEAST_LAG:
        return False
    point[POSITION] = -np.arctan2(mean.imag, mean.real) * antennas / (2 * np.pi)
    point[CURVATURE] = 0
    plane = _explained(frame, fit, rows, scratch, point)
    point[CURVATURE] = curvature_of(lag, point[POSITION], frame.aperture)
    if point[CURVATURE] > most_curvature(frame.aperture):
        return False
    return energy - _explained(frame, fit, rows, scratch, point) < _MIMIC_LEFT * (energy - plane)


@inner_loop
def _explained(
    frame: Frame, fit: JointFit, rows: np.ndarray, scratch: np.ndarray, point: np.ndarray
) -> float:
    write_wavefront(point, frame.aperture, scratch)
    nats = 0.0
    for r in range(len(rows)):
        nats += squared(inner(scratch, rows[r])) / fit.noise.rows[r]
    return nats
