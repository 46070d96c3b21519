"""How the array was tuned and placed, which SigMF states anew for each stretch of samples."""

from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import compress
from typing import Any

import numpy as np

from jpotdce.captures.sigmf_files import SigmfFile, json_items
from jpotdce.captures.stream import Stream
from jpotdce.checks import InputError, all_finite, positive_number, real_number, whole_number
from jpotdce.files import blaming

_GEOMETRY = "spatial:element_geometry"


@dataclass(frozen=True, eq=False)
class CaptureSetting:
    """The tuning and geometry from sample `start` on. Arrays have a row for each channel."""

    start: int
    carrier_hz: float | None
    phase_corrections: np.ndarray | None = None  # undo the stated phase offsets
    positions_m: np.ndarray | None = None  # (channels, 3)

    def tuned_like(self, other: "CaptureSetting") -> bool:
        """Say whether the carrier and the antennas' positions are the same."""
        same_places = np.array_equal(np.asarray(self.positions_m), np.asarray(other.positions_m))
        return self.carrier_hz == other.carrier_hz and same_places


@dataclass(frozen=True)
class _Stated:
    """What one file's SigMF capture says of its tuning and geometry."""

    carrier_hz: float | None = None
    phase_deg: float = 0.0
    geometry: Any = None


def stream_of(file: SigmfFile) -> Stream:
    """Return a SigMF recording as a `Stream`. A bad rate or time is ignored: angles need none."""
    carriers = {at: each.carrier_hz for at, each in _changes(file).items() if each.carrier_hz}
    rate_hz, date_s, clock, unstamped = None, None, {}, {}
    with suppress(KeyError, TypeError, ValueError):
        rate_hz = positive_number("the rate", float(file.header["core:sample_rate"]))
    with blaming(file.meta.path):
        for number, capture in enumerate(json_items(file.meta, "captures.item")):
            at = file.start_of(capture)
            if type(count := capture.get("core:global_index")) is int:
                clock[at] = count
            elif not number:
                unstamped[at] = at  # as SigMF says to take it
            with suppress(KeyError, TypeError, ValueError):
                if not at:
                    second = capture["core:datetime"][:19]
                    date_s = datetime.fromisoformat(f"{second}+00:00").timestamp()
        clock = unstamped | clock if clock else {}
        return Stream(file.name, file.all_samples(), rate_hz, carriers, clock, date_s)


def settings_of(
    files: list[SigmfFile], channels: list[int], collection: dict[str, Any], used: list[bool]
) -> list[CaptureSetting]:
    """Return the array's setting at sample 0, and at each change in any of its files.

    `channels` says how many each file has, and `used` whether any of them is picked.
    """
    changes = [_changes(file) for file in files]
    starts = [list(each) for each in changes]
    settings = []
    for start in sorted(set().union(*starts)):
        now = [each[at[bisect_right(at, start) - 1]] for each, at in zip(changes, starts)]
        phases = np.repeat([each.phase_deg for each in now], channels)
        phase_corrections = np.exp(-1j * np.radians(phases)) if phases.any() else None
        carrier_hz = next(
            (each.carrier_hz for each in compress(now, used) if each.carrier_hz), None
        )
        positions = _positions(now, files, channels, collection.get(_GEOMETRY))
        settings.append(CaptureSetting(start, carrier_hz, phase_corrections, positions))
    return settings


def _changes(file: SigmfFile) -> dict[int, _Stated]:
    """Return what a file states, by the sample at which it changes.

    A carrier or geometry holds until another is stated. A phase offset that is not stated is zero.
    """
    last = _Stated(geometry=file.header.get(_GEOMETRY))
    changes = {0: last}
    with blaming(file.meta.path):
        for number, capture in enumerate(json_items(file.meta, "captures.item")):
            stated = _Stated(
                real_number("core:frequency", capture.get("core:frequency") or 0)
                or last.carrier_hz,
                real_number("spatial:phase_offset", capture.get("spatial:phase_offset", 0)),
                capture.get(_GEOMETRY, last.geometry),
            )
            if stated != last:
                changes[file.start_of(capture) if number else 0] = last = stated
    return dict(sorted(changes.items()))


def _positions(
    now: list[_Stated], files: list[SigmfFile], channels: list[int], shared: Any
) -> np.ndarray | None:
    """Return all the channels' (channels, 3) positions in metres, or None if any is unknown.

    A geometry lists either a file's own elements or the whole array's.
    """
    rows: list[np.ndarray] = []
    for stated, file, count in zip(now, files, channels):
        with blaming(file.meta.path):
            if (points := _points(stated.geometry or shared)) is None:
                return None
            index = file.header.get("spatial:channel_index", sum(map(len, rows)))
            first = 0 if len(points) == count else whole_number("spatial:channel_index", index)
            if first + count > len(points):
                raise InputError(f"{_GEOMETRY} has {len(points)} points, too few for its channels")
            rows.append(points[first : first + count])
    return np.vstack(rows)


def _points(geometry: Any) -> np.ndarray | None:
    """Return a `spatial:element_geometry` as (points, 3), or None if any point is unknown."""
    if not geometry:
        return None
    try:
        listed = [each.get("point") if isinstance(each, dict) else each for each in geometry]
        if None in listed:
            return None
        points = np.array(listed, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[1:] != (3,) or not all_finite(points):
        raise InputError(f"{_GEOMETRY} must list points, each as x, y and z in metres")
    return points
