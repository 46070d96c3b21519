"""Learning from the residual how noisy each row really is.

A row's noise is `thermal + error * signal`. The stated noise power may be wrong, and `error` stands
for whatever bends the array's responses: gains, phases, coupling and misplaced elements alike.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.inference.measurements import NOISE_FLOOR, Measurements

# The prior probability that the stated noise power is wrong. A higher one makes fewer ghosts, and
# lets more weak scatterers pass for noise.
_WRONG_NOISE_PROBABILITY = 0.01
# The same for the array having errors.
_IMPERFECT_PROBABILITY = 0.4
# A wrong noise power is most often near the stated one: Cauchy's law in its logarithm, this many
# nats wide. Were any power as likely, a strong target on two antennas would pass for noise.
_NOISE_NATS = 0.7
# The array's error, and a noise power that is not stated, are even over this many nats (55 dB).
_SPAN_NATS = 13.0
# The array's error, as a share of the signal, is under this if the array is calibrated.
USABLE_ERROR = 0.03
# No larger one is learnt, since nothing would then be left of a wave.
_MOST_ERROR = 3.0
# Steps of Fisher scoring. It converges quickly, and the next fit goes on from there.
_ITERATIONS = 5
# Scoring can overshoot to below zero, so no power falls by more than this factor at a time.
_MOST_FALL = 10.0


class ResidualPower(NamedTuple):
    """What a fit leaves in each of the R rows, and what it explains."""

    energy: np.ndarray  # of the residual
    dof: np.ndarray  # its complex degrees of freedom
    signal: np.ndarray  # fitted power at one antenna


class Noise(NamedTuple):
    """The noise of each row, and the `thermal` and `error` of each channel that make it up."""

    rows: np.ndarray  # (R,): the variance by which each row is weighed
    thermal: np.ndarray  # (C,)
    error: np.ndarray  # (C,)


@subroutine
def stated_noise(data: Measurements) -> Noise:
    """Return the noise as stated. Where none is, all of the data may be noise."""
    noise = Noise(np.ones(len(data.rows)), np.ones(data.noise.size), np.zeros(data.noise.size))
    for c in range(data.noise.size):
        if data.noise_dof[c] > 0:
            noise.thermal[c] = data.noise[c]
            for r in range(data.first_row[c], data.first_row[c + 1]):
                noise.rows[r] = data.noise[c]
    return noise


@inner_loop
def estimate_noise(data: Measurements, residual: ResidualPower, noise: Noise) -> float:
    """Fill in `noise`, and return the residual's log-likelihood with it integrated out.

        log p = -sum_r (dof_r log v_r + energy_r / v_r),    v_r = thermal + error signal_r

    The stated noise is right or wrong, and the array ideal or not. Each of those four hypotheses is
    integrated by Laplace's method, and they are averaged by their evidence.
    """
    evidence = 0.0
    for c in range(data.noise.size):
        noise.thermal[c], noise.error[c], own = _averaged(data, c, residual)
        evidence += own
        for r in range(data.first_row[c], data.first_row[c + 1]):
            noise.rows[r] = noise.thermal[c] + noise.error[c] * residual.signal[r]
    return evidence


@inner_loop
def gain_noise(data: Measurements, noise: Noise, channel: int) -> float:
    """Return the variance with which a channel measures a gain, under a typical beam."""
    precision = 0.0
    for r in range(data.first_row[channel], data.first_row[channel + 1]):
        precision += 1 / noise.rows[r]
    return (data.first_row[channel + 1] - data.first_row[channel]) / precision


@inner_loop
def _averaged(data: Measurements, c: int, residual: ResidualPower) -> tuple[float, float, float]:
    """Return `thermal` and `error`, averaged over four hypotheses, and the evidence."""
    stated = data.noise_dof[c] == np.inf
    lone_row = data.first_row[c + 1] - data.first_row[c] == 1 and not 0 < data.noise_dof[c] < np.inf
    top, total, thermal, error = -np.inf, 0.0, 0.0, 0.0
    for hypothesis in range(4):
        wrong, imperfect = hypothesis >= 2, hypothesis % 2 == 1
        if not (stated or wrong) or (wrong and imperfect and lone_row):
            continue
        own_thermal, own_error = _likeliest(data, c, residual, wrong, imperfect)
        evidence, chance = _evidence(data, c, residual, own_thermal, own_error, wrong, imperfect)
        earlier = np.exp(min(top - evidence, 0.0))
        weight, top = chance * np.exp(min(evidence - top, 0.0)), max(top, evidence)
        total = total * earlier + weight
        thermal = thermal * earlier + weight * own_thermal
        error = error * earlier + weight * own_error
    return thermal / total, error / total, top + np.log(total)


@inner_loop
def _likeliest(
    data: Measurements, c: int, residual: ResidualPower, wrong: bool, imperfect: bool
) -> tuple[float, float]:
    """Maximise the likelihood by Fisher scoring, one unknown at a time."""
    own, known = range(data.first_row[c], data.first_row[c + 1]), data.noise[c]
    known_dof = data.noise_dof[c] if data.noise_dof[c] < np.inf else 0.0
    thermal, error = known, 0.0
    for _ in range(_ITERATIONS if imperfect else 1):
        if wrong:
            weight = known_dof / thermal**2
            total = weight * known
            for r in own:
                precision = (thermal + error * residual.signal[r]) ** -2
                total += (
                    residual.energy[r] - residual.dof[r] * error * residual.signal[r]
                ) * precision
                weight += residual.dof[r] * precision
            thermal = max(total / weight, thermal / _MOST_FALL if error else 0.0, NOISE_FLOOR)
        if imperfect:
            total, weight = 0.0, 1e-300
            for r in own:
                slope = residual.signal[r] * (thermal + error * residual.signal[r]) ** -2
                total += (residual.energy[r] - residual.dof[r] * thermal) * slope
                weight += residual.dof[r] * residual.signal[r] * slope
            error = min(max(total / weight, error / _MOST_FALL), _MOST_ERROR)
    return thermal, error


@inner_loop
def _evidence(
    data: Measurements,
    c: int,
    residual: ResidualPower,
    thermal: float,
    error: float,
    wrong: bool,
    imperfect: bool,
) -> tuple[float, float]:
    """Return a hypothesis's log-likelihood, and its prior chance times Occam's factor."""
    evidence, on_thermal, on_error = 0.0, 1e-9, 1e-9
    if data.noise_dof[c] < np.inf:
        evidence -= data.noise_dof[c] * (np.log(thermal) + data.noise[c] / thermal)
    for r in range(data.first_row[c], data.first_row[c + 1]):
        variance = thermal + error * residual.signal[r]
        evidence -= residual.dof[r] * np.log(variance) + residual.energy[r] / variance
        on_thermal += residual.dof[r] * (thermal / variance) ** 2
        on_error += residual.dof[r] * (1 - thermal / variance) ** 2
    density = 1 / _SPAN_NATS
    if data.noise_dof[c] == np.inf:
        density = 1 / (
            np.pi * _NOISE_NATS * (1 + (np.log(thermal / data.noise[c]) / _NOISE_NATS) ** 2)
        )
    chance = (
        _WRONG_NOISE_PROBABILITY * _occam(density, on_thermal)
        if wrong
        else 1 - _WRONG_NOISE_PROBABILITY
    )
    chance *= (
        _IMPERFECT_PROBABILITY * _occam(1 / _SPAN_NATS, on_error)
        if imperfect
        else 1 - _IMPERFECT_PROBABILITY
    )
    return evidence, chance


@inner_loop
def _occam(density: float, information: float) -> float:
    """Return Occam's factor, density sqrt(2 pi / information). Both are of a power's logarithm."""
    return min(density * np.sqrt(2 * np.pi / information), 0.5)
