"""Giving points the effects that the residual asks for, and taking away those that do not pay."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.compiled.simd import inner
from jpotdce.inference.narrowband.model.effect_prior import (
    LEAST_ANTENNAS,
    chance_among,
    effect_cost,
    effect_density,
)
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.motion import RowEchoes, best_motion, explained
from jpotdce.inference.narrowband.model.points import CURVATURE, DOPPLER, FADING, TX_ERROR, snr_of
from jpotdce.inference.narrowband.model.wavefront import (
    leaves_mirrored,
    transmit_gain,
    write_slope,
    write_wavefront,
)
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.narrowband.search.matched_filter import motion_chances

# An effect comes when it pays by this much and goes when it costs this much, so that none flickers.
_MARGIN_NATS = 0.5
_NEW_FADING = 3.0  # a strength that differs by this factor is worth another round
# Under this SNR a curvature that keeps one peak cannot pay for itself.
_CURVATURE_SNR = 30.0
_FIRST_CURVATURE_RADIANS = 2.0  # as far as the slope at a plane wave can be trusted


class Scratch(NamedTuple):
    """Room to work in. Making arrays for each point would take longer than weighing it."""

    response: np.ndarray  # (M,)
    slope: np.ndarray  # (M,)
    beams: np.ndarray  # these two as in a `RowEchoes`
    late_beams: np.ndarray


@subroutine
def scratch_for(frame: Frame) -> Scratch:
    vectors = np.zeros((2, frame.last_pilot.size), np.complex128)
    beams = np.zeros((2, frame.last_row.size), np.complex128)
    return Scratch(vectors[0], vectors[1], beams[0], beams[1])


@subroutine
def look_at(
    frame: Frame, point: np.ndarray, measured: np.ndarray, variance: np.ndarray
) -> RowEchoes:
    """Return a point's `RowEchoes`, from its `measured` amplitudes and their `variance`."""
    scratch = scratch_for(frame)
    _illuminate(frame, point, scratch)
    return RowEchoes(measured, variance, scratch.beams, scratch.late_beams)


@inner_loop
def _illuminate(frame: Frame, point: np.ndarray, scratch: Scratch) -> None:
    """Write a point's response, and each pilot's beam toward it, into `scratch`."""
    response, mirrored = scratch.response, leaves_mirrored(point, frame.symmetric)
    write_wavefront(point, frame.aperture, response)
    for r in range(scratch.beams.size):
        scratch.beams[r] = transmit_gain(frame.data.pilots[r], response, response, mirrored)
        scratch.late_beams[r] = transmit_gain(frame.late_pilots[r], response, response, mirrored)


@inner_loop
def revise_effects(
    frame: Frame, fit: JointFit, k: int, point: np.ndarray, scratch: Scratch
) -> float:
    """Revise `point`, a copy of the fit's k-th. Return the nats to be gained; zero if unchanged."""
    gained, curvature, turn, fading = 0.0, point[CURVATURE], point[DOPPLER], point[FADING]
    if frame.may_move and fit.active[0, k]:
        measured, variance = fit.messages.row_amplitudes[k], fit.messages.row_variance[k]
        _illuminate(frame, point, scratch)
        look = RowEchoes(measured, variance, scratch.beams, scratch.late_beams)
        turn, fading, gained = _wanted_motion(fit, k, look)
    loud = snr_of(fit.amplitudes[k], fit.noise.rows) > _CURVATURE_SNR
    if curvature == 0 and loud and frame.data.live.size >= LEAST_ANTENNAS:
        curvature, nats = _wanted_curvature(frame, fit, k, scratch)
        gained += nats
    if gained > _MARGIN_NATS:
        point[CURVATURE], point[DOPPLER], point[FADING] = curvature, turn, fading
        return gained
    if point[FADING] > 0 and not 1 / _NEW_FADING < fading / point[FADING] < _NEW_FADING:
        point[DOPPLER], point[FADING] = turn, fading
        return _MARGIN_NATS
    return _MARGIN_NATS * _drop_idle(frame, fit, k, point)


@inner_loop
def _wanted_motion(fit: JointFit, k: int, look: RowEchoes) -> tuple[float, float, float]:
    """Return the best turn and fading, and their gain if the point lacks either so far."""
    point, (moving_chance, fading_chance) = (
        fit.points[k],
        motion_chances(fit.points, fit.active[0], k),
    )
    turn, fading, nats = best_motion(look, point[TX_ERROR], moving_chance, fading_chance)
    if (turn != 0 and point[DOPPLER] == 0) or (fading > 0 and point[FADING] == 0):
        now = explained(look, point[DOPPLER], point[TX_ERROR] + point[FADING])
        return turn, fading, max(nats - now, 0.0)
    return turn if point[FADING] > 0 else point[DOPPLER], fading, 0.0


@inner_loop
def _wanted_curvature(frame: Frame, fit: JointFit, k: int, scratch: Scratch) -> tuple[float, float]:
    """Return the curvature that the residual's slope asks of a plane wave, and its gain."""
    response, slope = scratch.response, scratch.slope
    write_wavefront(fit.points[k], frame.aperture, response)
    write_slope(fit.points[k], CURVATURE, frame.aperture, response, slope)
    gradient, snr = 0.0, snr_of(fit.amplitudes[k], fit.noise.rows)
    for r in range(len(fit.residual)):
        weighed = fit.amplitudes[k, r].conjugate() * (1 / fit.noise.rows[r])
        gradient += 2 * (weighed * inner(slope, fit.residual[r])).real
    information = 2 * snr * inner(slope, slope).real + 1e-12
    if gradient <= 0:
        return 0.0, 0.0
    curvature = min(gradient / information, _FIRST_CURVATURE_RADIANS)
    density = effect_density(CURVATURE, curvature, frame.aperture)
    cost = effect_cost(chance_among(fit.points, None, CURVATURE, k), density, information**-0.5)
    nats = gradient**2 / (2 * information) - cost
    return (curvature, nats) if nats > _MARGIN_NATS else (0.0, 0.0)


@inner_loop
def _drop_idle(frame: Frame, fit: JointFit, k: int, point: np.ndarray) -> bool:
    """Remove each effect that fails Wald's test, and say whether any did.

    The spreads allow for all that the neighbours could take over.
    """
    dropped = False
    for effect in range(CURVATURE, DOPPLER + 1):
        if point[effect] == 0:
            continue
        value, spread = point[effect], fit.spread[k, effect]
        if effect == DOPPLER:
            value = 2 * np.sin(value / 2)
            chance = chance_among(fit.points, fit.active[0], DOPPLER, k)
        else:
            chance = chance_among(fit.points, None, CURVATURE, k)
        cost = effect_cost(chance, effect_density(effect, value, frame.aperture), spread)
        if (value / spread) ** 2 / 2 < cost - _MARGIN_NATS:
            point[effect], dropped = 0.0, True
    return dropped
