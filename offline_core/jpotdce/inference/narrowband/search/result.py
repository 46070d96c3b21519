"""What Python needs to know of a finished search."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled, inner_loop
from jpotdce.inference.false_alarm import chance_of_peak
from jpotdce.inference.measurements import highest
from jpotdce.inference.narrowband.model.effect_prior import effect_chance
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.points import DOPPLER, FADING, count_set
from jpotdce.inference.narrowband.search.best_fit import best_fit
from jpotdce.inference.narrowband.search.context import Context
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.narrowband.search.matched_filter import scan_rows
from jpotdce.inference.narrowband.search.module_b import Beliefs


class SearchResult(NamedTuple):
    scatterers: np.ndarray  # these four as in `Findings`, less the radar's curved waves
    edges: np.ndarray
    grid: np.ndarray
    probability: np.ndarray
    points: np.ndarray  # these three as in the fit
    active: np.ndarray
    gains: np.ndarray
    occupied: np.ndarray  # (cells,): the probability of a scatterer in each
    thermal: np.ndarray  # (C,): these two as in `Noise`
    error: np.ndarray
    error_share: np.ndarray  # (C,): of the noise in a channel's loudest row
    p_value: np.ndarray  # (C,): the chance that noise alone would make a channel's highest peak
    unexplained: float  # the power of the first channel's residual


@compiled
def result_of(context: Handle[Context], best: Handle[JointFit], beliefs: Handle[Beliefs]) -> tuple:
    """Return the fields of an `SearchResult`, since a plain tuple reaches Python sooner."""
    (frame, directions, _), fit = context.value, best.value
    data, last = frame.data, beliefs.value
    thermal, error_share = np.zeros(len(data.rows)), np.zeros(data.noise.size)
    _part_noise(frame, fit, thermal, error_share)
    chances = effect_chance(DOPPLER, 0, 0), effect_chance(FADING, 0, 0)
    snr, p_value = (
        scan_rows(frame, directions, data.rows, thermal, chances).snr,
        np.zeros(len(fit.active)),
    )
    for c in range(p_value.size):
        p_value[c] = chance_of_peak(
            data, directions.grid, c, highest(snr[c]), count_set(fit.active[c])
        )
    scatterers, edges, probability = best_fit(frame, fit, last)
    first = slice(0, data.first_row[1])
    return (
        *(scatterers, edges, directions.grid.positions, probability),
        *(fit.points, fit.active, fit.messages.gains, last.support.occupied),
        *(fit.learnt.thermal, fit.learnt.error, error_share, p_value),
        fit.residual_power.energy[first].sum() / fit.residual_power.dof[first].sum(),
    )


@inner_loop
def _part_noise(frame: Frame, fit: JointFit, thermal: np.ndarray, error_share: np.ndarray) -> None:
    for c in range(error_share.size):
        for r in range(frame.data.first_row[c], frame.data.first_row[c + 1]):
            thermal[r], bent = (
                fit.learnt.thermal[c],
                fit.learnt.error[c] * fit.residual_power.signal[r],
            )
            error_share[c] = max(error_share[c], bent / (bent + thermal[r]))
