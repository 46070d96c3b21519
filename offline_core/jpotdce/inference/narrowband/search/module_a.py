"""Module A for one channel: its gains, and the likelihood's slope and curvature in the unknowns.

Row r holds `sum((gain[k] * beam[k, r] + fade[k, r]) * response[k])`. The fades are Gaussian and new
in each row, so they are integrated out row by row, which leaves a problem in the gains alone.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.compiled.simd import add_scaled, inner
from jpotdce.inference.lmmse import lmmse
from jpotdce.inference.measurements import squared
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.points import DOPPLER, FADING, TX_ERROR
from jpotdce.inference.narrowband.search.columns import Columns


class Rows(NamedTuple):
    """A channel's normal equations, row by row, over its K points and then their U unknowns."""

    picked: np.ndarray  # (K + U,): which of the `Columns`
    owner: np.ndarray  # (K + U,): which of the K
    fading: np.ndarray  # (K,): variance of the fades
    beams: np.ndarray  # (rows, K + U)
    gram: np.ndarray  # (rows, K + U, K + U): weighed by the inverse of noise and fades together
    matched: np.ndarray  # (rows, K + U): weighed likewise; at last, of what the gains leave


class ChannelFit(NamedTuple):
    """The posterior of one channel's gains, and its likelihood's slope in the U unknowns."""

    rows: Rows
    gains: np.ndarray  # (K,)
    covariance: np.ndarray  # (K, K)
    amplitudes: np.ndarray  # (rows, K): gain times beam, plus fade
    gradient: np.ndarray  # (U,): the log-likelihood's gradient
    information: np.ndarray  # (U, U): Fisher's, with the gains and fades integrated out
    log_volume: float  # the gains' and the fades' part of the evidence


@subroutine
def fit_channel(
    frame: Frame,
    channel: int,
    points: np.ndarray,
    seen: np.ndarray,
    columns: Columns,
    noise: np.ndarray,
    power: float,
) -> ChannelFit:
    """Return the gains' posterior, and the likelihood's gradient and Fisher information.

        covariance = (F^H W F + I / power)^-1,    gains = covariance F^H W y
        gradient = 2 Re J^H W (y - F gains)
        information = 2 Re J^H (W - W F covariance F^H W) J

    F has a column for each point that the channel has `seen`, J is the slope of F gains by each
    unknown, and W is the inverse covariance of the fades and the `noise`, which is by row.
    """
    rows = _picked_rows(frame, channel, points, seen, columns)
    count, unknowns = rows.fading.size, rows.picked.size - rows.fading.size
    _correlate(frame, channel, columns, noise, rows)
    log_volume = _integrate_fades(rows)

    gram, matched = np.zeros((count, count), np.complex128), np.zeros(count, np.complex128)
    _sum_rows(rows, gram, matched)
    unbiased = np.zeros(count, np.complex128)
    gains, covariance, gain_volume = lmmse(gram, matched, unbiased, np.full(count, power))
    amplitudes = np.zeros((len(rows.beams), count), np.complex128)
    log_volume += gain_volume - _settle_fades(rows, gains, amplitudes)

    fit = ChannelFit(
        rows,
        gains,
        covariance,
        amplitudes,
        np.zeros(unknowns),
        np.zeros((unknowns, unknowns)),
        log_volume,
    )
    cross = np.zeros((unknowns, count), np.complex128)
    _linearise(fit, cross, np.zeros(rows.picked.size, np.complex128))
    _discount_gains(fit, cross, unbiased)
    return fit


@subroutine
def _picked_rows(
    frame: Frame, channel: int, points: np.ndarray, seen: np.ndarray, columns: Columns
) -> Rows:
    """Return empty normal equations, over the columns that this channel sees."""
    radar = channel == 0 and frame.last_row.size > 0
    picked, place = np.zeros(columns.owner.size, np.int64), np.zeros(len(points), np.int64)
    count = size = 0
    for n in range(columns.owner.size):
        if seen[columns.owner[n]] and (radar or columns.column[n] != DOPPLER):
            if n < len(points):
                place[n], count = size, count + 1
            picked[size], size = n, size + 1
    height = frame.data.first_row[channel + 1] - frame.data.first_row[channel]
    rows = Rows(
        picked[:size],
        np.zeros(size, np.int64),
        np.zeros(count),
        np.zeros((height, size), np.complex128),
        np.empty((height, size, size), np.complex128),
        np.zeros((height, size), np.complex128),
    )
    for i in range(size):
        rows.owner[i] = place[columns.owner[picked[i]]]
        for r in range(height):  # a user's beam is one, wherever the point lies
            rows.beams[r, i] = columns.beams[picked[i], r] if radar else (i < count) + 0j
        if radar and i < count:
            rows.fading[i] = points[picked[i], FADING] + points[picked[i], TX_ERROR]
    return rows


