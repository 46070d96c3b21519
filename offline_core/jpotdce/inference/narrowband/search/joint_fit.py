"""Module A over all channels for a set of points: their messages, Newton step and evidence."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.inference.lmmse import extrinsic, invert
from jpotdce.inference.measurements import squared
from jpotdce.inference.narrowband.model.effect_prior import effect_density
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.memory import recall
from jpotdce.inference.narrowband.model.noise import Noise, ResidualPower, estimate_noise
from jpotdce.inference.narrowband.model.points import FITTED, POSITION
from jpotdce.inference.narrowband.model.scatterer_prior import gain_log_prior, points_log_prior
from jpotdce.inference.narrowband.search.columns import Columns, columns_of
from jpotdce.inference.narrowband.search.module_a import ChannelFit, fit_channel
from jpotdce.inference.priors import Priors

# The precision of a position that is only known to lie in its cell.
CELL_PRECISION = 4.0
# A row keeps this many degrees of freedom however much is fitted, so its noise stays finite.
_LEAST_DOF = 0.5
_ROUNDING_SHARE = 1e-13  # keeps two points at one place from making the Hessian singular


class Messages(NamedTuple):
    """What the channels say of each point. All but the last two are (C, K)."""

    gains: np.ndarray  # posterior means
    power: np.ndarray  # |mean|^2 of module A's extrinsic message...
    variance: np.ndarray  # ...and its variance
    row_amplitudes: (
        np.ndarray
    )  # (K, P): the extrinsic message on its amplitude in each radar row...
    row_variance: np.ndarray  # (K, P): ...and its variance


class JointFit(NamedTuple):
    """K points, the channels that see each, and what follows from them."""

    points: np.ndarray  # (K, COLUMNS): by rising position
    active: np.ndarray  # (C, K)
    noise: Noise  # as assumed
    learnt: Noise  # as the residual has it
    messages: Messages
    amplitudes: np.ndarray  # (K, R)
    residual: np.ndarray  # (R, M)
    residual_power: ResidualPower
    step: np.ndarray  # (K, FITTED): the Gauss-Newton step
    spread: np.ndarray  # (K, FITTED): standard deviations
    decrement: float  # Newton's: the log-likelihood that the step should gain
    evidence: float  # log posterior of these points, by Laplace's method


@subroutine
def evaluate(
    frame: Frame, priors: Priors, points: np.ndarray, active: np.ndarray, noise: Noise
) -> JointFit:
    """Fit every channel, and return the points' evidence by Laplace's method.

        evidence = log p(y | gains, points) + log p(gains) + log p(points)
                   + log det covariance + log det(2 pi hessian^-1) / 2

    MacKay, "Bayesian interpolation", 1992. The noise is integrated out as well.
    """
    data, columns = frame.data, columns_of(frame, points)
    fit = blank_fit(frame, points, active, noise)
    unknowns = columns.owner.size - len(points)
    gradient, hessian = np.zeros(unknowns), np.zeros((unknowns, unknowns))
    evidence = points_log_prior(frame, priors, points, active)
    for c in range(len(active)):
        own = fit_channel(frame, c, points, active[c], columns, noise.rows, priors.power[c])
        _subtract(frame, c, columns, own, fit)
        _messages_on_members(frame, c, priors.power[c], own, fit)
        _messages_on_others(frame, c, columns, fit)
        _add_gradients(own, len(points), gradient, hessian)
        evidence += own.log_volume
        for i in range(own.gains.size):
            steady = squared(own.gains[i])
            spread = abs(own.covariance[i, i]) + len(own.amplitudes) * own.rows.fading[i]
            evidence += gain_log_prior(steady, steady + spread, priors, c)

    # The volumes above hold a factor of the assumed noise for each degree of freedom used.
    evidence += estimate_noise(data, fit.residual_power, fit.learnt)
    for r in range(len(data.rows)):
        evidence -= (data.live.sum() - fit.residual_power.dof[r]) * np.log(noise.rows[r])
    decrement, log_volume = _newton_step(frame, columns, fit, gradient, hessian)
    return JointFit(*fit[:-2], decrement, evidence + log_volume)


@subroutine
def blank_fit(frame: Frame, points: np.ndarray, active: np.ndarray, noise: Noise) -> JointFit:
    """Return a fit of these points that is yet to be filled in, with all the data as residual."""
    (channels, count), rows, pilots = active.shape, len(frame.data.rows), frame.last_row.size
    messages = Messages(
        np.zeros((channels, count), np.complex128),
        np.zeros((channels, count)),
        np.zeros((channels, count)),
        np.zeros((count, pilots), np.complex128),
        np.zeros((count, pilots)),
    )
    return JointFit(
        points,
        active,
        noise,
        Noise(np.zeros(rows), np.zeros(channels), np.zeros(channels)),
        messages,
        np.zeros((count, rows), np.complex128),
        frame.data.rows.copy(),
        ResidualPower(np.zeros(rows), np.zeros(rows), np.zeros(rows)),
        np.zeros((count, FITTED)),
        np.zeros((count, FITTED)),
        0.0,
        0.0,
    )


@inner_loop
def _subtract(frame: Frame, channel: int, columns: Columns, own: ChannelFit, fit: JointFit) -> None:
    """Take a channel's points out of the residual, and measure what is left."""
    first, live, rows = frame.data.first_row[channel], frame.data.live.sum(), own.rows
    residual_power, height = fit.residual_power, len(own.amplitudes)
    for r in range(height):
        residual, received = fit.residual[first + r], frame.data.rows[first + r]
        for i in range(own.gains.size):
            fit.amplitudes[rows.picked[i], first + r] = own.amplitudes[r, i]
            add_scaled(residual, -own.amplitudes[r, i], columns.vectors[rows.picked[i]])
        residual_power.energy[first + r] = inner(residual, residual).real
        # As the residual is all but orthogonal to the fit.
        signal = inner(received, received).real - residual_power.energy[first + r]
        residual_power.signal[first + r], residual_power.dof[first + r] = (
            max(signal, 0.0) / live,
            live,
        )
    for n in range(rows.picked.size):
        _spend_freedom(own, n, residual_power.dof[first : first + height])
    for r in range(first, first + height):
        residual_power.dof[r] = max(residual_power.dof[r], _LEAST_DOF)


