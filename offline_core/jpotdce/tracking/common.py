"""Common scatterers: a target and a user's path that go on agreeing."""

import numpy as np

from jpotdce.tracking.state import ANGLE, RANGE, Tracks

# The log odds that a target and a path are one scatterer: at first, at most, and to be called so.
_FIRST, _MOST, _COMMON = -3.0, 12.0, 2.0
# Tracks' errors last about this long, so agreement counts once in that time.
_ERROR_S = 0.25
# The width in radians over which the bearings of unrelated scatterers spread.
_SECTOR = 2.0
_BODY_M = 0.3

# By the ids of a target and a path. Pairs that are no likelier than at first are left out.
Agreement = dict[tuple[int, int], float]


def weigh(
    before: Agreement, targets: Tracks, paths: Tracks, step_s: float, cell_m: float
) -> Agreement:
    """Add the log likelihood ratio of each pair's bearings, N(difference) against 1 / sector.

    A path cannot be shorter than the way from its scatterer to us. But the user's timing is part of
    its delay, and is only known to a cell of path length, `cell_m`.
    """
    targets, paths = (each.rows(each.id.nonzero()[0]) for each in (targets, paths))
    if not len(targets) or not len(paths):
        return {}
    (target, target_errors), (path, path_errors) = targets.moments(), paths.moments()
    far = target[:, RANGE]
    size = np.divide(_BODY_M**2 + targets.spread[:, 0], far**2, np.zeros(len(far)), where=far > 0)
    variance = (target_errors[:, ANGLE, ANGLE] + size)[:, None] + path_errors[:, ANGLE, ANGLE]
    squares = (target[:, ANGLE, None] - path[:, ANGLE]) ** 2 / variance
    evidence = np.log(_SECTOR / np.sqrt(2 * np.pi * variance)) - squares / 2
    too_short = path[:, RANGE] + cell_m + 3 * np.sqrt(path_errors[:, RANGE, RANGE]) < far[:, None]
    evidence = np.where(too_short, -_MOST, np.maximum(evidence, -_MOST))
    evidence *= min(step_s / _ERROR_S, 1) * np.outer(targets.unseen_s == 0, paths.unseen_s == 0)

    rows, columns = ({id: n for n, id in enumerate(each.id.tolist())} for each in (targets, paths))
    odds = np.full(evidence.shape, _FIRST)
    for (target_id, path_id), value in before.items():
        if target_id in rows and path_id in columns:
            odds[rows[target_id], columns[path_id]] = value
    odds = np.minimum(odds + evidence, _MOST)
    pairs = np.nonzero(odds > _FIRST)
    ids = zip(targets.id[pairs[0]].tolist(), paths.id[pairs[1]].tolist())
    return dict(zip(ids, odds[pairs].tolist()))


def partners(agreement: Agreement) -> dict[int, int]:
    """Return the target of each path that has one: likely, and far likelier than any other."""
    rivals: dict[int, list[tuple[float, int]]] = {}
    for (target, path), odds in agreement.items():
        rivals.setdefault(path, [(0.0, 0)]).append((odds, target))
    ranked = {path: sorted(each, reverse=True) for path, each in rivals.items()}
    return {
        path: each[0][1]
        for path, each in ranked.items()
        if each[0][1] and each[0][0] - each[1][0] > _COMMON
    }
