"""Frame records as a CSV table, with a row for each detection, track and true scatterer."""

import contextlib
import csv
import math
from itertools import repeat
from pathlib import Path
from typing import Any

from jpotdce import InputError
from jpotdce.model.estimate import WIDEBAND_FIELDS
from jpotdce_apps.output import check_output

_FIRST = ("frame", "pilots", "kind", "user", "angle_deg", "std_deg", "probability", "power_db")
_LATER = ("time_s", "status", "snr_db")
_OF_TRACKS = ("id", "age_s", "still")
_STATE = ("x_m", "y_m", "vx_m_per_s", "vy_m_per_s")
_STDS = ("x_std_m", "y_std_m", "vx_std_m_per_s", "vy_std_m_per_s")
_FORMULA_STARTS = ("=", "+", "-", "@")
# By the kind of true scatterer: each column, and its key in a record's `truth`.
_TRUE_COLUMNS = {
    "target": {
        "angle_deg": "targets_deg",
        "range_m": "target_ranges_m",
        "name": "target_names",
        "range_rate_m_per_s": "target_range_rates_m_per_s",
    },
    "path": {"angle_deg": "paths_deg", "delay_s": "path_delays_s"},
}


def check_table(path: str | None) -> None:
    """Refuse a path that cannot be written, or that is a recording's."""
    check_output(path)
    if path and Path(path).suffix.startswith(".sigmf"):
        raise InputError(f"--csv {path} would overwrite a recording")


class CsvTable(contextlib.AbstractContextManager):
    """Writes frame records as CSV. Each is flushed, so the table can be read during a run."""

    def __init__(self, path: str, wideband: bool, tracking: bool) -> None:
        check_table(path)
        columns = _FIRST + WIDEBAND_FIELDS * wideband + _LATER
        if tracking:
            columns += _OF_TRACKS + (*_STATE, *_STDS, "extent_m") * wideband + ("unseen_s",)
        columns += ("name",)
        self._file = Path(path).open("w", newline="", encoding="utf-8")  # noqa: SIM115
        self._writer = csv.DictWriter(self._file, columns, extrasaction="ignore")
        self._writer.writeheader()
        self._objects = wideband and tracking

    def add(self, record: dict[str, Any]) -> None:
        frame = {key: record.get(key) for key in ("frame", "pilots", "time_s", "status")}
        found = [(kind, item) for kind in ("target", "path") for item in record[f"{kind}s"]]
        found += [("track", _flat(track)) for track in record.get("tracks", ())]
        truth = _with_inert_names(record.get("truth", {}))
        for kind, keys in _TRUE_COLUMNS.items():
            columns = {column: truth[key] for column, key in keys.items() if key in truth}
            found += [(f"true {kind}", dict(zip(columns, row))) for row in zip(*columns.values())]
        objects = truth.get("objects", ()) if self._objects else ()
        for (number, *state), name in zip(objects, truth.get("object_names") or repeat("")):
            row = {"id": int(number), "name": name, **dict(zip(_STATE, state))}
            found.append(("true object", row))
        self._writer.writerows(frame | {"kind": kind} | item for kind, item in found)
        self._file.flush()

    def __exit__(self, *_: object) -> None:
        self._file.close()


def _with_inert_names(truth: dict[str, Any]) -> dict[str, Any]:
    """Put an apostrophe before each name that a spreadsheet would run as a formula."""
    return truth | {
        key: ["'" * name.startswith(_FORMULA_STARTS) + name for name in truth[key]]
        for key in ("target_names", "object_names")
        if key in truth
    }


def _flat(track: dict[str, Any]) -> dict[str, Any]:
    """Return a track as one row, with standard deviations in place of its covariance."""
    stds = (math.sqrt(row[n]) for n, row in enumerate(track["covariance"] or ()))
    return track | dict(zip(_STDS, stds)) | {"user": " ".join(map(str, track["users"]))}
