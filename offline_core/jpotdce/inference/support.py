"""Module B: sum-product messages over the joint burst-sparse hidden Markov model.

A two-state chain says which cells hold a scatterer. Each channel sees an occupied cell with its own
probability, `share`. Messages are likelihood ratios and odds rather than the paper's probabilities,
which round to one at high SNR.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine

# Likelihood ratios are cut off at this many nats, so that a product of a few cannot overflow.
MAX_LOG_RATIO = 80.0


class Support(NamedTuple):
    """The posterior on which cells hold a scatterer, and which channels see it."""

    odds: np.ndarray  # (C, cells): prior odds that a channel is active, from all other evidence
    probability: np.ndarray  # (C, cells): posterior probability of the same
    occupied: np.ndarray  # (cells,): posterior probability of the joint support
    transitions: np.ndarray  # (2, 2): expected number of steps from each state to each


@subroutine
def infer_support(ratios: np.ndarray, share: np.ndarray, start: float, end: float) -> Support:
    """Run forward-backward on (C, cells) likelihood ratios of active against silent.

    `start` and `end` are the chances that a burst starts and ends: the paper's rho_01 and rho_10.
    """
    channels, cells = ratios.shape
    evidence = np.ones(cells)
    for n in range(cells):
        for c in range(channels):
            evidence[n] = min(evidence[n] * (1 - share[c] + share[c] * ratios[c, n]), 1e200)

    forward, backward = np.full(cells, start / end), np.ones(cells)
    for n in range(1, cells):
        before = forward[n - 1] * evidence[n - 1]
        forward[n] = (start + (1 - end) * before) / (1 - start + end * before)
    transitions = np.zeros((2, 2))
    for n in range(cells - 2, -1, -1):
        after = backward[n + 1] * evidence[n + 1]
        from_empty, from_full = 1 - start + start * after, end + (1 - end) * after
        backward[n] = from_full / from_empty
        empty = 1 / (1 + forward[n] * evidence[n] * backward[n])
        transitions[0, 0] += empty * (1 - start) / from_empty
        transitions[0, 1] += empty * start * after / from_empty
        transitions[1, 0] += (1 - empty) * end / from_full
        transitions[1, 1] += (1 - empty) * (1 - end) * after / from_full

    odds, probability = np.empty((channels, cells)), np.empty((channels, cells))
    occupied = np.empty(cells)
    for n in range(cells):
        joint = forward[n] * evidence[n] * backward[n]
        occupied[n] = joint / (1 + joint)
        for c in range(channels):
            others = joint / (1 - share[c] + share[c] * ratios[c, n])
            odds[c, n] = share[c] * others / (1 + (1 - share[c]) * others)
            posterior = odds[c, n] * ratios[c, n]
            probability[c, n] = posterior / (1 + posterior)
    return Support(odds, probability, occupied, transitions)


@inner_loop
def gaussian_log_ratio(power: float, noise: float, variance: float) -> float:
    """Log-likelihood ratio of a CN(0, variance) gain against none, given a message's |mean|^2."""
    shrinkage = variance / (variance + noise)
    return shrinkage * power / noise + np.log(noise / (variance + noise))
