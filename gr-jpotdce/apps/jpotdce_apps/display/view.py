"""What is drawn for one frame, computed apart from any widget."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from jpotdce import LinearArray
from jpotdce.link.wire import Message
from jpotdce.model.array import GATE_CELLS
from jpotdce.model.estimate import WIDEBAND_FIELDS, RangeSpeedMap
from jpotdce_apps.display.history import array_of, posterior

KINDS = ("radar only", "common", "uplink only")
BEAM_FLOOR_DB = -25.0

Curve = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Scatterer:
    kind: str
    angle_deg: float
    std_deg: float
    probability: float
    error_deg: float | None  # None without truth, or with none within half a cell
    range_m: float | None = None
    range_std_m: float | None = None
    range_rate_m_per_s: float | None = None
    range_rate_std_m_per_s: float | None = None
    delay_s: float | None = None
    delay_std_s: float | None = None


@dataclass(frozen=True)
class Ranges:
    """What only a wideband frame has."""

    map: RangeSpeedMap
    paths_deg: np.ndarray
    truth: np.ndarray  # (2, targets): angles and ranges

    @property
    def reach_m(self) -> float:
        return float(self.map.ranges_m[-1])


@dataclass(frozen=True)
class View:
    frame: int
    fallback: bool
    clipped: bool
    antennas: int
    posteriors: dict[tuple[str, int], Curve]  # by ("target" or "path", stage)
    beams_db: dict[int, Curve]  # by stage
    scatterers: list[Scatterer]
    truth_deg: dict[str, np.ndarray] | None  # by kind
    ranges: Ranges | None

    def readout(self, angle_deg: float) -> str:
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
    array, record, arrays = array_of(result), result.fields["record"], result.arrays
    posteriors = {key: posterior(result, *key) for key in product(("target", "path"), (1, 2))}
    stages = np.split(arrays.get("pilots", np.zeros(0)), [result.fields["search_pilots"]])
    beams = {
        stage: _beam_db(array, pilots) for stage, pilots in enumerate(stages, 1) if pilots.size
    }
    truth = None
    if "truth" in record:
        targets, paths = (
            np.unique(record["truth"][f"{kind}_deg"]) for kind in ("targets", "paths")
        )
        shared = np.isclose(targets[:, None], paths, rtol=0, atol=1e-6)
        sets = targets[~shared.any(axis=1)], targets[shared.any(axis=1)], paths[~shared.any(axis=0)]
        truth = dict(zip(KINDS, sets))
    return View(
        record["frame"],
        record["pilots"] == "fallback",
        bool(record.get("clipped")),
        array.antennas,
        posteriors,
        beams,
        _scatterers(array, record, truth),
        truth,
        _ranges(result),
    )


def _ranges(result: Message) -> Ranges | None:
    if "map_power_db" not in result.arrays:
        return None
    record = result.fields["record"]
    truth = record.get("truth", {})
    angles = truth.get("targets_deg", [])
    return Ranges(
        RangeSpeedMap(*(result.arrays[f"map_{name}"] for name in RangeSpeedMap._fields)),
        np.array([path["angle_deg"] for path in record["paths"]]),
        np.array([angles, truth.get("target_ranges_m", np.zeros(len(angles)))]),
    )


@lru_cache(maxsize=1)
def _beam_table(array: LinearArray) -> tuple[np.ndarray, np.ndarray]:
    sines = np.linspace(-1, 1, min(max(8 * array.antennas, 256), 2048))
    angles = np.union1d(np.degrees(np.arcsin(sines)), np.linspace(-90, 90, 181))
    return angles, array.response(angles).conj().astype(np.complex64)


def _beam_db(array: LinearArray, pilots: np.ndarray) -> Curve:
    angles, responses = _beam_table(array)
    gain = array.antennas * np.mean(np.abs(pilots.astype(np.complex64) @ responses) ** 2, axis=0)
    return angles, 10 * np.log10(np.maximum(gain, 10 ** (BEAM_FLOOR_DB / 10)))


def _scatterers(
    array: LinearArray, record: dict[str, Any], truth: dict[str, np.ndarray] | None
) -> list[Scatterer]:
    """A target with a path within half a cell is common. Users' paths at one angle show once."""

    def near(angle_deg: float, others_deg: Any) -> np.ndarray:
        return np.abs(array.to_cells(others_deg) - array.to_cells(angle_deg)) < GATE_CELLS

    paths_deg = [path["angle_deg"] for path in record["paths"]]
    found = [(KINDS[int(near(t["angle_deg"], paths_deg).any())], t) for t in record["targets"]]
    for path in sorted(record["paths"], key=lambda path: path["std_deg"]):
        if not near(path["angle_deg"], [listed["angle_deg"] for _, listed in found]).any():
            found.append((KINDS[2], path))
    true_deg = np.concatenate(list(truth.values())) if truth else np.zeros(0)
    scatterers = []
    for kind, item in sorted(found, key=lambda pair: pair[1]["angle_deg"]):
        errors = item["angle_deg"] - true_deg[near(item["angle_deg"], true_deg)]
        error = float(errors[np.abs(errors).argmin()]) if errors.size else None
        shown = item["angle_deg"], item["std_deg"], item["probability"], error
        scatterers.append(Scatterer(kind, *shown, *map(item.get, WIDEBAND_FIELDS)))
    return scatterers


def loop_lines(loop: dict[str, Any]) -> list[str]:
    """Describe the loop's health; a recording has none."""
    if not loop:
        return []
    rate, turnaround, deadline = (
        "-" if loop.get(name) is None else f"{loop[name]:.1f}"
        for name in ("frame_rate_hz", "turnaround_ms", "deadline_ms")
    )
    return [
        f"{rate} frames/s; turnaround {turnaround} ms, deadline {deadline} ms",
        f"Frames: {loop.get('done')} done, {loop.get('late')} late, {loop.get('dropped')} dropped",
    ]
