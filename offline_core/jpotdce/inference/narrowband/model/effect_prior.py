"""The prior on effects: few scatterers have one, or most do, and the frame says which.

Each effect's share has a beta prior that is integrated out, which is Polya's urn.
"""

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.inference.narrowband.model.points import CURVATURE, DOPPLER
from jpotdce.inference.narrowband.model.wavefront import most_curvature

# The prior is as if so many scatterers had been seen with a Doppler phase. More makes ghosts rarer,
# and costs a scene that obeys the paper's model.
_MOVING = 0.3
# So many had been seen without. The two sum to about one, so that a few real ones outvote them.
_STILL = 0.6
# The same pair for curvature and for fading, which are rarer.
_WITH_RARE_EFFECT = 0.1
_WITHOUT_RARE_EFFECT = 1.0
# Curvature is even over the decades of range, down to this many radians, which hardly show.
SLIGHT_CURVATURE = 0.3
# Fewer antennas would fit any phases with a curvature.
LEAST_ANTENNAS = 4
# What it costs to choose a strength of fading, among the few that can be told apart.
FADING_NATS = 1.5


@inner_loop
def effect_chance(effect: int, having: int, others: int) -> float:
    """Return (having + a) / (others + a + b): the chance that one more scatterer has an effect."""
    with_it, without = (
        (_MOVING, _STILL) if effect == DOPPLER else (_WITH_RARE_EFFECT, _WITHOUT_RARE_EFFECT)
    )
    return (having + with_it) / (others + with_it + without)


@inner_loop
def _counts(counted: np.ndarray | None, k: int) -> bool:
    """Return whether point k is among those `counted`."""
    if counted is None:
        return True
    return counted[k]


@inner_loop
def chance_among(points: np.ndarray, counted: np.ndarray | None, effect: int, but: int) -> float:
    """Return `effect_chance` for point `but`, given the others that are `counted` (None: all)."""
    having = others = 0
    for k in range(len(points)):
        if k != but and _counts(counted, k):
            having, others = having + (points[k, effect] != 0), others + 1
    return effect_chance(effect, having, others)


@inner_loop
def effect_log_prior(points: np.ndarray, counted: np.ndarray | None, effect: int) -> float:
    """Return the log probability that just these of the counted points have an effect."""
    probability, having, others = 1.0, 0, 0
    for k in range(len(points)):
        if _counts(counted, k):
            chance, has = effect_chance(effect, having, others), points[k, effect] != 0
            probability *= chance if has else 1 - chance
            having, others = having + has, others + 1
    return np.log(probability)


@inner_loop
def _curvature_decades(aperture: float) -> float:
    """Return the integral that normalises the curvature's density."""
    return np.log1p(most_curvature(aperture) / SLIGHT_CURVATURE)


@inner_loop
def effect_density(effect: int, value: float, aperture: float) -> float:
    """Return the density of a CURVATURE or a DOPPLER, for a point that has it."""
    if effect == CURVATURE:
        return 1 / ((value + SLIGHT_CURVATURE) * _curvature_decades(aperture))
    return 1 / (2 * np.pi)


@inner_loop
def curvature_at(quantile: float, aperture: float) -> float:
    """Return the curvature at a quantile of its prior."""
    return SLIGHT_CURVATURE * np.expm1(quantile * _curvature_decades(aperture))


@inner_loop
def effect_cost(chance: float, density: float, spread: float) -> float:
    """Return -log(odds density spread sqrt(2 pi)): the nats that an effect must explain."""
    return -np.log(chance / (1 - chance) * min(density * spread * np.sqrt(2 * np.pi), 1.0))
