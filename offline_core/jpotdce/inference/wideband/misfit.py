"""Telling targets from what a strong echo's misfit leaves beside it.

Errors of the array change an echo over the antennas and leave its delay and rate alone. Likewise an
uneven band changes it over the subcarriers, and fading or phase noise over the pilots. So misfit
lies on three lines through the echo, and what is left on those lines measures it.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.cube import wrapped
from jpotdce.inference.wideband.fit import Fit
from jpotdce.inference.wideband.scatterers import ANGLE, DELAY, RATE, power

# No error is taken to put more than this share of an echo (-12 dB) into one false peak.
WORST_ERROR = 0.06
# How often a line of pure misfit may pass its highest peak for a target.
_FALSE_PER_LINE = 0.005
# The highest peak on such a line over its mean, when the mean is known.
_PEAK_OVER_MEAN = 10.0
# A smooth error leaves no raised line, only a few peaks within this many cells of the echo: a taper
# over the antennas, ripple over the band, or acceleration.
_SMOOTH_REACH = np.array([1.25, 3.5, 1.25])
# Two echoes agree along an axis if they differ there by less than this share, noise aside.
_AGREEMENT, _AGREEMENT_NOISE = 0.02, 6.0
# Offsets that differ by less than this many cells are the same ripple, seen twice.
_SAME_OFFSET = 0.3
# Ripple that differs between the chains may be this share of an echo, spread over the angles.
_CHAIN_RIPPLE = 0.006
# It may be more, if it shows as a swarm: this many peaks, each under this share of the echo.
_SWARM, _SWARM_SHARE = 4, 0.01
# Scatterers that are nearer than this, in cells over all axes, are one body.
_ONE_BODY = 0.35
_SIGMAS = 3.5


class Misfit(NamedTuple):
    false: np.ndarray  # (K,): whether each is no more than a stronger one's misfit
    body: np.ndarray  # (K,): the strongest scatterer of the body that each belongs to
    levels: np.ndarray  # (3, K): what is left along each axis through each; one if only noise
    array_error: float | None  # the mean square error of an element's response


class _Lines(NamedTuple):
    """Along each of the three axes."""

    likeness: np.ndarray  # (3, K, K): the squared correlation of two echoes
    overlap: np.ndarray  # (3, K, K): the same over the other two axes
    levels: np.ndarray  # (3, K): the mean power left on the line through each echo...
    dof: np.ndarray  # (3, K): ...and over how many samples
    lengths: np.ndarray  # (3, 1)


def judge_misfit(fit: Fit) -> Misfit:
    lines, places = _measure_lines(fit), fit.scatterers.places[:, :3]
    apart = np.abs(wrapped(places[:, None] - places, fit.cube.periods)).transpose(2, 0, 1)
    body, snr = _bodies(fit, apart)
    # The indices are [axis,] weaker, stronger.
    overshadowed = snr[:, None] < WORST_ERROR * snr
    agree = 1 - lines.likeness < _AGREEMENT + _AGREEMENT_NOISE / (fit.snr[:, None] + 1e-9)
    on_line = np.roll(agree, 1, axis=0) & np.roll(agree, 2, axis=0) & overshadowed

    false = fit.snr < _raised_line_peaks(lines, snr, on_line, overshadowed)
    for axis in (ANGLE, DELAY, RATE):
        false |= _smooth_errors(apart[axis], on_line[axis], _SMOOTH_REACH[axis])
    false |= _chain_ripple(fit, snr, agree[RATE] & (apart[DELAY] < _SMOOTH_REACH[DELAY]))
    # Under changing pilots, the array's errors also spread over the rates at an echo's delay.
    array_errors = _array_errors(lines, snr, false[:, None] & on_line[ANGLE])
    peaks = _PEAK_OVER_MEAN * array_errors / fit.cube.live_count
    false |= (agree[DELAY] & overshadowed & (fit.snr[:, None] < peaks)).any(axis=1)

    raised = lines.levels > 1 + _SIGMAS / np.sqrt(lines.dof)
    array_error = _pooled_error(lines, array_errors, np.where(false, 0, snr))
    return Misfit(false, body, np.where(raised, lines.levels, 1), array_error)


def _measure_lines(fit: Fit) -> _Lines:
    cube, parts = fit.cube, fit.parts
    vectors = [parts.over_antennas, parts.over_subcarriers, fit.white_over_pilots]
    array, band, pilots = (each.conj() / np.sqrt(power(each).sum(0) + 1e-200) for each in vectors)
    left_by_subcarrier = fit.background.whiten(cube, fit.residual @ array)
    remains = [
        np.einsum("pkm,pk->mk", fit.left_by_antenna, pilots),
        np.einsum("pfk,pk->fk", left_by_subcarrier, pilots),
        fit.left_by_pilot,
    ]
    likeness = np.array([power(each.conj().T @ each) for each in (array, band, pilots)])
    overlap = np.roll(likeness, 1, axis=0) * np.roll(likeness, 2, axis=0)
    lengths = np.array([[cube.live_count], [cube.subcarriers], [len(pilots)]])
    fitted = np.array([[1.5], [1.5], [len(cube.stages) + 0.5 * (cube.rate_cells > 1)]])
    dof = np.maximum(lengths - fitted * overlap.sum(axis=2), 0.25)
    levels = np.array([power(each).sum(axis=0) for each in remains]) / dof
    return _Lines(likeness, overlap, levels, dof, lengths)


def _raised_line_peaks(
    lines: _Lines, snr: np.ndarray, on_line: np.ndarray, overshadowed: np.ndarray
) -> np.ndarray:
    """Return how high the stronger echoes' misfit could reach at each scatterer.

    A level that is measured from few samples may be far too low, hence Student's tail.
    """
    student = lines.dof * ((3 * lines.lengths / _FALSE_PER_LINE) ** (1 / lines.dof) - 1)
    squarely = (student * np.maximum(lines.levels, 1))[:, None]
    in_passing = _PEAK_OVER_MEAN * np.maximum(lines.levels - 1, 0)[:, None]
    peaks = np.minimum(np.where(on_line, squarely, in_passing), WORST_ERROR * snr)
    return (peaks * lines.overlap * overshadowed).sum(axis=2).max(axis=0)


def _smooth_errors(apart: np.ndarray, on_line: np.ndarray, reach: float) -> np.ndarray:
    """Return which lie close to a far stronger echo, or at an offset that another one repeats."""
    weaker, stronger = np.nonzero(on_line)
    offsets = apart[weaker, stronger]
    repeated = (np.abs(offsets[:, None] - offsets) < _SAME_OFFSET) & (weaker[:, None] != weaker)
    false = np.zeros(len(apart), bool)
    false[weaker[(offsets < reach) | repeated.any(axis=1)]] = True
    return false


def _chain_ripple(fit: Fit, snr: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """Return which are the ripple of single chains. It lies `beside` an echo, at any angle."""
    lone = beside & (snr[:, None] < _CHAIN_RIPPLE / fit.cube.live_count * snr)
    swarming = beside & (snr[:, None] < _SWARM_SHARE * snr)
    return (lone | swarming & (swarming.sum(axis=0) >= _SWARM)).any(axis=1)


def _array_errors(lines: _Lines, snr: np.ndarray, fitted_errors: np.ndarray) -> np.ndarray:
    """Return the energy over the noise on each one's line over the antennas, fitted or left."""
    return lines.dof[ANGLE] * (lines.levels[ANGLE] - 1) + snr @ fitted_errors


