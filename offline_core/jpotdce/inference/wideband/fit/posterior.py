"""Each scatterer's Gaussian posterior, narrowed by the constraints that the data bear out.

The fit leaves free whatever might vary. A constraint that probably holds is imposed afterwards, by
conditioning, in proportion to its probability. That comes from the Savage-Dickey density ratio.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.echo.cube import Cube
from jpotdce.inference.wideband.echo.points import (
    ACCELERATION,
    COLUMNS,
    CURVATURE,
    DELAY,
    DRIFT,
    RATE,
    SQUINT,
    WALK,
    geometry,
    mean_turns,
)
from jpotdce.inference.wideband.fit import loops
from jpotdce.inference.wideband.fit.ambiguity import ALIASED
from jpotdce.inference.wideband.fit.likelihood import Fit

# The prior probability that a frame lacks an effect that geometry calls for, as data from a
# narrowband formula do.
_LACKING_PROBABILITY = 0.3
# That one scatterer has a value of its own, which is neither geometry's nor zero.
_OWN_VALUE_PROBABILITY = 0.05
# Range walk chooses among aliases only if theirs lie this many standard deviations apart.
_DISTINCT_SIGMAS = 6.0
# The aliases of a rate that are tried, in periods from the nearest to zero.
_ALIASES = np.array([0, -1, 1, -2, 2, -3, 3])
# The prior probability that a scatterer crosses the line of sight, or accelerates, enough to
# matter.
_MANOEUVRE_PROBABILITY = 0.3
# Along which of angle, delay and rate each column's phase changes.
_AXES_OF_COLUMNS = np.array(
    [[1, 0, 0, 0, 1, 1, 1, 0], [0, 1, 0, 1, 1, 0, 0, 0], [0, 0, 1, 1, 0, 0, 1, 1]]
).T
# Taken from the log odds of a hypothesis, to rule it out.
_RULED_OUT_NATS = 1e3


@dataclass
class Posterior:
    """Each scatterer's Gaussian, over its 8 columns and each gain's real and imaginary part."""

    mean: np.ndarray  # (K, C)
    covariance: np.ndarray  # (K, C, C)
    isolated: np.ndarray  # (K,): whether each is resolved; only those are conditioned

    @property
    def places(self) -> np.ndarray:
        return self.mean[:, :COLUMNS]

    @property
    def gains(self) -> np.ndarray:
        return self.mean[:, COLUMNS::2] + 1j * self.mean[:, COLUMNS + 1 :: 2]

    def condition(self, slopes: np.ndarray, errors: np.ndarray, chances: np.ndarray) -> None:
        """Condition on a linear constraint that holds only with some probability.

        With each of (K, H) `chances`, `slopes . x` is its mean plus that hypothesis's `errors`.
        The resulting mixture is replaced by the Gaussian with its mean and covariance.
        """
        slopes, errors = np.ascontiguousarray(slopes), np.ascontiguousarray(errors)
        chances, scratch = (
            np.ascontiguousarray(chances * self.isolated[:, None]),
            slopes[:1].flatten(),
        )
        loops.condition(self.mean, self.covariance, slopes, errors, chances, scratch)


class Effects(NamedTuple):
    """Whether the frame shows what the exact echo has and the narrowband formula lacks."""

    walk: bool
    squint: bool
    curvature: bool

    def aperture(self, cube: Cube) -> float:
        """Return the cells in a sine of one. Without squint, the angle is as at the carrier."""
        return cube.aperture if self.squint else cube.array.aperture_wavelengths


def settled(fit: Fit, levels: np.ndarray) -> tuple[Posterior, Effects]:
    """Return the posterior, with second-order columns tied to geometry where the data agree.

    Range walk also says which alias each rate is on. The `Effects` are those that the frame shows.

    `levels` are (K, 3): how far the misfit about each exceeds the background, along each axis.
    """
    cube, (places, gains, *_), free = fit.cube, fit.optimum(), fit.scatterers.free
    mean = np.ascontiguousarray(np.hstack([places, np.ascontiguousarray(gains).view(float)]))
    widths = np.sqrt(levels.min(axis=1, keepdims=True)) * np.ones(mean.shape)
    widths[:, :COLUMNS] = np.sqrt(np.max(levels[:, None] * _AXES_OF_COLUMNS, axis=2))
    covariances = fit.covariances * widths[:, None] * widths[:, :, None]
    posterior = Posterior(mean, covariances, fit.resolved)
    exact = geometry(cube, places)
    period, none = (
        cube.times.period if cube.times.period < np.inf else 0,
        np.zeros((len(places), 1)),
    )
    rates = cube.times.wrapped(places[:, RATE, None]) + period * _ALIASES
    walk, alias = _tie_effect(
        fit, posterior, WALK, rates / cube.frequency, ALIASED ** np.sqrt(abs(_ALIASES))
    )
    posterior.mean[:, RATE] += rates[np.arange(len(rates)), alias] - places[:, RATE]
    squint, curvature = (
        _tie_effect(fit, posterior, column, exact[:, column, None], np.ones(1))[0]
        for column in (SQUINT, CURVATURE)
    )
    for column in (DRIFT, ACCELERATION):
        if free[:, column].any():
            _tie(
                posterior,
                column,
                none,
                _support(fit, posterior, column, none),
                _MANOEUVRE_PROBABILITY,
            )
    # The fit's delay is a mean: over a track that acceleration bends, and over a curved wavefront.
    # On the way out, that mean depends on the pilot.
    mean_square_time = np.mean((cube.stage_times[cube.stage_of] + cube.times.positions) ** 2)
    curved = squint * mean_turns(cube, posterior.places) / cube.frequency
    posterior.mean[:, DELAY] -= (
        walk * mean_square_time / cube.frequency * posterior.mean[:, ACCELERATION]
    )
    posterior.mean[:, DELAY] -= (1 + cube.is_radar) * curved
    posterior.covariance[:, DELAY, DELAY] += cube.is_radar * curved**2
    return posterior, Effects(walk, squint, curvature)


def _tie_effect(
    fit: Fit, posterior: Posterior, column: int, values: np.ndarray, shares: np.ndarray
) -> tuple[bool, np.ndarray]:
    """Condition a column on geometry's value, or on zero if the whole frame lacks that effect.

    `values` are (K, H) hypotheses with the prior weights `shares`. Return whether the frame has the
    effect, and each scatterer's likeliest hypothesis.
    """
    free, none = fit.scatterers.free[:, column], np.zeros((len(values), 1))
    if not free.any():
        return True, np.zeros(len(values), int)
    support = _support(fit, posterior, column, np.concatenate([values, none], axis=1))
    exact, lacking = support[:, :-1], support[:, -1:]
    if shares.size > 1:  # another alias is taken only where no accident could have shown it
        variances = posterior.covariance[:, column, column] * _DISTINCT_SIGMAS**2
        variances[~(free & posterior.isolated)] = np.inf
        exact += np.log(shares)
        exact[:, 1:] -= _RULED_OUT_NATS * (
            (values[:, 1:] - values[:, :1]) ** 2 < variances[:, None]
        )
    evidence = _log_total(exact, _OWN_VALUE_PROBABILITY) - _log_total(
        lacking, _OWN_VALUE_PROBABILITY
    )
    shown = bool(evidence.sum() > _log_odds(_LACKING_PROBABILITY))
    if not shown:
        values, exact = none, lacking
        posterior.mean[~free & posterior.isolated, column] = 0
    _tie(posterior, column, values, exact, _OWN_VALUE_PROBABILITY)
    return shown, exact.argmax(axis=1)


def _support(fit: Fit, posterior: Posterior, column: int, values: np.ndarray) -> np.ndarray:
    """Return the log of the posterior's density over the prior's, at (K, H) values of a column."""
    support, known = np.zeros(values.shape), fit.scatterers
    posteriors = posterior.mean, posterior.covariance, fit.covariances
    loops.add_support(*posteriors, known.centres, known.precisions, column, values, support)
    return support


def _tie(
    posterior: Posterior, column: int, values: np.ndarray, support: np.ndarray, its_own: float
) -> None:
    """Condition a column on being one of (K, H) `values`, by their log `support`.

    `its_own` is the prior probability that it is none of them.
    """
    total, slopes = _log_total(support, its_own), np.zeros(posterior.mean.shape)
    slopes[:, column] = 1
    errors = values - posterior.mean[:, column, None]
    posterior.condition(slopes, errors, np.exp(support - total[:, None]))


def _log_total(support: np.ndarray, its_own: float) -> np.ndarray:
    """Return the log of the summed odds of (K, H) hypotheses, and of a value of one's own."""
    return np.logaddexp.reduce(support, axis=1, initial=_log_odds(its_own))


def _log_odds(chance: float) -> float:
    return math.log(chance / (1 - chance))
