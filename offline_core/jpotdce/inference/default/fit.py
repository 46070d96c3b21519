"""The default scheme's M step: Gauss-Newton on the occupied grid points, with the gains solved for.

Empty points stay where they are. Moving them too, as the paper does, fits the noise.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.inference.default.scatterer_prior import GAP_SPREAD, gain_shape, gap_densities
from jpotdce.inference.lmmse import extrinsic, lmmse
from jpotdce.inference.measurements import (
    Measurements,
    atoms,
    channel_energy,
    sample_count,
    squared,
)
from jpotdce.inference.priors import Priors, learn_noise

_MAX_STEP_CELLS = 0.3
_MAX_STEPS = 12
# The precision of a position that is only known to lie in its cell.
_CELL_PRECISION = 4.0


class Fit(NamedTuple):
    """K grid points, the channels that see each, and what follows from them."""

    positions: np.ndarray  # (K,): rising, in cells
    active: np.ndarray  # (C, K)
    noise: np.ndarray  # (C,)
    gains: np.ndarray  # (C, K): posterior means
    heard: np.ndarray  # (C, K): |mean|^2 of module A's extrinsic message...
    heard_variance: np.ndarray  # (C, K): ...and its variance
    residual: np.ndarray  # (R, M)
    pull: np.ndarray  # (C, K): log-likelihood that a channel would gain by moving a point alone
    step: np.ndarray  # (K,): the Gauss-Newton step
    spread: np.ndarray  # (K,): standard deviation of each position
    promise: float  # log-likelihood that the step should gain
    evidence: float  # log posterior of this support, by Laplace's method


@subroutine
def evaluate(
    data: Measurements, priors: Priors, positions: np.ndarray, active: np.ndarray, noise: np.ndarray
) -> Fit:
    """Run module A on these points, and linearise the likelihood in their positions."""
    channels, count = active.shape
    columns = atoms(data, positions)
    responses, slopes, beams, beam_slopes = columns
    live_share = data.live.sum() / data.live.size
    gains = np.zeros((channels, count), np.complex128)
    heard, heard_variance = np.zeros((channels, count)), np.ones((channels, count))
    pull, residual = np.zeros((channels, count)), data.rows.copy()
    gradient, hessian, evidence = _spacing_terms(positions, priors)

    for c in range(channels):
        own = range(data.first_row[c], data.first_row[c + 1])
        members = np.flatnonzero(active[c])
        _remove_phase_slopes(data, c, beams, beam_slopes)
        products = np.zeros((3, members.size, members.size), np.complex128)
        matched = np.zeros(members.size, np.complex128)
        _normal_equations(data, c, columns, members, 1 / noise[c], products, matched)
        variance = np.full(members.size, priors.power[c])
        mean, covariance, log_volume = lmmse(products[0], matched, np.zeros_like(matched), variance)
        for i, k in enumerate(members):
            gains[c, k] = mean[i]
            message, heard_variance[c, k] = extrinsic(
                mean[i], covariance[i, i].real, 0j, variance[i]
            )
            heard[c, k] = squared(message)
            for r in own:
                add_scaled(residual[r], -mean[i] * beams[r, k], responses[k])

        information = _position_information(products[1], products[2], mean, covariance)
        for i, k in enumerate(members):
            slope = 0j
            for r in own:
                slope += beams[r, k].conjugate() * inner(slopes[k], residual[r])
                slope += beam_slopes[r, k].conjugate() * inner(responses[k], residual[r])
            force = 2 * (mean[i].conjugate() * slope).real / noise[c]
            gradient[k] += force
            pull[c, k] = force**2 / (2 * (abs(information[i, i]) + _CELL_PRECISION))
            for j in range(members.size):
                hessian[k, members[j]] += information[i, j]

        for k in range(count):
            if not active[c, k]:
                energy, match = 1e-12, 0j
                for r in own:
                    energy += squared(beams[r, k]) * live_share
                    match += beams[r, k].conjugate() * inner(responses[k], residual[r])
                heard[c, k], heard_variance[c, k] = squared(match) / energy**2, noise[c] / energy

        evidence += _channel_evidence(data, priors, c, noise[c], residual, mean, covariance)
        evidence += log_volume + (count - members.size) * np.log(1 - priors.share[c])

    unbounded = np.full(count, np.inf)
    step, uncertainty, log_volume = lmmse(hessian, gradient, np.zeros_like(gradient), unbounded)
    spread = np.empty(count)
    for k in range(count):
        spread[k] = np.sqrt(abs(uncertainty[k, k].real))
    evidence += 0.5 * (count * np.log(2 * np.pi) + log_volume)
    return Fit(
        positions,
        active,
        noise,
        gains,
        heard,
        heard_variance,
        residual,
        pull,
        step.real.copy(),
        spread,
        0.5 * inner(step, gradient).real,
        evidence,
    )


@subroutine
def refine(
    data: Measurements,
    priors: Priors,
    positions: np.ndarray,
    active: np.ndarray,
    noise: np.ndarray,
    tolerance: float,
) -> Fit:
    """Move the points, and learn the noise, until a step promises less than `tolerance` nats."""
    positions, active = _tidy(data, positions, active)
    fit = evaluate(data, priors, positions, active, noise)
    length = 1.0
    for _ in range(_MAX_STEPS):
        noise, misfit, settled = fit.noise.copy(), 0.0, True
        for c in range(noise.size):
            energy, samples = channel_energy(data, fit.residual, c), sample_count(data, c)
            noise[c] = learn_noise(data, c, energy, max(samples - 1.5 * fit.active[c].sum(), 0.5))
            settled &= abs(np.log(noise[c] / fit.noise[c])) < 0.2
            misfit += max(energy / fit.noise[c] - samples, 0.0)
        # While scatterers are still missing, polishing the ones at hand is wasted.
        if settled and length * fit.promise < tolerance + 0.1 * misfit:
            break
        moved = fit.positions.copy()
        for k in range(moved.size):
            moved[k] += length * min(max(fit.step[k], -_MAX_STEP_CELLS), _MAX_STEP_CELLS)
        positions, active = _tidy(data, moved, fit.active)
        trial = evaluate(data, priors, positions, active, noise)
        if trial.evidence > fit.evidence - 1 or not settled:
            fit = trial
        else:
            length *= 0.3
    return fit


@inner_loop
def confine(position: float, reach: float, antennas: int) -> float:
    """Bring a position into view: around the circle if the array sees all of it."""
    if 2 * reach >= antennas:
        return position - antennas * np.floor(position / antennas + 0.5)
    return min(max(position, -reach), reach)


@subroutine
def _tidy(
    data: Measurements, positions: np.ndarray, active: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points that some channel sees, in rising order."""
    kept = [k for k in range(positions.size) if active[:, k].any()]
    confined = [confine(positions[k], data.reach, data.live.size) for k in kept]
    rising, flags = np.empty(len(kept)), np.empty((len(active), len(kept)), np.bool_)
    for i, k in enumerate(kept):
        rank = 0
        for j in range(len(kept)):
            rank += confined[j] < confined[i] or (confined[j] == confined[i] and j < i)
        rising[rank] = confined[i]
        for c in range(len(active)):
            flags[c, rank] = active[c, k]
    return rising, flags


