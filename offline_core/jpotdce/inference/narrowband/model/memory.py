"""A tracker's prediction, as a prior on where scatterers are.

It is a Poisson multi-Bernoulli prior (Williams, "Marginal multi-Bernoulli filters", 2015): new
scatterers follow the burst prior, and each remembered one is there with its own odds, at most once.
"""

import numpy as np

from jpotdce.compiled.jit import inner_loop
from jpotdce.inference.narrowband.model.points import COLUMNS, POSITION, Points
from jpotdce.model.array import LinearArray
from jpotdce.model.prior import TARGET, Prior

# The columns of a table of remembered scatterers. The first two are in cells.
MEAN, STD, ODDS, CHANNEL = range(4)
NOBODY = np.zeros((0, 4))

# No prediction is more probable than this, so that one frame's data can overrule it...
_MOST_PROBABLE = 0.97
# ...and none is sharper than this.
_LEAST_STD_CELLS = 0.05
# Scatterers a cell that the burst prior expects beside a known one.
_BURST_DENSITY = 0.3
# Beyond so many standard deviations a prediction's density is nothing, and is not worked out.
_GATE_STDS = 5.0
# A search begins with one point for remembered scatterers that are this close.
_SAME_CELLS = 0.25


def remembered_in(prior: Prior | None, array: LinearArray, radar: int, channels: int) -> np.ndarray:
    """Return the rows of a prior that this frame's channels could see, the likeliest first."""
    if prior is None:
        return NOBODY
    chance, aperture = np.minimum(prior.probability, _MOST_PROBABLE), array.aperture_wavelengths
    mean = aperture * prior.places[:, 0]
    std = np.hypot(aperture * np.sqrt(prior.covariances[:, 0, 0]), _LEAST_STD_CELLS)
    channel = np.where(prior.user == TARGET, radar - 1, prior.user + radar)
    table = np.column_stack([mean, std, chance / (1 - chance), channel])
    seen = (
        (channel >= 0) & (channel < channels) & (np.abs(mean) <= array.reach_cells) & (chance > 0)
    )
    return table[seen][np.argsort(-prior.probability[seen], kind="stable")]


def of_channels(remembered: np.ndarray, channels: range) -> np.ndarray:
    """Return the rows for a range of channels, which are numbered from zero again."""
    own = remembered[np.isin(remembered[:, CHANNEL], channels)]
    own[:, CHANNEL] -= channels.start
    return own


def seeded(start: Points, remembered: np.ndarray, most: int) -> Points:
    """Add a point for each likely scatterer that `start` lacks, up to `most` points in all."""
    positions, seen_by = start[0][:, POSITION].tolist(), []
    for mean, _, odds, channel in remembered.tolist():
        if odds <= 1 or len(positions) >= most:
            continue
        if not any(abs(mean - position) <= _SAME_CELLS for position in positions):
            positions.append(mean)
            seen_by.append(int(channel))
    if not seen_by:
        return start
    points = np.vstack([start[0], np.zeros((len(seen_by), COLUMNS))])
    points[:, POSITION] = positions
    return points, np.hstack([start[1], np.arange(len(start[1]))[:, None] == seen_by])


@inner_loop
def recall(
    remembered: np.ndarray, points: np.ndarray, without: int, position: float
) -> tuple[float, float, float]:
    """Return what memory adds to the prior density of one more scatterer, given `points` but one.

        density = sum_i w_i(position) / (1 + sum_k w_i(x_k) / burst density)

    with w_i(x) = odds_i N(x; mean_i, std_i^2). The denominator withdraws a scatterer that another
    point already stands for. Also return the precision and the slope of the log prior there.
    """
    density = precision = slope = 0.0
    for i in range(len(remembered)):
        mean, std, odds = remembered[i, MEAN], remembered[i, STD], remembered[i, ODDS]
        if abs(position - mean) > _GATE_STDS * std:
            continue
        claimed = 0.0
        for k in range(len(points)):
            if k != without and abs(points[k, POSITION] - mean) < _GATE_STDS * std:
                claimed += odds * _normal(points[k, POSITION] - mean, std)
        own = odds * _normal(position - mean, std) / (1 + claimed / _BURST_DENSITY)
        density += own
        precision += own / std**2
        slope += own * (mean - position) / std**2
    return density, precision / (density + _BURST_DENSITY), slope / (density + _BURST_DENSITY)


@inner_loop
def _normal(offset: float, std: float) -> float:
    return np.exp(-0.5 * (offset / std) ** 2) / (std * np.sqrt(2 * np.pi))
