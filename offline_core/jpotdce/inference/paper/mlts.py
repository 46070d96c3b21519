"""The SD-MLTS baseline, reconstructed: the paper only cites it.

Each channel is searched alone. A matched filter's peak is tested against a CFAR threshold, refined
by maximum likelihood, and cancelled, until no peak passes.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from jpotdce.compiled.jit import compiled
from jpotdce.inference.false_alarm import chance_of_peak
from jpotdce.inference.measurements import Measurements
from jpotdce.inference.paper.columns import channel_columns, grams
from jpotdce.inference.paper.turbo_sbi import one_channel, side_by_side
from jpotdce.inference.priors import learn_noise
from jpotdce.inference.report import Findings, channel_edges
from jpotdce.inference.spectrum import fine_grid, matched_power
from jpotdce.model.array import GATE_CELLS

_MAX_SCATTERERS = 64
_WINDOW_CELLS = 0.3
_PASSES = 2


def infer(data: Measurements, false_alarm_rate: float) -> Findings:
    channels = [one_channel(data, c) for c in range(data.noise.size)]
    return side_by_side([_search(channel, false_alarm_rate) for channel in channels])


@compiled
def _highest_peak(data: Measurements, residual: np.ndarray, found: int) -> tuple:
    """Return the grid, the peak's place on it, and the chance that noise alone made it."""
    grid = fine_grid(data)
    power = matched_power(data, grid, residual)[0]
    peak, left = power.argmax(), np.sum(np.abs(residual) ** 2)
    dof = max(len(residual) * data.live.sum() - 1.5 * (found + 1), 0.5)
    snr = power[peak] / learn_noise(data, 0, left - power[peak], dof)
    return grid.positions, peak, chance_of_peak(data, grid, 0, snr, found + 1)


def _search(data: Measurements, false_alarm_rate: float) -> Findings:
    positions, chances = np.zeros(0), []
    gains, residual = np.zeros(0, complex), data.rows
    while True:
        grid, peak, chance = _highest_peak(data, residual, positions.size)
        if chance >= false_alarm_rate or positions.size >= min(
            data.live.sum() // 2, _MAX_SCATTERERS
        ):
            break
        positions = np.append(positions, _refined(data, residual, grid[peak]))
        chances.append(chance)
        gains, residual = _cancelled(data, positions)
    for k in list(range(positions.size)) * _PASSES:
        own = channel_columns(data._replace(rows=residual), positions[k : k + 1])[0]
        positions[k] = _refined(data, own.residual(-gains[k : k + 1]), positions[k])
        gains, residual = _cancelled(data, positions)

    dof = max(len(residual) * data.live.sum() - 1.5 * positions.size, 0.5)
    noise = learn_noise(data, 0, float(np.linalg.norm(residual) ** 2), dof)
    information = channel_columns(data, positions)[0].position_information(gains, noise)
    probability = 1 - np.array(chances)
    rows = np.stack(
        [positions, (information + 12) ** -0.5, probability, gains.real, gains.imag], -1
    )
    near = np.abs(grid[:, None] - positions) <= GATE_CELLS
    edges = channel_edges(positions, gains[None], data.live.size)
    mapped = np.max(near * probability, axis=1, initial=0)
    return Findings(rows[None], edges, grid, mapped[None], np.array([noise]), positions)


def _refined(data: Measurements, rows: np.ndarray, position: float) -> float:
    def unexplained(at: float) -> float:
        column = channel_columns(data, np.array([at]))[0]
        return -(abs(column.matched(rows)[0]) ** 2) / (column.energies()[0] + 1e-12)

    window = np.clip([position - _WINDOW_CELLS, position + _WINDOW_CELLS], -data.reach, data.reach)
    return float(minimize_scalar(unexplained, bounds=window, options={"xatol": 1e-4}).x)


def _cancelled(data: Measurements, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns = channel_columns(data, positions)
    gram = grams(data, positions, columns)[0] + 1e-6 * np.eye(positions.size)
    gains = np.linalg.solve(gram, columns[0].matched(data.rows))
    return gains, columns[0].residual(gains)
