"""What Python needs to know of a finished search."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled, inner_loop
from jpotdce.inference.false_alarm import chance_of_peak
from jpotdce.inference.measurements import highest
from jpotdce.inference.narrowband.model.effect_prior import effect_chance
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.memory import CHANNEL, MEAN, ODDS, STD
from jpotdce.inference.narrowband.model.noise import gain_noise
from jpotdce.inference.narrowband.model.points import DOPPLER, FADING, count_set
from jpotdce.inference.narrowband.search.best_fit import best_fit
from jpotdce.inference.narrowband.search.context import Context
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.narrowband.search.matched_filter import scan_rows
from jpotdce.inference.narrowband.search.module_b import Beliefs
from jpotdce.inference.spectrum import FineGrid, grid_around

# A predicted scatterer's peak is sought within so many standard deviations...
_GATE_STDS = 2.0
# ...plus half a step of the grid.
_GRID_STEP_CELLS = 0.25


class SearchResult(NamedTuple):
    """A search's best fit, its noise, and how significant each channel's signal is."""

    scatterers: np.ndarray  # these four as in `NarrowbandFindings`, less the radar's curved waves
    edges: np.ndarray
    grid: np.ndarray
    probability: np.ndarray
    points: np.ndarray  # these three as in the fit
    active: np.ndarray
    gains: np.ndarray
    occupied: np.ndarray  # (cells,): the probability of a scatterer in each
    thermal: np.ndarray  # (C,): these two as in `Noise`
    error: np.ndarray
    background: np.ndarray  # (C,): the noise against which a gain is measured
    p_value: np.ndarray  # (C,): the chance that noise alone would make a channel's highest peak
    unexplained: float  # the power of the first channel's residual...
    error_share: float  # ...and the array's share of the noise in its loudest row


@compiled
def result_of(context: Handle[Context], best: Handle[JointFit], beliefs: Handle[Beliefs]) -> tuple:
    """Return the fields of a `SearchResult`, since a plain tuple reaches Python sooner."""
    (frame, directions, _), fit = context.value, best.value
    data, last = frame.data, beliefs.value
    channels, thermal = data.noise.size, np.zeros(len(data.rows))
    background, p_value = np.zeros(channels), np.zeros(channels)
    for c in range(channels):
        background[c] = gain_noise(data, fit.learnt, c)
        for r in range(data.first_row[c], data.first_row[c + 1]):
            thermal[r] = fit.learnt.thermal[c]
    chances = effect_chance(DOPPLER, 0, 0), effect_chance(FADING, 0, 0)
    snr = scan_rows(frame, directions, data.rows, thermal, chances).snr
    for c in range(channels):
        p_value[c] = _p_value(frame, directions.grid, c, snr[c], count_set(fit.active[c]))
    scatterers, edges, probability = best_fit(frame, fit, last)
    first, residual = slice(0, data.first_row[1]), fit.residual_power
    return (
        *(scatterers, edges, directions.grid.positions, probability),
        *(fit.points, fit.active, fit.messages.gains, last.support.occupied),
        *(fit.learnt.thermal, fit.learnt.error, background, p_value),
        residual.energy[first].sum() / residual.dof[first].sum(),
        1 - thermal[0] / highest(fit.learnt.rows[first]),
    )


@inner_loop
def _p_value(frame: Frame, grid: FineGrid, channel: int, snr: np.ndarray, found: int) -> float:
    """Return the probability that noise alone would give a channel's highest peak.

    Where scatterers are predicted, noise has few tries at a peak, so a lower one is significant.
    """
    data, gates, searched, peak = frame.data, 0, 0, 0.0
    for due in frame.remembered:
        if due[CHANNEL] == channel and due[ODDS] > 1:
            gates += 1
            for n in grid_around(grid, due[MEAN], _GATE_STDS * due[STD] + _GRID_STEP_CELLS / 2):
                searched, peak = searched + 1, max(peak, snr[n])
    anywhere = chance_of_peak(data, grid, channel, highest(snr), found, 1, 1.0)
    if not gates:
        return anywhere
    in_gates = chance_of_peak(data, grid, channel, peak, found, gates, searched / snr.size)
    return 2 * min(anywhere, in_gates)  # Bonferroni's bound on two tests
