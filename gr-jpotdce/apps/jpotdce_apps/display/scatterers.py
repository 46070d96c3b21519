"""A frame's detections and truth, sorted by who sees them: the radar, the uplink or both."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jpotdce import LinearArray
from jpotdce.model.array import GATE_CELLS
from jpotdce.model.estimate import WIDEBAND_FIELDS
from jpotdce_apps.display.tracks import Tracks

KINDS = RADAR, COMMON, UPLINK = ("radar only", "common", "uplink only")

_OPTIONAL = ("user", "snr_db", *WIDEBAND_FIELDS)
# Values that differ by less than so many standard deviations are taken to agree.
_SIGMAS = 3.0
# Beyond its extent, a track's own detections lie within this. It covers two frames of motion.
_NEAR_TRACK_M = 3.0
# Slower than this is still, however small the error bar: neighbours bias a strong echo more.
_CREEP_M_PER_S = 0.1


@dataclass(frozen=True)
class Scatterer:
    """A detection as the window shows it. `kind` is one of `KINDS`."""

    kind: str
    angle_deg: float
    std_deg: float
    probability: float
    error_deg: float | None  # None without truth, or with none within half a cell
    user: int | None = None
    snr_db: float | None = None
    range_m: float | None = None
    range_std_m: float | None = None
    range_rate_m_per_s: float | None = None
    range_rate_std_m_per_s: float | None = None
    delay_s: float | None = None
    delay_std_s: float | None = None

    @property
    def still(self) -> bool:
        """Whether its range rate was measured, and cannot be told from zero."""
        rate, std = self.range_rate_m_per_s, self.range_rate_std_m_per_s
        return rate is not None and abs(rate) <= max(_SIGMAS * (std or 0), _CREEP_M_PER_S)


def scatterers_of(
    array: LinearArray, record: dict[str, Any], tracks: Tracks | None
) -> tuple[list[Scatterer], list[Scatterer]]:
    """Return the targets and the paths. A tracker knows better than one frame which are common."""
    targets, paths = record["targets"], record["paths"]
    common_targets, common_paths = (
        _tracked_in_common(array, targets, paths, tracks)
        if tracks
        else _seen_in_common(array, targets, paths)
    )
    truth = record.get("truth", {})
    return (
        _listed(array, targets, np.where(common_targets, COMMON, RADAR), truth.get("targets_deg")),
        _listed(array, paths, np.where(common_paths, COMMON, UPLINK), truth.get("paths_deg")),
    )


def truth_by_kind(array: LinearArray, truth: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return the true angles of each of `KINDS`.

    A mover's path and echo are met at different times, so they are paired within a gate.
    """
    targets, paths = (np.unique(truth[f"{kind}_deg"]) for kind in ("targets", "paths"))
    pairs = _nearest(_cells_apart(array, targets, paths), GATE_CELLS)
    common = pairs.any(axis=1)
    return {RADAR: targets[~common], COMMON: targets[common], UPLINK: paths[~pairs.any(axis=0)]}


def _seen_in_common(
    array: LinearArray, targets: list[dict], paths: list[dict]
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the targets and of the paths that share an angle with one of the others.

    Where targets have ranges, many share a resolution cell of angle, so the error bars must agree.
    """
    angles, stds = (
        (_column(targets, key), _column(paths, key)) for key in ("angle_deg", "std_deg")
    )
    pairs = _nearest(_cells_apart(array, *angles), GATE_CELLS)
    if np.isfinite(_column(targets, "range_m")).any():
        pairs &= np.abs(np.subtract.outer(*angles)) <= _SIGMAS * np.hypot.outer(*stds)
    return pairs.any(axis=1), pairs.any(axis=0)


def _tracked_in_common(
    array: LinearArray, targets: list[dict], paths: list[dict], tracks: Tracks
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the targets and of the paths that belong to a track with a user's path."""
    states, owners = tracks.states, _column(paths, "user")
    theirs = np.array([np.isin(owners, users) for users in tracks.users], bool)
    theirs = theirs.reshape(states.size, owners.size)
    apart = _cells_apart(array, states["angle_deg"], _column(paths, "angle_deg"))
    by_path = _nearest(np.where(theirs, apart, np.inf).T, GATE_CELLS)
    apart = _cells_apart(array, states["angle_deg"], _column(targets, "angle_deg"))
    metres = np.abs(states["range_m"][:, None] - _column(targets, "range_m"))
    elsewhere = metres > states["extent_m"][:, None] + _NEAR_TRACK_M  # never, with no ranges
    by_target = _nearest(np.where(elsewhere, np.inf, apart), GATE_CELLS)
    return by_target[theirs.any(axis=1)].any(axis=0), by_path.any(axis=1)


def _listed(
    array: LinearArray, found: list[dict], kinds: np.ndarray, true_deg: list[float] | None
) -> list[Scatterer]:
    """Return detections as `Scatterer`s, each with its error against the nearest true angle."""
    angles, true = _column(found, "angle_deg"), np.array(true_deg or [], float)
    matches = _nearest(_cells_apart(array, true, angles), GATE_CELLS).T
    return [
        Scatterer(
            str(kind),
            float(angle),
            float(item["std_deg"]),
            float(item["probability"]),
            float(angle - true[match][0]) if match.any() else None,
            *map(item.get, _OPTIONAL),
        )
        for item, kind, angle, match in zip(found, kinds, angles, matches)
    ]


def _column(items: list[dict], key: str) -> np.ndarray:
    return np.array([item.get(key) for item in items], float)


def _cells_apart(array: LinearArray, rows_deg: np.ndarray, columns_deg: np.ndarray) -> np.ndarray:
    """Return the distance between every two angles, in the array's resolution cells."""
    return np.abs(array.to_cells(rows_deg)[:, None] - array.to_cells(columns_deg))


def _nearest(distances: np.ndarray, gate: float) -> np.ndarray:
    """Mark each column's nearest row, if it is within the gate."""
    return (distances == distances.min(axis=0, initial=np.inf)) & (distances < gate)