@subroutine
def _spacing_terms(positions: np.ndarray, priors: Priors) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the burst prior's gradient, curvature and log density. Complex, to suit `lmmse`."""
    count = positions.size
    gradient, hessian = np.zeros(count, np.complex128), np.zeros((count, count), np.complex128)
    log_density = 0.0
    for k in range(count):
        hessian[k, k] += _CELL_PRECISION
        gap = positions[k] - positions[k - 1] if k else np.inf
        regular, other = gap_densities(gap, priors)
        log_density += np.log(regular + other)
        if regular > 0:
            stiffness = regular / (regular + other) / GAP_SPREAD**2
            for this, that, sign in ((k, k - 1, 1), (k - 1, k, -1)):
                gradient[this] += sign * stiffness * (1 - gap)
                hessian[this, this] += stiffness
                hessian[this, that] -= stiffness
    return gradient, hessian, log_density


@inner_loop
def _remove_phase_slopes(
    data: Measurements, channel: int, beams: np.ndarray, beam_slopes: np.ndarray
) -> None:
    """Drop the part of a slope that only turns the gain's phase, to which the prior is blind."""
    own = range(data.first_row[channel], data.first_row[channel + 1])
    for k in range(beams.shape[1]):
        energy, turning = 1e-12, 0.0
        for r in own:
            energy += squared(beams[r, k])
            turning += (beams[r, k].conjugate() * beam_slopes[r, k]).imag
        for r in own:
            beam_slopes[r, k] -= complex(0, turning / energy) * beams[r, k]