def _pooled_error(lines: _Lines, errors: np.ndarray, weights: np.ndarray) -> float | None:
    """Return the errors' share of the echoes, each weighted by its strength, if it stands out."""
    excess = weights @ errors
    if excess <= 2 * _SIGMAS * np.sqrt(weights**2 @ lines.dof[ANGLE]):
        return None
    antennas = lines.lengths[ANGLE, 0]
    seen = max(antennas - 1.5, 0.5) / antennas  # the rest passes for a gain and an angle
    return float(excess / (weights @ (lines.overlap[ANGLE] @ weights)) / seen)


def _bodies(fit: Fit, apart: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each one's body, and its SNR less what the body's other members cancel."""
    cube, snr = fit.cube, power(fit.amplitudes).sum(axis=0)
    # Both stages together tell rates apart more finely than a cell, which is one stage's.
    scale = np.array([1.0, 1.0, min(max(np.ptp(cube.times), 1.0), 3.0)])
    close = np.linalg.norm(apart * scale[:, None, None], axis=0) < _ONE_BODY
    body = np.full(snr.size, -1)
    for k in np.argsort(-snr):
        if body[k] < 0:
            body[close[k] & (body < 0)] = k
    together = body[:, None] == body
    kept = np.sum(together @ fit.overlaps * together, axis=1) / (together @ fit.overlaps.diagonal())
    return body, snr * np.minimum(kept, 1)
