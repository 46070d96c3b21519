"""Sharing angles between the radar's targets and the users' paths."""

from typing import NamedTuple

import numpy as np

from jpotdce.inference.wideband.search.memory import NEW

# The prior probability that a scatterer of the channel that has fewer is in the other too.
_COMMON_PROBABILITY = 0.5
# By how much the odds of that rise for a pair that has agreed in the frames before.
_AGREED_ODDS = 20.0


class Angles(NamedTuple):
    """One channel's scatterers: their angles in cells, variances, and odds of existing."""

    cells: np.ndarray
    variances: np.ndarray
    odds: np.ndarray  # that each exists


def share_angles(
    targets: Angles, users: list[Angles], antennas: int, tracks: list[np.ndarray] | None = None
) -> list[Angles]:
    """Fuse the angles of targets and paths that are the same scatterer.

    Return all channels, the radar's first. Angles are averaged by their precisions.

    A target and a path that are more likely one scatterer than two get one angle. Agreement also
    speaks for the existence of both; but users never speak against a target: it may have no path.

    With memory, `tracks` has each channel's `Findings.tracks`. A path that is remembered then
    shares with no target but the one that it has gone on agreeing with.
    """
    if not targets.cells.size or not users:
        return [targets, *users]
    precision, pull, unshared = 1 / targets.variances, *np.zeros((2, targets.cells.size))
    support, links = [], []
    for n, paths in enumerate(users, 1):
        apart = (paths.cells - targets.cells[:, None] + antennas / 2) % antennas - antennas / 2
        odds = _odds_of_sharing(targets, paths, apart, antennas)
        if tracks:
            agreed = (tracks[0][:, None] == tracks[n]) & (tracks[n] > 0)
            odds *= np.where(tracks[n] == NEW, 1, _AGREED_ODDS * agreed)
        rows, columns, chance = _likely_pairs(odds * _chance(paths) * _chance(targets)[:, None])
        weights = 1 / paths.variances[columns]
        precision[rows] += weights
        pull[rows] += weights * apart[rows, columns]
        unshared[rows] = np.maximum(unshared[rows], 1 - chance)
        support.append(odds @ _chance(paths))
        links.append((rows, columns, apart[rows, columns], chance, _chance(targets) @ odds))

    shift = pull / precision
    variances = (1 - unshared) / precision + unshared * (targets.variances + shift**2)
    backing = np.maximum(_COMMON_PROBABILITY * (1 + np.mean(support, axis=0)), 1)
    shared = [Angles(targets.cells + shift, variances, targets.odds * backing)]
    for paths, (rows, columns, apart, chance, backed) in zip(users, links, strict=True):
        cells, spread, moved = paths.cells.copy(), paths.variances.copy(), shift[rows] - apart
        cells[columns] += moved
        spread[columns] = chance / precision[rows] + (1 - chance) * (spread[columns] + moved**2)
        shared.append(
            Angles(cells, spread, paths.odds * np.maximum(_COMMON_PROBABILITY * (1 + backed), 1))
        )
    return shared


def _chance(channel: Angles) -> np.ndarray:
    """Return the probability that each scatterer exists."""
    return channel.odds / (1 + channel.odds)


def _odds_of_sharing(
    targets: Angles, paths: Angles, apart: np.ndarray, antennas: int
) -> np.ndarray:
    """Return the (targets, paths) odds that a pair is one scatterer, if both exist."""
    variance = targets.variances[:, None] + paths.variances
    density = np.exp(-(apart**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    rivals = max(_chance(targets).sum(), _chance(paths).sum(), 1)
    return _COMMON_PROBABILITY / (1 - _COMMON_PROBABILITY) * density * antennas / rivals


def _likely_pairs(odds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, columns and probabilities of the pairs that beat all their rivals."""
    rivals = odds.sum(axis=0) + odds.sum(axis=1, keepdims=True) - odds
    chance = odds / (1 + rivals)
    rows, columns = np.nonzero(chance > 0.5)
    return rows, columns, chance[rows, columns]
