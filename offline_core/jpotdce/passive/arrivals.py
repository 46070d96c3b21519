"""The sources at some fitted directions, with error bars that their own misfit has widened."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, stdtrit

from jpotdce.passive.evidence import Likelihood
from jpotdce.passive.fitting import SubspaceFit

# Misfit is partly smooth across an array, so it averages out less than noise does. This share of
# what exceeds the stated error is counted again.
_SMOOTH_SHARE = 0.5
# With this share of misfit nothing is left of a direction, so error bars grow no further.
_MOST_MISFIT = 0.7
# A coherent source is told from misfit if it is this many times stronger...
_OVER_MISFIT = 10.0
# ...or has this share of the strongest source's power.
_SURELY_REAL_SHARE = 0.25
# Another lobe is a rival up to these odds against it...
_RIVAL_ODDS = 7.0
# ...or if it is within this share of the peak, which an array's errors could make up.
_ALIKE_SHARE = 0.02


@dataclass(frozen=True)
class Arrival:
    """One source's direction, error bars and power.

    `angles` and `deviations` are in degrees: the azimuth, and but on a line the elevation.
    """

    direction: np.ndarray
    angles: np.ndarray
    deviations: np.ndarray
    probability: float
    power: float  # at one antenna
    rival_deg: float  # the azimuth of another lobe that fits about as well, or NaN


@dataclass(frozen=True)
class Arrivals:
    """The sources that explain a signal subspace, and how much of it they leave."""

    sources: list[Arrival] = field(default_factory=list)  # strongest first
    components: int = 0  # how many they explain; zero if the samples were too few to count them
    misfit: float = 0.0  # as a share of the signal's power
    diffuse: float = 0.0  # the share of the signal's power in diffuse components

    @property
    def unexplained(self) -> float:
        return max(self.misfit, self.diffuse)

    @classmethod
    def at(cls, model: Likelihood, directions: np.ndarray, log_odds: np.ndarray) -> "Arrivals":
        """Return the sources at fitted directions, with error bars that allow for the misfit.

        The misfit is measured on few numbers, so two deviations are made to span Student's 95%.
        """
        geometry, error, powers = model.geometry, model.array_error, model.source_powers(directions)
        misfit, order = model.misfit_left(directions), np.argsort(-powers)
        least = max(error, min(_OVER_MISFIT * misfit * bool(model.counted), _SURELY_REAL_SHARE))
        told = max(model.counted, np.count_nonzero(powers >= least * powers.max()))
        untold = powers[order[told:]].sum() / powers.sum()
        worst = max(misfit + untold, model.misfit_left(directions, phases=True), model.least_misfit)
        student = stdtrit(max(model.freedom(len(directions)) / model.powers.size, 1), 0.975) / 2
        worst = min(student**2 * (worst + _SMOOTH_SHARE * max(worst - error, 0)), _MOST_MISFIT)
        values, axes = np.linalg.eigh(model.covariances(directions, max(worst, error)))
        angles, rivals = geometry.to_degrees(directions), _rivals(model, directions)

        def turns(others: np.ndarray) -> np.ndarray:
            return ((geometry.to_degrees(others) - angles + 180) % 360 - 180) ** 2

        # Two deviations are stepped out in full: near endfire or the horizon no angle is linear.
        variances = turns(rivals) / 3
        for step in np.moveaxis(2 * axes * np.sqrt(np.abs(values))[:, None], 2, 0):
            ends = (geometry.moved(directions, each, wrap=False) for each in (step, -step))
            variances += np.maximum(*map(turns, ends)) / 4
        others = np.where((rivals != directions).any(1), geometry.to_degrees(rivals)[0], np.nan)
        columns = angles.T, np.sqrt(variances).T, expit(log_odds), powers / geometry.antennas
        sources = [Arrival(*row) for row in zip(directions, *columns, others)]
        # If nothing was counted, the misfit is mostly noise.
        return cls([sources[k] for k in order[:told]], model.counted, misfit * bool(model.counted))


def _rivals(model: Likelihood, directions: np.ndarray) -> np.ndarray:
    """Return for each source the direction of another lobe that fits about as well, or its own.

    A lobe's odds are its cost to the power of minus the degrees of freedom.
    """
    geometry, rivals = model.geometry, directions.copy()
    fit = SubspaceFit(geometry, model.weighted(model.array_error), directions)
    freedom = max(model.freedom(fit.count), 1)
    for k in range(fit.count if geometry.period == np.inf or fit.cost > 2 * freedom else 0):
        others = fit.at(np.delete(directions, k, axis=0))
        peaks = geometry.peaks(gains := others.spectrum(others.residual))
        apart = np.linalg.norm(geometry.grid[peaks] - directions[k], axis=1)
        peaks = peaks[np.minimum(apart, geometry.period - apart) > geometry.beamwidth / 2]
        allowed = max(
            fit.cost * _RIVAL_ODDS ** (1 / freedom), fit.cost + _ALIKE_SHARE * gains.max()
        )
        if peaks.size and others.cost - gains[peaks[0]] < allowed:
            rivals[k] = geometry.grid[peaks[0]]
    return rivals
