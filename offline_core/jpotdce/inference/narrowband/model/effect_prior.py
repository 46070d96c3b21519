"""The prior on traits: few scatterers have one, or most do, and the frame says which.

Each trait's share has a beta prior that is integrated out, which is Polya's urn.
"""

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.inference.narrowband.model.points import CURVATURE, TURN
from jpotdce.inference.narrowband.model.wavefront import most_curvature

# Imagined scatterers with and without a trait. They sum to about one, so that a few real ones
# outvote them. More with it makes ghosts rarer, and costs a scene that obeys the paper's model.
_TURNING, _STILL = 0.3, 0.6
_ODD, _PLAIN = 0.1, 1.0
# Curvature is even over the decades of range, down to this many radians, which hardly show.
SLIGHT_CURVATURE = 0.3
# Fewer antennas would fit any phases with a curvature.
LEAST_ANTENNAS = 4
# What it costs to choose a strength of fading, among the few that can be told apart.
FADING_NATS = 1.5


@inner_loop
def trait_chance(trait: int, having: int, others: int) -> float:
    """Return the chance that one more scatterer has a trait, if `having` of `others` do."""
    with_it, without = (_TURNING, _STILL) if trait == TURN else (_ODD, _PLAIN)
    return (having + with_it) / (others + with_it + without)


@inner_loop
def _counts(counted: np.ndarray | None, k: int) -> bool:
    if counted is None:
        return True
    return counted[k]


@inner_loop
def chance_among(points: np.ndarray, counted: np.ndarray | None, trait: int, but: int) -> float:
    """The same for point `but`, given all the other points that are `counted`; None counts all."""
    having = others = 0
    for k in range(len(points)):
        if k != but and _counts(counted, k):
            having, others = having + (points[k, trait] != 0), others + 1
    return trait_chance(trait, having, others)


@inner_loop
def trait_log_prior(points: np.ndarray, counted: np.ndarray | None, trait: int) -> float:
    """Return the log probability that just these of the counted points have a trait."""
    probability, having, others = 1.0, 0, 0
    for k in range(len(points)):
        if _counts(counted, k):
            chance, has = trait_chance(trait, having, others), points[k, trait] != 0
            probability *= chance if has else 1 - chance
            having, others = having + has, others + 1
    return np.log(probability)


@inner_loop
def _curvature_decades(aperture: float) -> float:
    return np.log1p(most_curvature(aperture) / SLIGHT_CURVATURE)


@inner_loop
def trait_density(trait: int, value: float, aperture: float) -> float:
    """Return the density of a CURVATURE or a TURN, for a point that has it."""
    if trait == CURVATURE:
        return 1 / ((value + SLIGHT_CURVATURE) * _curvature_decades(aperture))
    return 1 / (2 * np.pi)


@inner_loop
def curvature_at(quantile: float, aperture: float) -> float:
    return SLIGHT_CURVATURE * np.expm1(quantile * _curvature_decades(aperture))


@inner_loop
def trait_cost(chance: float, density: float, spread: float) -> float:
    """Return the nats of likelihood that a trait must bring, if it is measured to `spread`."""
    return -np.log(chance / (1 - chance) * min(density * spread * np.sqrt(2 * np.pi), 1.0))