@inner_loop
def _correlate(frame: Frame, channel: int, columns: Columns, noise: np.ndarray, rows: Rows) -> None:
    """Fill in each row's Gram matrix and matched filter, over its noise."""
    first = frame.data.first_row[channel]
    for i in range(rows.picked.size):
        vector = columns.vectors[rows.picked[i]]
        for r in range(len(rows.gram)):
            rows.matched[r, i] = inner(vector, frame.data.rows[first + r]) * (1 / noise[first + r])
        for j in range(i + 1):
            product = inner(vector, columns.vectors[rows.picked[j]])
            for r in range(len(rows.gram)):
                rows.gram[r, i, j] = product * (1 / noise[first + r])
                rows.gram[r, j, i] = rows.gram[r, i, j].conjugate()


@inner_loop
def _integrate_fades(rows: Rows) -> float:
    """Fold in one fade at a time by Woodbury's identity, and return the log of the volume lost.

    W <- W - v W a a^H W / (1 + v a^H W a), for a fade of variance v on the response a.
    """
    log_volume = 0.0
    for k in range(rows.fading.size):
        for r in range(len(rows.gram) if rows.fading[k] > 0 else 0):
            gram, matched = rows.gram[r], rows.matched[r]
            kept = 1 / (1 + rows.fading[k] * abs(gram[k, k].real))
            for i in range(len(gram)):
                if i != k:
                    factor = -gram[i, k] * (rows.fading[k] * kept)
                    add_scaled(gram[i], factor, gram[k])
                    matched[i] += factor * matched[k]
            for i in range(len(gram)):
                gram[k, i] *= kept
                gram[i, k] = gram[k, i].conjugate()
            matched[k] *= kept
            log_volume += np.log(kept)
    return log_volume


@inner_loop
def _sum_rows(rows: Rows, gram: np.ndarray, matched: np.ndarray) -> None:
    """Add up the rows, each through its beams, into `F^H W F` and `F^H W y`."""
    for r in range(len(rows.gram)):
        for i in range(matched.size):
            beam = rows.beams[r, i].conjugate()
            matched[i] += beam * rows.matched[r, i]
            for j in range(matched.size):
                gram[i, j] += beam * rows.beams[r, j] * rows.gram[r, i, j]


@inner_loop
def _settle_fades(rows: Rows, gains: np.ndarray, amplitudes: np.ndarray) -> float:
    """Take the gains out of `rows.matched`, fill in `amplitudes`, and return the fades' cost."""
    cost = 0.0
    for r in range(len(rows.gram)):
        for k in range(gains.size):
            amplitudes[r, k] = gains[k] * rows.beams[r, k]
            for i in range(rows.picked.size):
                rows.matched[r, i] -= rows.gram[r, i, k] * amplitudes[r, k]
        for k in range(gains.size):
            amplitudes[r, k] += rows.fading[k] * rows.matched[r, k]
            cost += rows.fading[k] * squared(rows.matched[r, k])
    return cost


@inner_loop
def _linearise(fit: ChannelFit, cross: np.ndarray, weighed: np.ndarray) -> None:
    """Fill in `J^H r`, `J^H J` and `J^H F`. An unknown moves both the response and the beam."""
    rows, count = fit.rows, fit.gains.size
    for r in range(len(rows.gram)):
        for u in range(fit.gradient.size):
            slope, k = count + u, rows.owner[count + u]
            moved = fit.amplitudes[r, k].conjugate()
            by_beam = (fit.gains[k] * rows.beams[r, slope]).conjugate()
            fit.gradient[u] += (
                2 * (moved * rows.matched[r, slope] + by_beam * rows.matched[r, k]).real
            )
            for i in range(weighed.size):
                weighed[i] = moved * rows.gram[r, slope, i] + by_beam * rows.gram[r, k, i]
            for j in range(count):
                cross[u, j] += weighed[j] * rows.beams[r, j]
            for v in range(u + 1):
                j = rows.owner[count + v]
                product = weighed[count + v] * fit.amplitudes[r, j]
                product += weighed[j] * fit.gains[j] * rows.beams[r, count + v]
                fit.information[u, v] += 2 * product.real


@inner_loop
def _discount_gains(fit: ChannelFit, cross: np.ndarray, scratch: np.ndarray) -> None:
    """Take from the information what a change of the gains could mimic."""
    for u in range(len(cross)):
        for j in range(scratch.size):
            scratch[j] = 0
        for j in range(scratch.size):
            add_scaled(scratch, cross[u, j], fit.covariance[j])
        for v in range(u + 1):
            fit.information[u, v] -= 2 * inner(cross[v], scratch).real
            fit.information[v, u] = fit.information[u, v]
