"""The prior's parameters, and the EM updates that learn them from each observation.

One frame holds few scatterers, so each update adds a few imagined ones with typical values.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.inference.measurements import NOISE_FLOOR, Measurements, sample_count
from jpotdce.inference.support import Support

_TYPICAL_START, _START_WEIGHT = 0.04, 25.0
_TYPICAL_END, _END_WEIGHT = 0.38, 1.6
_TYPICAL_SHARE, _SHARE_WEIGHT = 0.7, 2.5
_TYPICAL_FAINT = 0.05

# Gains weaker than this many times the noise cannot be told from it. Left free, EM would shrink
# their power on pure noise until every cell was as likely as its prior.
_LEAST_POWER = 5.0
_FAINTEST = 3.0


class Priors(NamedTuple):
    """Arrays throughout, so that compiled code can update them in place."""

    power: np.ndarray  # (C,): mean |gain|^2 of an active scatterer
    share: np.ndarray  # (C,): probability that a channel sees a scatterer
    faint: np.ndarray  # (C,): fraction of its scatterers that are far weaker than `power`
    faintest: np.ndarray  # (C,): the |gain|^2 below which even those are not expected
    decades: np.ndarray  # (C,): the integral that normalises their density
    chain: np.ndarray  # (2,): probabilities that a burst starts, and that it ends


@subroutine
def initial_priors(data: Measurements, noise: np.ndarray) -> Priors:
    channels = noise.size
    priors = Priors(
        np.empty(channels),
        np.full(channels, _TYPICAL_SHARE),
        np.full(channels, _TYPICAL_FAINT),
        np.empty(channels),
        np.empty(channels),
        np.array([_TYPICAL_START, _TYPICAL_END]),
    )
    scatterers = min(max(data.reach / 4, 1.0), 8.0)
    for c in range(channels):
        learn_power(priors, c, sample_count(data, c) * (1 - noise[c]), scatterers, noise[c])
    return priors


@inner_loop
def learn_power(priors: Priors, channel: int, energy: float, count: float, noise: float) -> None:
    priors.power[channel] = max(energy / max(count, 1.0), _LEAST_POWER * noise)
    priors.faintest[channel] = _FAINTEST * noise
    floor = 2 * priors.faintest[channel] / priors.power[channel]
    priors.decades[channel] = np.log1p(1 / (floor * (4.8 + floor)))  # right in both limits


@inner_loop
def learn_share(priors: Priors, channel: int, active: float, occupied: float) -> None:
    priors.share[channel] = (active + _SHARE_WEIGHT * _TYPICAL_SHARE) / (occupied + _SHARE_WEIGHT)


@inner_loop
def learn_faint(priors: Priors, channel: int, faint: float, count: float) -> None:
    priors.faint[channel] = (faint + 8 * _TYPICAL_FAINT) / (count + 8)


@inner_loop
def learn_chain(priors: Priors, starts: float, empty: float, ends: float, occupied: float) -> None:
    """Update the transition probabilities from counts of bursts and of cells."""
    priors.chain[0] = min((starts + _START_WEIGHT * _TYPICAL_START) / (empty + _START_WEIGHT), 0.5)
    priors.chain[1] = (ends + _END_WEIGHT * _TYPICAL_END) / (occupied + _END_WEIGHT)


@inner_loop
def learn_support(priors: Priors, support: Support) -> None:
    steps = support.transitions
    learn_chain(
        priors, steps[0, 1], steps[0, 0] + steps[0, 1], steps[1, 0], steps[1, 0] + steps[1, 1]
    )
    for c in range(priors.share.size):
        learn_share(priors, c, support.probability[c].sum(), support.occupied.sum())


@inner_loop
def learn_noise(data: Measurements, channel: int, residual_energy: float, dof: float) -> float:
    """Pool a residual that has `dof` complex degrees of freedom with what was known before."""
    known, weight = data.noise[channel], data.noise_dof[channel]
    if weight == np.inf:
        return known
    return max((residual_energy + weight * known) / (dof + weight), NOISE_FLOOR)
