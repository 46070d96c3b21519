"""The default scheme's M step: Gauss-Newton on the occupied points, while the noise is learnt.

Empty points stay where they are. Moving them too, as the paper does, fits the noise.
"""

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled, inner_loop
from jpotdce.inference.measurements import Measurements, squared
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.noise import Noise
from jpotdce.inference.narrowband.model.points import CURVATURE, DOPPLER, POSITION, TX_ERROR, tidied
from jpotdce.inference.narrowband.model.wavefront import most_curvature
from jpotdce.inference.narrowband.search.context import Context
from jpotdce.inference.narrowband.search.joint_fit import JointFit, evaluate

# Bounds the time of a fit that does not settle.
_MAX_STEPS = 12
# A step of position goes no further than the linearisation holds.
_MAX_STEP_CELLS = 0.3
# Nor does one of curvature or Doppler phase.
_MAX_STEP_RADIANS = 1.0
# A curvature of exactly zero would mean that the point has none to fit.
_LEAST_CURVATURE_RADIANS = 1e-6
# A step may lose this much evidence, which is only approximate, and still be taken.
_SLIP_NATS = 1.0
# After a step that gains less than this share of its promise, as at a bound...
_LEAST_GAIN_RATIO = 0.1
# ...steps are shortened by this factor.
_SHORTENING = 0.3
# The noise has settled when the logarithm of its power changes by less than this.
_SETTLED_NOISE_NATS = 0.2
# While scatterers are still missing, polishing is wasted: this share of their nats is tolerated.
_MISSING_SHARE = 0.1
# With `trust_noise`, blame the array for no more than this share of the signal, and believe
# the stated noise. Else a crowd of weak scatterers would pass for noise, and none would be tried.
_TRUSTED_ERROR = 0.02
# Under this share of the noise, transmit errors are not worth their cost in time.
_SLIGHT_TX_ERROR = 0.3


@compiled
def refine(
    context: Handle[Context],
    points: np.ndarray,
    active: np.ndarray,
    before: Handle[JointFit],
    tolerance: float,
    trust_noise: bool,
) -> tuple[Handle[JointFit], float]:
    """Take steps H^-1 g until the decrement is under `tolerance`; return the fit and evidence.

    The noise starts where the fit `before` had it.
    """
    frame, priors, length = context.value.frame, context.value.priors, 1.0
    data, noise = frame.data, before.value.noise
    points, active = tidied(points, active, data.reach, data.live.size)
    fit = evaluate(frame, priors, points, active, noise)
    for _ in range(_MAX_STEPS):
        noise = Noise(fit.learnt.rows.copy(), fit.learnt.thermal, fit.learnt.error)
        if trust_noise:
            _cap_noise(data, fit, noise)
        settled, missing = _compare_noise(fit, noise)
        if settled and length * fit.decrement < tolerance + _MISSING_SHARE * missing:
            break
        moved = fit.points.copy()
        _step(frame, fit, length, moved)
        points, active = tidied(moved, fit.active, data.reach, data.live.size)
        trial = evaluate(frame, priors, points, active, noise)
        gained = trial.evidence - fit.evidence
        if settled and gained < _LEAST_GAIN_RATIO * length * fit.decrement:
            length *= _SHORTENING
        if gained > -_SLIP_NATS or not settled:
            fit = trial
    return Handle(fit), fit.evidence


@inner_loop
def _cap_noise(data: Measurements, fit: JointFit, noise: Noise) -> None:
    """Hold each row's noise to the stated power plus a small share of its signal."""
    for c in range(data.noise.size):
        if data.noise_dof[c] >= data.live.size:
            for r in range(data.first_row[c], data.first_row[c + 1]):
                most = data.noise[c] + _TRUSTED_ERROR * fit.residual_power.signal[r]
                noise.rows[r] = min(noise.rows[r], most)


@inner_loop
def _compare_noise(fit: JointFit, noise: Noise) -> tuple[bool, float]:
    """Say whether the fit assumed about this noise, and how many nats of signal it leaves."""
    settled, missing = True, 0.0
    for r in range(noise.rows.size):
        settled &= abs(np.log(noise.rows[r] / fit.noise.rows[r])) < _SETTLED_NOISE_NATS
        missing += fit.residual_power.energy[r] / fit.noise.rows[r] - fit.residual.shape[1]
    return settled, max(missing, 0.0)


@inner_loop
def _step(frame: Frame, fit: JointFit, length: float, points: np.ndarray) -> None:
    """Move `points` by `length` times the fit's step, shortened where that goes too far."""
    pilots = frame.last_row.size
    for k in range(len(points)):
        point, step = points[k], fit.step[k]
        overshoot = max(abs(step[CURVATURE]), abs(step[DOPPLER])) / _MAX_STEP_RADIANS
        scale = length / max(overshoot, abs(step[POSITION]) / _MAX_STEP_CELLS, 1.0)
        point[POSITION] += scale * step[POSITION]
        point[DOPPLER] += scale * step[DOPPLER]
        if point[CURVATURE] != 0:
            curvature = max(point[CURVATURE] + scale * step[CURVATURE], _LEAST_CURVATURE_RADIANS)
            point[CURVATURE] = min(curvature, most_curvature(frame.aperture))
        if pilots > 1:  # the transmit chains are taken to be as imperfect as the receive chains
            tx_error = (
                min(fit.learnt.error[0], _TRUSTED_ERROR)
                * squared(fit.messages.gains[0, k])
                / pilots
            )
            point[TX_ERROR] = (
                tx_error if tx_error > _SLIGHT_TX_ERROR * fit.learnt.thermal[0] else 0.0
            )
