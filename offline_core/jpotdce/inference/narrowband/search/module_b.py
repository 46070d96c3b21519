"""Module B for the default scheme: from messages on points and empty cells to the odds of each."""

from typing import NamedTuple

import numpy as np

from jpotdce.compiled.handle import Handle
from jpotdce.compiled.jit import compiled, inner_loop
from jpotdce.inference.narrowband.model.frame import Frame
from jpotdce.inference.narrowband.model.memory import recall
from jpotdce.inference.narrowband.model.points import POSITION, cell_of
from jpotdce.inference.narrowband.model.scatterer_prior import (
    first_user,
    gain_ratio,
    learn_shares,
    reaching,
)
from jpotdce.inference.narrowband.search.context import Context
from jpotdce.inference.narrowband.search.joint_fit import JointFit
from jpotdce.inference.narrowband.search.matched_filter import (
    Directions,
    ResidualScan,
    motion_chances,
    scan_rows,
)
from jpotdce.inference.priors import Priors, learn_chain
from jpotdce.inference.spectrum import FineGrid
from jpotdce.inference.support import Support, infer_support

# A product of the users' likelihood ratios is cut off here, so that it cannot overflow.
_MAX_RATIO = 1e100


class Beliefs(NamedTuple):
    """The E step's result for one fit."""

    directions: Directions
    scan: ResidualScan  # of the fit's residual
    support: Support  # by channel and cell
    odds: np.ndarray  # (C, K): posterior odds that a channel sees each of the fit's points...
    blind_odds: np.ndarray  # ...and the same without memory


@compiled
def infer_beliefs(context: Handle[Context], latest: Handle[JointFit]) -> Handle[Beliefs]:
    """Give each cell its likelihood ratio, and run forward-backward over the burst chain.

    An empty cell's ratio is the mean of `gain_ratio` over its grid points. A fitted point's is that
    of module A's extrinsic message, times the share of the cell that its position may lie in.
    """
    (frame, directions, priors), fit = context.value, latest.value
    chances = motion_chances(fit.points, fit.active[0], -1)
    scan = scan_rows(frame, directions, fit.residual, fit.noise.rows, chances)
    reach, (channels, count) = frame.data.reach, fit.active.shape
    cells = max(round(2 * reach), 1)
    ratios, odds = np.zeros((channels, cells)), np.zeros((channels, count))
    _weigh_cells(directions.grid, priors, scan, reach, ratios)
    _weigh_points(priors, fit, reach, ratios, odds)

    # To the chain, all the users together are one channel.
    users, pooled, share = first_user(frame), ratios, priors.share
    if reaching(frame) < 1:
        pooled, share = np.ones((users + 1, cells)), np.full(users + 1, reaching(frame))
        _pool_users(priors, ratios, pooled, share)
    support = infer_support(pooled, share, priors.chain[0], priors.chain[1])
    if reaching(frame) < 1:
        pooled_odds, own = support.odds, np.zeros((channels, cells))
        support = Support(own, own.copy(), support.occupied, support.transitions)
        _unpool_users(priors, ratios, pooled, pooled_odds, support)
    blind_odds = np.zeros((channels, count))
    _add_priors(frame, priors, fit, support, odds, blind_odds)
    return Handle(Beliefs(directions, scan, support, odds, blind_odds))


@inner_loop
def _add_priors(
    frame: Frame,
    priors: Priors,
    fit: JointFit,
    support: Support,
    odds: np.ndarray,
    blind_odds: np.ndarray,
) -> None:
    """Turn the points' likelihood ratios into odds: the chain's, or memory's if higher."""
    for k in range(len(fit.points)):
        position = fit.points[k, POSITION]
        cell = cell_of(position, frame.data.reach, support.occupied.size)
        due = recall(frame.remembered, fit.points, k, position)[0]
        due *= np.sqrt(2 * np.pi) * fit.spread[k, POSITION]  # from a density to odds
        for c in range(len(odds)):
            recalled = priors.share[c] * due / (1 + (1 - priors.share[c]) * due)
            blind_odds[c, k] = odds[c, k] * support.odds[c, cell]
            odds[c, k] *= max(support.odds[c, cell], recalled)


