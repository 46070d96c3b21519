"""The default scheme's prior on one scatterer: its gain, and its distance from the one before."""

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.inference.priors import Priors
from jpotdce.inference.support import MAX_LOG_RATIO

# Within a burst, neighbours stand one cell apart, give or take this much.
GAP_SPREAD = 0.2
# The share of a burst's neighbours that stand at any other distance under two cells.
_IRREGULAR = 0.04


@inner_loop
def gain_shapes(energy: float, priors: Priors, channel: int) -> tuple[float, float]:
    """Return the two parts of the gain's density at |gain|^2 = `energy`, over CN(0, power / 2).

    The first is Swerling III. Unlike a Gaussian it vanishes at zero, so an empty cell inside a
    burst is not explained as a target too weak to matter. The second spreads evenly over the
    decades between the noise and `power`, so that strong targets do not hide faint ones.
    """
    scale, faint = 2 / priors.power[channel], priors.faint[channel]
    relative, softened = scale * energy, scale * (energy + priors.faintest[channel])
    return (1 - faint) * relative, faint * relative / (softened**2 * priors.decades[channel])


@inner_loop
def gain_shape(energy: float, priors: Priors, channel: int) -> float:
    typical, weak = gain_shapes(energy, priors, channel)
    return typical + weak + 1e-300


@inner_loop
def gain_ratio(heard: float, variance: float, priors: Priors, channel: int) -> float:
    """Likelihood ratio of a gain against none, given a message's |mean|^2 and variance."""
    power = priors.power[channel]
    shrinkage = power / (power + 2 * variance)
    exponent = min(shrinkage * heard / variance, MAX_LOG_RATIO)
    expected_energy = shrinkage * (shrinkage * heard + variance)
    gaussian = 2 * variance / (power + 2 * variance) * np.exp(exponent)
    return gaussian * gain_shape(expected_energy, priors, channel)


@inner_loop
def gap_densities(gap: float, priors: Priors) -> tuple[float, float]:
    """Return the density of a gap in cells as (next in the burst, anything else).

    This is the Markov chain with its cells free to slide: a burst goes on one cell later, or ends
    and another starts anywhere. A configuration's prior is the product over its gaps.
    """
    start, end = priors.chain[0], priors.chain[1]
    fresh = start * end / (1 - start) ** 2
    if gap > 2.5:
        return 0.0, fresh
    goes_on = (1 - end) / (1 - start)
    bell = np.exp(-0.5 * ((gap - 1) / GAP_SPREAD) ** 2) / (GAP_SPREAD * np.sqrt(2 * np.pi))
    irregular = goes_on * _IRREGULAR / 2 if gap < 2 else 0.0
    return goes_on * (1 - _IRREGULAR) * bell, (fresh + irregular) * min(gap / 0.8, 1.0) + 1e-300


@inner_loop
def gap_density(gap: float, priors: Priors) -> float:
    regular, other = gap_densities(gap, priors)
    return regular + other
