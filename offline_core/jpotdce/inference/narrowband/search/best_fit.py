"""Findings from the search's best fit alone: quicker than sampling, and enough to design from."""

import math

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.compiled.simd import add_scaled
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.points import CURVATURE, POSITION, cell_of
from jpotdce.inference.narrowband.model.scatterer_prior import first_user
from jpotdce.inference.narrowband.model.wavefront import write_wavefront
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.narrowband.search.module_b import Beliefs
from jpotdce.inference.report import CENTRE, CHANCE, GAIN_IMAG, GAIN_REAL, SPREAD
from jpotdce.inference.spectrum import grid_around
from jpotdce.model.array import GATE_CELLS

# A point's probability is mapped out to so many standard deviations beyond its gate.
_MAPPED_STDS = 3


@subroutine
def best_fit(
    frame: Frame, fit: JointFit, last: Beliefs
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the findings' scatterers, edges and probability, less the radar's curved waves."""
    (channels, count), antennas = fit.active.shape, frame.data.live.size
    rows = np.zeros((channels, count, 5))
    edges = np.zeros((channels, 2, antennas), np.complex128)
    probability = np.zeros((channels, last.directions.grid.positions.size))
    response = np.zeros(antennas, np.complex128)
    for c in range(channels):
        _map_empty_cells(frame, fit, last, c, probability[c])
        _list_points(fit, last, c, rows[c], probability[c])
    for k in range(count):
        write_wavefront(fit.points[k], frame.aperture, response)
        for c in range(channels):
            if c >= first_user(frame) or fit.points[k, CURVATURE] == 0:
                add_scaled(edges[c, 0], fit.messages.gains[c, k], response)
                add_scaled(edges[c, 1], fit.messages.gains[c, k].conjugate(), response)
    return rows, edges, probability


@inner_loop
def _map_empty_cells(
    frame: Frame, fit: JointFit, last: Beliefs, c: int, probability: np.ndarray
) -> None:
    """Fill channel c's map with the probabilities of the cells that hold no fitted point."""
    cells, reach = last.support.probability[c], frame.data.reach
    for k in range(len(fit.points)):
        if fit.active[c, k]:
            cells[cell_of(fit.points[k, POSITION], reach, cells.size)] = 0
    for n, position in enumerate(last.directions.grid.positions):
        probability[n] = cells[cell_of(position, reach, cells.size)]


@inner_loop
def _list_points(
    fit: JointFit, last: Beliefs, c: int, rows: np.ndarray, probability: np.ndarray
) -> None:
    """Write a row for each point that channel c sees, and add its probability to the map."""
    grid = last.directions.grid
    for k in range(len(fit.points)):
        if fit.active[c, k]:
            row, gain = rows[k], fit.messages.gains[c, k]
            exists = 1 / (1 + 1 / last.odds[c, k])
            row[CENTRE], row[SPREAD] = fit.points[k, POSITION], fit.spread[k, POSITION]
            row[CHANCE] = exists * _within_gate(0.0, row[SPREAD])
            row[GAIN_REAL], row[GAIN_IMAG] = gain.real, gain.imag
            for n in grid_around(grid, row[CENTRE], GATE_CELLS + _MAPPED_STDS * row[SPREAD]):
                within = _within_gate(abs(grid.positions[n] - row[CENTRE]), row[SPREAD])
                probability[n] += (1 - probability[n]) * exists * within


@inner_loop
def _within_gate(distance: float, spread: float) -> float:
    """Return the chance that a scatterer lies within the gate of a place this far from its mean."""
    near, far = (GATE_CELLS - distance) / spread, (GATE_CELLS + distance) / spread
    return (math.erf(near / 2**0.5) + math.erf(far / 2**0.5)) / 2