@inner_loop
def learn_occupancy(frame: Frame, priors: Priors, support: Support, seen: np.ndarray) -> None:
    """Update the priors on bursts and on who sees them. `seen` is scratch, one for each channel."""
    steps = support.transitions
    starts, ends = steps[0, 1], steps[1, 0]
    learn_chain(priors, starts, steps[0, 0] + starts, ends, ends + steps[1, 1])
    for c in range(seen.size):
        seen[c] = support.probability[c].sum()
    learn_shares(frame, priors, seen, support.occupied.sum())


@inner_loop
def peak_width(snr: float) -> float:
    """The share of a cell over which a likelihood peak of this height stays high."""
    return 1 / np.sqrt(1 + snr)


@inner_loop
def empty_ratio(priors: Priors, scan: ResidualScan, c: int, n: int) -> float:
    """Return the likelihood ratio of a new scatterer at grid point n, in channel c."""
    return gain_ratio(scan.snr[c, n], scan.variance[c, n], priors, c)


@inner_loop
def _weigh_cells(
    grid: FineGrid, priors: Priors, scan: ResidualScan, reach: float, ratios: np.ndarray
) -> None:
    """Fill in each cell's likelihood ratio: the mean over its grid points."""
    channels, cells = ratios.shape
    weight = cells / grid.positions.size
    for n, position in enumerate(grid.positions):
        cell = cell_of(position, reach, cells)
        for c in range(channels):
            ratios[c, cell] += weight * empty_ratio(priors, scan, c, n)


@inner_loop
def _weigh_points(
    priors: Priors, fit: JointFit, reach: float, cell_ratios: np.ndarray, ratios: np.ndarray
) -> None:
    """Fill in each fitted point's likelihood ratio, and raise its cell's to that."""
    channels, cells = cell_ratios.shape
    for k in range(len(fit.points)):
        strongest, top = 0, 0.0
        for c in range(channels):
            power, variance = fit.messages.power[c, k], fit.messages.variance[c, k]
            ratios[c, k] = gain_ratio(power / variance, variance, priors, c)
            if power / variance > top:
                strongest, top = c, power / variance
        ratios[strongest, k] *= peak_width(top)  # the position is paid for once, not per channel
        cell = cell_of(fit.points[k, POSITION], reach, cells)
        for c in range(channels):
            cell_ratios[c, cell] = max(cell_ratios[c, cell], ratios[c, k])


@inner_loop
def _pool_users(priors: Priors, ratios: np.ndarray, pooled: np.ndarray, share: np.ndarray) -> None:
    """Multiply the users' likelihood ratios into one channel, the last of `pooled`."""
    for c in range(len(ratios)):
        for n in range(ratios.shape[1]):
            if c < len(pooled) - 1:
                pooled[c, n], share[c] = ratios[c, n], priors.share[c]
            else:
                either = 1 + priors.share[c] * (ratios[c, n] - 1)
                pooled[-1, n] = min(pooled[-1, n] * either, _MAX_RATIO)


@inner_loop
def _unpool_users(
    priors: Priors, ratios: np.ndarray, pooled: np.ndarray, odds: np.ndarray, support: Support
) -> None:
    """Give each user the odds that follow from the pool's, and from the other users' messages."""
    for c in range(len(ratios)):
        share = priors.share[c]
        for n in range(ratios.shape[1]):
            if c < len(pooled) - 1:
                support.odds[c, n] = odds[c, n]
            else:
                others = odds[-1, n] * pooled[-1, n] / (1 + share * (ratios[c, n] - 1))
                support.odds[c, n] = share * others / (1 + (1 - share) * others)
            posterior = support.odds[c, n] * ratios[c, n]
            support.probability[c, n] = posterior / (1 + posterior)