@inner_loop
def _spend_freedom(own: ChannelFit, n: int, dof: np.ndarray) -> None:
    """Take the degrees of freedom that column n uses from the rows that measure it.

    A gain takes one, and a real unknown half of one.
    """
    rows, k, total = own.rows, own.rows.owner[n], 1e-300
    for r in range(dof.size):
        total += _leverage(own, n, r)
    for r in range(dof.size):
        if n == k:
            faded = min(rows.fading[k] * rows.gram[r, k, k].real, 1.0)
            dof[r] -= faded + (1 - faded) * _leverage(own, n, r) / total
        else:
            dof[r] -= 0.5 * _leverage(own, n, r) / total


@inner_loop
def _leverage(own: ChannelFit, n: int, r: int) -> float:
    """Return how much row r says about column n, up to a factor that all rows share."""
    k = own.rows.owner[n]
    amplitude = own.rows.beams[r, k] if n == k else own.amplitudes[r, k]
    return squared(amplitude) * abs(own.rows.gram[r, n, n].real)


@inner_loop
def _messages_on_members(
    frame: Frame, channel: int, power: float, own: ChannelFit, fit: JointFit
) -> None:
    """Fill in module A's extrinsic messages on the points that this channel sees."""
    rows, messages = own.rows, fit.messages
    for i in range(own.gains.size):
        k = rows.picked[i]
        mean, variance = extrinsic(own.gains[i], own.covariance[i, i].real, 0j, power)
        for r in range(frame.last_row.size if channel == 0 else 0):
            both = 1 / max(rows.gram[r, i, i].real, 1e-300)
            messages.row_amplitudes[k, r] = (
                own.gains[i] * rows.beams[r, i] + rows.matched[r, i] * both
            )
            messages.row_variance[k, r] = max(both - rows.fading[i], fit.noise.rows[r])
        messages.gains[channel, k] = own.gains[i]
        messages.power[channel, k], messages.variance[channel, k] = squared(mean), variance


@inner_loop
def _messages_on_others(frame: Frame, channel: int, columns: Columns, fit: JointFit) -> None:
    """Fill in the messages on the points that it does not see, by matching the residual."""
    data, messages = frame.data, fit.messages
    radar, live_share = channel == 0 and frame.last_row.size > 0, data.live.sum() / data.live.size
    for k in range(len(fit.points)):
        if fit.active[channel, k]:
            continue
        precision, match = 1e-12, 0j
        for r in range(data.first_row[channel], data.first_row[channel + 1]):
            measured = inner(columns.vectors[k], fit.residual[r]) * (1 / live_share)
            beam, weight = columns.beams[k, r] if radar else 1 + 0j, live_share / fit.noise.rows[r]
            precision += squared(beam) * weight
            match += beam.conjugate() * measured * weight
            if radar:
                messages.row_amplitudes[k, r], messages.row_variance[k, r] = measured, 1 / weight
        messages.power[channel, k] = squared(match) / precision**2
        messages.variance[channel, k] = 1 / precision


@inner_loop
def _add_gradients(own: ChannelFit, points: int, gradient: np.ndarray, hessian: np.ndarray) -> None:
    """Add one channel's gradient and information to those of all channels."""
    slopes = own.rows.picked[own.gains.size :]
    for u in range(slopes.size):
        gradient[slopes[u] - points] += own.gradient[u]
        for v in range(slopes.size):
            hessian[slopes[u] - points, slopes[v] - points] += own.information[u, v]


@inner_loop
def _newton_step(
    frame: Frame, columns: Columns, fit: JointFit, gradient: np.ndarray, hessian: np.ndarray
) -> tuple[float, float]:
    """Fill in step = H^-1 g and the spreads; return g^T step / 2, and the posterior's volume."""
    count, log_volume = len(fit.points), 0.5 * gradient.size * np.log(2 * np.pi)
    for u in range(gradient.size):
        k, column, precision = columns.owner[count + u], columns.column[count + u], CELL_PRECISION
        if column == POSITION:
            _, recalled, slope = recall(frame.remembered, fit.points, k, fit.points[k, POSITION])
            precision, gradient[u] = precision + recalled, gradient[u] + slope
        else:
            density = effect_density(column, fit.points[k, column], frame.aperture)
            precision, log_volume = 2 * np.pi * density**2, log_volume + np.log(density)
        hessian[u, u] += precision + _ROUNDING_SHARE * abs(hessian[u, u])
    log_volume -= 0.5 * invert(hessian)
    covariance, decrement = hessian, 0.0
    for u in range(gradient.size):
        k, column = columns.owner[count + u], columns.column[count + u]
        for v in range(gradient.size):
            fit.step[k, column] += covariance[u, v] * gradient[v]
        fit.spread[k, column] = np.sqrt(abs(covariance[u, u]))
        decrement += 0.5 * fit.step[k, column] * gradient[u]
    return decrement, log_volume
