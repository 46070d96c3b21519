"""The default scheme's prior on scatterers: their gains, their gaps, and who sees them."""

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.inference.narrowband.model.effect_prior import FADING_NATS, effect_log_prior
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.memory import recall
from jpotdce.inference.narrowband.model.points import (
    CURVATURE,
    DOPPLER,
    FADING,
    POSITION,
    count_set,
)
from jpotdce.inference.priors import Priors, learn_share
from jpotdce.inference.support import MAX_LOG_RATIO

# The share of scatterers that reach any user at all, where there are several. Without it each user
# that does not see a target would count against that target.
_REACHING_SHARE = 0.75
# The density of the gaps in an irregular burst rises as the square up to this one, since much
# closer scatterers are one to the array...
_USUAL_GAP_CELLS = 0.9
# ...and then falls evenly to nothing at this one.
_WIDEST_GAP_CELLS = 2.3
# The area under that shape.
_GAP_AREA = _USUAL_GAP_CELLS / 3 + (_WIDEST_GAP_CELLS - _USUAL_GAP_CELLS) / 2
# In a regular burst, this share of the gaps lies about the pitch...
_ON_PITCH_SHARE = 0.95
# ...with a standard deviation of this share of it.
_PITCH_SPREAD = 0.15


@inner_loop
def gain_shapes(energy: float, priors: Priors, channel: int) -> tuple[float, float]:
    """Return the two parts of the gain's density at |gain|^2 = `energy`, over CN(0, power / 2).

    The first, 2 energy / power, makes it Swerling III ("Probability of detection for fluctuating
    targets", 1960). Unlike a Gaussian it vanishes at zero, so an empty cell inside a burst is not
    explained as a target too weak to matter. The second is log-uniform between the noise and
    `power`, so that strong targets do not hide faint ones.
    """
    scale, faint = 2 / priors.power[channel], priors.faint[channel]
    relative, softened = scale * energy, scale * (energy + priors.faintest[channel])
    return (1 - faint) * relative, faint * relative / (softened**2 * priors.decades[channel])


@inner_loop
def gain_shape(energy: float, priors: Priors, channel: int) -> float:
    """Return the sum of the two `gain_shapes`."""
    typical, weak = gain_shapes(energy, priors, channel)
    return typical + weak + 1e-300


@inner_loop
def gain_ratio(snr: float, variance: float, priors: Priors, channel: int) -> float:
    """Return the likelihood ratio of a gain against none, from a message's SNR and variance v.

    ratio = (1 - s) exp(s snr) E[gain_shape],    s = power / (power + 2 v)
    """
    scale = 1 / (priors.power[channel] + 2 * variance)
    shrinkage = priors.power[channel] * scale
    expected_energy = shrinkage * variance * (shrinkage * snr + 1)
    gaussian = 2 * variance * scale * np.exp(min(shrinkage * snr, MAX_LOG_RATIO))
    return gaussian * gain_shape(expected_energy, priors, channel)


@inner_loop
def gain_log_prior(steady: float, energy: float, priors: Priors, channel: int) -> float:
    """Return the log density of a gain with |gain|^2 = `steady`, and `energy` with its spread."""
    power = priors.power[channel]
    return np.log(2 * gain_shape(energy, priors, channel) / power) - 2 * steady / power


@inner_loop
def gap_densities(gap: float, priors: Priors, pitch: float) -> tuple[float, float]:
    """Return the density of a gap in cells as (next in the burst, start of another).

    This is the Markov chain with its cells free to slide: a burst goes on nearby, or ends and
    another starts anywhere. A configuration's prior is the product over its gaps. With a `pitch`,
    most of a burst's gaps are about that long; with zero they are irregular.
    """
    start, end = priors.chain[0], priors.chain[1]
    fresh = start * end / (1 - start) ** 2
    if gap > _WIDEST_GAP_CELLS:
        return 0.0, fresh
    crowding = min(gap / _USUAL_GAP_CELLS, 1.0) ** 2
    within = (
        min(crowding, (_WIDEST_GAP_CELLS - gap) / (_WIDEST_GAP_CELLS - _USUAL_GAP_CELLS))
        / _GAP_AREA
    )
    if pitch:
        spread = _PITCH_SPREAD * pitch
        bell = np.exp(-0.5 * ((gap - pitch) / spread) ** 2) / (spread * np.sqrt(2 * np.pi))
        within += _ON_PITCH_SHARE * (bell - within)
    return (1 - end) / (1 - start) * within, fresh * crowding + 1e-300


@inner_loop
def gap_density(gap: float, priors: Priors, pitch: float) -> float:
    """Return the sum of the two `gap_densities`."""
    within, fresh = gap_densities(gap, priors, pitch)
    return within + fresh


@inner_loop
def first_user(frame: Frame) -> int:
    """Return the first user's channel: one if there is a radar, and else zero."""
    return min(frame.last_row.size, 1)


@inner_loop
def reaching(frame: Frame) -> float:
    """Return the chance that a scatterer is one which users may see, each by its own share."""
    return _REACHING_SHARE if frame.data.noise.size - first_user(frame) > 1 else 1.0


@inner_loop
def learn_shares(frame: Frame, priors: Priors, seen: np.ndarray, occupied: float) -> None:
    """Learn from how many of the `occupied` places each channel has `seen`."""
    for c in range(seen.size):
        among = occupied if c < first_user(frame) else max(reaching(frame) * occupied, seen[c])
        learn_share(priors, c, seen[c], among)


@inner_loop
def points_log_prior(frame: Frame, priors: Priors, points: np.ndarray, active: np.ndarray) -> float:
    """Return the log prior of where points lie, who sees them, and which have what effects."""
    users, reach, total = first_user(frame), reaching(frame), 0.0
    for k in range(len(points)):
        gap = points[k, POSITION] - points[k - 1, POSITION] if k else np.inf
        density, uplink = gap_density(gap, priors, 0.0), reach
        density += recall(frame.remembered, points[:k], -1, points[k, POSITION])[0]
        for c in range(len(active)):
            chance = priors.share[c] if active[c, k] else 1 - priors.share[c]
            density, uplink = (
                (density * chance, uplink) if c < users else (density, uplink * chance)
            )
        total += np.log(density) + np.log(
            uplink + (1 - reach) * (count_set(active[users:, k]) == 0)
        )
        total -= FADING_NATS * (points[k, FADING] > 0)
    total += effect_log_prior(points, None, CURVATURE)
    if frame.last_row.size > 1:
        total += effect_log_prior(points, active[0], DOPPLER) + effect_log_prior(
            points, active[0], FADING
        )
    return total
