"""What a tracker is told: the best fit's points as this frame's likelihood alone has them."""

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled
from jpotdce.inference.narrowband.model.memory import recall
from jpotdce.inference.narrowband.model.points import FADING, POSITION, snr_of
from jpotdce.inference.narrowband.search.context import Context
from jpotdce.inference.narrowband.search.joint_fit import CELL_PRECISION, JointFit
from jpotdce.inference.narrowband.search.module_b import Beliefs
from jpotdce.inference.report import CENTRE, CHANCE, GAIN_IMAG, GAIN_REAL, SPREAD


@compiled
def candidates_of(
    context: Handle[Context], best: Handle[JointFit], beliefs: Handle[Beliefs]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the table of scatterers, and their (C, K) SNRs, with the prior divided out.

    A posterior of precision J at x, under a prior of precision J0 and log slope g there, leaves a
    likelihood of precision J - J0 that peaks at x - g / (J - J0). The chance and the SNR are those
    of module B and of module A's extrinsic message, which know of no earlier frame.
    """
    frame, fit = context.value.frame, best.value
    (channels, count), pilots = fit.active.shape, frame.last_row.size
    rows, snr = np.zeros((channels, count, 5)), np.zeros((channels, count))
    for k in range(count):
        _, prior_precision, slope = recall(frame.remembered, fit.points, k, fit.points[k, POSITION])
        precision = max(fit.spread[k, POSITION] ** -2 - prior_precision, CELL_PRECISION)
        peak = fit.points[k, POSITION] + fit.step[k, POSITION] - slope / precision
        for c in range(channels):
            if fit.active[c, k]:
                rows[c, k, CENTRE], rows[c, k, SPREAD] = peak, precision**-0.5
                rows[c, k, CHANCE] = 1 / (1 + 1 / beliefs.value.blind_odds[c, k])
                gain = fit.messages.gains[c, k]
                rows[c, k, GAIN_REAL], rows[c, k, GAIN_IMAG] = gain.real, gain.imag
                snr[c, k] = fit.messages.power[c, k] / fit.messages.variance[c, k]
        if fit.points[k, FADING] > 0:  # its steady gain says little of its energy
            snr[0, k] = max(snr[0, k], snr_of(fit.amplitudes[k], fit.noise.rows[:pilots]))
    return rows, snr
