"""Common scatterers: a sequential likelihood ratio test of whether a target and a path are one."""

import math

import numpy as np

from jpotdce.compiled.stack import compiled_in_place
from jpotdce.tracking.state import ANGLE, RANGE, SECTOR_RAD

# The log odds that a target and a path are one scatterer, before any evidence: 1 to 20.
_PRIOR_LOG_ODDS = -3.0
# The bound on those, and on a frame's evidence against, so that a verdict can be overturned.
_MOST_LOG_ODDS = 12.0
# A path's target must lead every rival, and even odds, by this much.
_LEAD_LOG_ODDS = 2.0
# Tracks' errors last about this long, so agreement counts once in that time.
_ERROR_S = 0.25
# A path may bounce off another point of a body than the echo does, about this far away.
_BODY_M = 0.3
# A path is too short for a target if it falls short by so many standard deviations of its length.
_SHORT_STDS = 3

# Log odds, by the ids of a target and a path. Pairs with no more than the prior's are left out.
Agreement = dict[tuple[int, int], float]


def weigh(
    before: Agreement, targets: np.ndarray, paths: np.ndarray, step_s: float, cell_m: float
) -> Agreement:
    """Return the log odds of each confirmed target and path being one, after one more frame."""
    targets, paths = (each.take(each["id"].nonzero()[0]) for each in (targets, paths))
    target_ids, path_ids = targets["id"].tolist(), paths["id"].tolist()
    rows, columns = ({id: n for n, id in enumerate(ids)} for ids in (target_ids, path_ids))
    odds = np.full((len(targets), len(paths)), _PRIOR_LOG_ODDS)
    for (target_id, path_id), value in before.items():
        if target_id in rows and path_id in columns:
            odds[rows[target_id], columns[path_id]] = value
    _add_evidence(odds, targets, paths, min(step_s / _ERROR_S, 1.0), float(cell_m))
    pairs = (odds > _PRIOR_LOG_ODDS).nonzero()
    ids = zip(targets["id"][pairs[0]].tolist(), paths["id"][pairs[1]].tolist())
    return dict(zip(ids, odds[pairs].tolist()))


@compiled_in_place
def _add_evidence(
    odds: np.ndarray, targets: np.ndarray, paths: np.ndarray, weight: float, cell_m: float
) -> None:
    """Add the log likelihood ratio of each pair's bearings, N(difference) against 1 / sector.

    A path cannot be shorter than the way from its scatterer to us. But the user's timing is part of
    its delay, and is only known to a cell of path length, `cell_m`.
    """
    for k, target in enumerate(targets):
        range_m = target.state[RANGE]
        size = (_BODY_M**2 + target.spread[0]) / range_m**2 if range_m > 0 else 0.0
        for n, path in enumerate(paths):
            if target.missed_s > 0 or path.missed_s > 0:
                continue
            variance = target.covariance[ANGLE, ANGLE] + size + path.covariance[ANGLE, ANGLE]
            square = (target.state[ANGLE] - path.state[ANGLE]) ** 2 / variance
            evidence = math.log(SECTOR_RAD / math.sqrt(2 * math.pi * variance)) - square / 2
            longest = (
                path.state[RANGE] + cell_m + _SHORT_STDS * math.sqrt(path.covariance[RANGE, RANGE])
            )
            evidence = -_MOST_LOG_ODDS if longest < range_m else max(evidence, -_MOST_LOG_ODDS)
            odds[k, n] = min(odds[k, n] + weight * evidence, _MOST_LOG_ODDS)


def partners(agreement: Agreement) -> dict[int, int]:
    """Return, by path id, the id of the target that is likely, and far likelier than any other."""
    rivals: dict[int, list[tuple[float, int]]] = {}
    for (target, path), odds in agreement.items():
        rivals.setdefault(path, [(0.0, 0)]).append((odds, target))
    ranked = {path: sorted(each, reverse=True) for path, each in rivals.items()}
    return {
        path: each[0][1]
        for path, each in ranked.items()
        if each[0][1] and each[0][0] - each[1][0] > _LEAD_LOG_ODDS
    }
