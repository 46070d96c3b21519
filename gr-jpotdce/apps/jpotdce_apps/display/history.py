"""The last few frames, in the form that a display wants. No Qt here."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from jpotdce import LinearArray
from jpotdce.health.watch import FitWatch
from jpotdce.link.wire import Message
from jpotdce_apps.display.tracks import NONE, STATE, tracks_of

# The history that the plots show: ten seconds at the default frame rate.
KEPT_FRAMES = 200
# A frame axis spans at least so many, so that it stands still at the start.
LEAST_FRAMES_SHOWN = 30
# The waterfall's columns, a quarter of a degree apart.
WATERFALL_DEG = np.linspace(-90, 90, 721)

_ERRORS = (
    *("radar_nmse_db", "uplink_nmse_db"),
    *("angle_rmse_deg", "range_rmse_m", "range_rate_rmse_m_per_s"),
)
# A frame number this far back is a new run, and not a slower worker's result.
_REORDERED_FRAMES = 8
# A warning stays in the window for so many frames after it was last given.
_WATCHED_FRAMES = 30
# So many dropped frames in a row bring a warning.
_DROPS_OF_NOTE = 3


@dataclass(frozen=True)
class FrameSummary:
    """What stays of a frame once a newer one has come."""

    frame: int
    maps: np.ndarray  # (2, angles): targets and paths, on WATERFALL_DEG
    errors: tuple[float, ...]  # as in _ERRORS; NaN where there is no truth
    fit: dict[str, Any]  # as much of its record as a FitWatch reads
    warnings: dict[str, str]  # by kind
    tracks: np.ndarray  # of STATE
    bench: dict[str, Any] | None
    paths: int


def posterior(result: Message, kind: str, stage: int) -> tuple[np.ndarray, np.ndarray]:
    """Return angles in degrees, and a stage's probability of a "target" or "path" at each."""
    prefix = "first_" if stage == 1 else ""
    grid, probability = (
        result.arrays[prefix + name] for name in ("grid_deg", f"{kind}_probability")
    )
    if grid[0] == -90 and result.fields["spacing_wavelengths"] == 0.5:  # +90 is the same direction
        return np.r_[grid, 90], np.r_[probability, probability[0]]
    return grid, probability


def row_of(result: Message) -> FrameSummary:
    """Return the summary of a frame that the history keeps."""
    record, tracks = result.fields["record"], tracks_of(result)
    maps = [_peaks_kept(*posterior(result, kind, 2)) for kind in ("target", "path")]
    errors = (record.get("score", {}).get(name) for name in _ERRORS)
    return FrameSummary(
        record["frame"],
        np.array(maps, np.float32),
        tuple(np.nan if e is None else e for e in errors),
        {key: record[key] for key in FitWatch.KEYS if key in record},
        {str(each["kind"]): str(each["text"]) for each in record.get("warnings", ())},
        tracks.states if tracks else NONE,
        record.get("radio"),
        len(record["paths"]),
    )


def _peaks_kept(grid_deg: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Resample a posterior onto the waterfall's columns, keeping peaks narrower than a column."""
    sampled = np.interp(WATERFALL_DEG, grid_deg, probability, left=0, right=0)
    columns = np.rint((grid_deg + 90) / 180 * (WATERFALL_DEG.size - 1)).astype(int)
    np.maximum.at(sampled, columns, probability)
    return sampled


def array_of(result: Message) -> LinearArray:
    return LinearArray(result.fields["antennas"], result.fields["spacing_wavelengths"])


class FrameHistory:
    """The newest result whole, and a `FrameSummary` of each of the last `KEPT_FRAMES`."""

    def __init__(self) -> None:
        self.rows: deque[FrameSummary] = deque(maxlen=KEPT_FRAMES)
        self.newest: Message | None = None
        self.loop: dict[str, Any] = {}
        self._told = ""  # by frame capture
        self._reasons: deque[str | None] = deque(maxlen=_DROPS_OF_NOTE)
        self._dropped: deque[tuple[int, dict[str, Any]]] = deque(maxlen=KEPT_FRAMES)

    def add(self, result: Message) -> None:
        """Take any frame's result. One that was dropped brings news of the loop and the radio."""
        self.loop = result.fields.get("loop") or {}
        record = result.fields["record"]
        self._told = str(record.get("warning", ""))
        self._reasons.append(record.get("reason"))
        if "grid_deg" not in result.arrays:
            if record.get("radio"):
                self._dropped.append((int(record["frame"]), record["radio"]))
            return
        row = row_of(result)
        if self.rows and row.frame <= self.rows[-1].frame:
            if row.frame and 0 <= self.rows[-1].frame - row.frame < _REORDERED_FRAMES:
                return
            self.rows.clear()
            self._dropped.clear()
        self.rows.append(row)
        self.newest = result

    def warnings(self) -> list[str]:
        """Return the newest warning of each recent kind, and any of a bad fit or lost frames."""
        watch = FitWatch()
        by_kind: dict[str, str] = {}
        for row in list(self.rows)[-_WATCHED_FRAMES:]:
            watch.add(row.fit)
            by_kind |= row.warnings
        texts = [self._told or watch.warning * (watch.cause not in by_kind)]
        if len(self._reasons) == _DROPS_OF_NOTE and all(self._reasons):
            texts.insert(0, f"Frames are being dropped: {self._reasons[-1]}.")
        texts += [by_kind[kind] for kind in sorted(by_kind)]
        return list(dict.fromkeys(filter(None, texts)))

    @property
    def has_paths(self) -> bool:
        """Whether any of the kept frames has an uplink path."""
        return any(row.paths for row in self.rows)

    def benches(self) -> list[tuple[int, dict[str, Any]]]:
        """Return the radio's state by frame. It matters most when frames are being dropped."""
        known = [*((row.frame, row.bench) for row in self.rows if row.bench), *self._dropped]
        return sorted(known, key=lambda pair: pair[0])[-KEPT_FRAMES:]

    def past_tracks(self) -> np.ndarray:
        """Return every kept state of every track, oldest first."""
        return np.frombuffer(b"".join(row.tracks.tobytes() for row in self.rows), STATE)

    def past_track(self, number: int | None) -> np.ndarray:
        past = NONE if number is None else self.past_tracks()
        return past[past["id"] == number]

    def waterfall(self) -> tuple[np.ndarray, int]:
        """Return (frames, 2, angles), oldest first, NaN where missing; and the first's number."""
        last = self.rows[-1].frame
        first = max(self.rows[0].frame, last + 1 - KEPT_FRAMES)
        image = np.full((last + 1 - first, 2, WATERFALL_DEG.size), np.nan, np.float32)
        for row in self.rows:
            if row.frame >= first:
                image[row.frame - first] = row.maps
        return image, first

    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the frame numbers, and (5, frames): both NMSEs in dB and the three RMSEs."""
        return np.array([row.frame for row in self.rows]), np.array(
            [row.errors for row in self.rows]
        ).T
