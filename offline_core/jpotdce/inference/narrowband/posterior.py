"""The posterior of channels that share their scatterers: the best search, and the average."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jpotdce.inference.narrowband.detection import widen_error_bars
from jpotdce.inference.narrowband.model.frame import Frame, decorrelated
from jpotdce.inference.narrowband.model.memory import seeded
from jpotdce.inference.narrowband.model.noise import USABLE_ERROR
from jpotdce.inference.narrowband.model.points import (
    COLUMNS,
    CURVATURE,
    DOPPLER,
    FADING,
    POSITION,
    Points,
)
from jpotdce.inference.narrowband.sampler.random_stream import random_stream
from jpotdce.inference.narrowband.sampler.summary import SHARP_CELLS, summarise
from jpotdce.inference.narrowband.sampler.sweeps import Draws, sample
from jpotdce.inference.narrowband.search.loop import TurboSearch
from jpotdce.inference.narrowband.search.result import SearchResult
from jpotdce.inference.report import SPREAD

# The sampler's sweeps for a problem of the usual size. More cost time, and gain little.
_SWEEPS = 100
# A sweep's cost grows with the scatterers times the root of the antennas. The sweeps go inversely
# with that, from this usual size...
_FULL_SIZE = 88.0
# ...down to this share, under which a chain would hardly mix...
_LEAST_SHARE = 0.6
# ...and up to this one.
_MOST_SHARE = 2.0
# A prediction narrows the posterior, so a tracked frame gets this share of the sweeps. That pays
# for the tracker, and costs about 0.2 dB of the radar channel's error.
_TRACKED_SHARE = 0.4
# So many narrow gaps between plane waves are worth a search for near scatterers.
_CROWDED_GAPS = 2
# A gap under this is narrow.
_CROWDED_CELLS = 0.8
# With fewer antennas, curvature does not split a wave so.
_LONG_ARRAY_ANTENNAS = 16
# Unresolved scatterers that pass for one moving one lie about this far to either side of it.
_HALF_GAP_CELLS = 0.3
# If a greater share of the targets move, the motion is real.
_MOST_MIMICS_SHARE = 0.65


class NarrowbandPosterior(NamedTuple):
    """What is known of one group of channels, and the search and the draws behind it."""

    found: SearchResult
    samples: Draws | None  # None if `found` is the best fit alone
    search: TurboSearch


def posterior_of(frame: Frame, start: Points | None, seed: int | None) -> NarrowbandPosterior:
    """Search for the best fit, and then average over the posterior by sampling.

    With no seed, stop at the best fit: that is quicker, and enough to design pilots from.
    """
    search, found = _best_search(frame, start, seed is not None)
    samples, irregular = None, 1.0
    if seed is not None:
        sweeps = _sweeps_for(found, frame.data.live.size)
        if len(frame.remembered):
            sweeps = round(_TRACKED_SHARE * sweeps)
        samples = sample(
            search.context, search.best.fit, found.occupied, sweeps, random_stream(seed)
        )
        scatterers, probability = summarise(samples, found.scatterers, found.grid, frame.data.reach)
        found = found._replace(scatterers=scatterers, edges=samples.edges, probability=probability)
        irregular = 1 - np.count_nonzero(samples.pitches) / sweeps
    widen_error_bars(found.scatterers, found.points, irregular, found.error, frame.data.live.size)
    return NarrowbandPosterior(found, samples, search)


def _no_points(channels: int) -> Points:
    return np.zeros((0, COLUMNS)), np.zeros((channels, 0), bool)


def _without_motion(points: np.ndarray, active: np.ndarray) -> Points:
    """Return a start for a search: motion belongs to the rows that it was fitted to."""
    still = points.copy()
    still[:, DOPPLER:] = 0
    return still, np.ascontiguousarray(active)


def _searched(frame: Frame, start: Points, polished: bool) -> tuple[TurboSearch, SearchResult]:
    search = TurboSearch(frame, start, polished)
    return search, search.result()


def _best_search(
    frame: Frame, start: Points | None, polished: bool
) -> tuple[TurboSearch, SearchResult]:
    """Search from `start` and from any `_restarts`, and return that with the most evidence."""
    start = _without_motion(*start) if start else _no_points(frame.data.noise.size)
    if frame.may_move and not len(start[0]):
        rough = _searched(frame, start, polished=False)[1]
        start = _without_motion(rough.points, rough.active)
    if len(frame.remembered):
        start = seeded(start, frame.remembered, int(frame.data.live.sum()) // 2)
    if frame.may_move and _errors_may_show(frame):
        frame = decorrelated(frame, start[0][:, POSITION].copy())
    best = _searched(frame, start, polished)
    for restart in _restarts(frame, best[1], polished):
        best = max(best, _searched(*restart, polished), key=lambda each: each[0].best.evidence)
    return best


def _restarts(frame: Frame, found: SearchResult, polished: bool) -> Iterator[tuple[Frame, Points]]:
    """Yield other searches, where a first one may have ended in a local optimum."""
    points, active = found.points, found.active
    # Crowded plane waves may be pieces of curved ones.
    if polished and _is_crowded(found) and frame.data.live.size >= _LONG_ARRAY_ANTENNAS:
        yield frame._replace(expects_near=True), _no_points(len(active))
    if not frame.may_move:
        return
    # The two stages illuminate an unresolved pair differently, so it passes for one echo that
    # moves.
    moving = points[:, DOPPLER : FADING + 1].any(axis=1)
    if 0 < np.count_nonzero(moving) <= max(_MOST_MIMICS_SHARE * np.count_nonzero(active[0]), 2):
        yield frame._replace(may_move=False), _split(points, active, moving)
    # Where Stage 1 took a cluster for curved waves, Stage 2 patches those with fades.
    elif np.any(points[:, CURVATURE] * points[:, FADING]):
        yield frame._replace(may_move=False), _no_points(len(active))


def _split(points: np.ndarray, active: np.ndarray, chosen: np.ndarray) -> Points:
    """Put two still points in place of each chosen one."""
    left, right = points.copy(), points[chosen]
    left[chosen, POSITION] -= _HALF_GAP_CELLS
    right[:, POSITION] += _HALF_GAP_CELLS
    return _without_motion(np.vstack([left, right]), np.hstack([active, active[:, chosen]]))


def _errors_may_show(frame: Frame) -> bool:
    """Say whether a usable array's errors, added over the pilots, could reach the noise."""
    return frame.data.noise[0] < USABLE_ERROR * frame.last_row.size


def _is_crowded(found: SearchResult) -> bool:
    positions = found.points[found.active[0], POSITION]
    return np.count_nonzero(np.diff(positions) < _CROWDED_CELLS) >= _CROWDED_GAPS


def _sweeps_for(found: SearchResult, antennas: int) -> int:
    """Return how many sweeps to sample, by their cost and by the unknowns to explore.

    Where every scatterer is sharp the fit stands, and the chain only looks for faint ones.
    """
    if 0 < found.scatterers[:, :, SPREAD].max(initial=0) < SHARP_CELLS:
        return round(_SWEEPS * _LEAST_SHARE)
    size = max(len(found.points), 1) * math.sqrt(antennas)
    # A Doppler phase is one more unknown to explore.
    unknowns = 1 + np.count_nonzero(found.points[:, DOPPLER]) / max(len(found.points), 1)
    return round(_SWEEPS * min(max(unknowns * _FULL_SIZE / size, _LEAST_SHARE), _MOST_SHARE))
