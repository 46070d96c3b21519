"""The SD-MLTS baseline, reconstructed: the paper only cites it.

Each channel is searched alone. A matched filter's peak is tested against a CFAR threshold, refined
by maximum likelihood, and cancelled, until no peak passes. Neighbours bias one another's peaks, so
all are refined again each time: what a biased one leaves behind would pass the threshold too.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import compiled
from jpotdce.inference.false_alarm import chance_of_peak
from jpotdce.inference.groups import channels_of, side_by_side
from jpotdce.inference.measurements import DOF_PER_SCATTERER, Measurements
from jpotdce.inference.paper.columns import MeasurementMatrix, squared
from jpotdce.inference.paper.turbo_sbi import CELL_INFORMATION
from jpotdce.inference.priors import learn_noise
from jpotdce.inference.report import NarrowbandFindings, channel_edges
from jpotdce.inference.spectrum import fine_grid, matched_power
from jpotdce.model.array import GATE_CELLS

# Bounds the time of a search, which refines all of them at each step.
_MAX_SCATTERERS = 64
# A Gauss-Newton step goes no further than its linearisation holds.
_LONGEST_STEP_CELLS = 0.3
# Bounds the time of a refinement that does not settle.
_MAX_STEPS = 12
# Refinement stops when a step would explain less than this many noise powers.
_SETTLED_SNR = 0.02
# A scatterer is taken back if noise would more likely than this give what it alone explains.
_WITHDRAWN_PROBABILITY = 0.9
# Under this SNR a biased peak leaves too little behind to pass, and joint refinement waits for the
# end: before it, it would spread the few peaks found over the echoes of those not yet found.
_STRONG_SNR = 100.0
# Keeps the Gram matrix invertible where two peaks coincide.
_RIDGE = 1e-6


class AngleFit(NamedTuple):
    """The least-squares gains at some angles, and the residual with its energy."""

    columns: MeasurementMatrix
    gains: np.ndarray
    variances: np.ndarray  # of the gains, over the noise power
    residual: np.ndarray
    misfit: float


def infer(data: Measurements, false_alarm_rate: float) -> NarrowbandFindings:
    """Search each channel alone, and return all of their findings."""
    channels = [channels_of(data, range(c, c + 1)) for c in range(data.noise.size)]
    return side_by_side([_search(channel, false_alarm_rate) for channel in channels])


@compiled
def _highest_peak(data: Measurements, residual: np.ndarray, found: int) -> tuple:
    """Return the grid, the peak's place on it, and its SNR."""
    grid = fine_grid(data)
    power = matched_power(data, grid, residual)[0]
    peak, left = power.argmax(), np.sum(np.abs(residual) ** 2)
    dof = max(len(residual) * data.live.sum() - DOF_PER_SCATTERER * (found + 1), 0.5)
    return grid.positions, peak, power[peak] / learn_noise(data, 0, left - power[peak], dof)


@compiled
def _chances(data: Measurements, snrs: np.ndarray, found: int) -> np.ndarray:
    """Return the chance that noise alone makes a peak as high as each."""
    grid, chances = fine_grid(data), np.empty(snrs.size)
    for k in range(snrs.size):
        chances[k] = chance_of_peak(data, grid, 0, snrs[k], found)
    return chances


def _search(data: Measurements, false_alarm_rate: float) -> NarrowbandFindings:
    """Add one channel's peaks while they pass the CFAR test, and then drop the redundant ones."""
    most = min(data.live.sum() // 2, _MAX_SCATTERERS)
    fit = _fitted(MeasurementMatrix(data, np.zeros(0)))
    while True:
        grid, peak, snr = _highest_peak(data, fit.residual, fit.gains.size)
        count = fit.gains.size + 1
        if _chances(data, np.array([snr]), count)[0] >= false_alarm_rate or count > most:
            break
        alone = _refined(
            _fitted(MeasurementMatrix(data._replace(rows=fit.residual), grid[peak : peak + 1]))
        )
        fit = _fitted(
            MeasurementMatrix(data, np.append(fit.columns.positions, alone.columns.positions))
        )
        if np.max(squared(fit.gains) / fit.variances) > _STRONG_SNR * _noise(data, fit):
            fit = _refined(fit)

    fit = _refined(fit)
    while True:  # a peak that was only its neighbours' sum has nothing left to explain by now
        noise, positions = _noise(data, fit), fit.columns.positions
        chances = _chances(data, squared(fit.gains) / fit.variances / noise, positions.size)
        if np.all(chances < _WITHDRAWN_PROBABILITY):
            break
        fit = _refined(_fitted(MeasurementMatrix(data, np.delete(positions, chances.argmax()))))

    gains, probability = fit.gains, 1 - chances
    information = fit.columns.position_information(gains[None], np.array([noise]))
    spread = 1 / np.sqrt(information + CELL_INFORMATION)
    rows = np.stack([positions, spread, probability, gains.real, gains.imag], -1)
    near = np.abs(grid[:, None] - positions) <= GATE_CELLS
    edges = channel_edges(positions, gains[None], data.live.size)
    mapped = np.max(near * probability, axis=1, initial=0)
    return NarrowbandFindings(rows[None], edges, grid, mapped[None], np.array([noise]))


def _noise(data: Measurements, fit: AngleFit) -> float:
    """Return the noise power: as stated, or as the fit's residual shows it."""
    dof = max(len(data.rows) * data.live.sum() - DOF_PER_SCATTERER * fit.gains.size, 0.5)
    return learn_noise(data, 0, fit.misfit, dof)


def _fitted(columns: MeasurementMatrix) -> AngleFit:
    """Return the gains by least squares."""
    inverse = np.linalg.inv(columns.grams()[0] + _RIDGE * np.eye(columns.positions.size))
    gains = inverse @ columns.matched(columns.data.rows)[0]
    residual = columns.residual(gains[None])
    return AngleFit(columns, gains, inverse.diagonal().real, residual, columns.energy(residual)[0])


def _refined(fit: AngleFit) -> AngleFit:
    """Climb to the likelihood's peak over all positions together, by Gauss-Newton."""
    data, length = fit.columns.data, 1.0
    for _ in range(_MAX_STEPS if fit.gains.size else 0):
        plain, slopes = fit.columns.dense()
        slopes = slopes * fit.gains
        slopes -= plain @ np.linalg.lstsq(plain, slopes, rcond=None)[0]
        noise = _noise(data, fit)
        curvature = (slopes.conj().T @ slopes).real + noise * np.eye(fit.gains.size)
        gradient = (fit.residual.ravel() @ slopes.conj()).real
        step = length * np.linalg.solve(curvature, gradient)
        if step @ gradient < _SETTLED_SNR * noise:
            break
        moved = fit.columns.positions + step.clip(-_LONGEST_STEP_CELLS, _LONGEST_STEP_CELLS)
        trial = _fitted(MeasurementMatrix(data, moved.clip(-data.reach, data.reach)))
        fit, length = (trial, 1.0) if trial.misfit < fit.misfit else (fit, length / 3)
    return fit