@inner_loop
def _normal_equations(
    data: Measurements,
    channel: int,
    columns: tuple,
    members: np.ndarray,
    weight: float,
    products: np.ndarray,
    matched: np.ndarray,
) -> None:
    """Fill in `F^H F`, `F^H D` and `D^H D`, where D is F's slope, and `F^H y`, all weighted."""
    responses, slopes, beams, beam_slopes = columns
    own = range(data.first_row[channel], data.first_row[channel + 1])
    gram, cross, curvature = products[0], products[1], products[2]
    for i, k in enumerate(members):
        for r in own:
            matched[i] += weight * beams[r, k].conjugate() * inner(responses[k], data.rows[r])
        for j in range(i + 1):
            n = members[j]
            plain = weight * inner(responses[k], responses[n])
            once = weight * inner(responses[k], slopes[n])  # and minus this with sides swapped
            twice = weight * inner(slopes[k], slopes[n])
            both = right = left = neither = 0j
            for r in own:
                neither += beams[r, k].conjugate() * beams[r, n]
                right += beams[r, k].conjugate() * beam_slopes[r, n]
                left += beam_slopes[r, k].conjugate() * beams[r, n]
                both += beam_slopes[r, k].conjugate() * beam_slopes[r, n]
            gram[i, j] = neither * plain
            gram[j, i] = gram[i, j].conjugate()
            cross[i, j] = right * plain + neither * once
            cross[j, i] = (left * plain - neither * once).conjugate()
            curvature[i, j] = both * plain + (left - right) * once + neither * twice
            curvature[j, i] = curvature[i, j].conjugate()


@subroutine
def _position_information(
    cross: np.ndarray, curvature: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Return the Fisher matrix of the positions once the gains are integrated out."""
    information = np.empty((mean.size, mean.size))
    moved, absorbed = np.zeros_like(cross), np.zeros_like(cross)
    for i in range(mean.size):
        for j in range(mean.size):
            add_scaled(moved[i], covariance[i, j], cross[j])
    for i in range(mean.size):
        for j in range(mean.size):
            add_scaled(absorbed[i], cross[j, i].conjugate(), moved[j])
        for j in range(mean.size):
            left_over = curvature[i, j] - absorbed[i, j]
            information[i, j] = 2 * (mean[i].conjugate() * mean[j] * left_over).real
    return information


@inner_loop
def _channel_evidence(
    data: Measurements,
    priors: Priors,
    channel: int,
    noise: float,
    residual: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> float:
    power = priors.power[channel]
    evidence = -sample_count(data, channel) * np.log(noise)
    evidence -= channel_energy(data, residual, channel) / noise
    for i in range(mean.size):
        shape = gain_shape(squared(mean[i]) + abs(covariance[i, i]), priors, channel)
        evidence += np.log(2 * priors.share[channel] * shape / power) - 2 * squared(mean[i]) / power
    if data.noise_dof[channel] < np.inf:
        expected = data.noise[channel] / noise
        evidence += data.noise_dof[channel] * (np.log(expected) - expected)
    return evidence
