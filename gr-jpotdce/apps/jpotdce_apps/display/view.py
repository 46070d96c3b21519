"""What is drawn for one frame, computed apart from any widget."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from jpotdce import LinearArray
from jpotdce.link.wire import Message
from jpotdce.powers import from_db, power, to_db
from jpotdce_apps.display.history import array_of, posterior
from jpotdce_apps.display.names import NamedTruth
from jpotdce_apps.display.scatterers import Scatterer, scatterers_of, truth_by_kind
from jpotdce_apps.display.tracks import NONE, Tracks, tracks_of

# A beam's nulls are drawn no deeper than this, against an omnidirectional pilot.
BEAM_FLOOR_DB = -25.0

Curve = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Ranges:
    """What only a wideband frame has."""

    ranges_m: np.ndarray
    speeds_m_per_s: np.ndarray
    power_db: np.ndarray  # by speed and range
    moving_power_db: np.ndarray | None  # the same without the still clutter
    truth: np.ndarray  # x + jy in metres of each true object if tracking, else of each scatterer
    true_names: list[str]  # of the same


@dataclass(frozen=True)
class View:
    """All that the window draws of one frame."""

    frame: int
    fallback: bool
    clipped: bool
    antennas: int
    posteriors: dict[tuple[str, int], Curve]  # by ("target" or "path", stage)
    beams_db: dict[int, Curve]  # by stage
    targets: list[Scatterer]
    paths: list[Scatterer]
    tracks: Tracks | None
    truth_deg: dict[str, np.ndarray] | None  # by kind
    ranges: Ranges | None
    target_names: list[str]  # the scene's, for each of `targets`
    track_names: list[str]  # and for each of `tracks`

    @property
    def users(self) -> list[int]:
        return sorted({path.user or 0 for path in self.paths})

    def readout(self, angle_deg: float) -> str:
        """Return a line with both stages' probabilities and beam gains at an angle."""
        target, path = (
            " → ".join(
                f"{np.interp(angle_deg, *self.posteriors[kind, stage]):.2f}" for stage in (1, 2)
            )
            for kind in ("target", "path")
        )
        beams = " → ".join(
            f"{np.interp(angle_deg, *curve):.1f}" for curve in self.beams_db.values()
        )
        return f"{angle_deg:.1f}°, Stage 1 → 2:  target {target};  path {path};  beam {beams} dB"


def view_of(result: Message) -> View:
    """Work out a frame's `View` from its result."""
    array, record, tracks = array_of(result), result.fields["record"], tracks_of(result)
    posteriors = {key: posterior(result, *key) for key in product(("target", "path"), (1, 2))}
    stages = np.split(result.arrays.get("pilots", np.zeros(0)), [result.fields["search_pilots"]])
    beams = {
        stage: _beam_db(array, pilots) for stage, pilots in enumerate(stages, 1) if pilots.size
    }
    targets, paths = scatterers_of(array, record, tracks)
    states = tracks.states if tracks else NONE
    parts = NamedTruth.of(record.get("truth", {}), objects=False)
    wholes = NamedTruth.of(record.get("truth", {}), objects=bool(tracks))
    found = np.array([(each.angle_deg, each.range_m) for each in targets], float).reshape(-1, 2)
    return View(
        record["frame"],
        record["pilots"] == "fallback",
        bool(record.get("clipped")),
        array.antennas,
        posteriors,
        beams,
        targets,
        paths,
        tracks,
        truth_by_kind(array, record["truth"]) if "truth" in record else None,
        _ranges(result.arrays, wholes),
        parts.names_for(array, *found.T),
        wholes.names_for(array, states["angle_deg"], states["range_m"]),
    )


def in_plane(angles_deg: Any, ranges_m: Any) -> np.ndarray:
    """Return x + jy in metres, with x ahead and y toward element 0."""
    return np.asarray(ranges_m, float) * np.exp(1j * np.radians(angles_deg))


def _ranges(arrays: dict[str, np.ndarray], truth: NamedTruth) -> Ranges | None:
    if "map_power_db" not in arrays:
        return None
    return Ranges(
        arrays["map_ranges_m"],
        arrays["map_range_rates_m_per_s"],
        arrays["map_power_db"],
        arrays.get("map_moving_power_db"),
        in_plane(truth.angles_deg, np.nan_to_num(truth.ranges_m)),
        truth.names,
    )


@lru_cache(maxsize=1)
def _beam_table(array: LinearArray) -> tuple[np.ndarray, np.ndarray]:
    """Return angles that are fine enough for the array's beams, and their conjugate responses."""
    sines = np.linspace(-1, 1, min(max(8 * array.antennas, 256), 2048))
    angles = np.union1d(np.degrees(np.arcsin(sines)), np.linspace(-90, 90, 181))
    return angles, array.response(angles).conj().astype(np.complex64)


def _beam_db(array: LinearArray, pilots: np.ndarray) -> Curve:
    """Return the pilots' mean beam pattern, M |a(angle)^H x|^2, in dB by angle."""
    angles, responses = _beam_table(array)
    gain = array.antennas * np.mean(power(pilots.astype(np.complex64) @ responses), axis=0)
    return angles, to_db(gain, least=from_db(BEAM_FLOOR_DB))


def loop_text(loop: dict[str, Any]) -> str:
    """Describe the loop's health; a recording has none."""
    if not loop:
        return ""
    rate, turnaround, deadline = (
        "-" if loop.get(name) is None else f"{loop[name]:.1f}"
        for name in ("frame_rate_hz", "turnaround_ms", "deadline_ms")
    )
    return (
        f"{rate} frames/s; turnaround {turnaround} ms, deadline {deadline} ms; "
        f"{loop.get('done')} done, {loop.get('late')} late, {loop.get('dropped')} dropped"
    )
