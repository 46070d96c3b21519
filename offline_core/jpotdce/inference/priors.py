"""The prior's parameters, and the EM updates that learn them from each observation.

One frame holds few scatterers, so each update adds a few imagined ones with typical values.
"""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.jit import inner_loop, subroutine
from jpotdce.inference.measurements import NOISE_FLOOR, Measurements, sample_count
from jpotdce.inference.support import Support

# The typical probability that a burst of occupied cells starts after an empty one...
_TYPICAL_START = 0.04
# ...and the number of imagined empty cells that show it.
_START_WEIGHT = 25.0
# The typical probability that a burst ends, which makes it two or three cells long...
_TYPICAL_END = 0.38
# ...and the number of imagined occupied cells that show it.
_END_WEIGHT = 1.6
# The typical probability that one channel sees a given scatterer...
_TYPICAL_SHARE = 0.7
# ...and the number of imagined scatterers that show it.
_SHARE_WEIGHT = 2.5
# The typical share of the scatterers that are far weaker than the rest...
_TYPICAL_FAINT = 0.05
# ...and the number of imagined scatterers that show it.
_FAINT_WEIGHT = 8

# Gains weaker than this many times the noise cannot be told from it. Left free, EM would shrink
# their power on pure noise until every cell was as likely as its prior.
_LEAST_MEAN_SNR = 5.0
# Not even faint scatterers are expected under this SNR, where they would be no different from
# noise.
_FAINTEST_SNR = 3.0


class Priors(NamedTuple):
    """The prior's parameters. All are arrays, so that compiled code can update them in place."""

    power: np.ndarray  # (C,): mean |gain|^2 of an active scatterer
    share: np.ndarray  # (C,): probability that a channel sees a scatterer
    faint: np.ndarray  # (C,): fraction of its scatterers that are far weaker than `power`
    faintest: np.ndarray  # (C,): the |gain|^2 below which even those are not expected
    decades: np.ndarray  # (C,): the integral that normalises their density
    chain: np.ndarray  # (2,): probabilities that a burst starts, and that it ends


@subroutine
def initial_priors(data: Measurements, noise: np.ndarray) -> Priors:
    """Return typical priors, with each channel's signal shared among a few scatterers."""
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
    """Update a channel's mean power from the `energy` of `count` scatterers."""
    priors.power[channel] = max(energy / max(count, 1.0), _LEAST_MEAN_SNR * noise)
    priors.faintest[channel] = _FAINTEST_SNR * noise
    floor = 2 * priors.faintest[channel] / priors.power[channel]
    priors.decades[channel] = np.log1p(1 / (floor * (4.8 + floor)))  # right in both limits


@inner_loop
def learn_share(priors: Priors, channel: int, active: float, occupied: float) -> None:
    """Update the probability that a channel sees a scatterer: it saw `active` of `occupied`."""
    priors.share[channel] = (active + _SHARE_WEIGHT * _TYPICAL_SHARE) / (occupied + _SHARE_WEIGHT)


@inner_loop
def learn_faint(priors: Priors, channel: int, faint: float, count: float) -> None:
    """Update a channel's share of faint scatterers: `faint` of `count` were."""
    priors.faint[channel] = (faint + _FAINT_WEIGHT * _TYPICAL_FAINT) / (count + _FAINT_WEIGHT)


@inner_loop
def learn_chain(priors: Priors, starts: float, empty: float, ends: float, occupied: float) -> None:
    """Update the transition probabilities from counts of bursts and of cells."""
    priors.chain[0] = min((starts + _START_WEIGHT * _TYPICAL_START) / (empty + _START_WEIGHT), 0.5)
    priors.chain[1] = (ends + _END_WEIGHT * _TYPICAL_END) / (occupied + _END_WEIGHT)


@inner_loop
def learn_support(priors: Priors, support: Support) -> None:
    """Update the chain's and the channels' probabilities from module B's posterior."""
    steps = support.transitions
    learn_chain(
        priors, steps[0, 1], steps[0, 0] + steps[0, 1], steps[1, 0], steps[1, 0] + steps[1, 1]
    )
    for c in range(priors.share.size):
        learn_share(priors, c, support.probability[c].sum(), support.occupied.sum())


@inner_loop
def learn_noise(data: Measurements, channel: int, residual_energy: float, dof: float) -> float:
    """Return the noise power, pooled from a residual and from what was known before.

    The residual has `dof` complex degrees of freedom.
    """
    known, weight = data.noise[channel], data.noise_dof[channel]
    if weight == np.inf:
        return known
    return max((residual_energy + weight * known) / (dof + weight), NOISE_FLOOR)
