"""Echoes that were cut off at a converter's full scale, and the false targets that this makes.

Clipping mixes strong echoes, and each product is a perfect plane wave from some other angle.
"""

import math

import numpy as np
from scipy.special import erfcinv

from jpotdce.inference.report import CENTRE, CHANCE, GAIN_IMAG, GAIN_REAL
from jpotdce.model.array import responses_at

# Values within this share of the highest are equal to it, but for single precision.
_SAME_SHARE = 1e-6
# Full scale shows as at least so many equal values, which noise would not give...
_LEAST_AT_RAIL = 3
# ...and this many times as many as the next lower value has.
_PILE_UP_RATIO = 2
# Keeps the formula for the distortion finite.
_MOST_CLIPPED_SHARE = 0.99


def clipped_share(echoes: np.ndarray) -> float:
    """Return the share of the real and imaginary parts, or of the magnitudes, at full scale."""
    return _piled_up(np.abs(echoes.ravel().view(float))) or _piled_up(np.abs(echoes))


def _piled_up(levels: np.ndarray) -> float:
    """Return the share of the levels that pile up at their highest value, or zero."""
    at_rail = levels >= levels.max() * (1 - _SAME_SHARE)
    if (count := np.count_nonzero(at_rail)) < _LEAST_AT_RAIL:
        return 0.0
    below = levels[~at_rail]  # a coarse converter repeats every value, and not only the highest
    next_count = np.count_nonzero(below >= below.max(initial=0) * (1 - _SAME_SHARE))
    return count / levels.size if count > _PILE_UP_RATIO * next_count else 0.0


def withhold_products(targets: np.ndarray, pilots: np.ndarray, share: float) -> None:
    """Withhold those of the (K, 5) `targets` whose echoes are weaker than all of the distortion.

    By Bussgang's theorem, a unit Gaussian that is clipped at c keeps a part `1 - share` of its
    amplitude, and the rest of its power `1 - share - 2 c pdf(c) + c^2 share` is distortion.
    """
    share = min(share, _MOST_CLIPPED_SHARE)
    level = math.sqrt(2) * erfcinv(share)
    power = 1 - share - level * math.sqrt(2 / math.pi) * math.exp(-(level**2) / 2)
    distortion = (power + level**2 * share) / (1 - share) ** 2 - 1
    beams = pilots @ responses_at(targets[:, CENTRE].copy(), pilots.shape[1]).conj().T
    powers = (targets[:, GAIN_REAL] ** 2 + targets[:, GAIN_IMAG] ** 2) * (targets[:, CHANCE] > 0)
    powers *= np.sum(np.abs(beams) ** 2, axis=0)
    targets[powers < min(distortion * powers.sum(), powers.max(initial=0)), CHANCE] = 0
