"""The file in which a study keeps its rows, one JSON line each, and from which it resumes.

Version 1 was written by earlier schemes. Its rows are read, but never pooled with new ones.
"""

import contextlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from jpotdce.checks import InputError
from jpotdce.files import parse_json, require_version
from jpotdce.study.plan import Point, World
from jpotdce.study.scene_plan import SceneWorld

_VERSION = 2
_NAME, _NAME_BESIDE_VERSION_1 = "journal.jsonl", "journal2.jsonl"

Row = dict[str, Any]


class Journal(NamedTuple):
    """A study's file, the rows that it holds so far, and those of any journal of version 1."""

    path: Path
    rows: list[Row]
    earlier_rows: list[Row]


def key(row: Row) -> tuple[str, Point, int]:
    """Return what identifies a row: its scheme, its point and its trial."""
    ratio = float(row["common_ratio"]) if "common_ratio" in row else None
    return row["scheme"], Point(ratio, float(row["snr_db"])), int(row["trial"])


def open_journal(folder: Path, world: World | SceneWorld) -> Journal:
    """Open this world's journal, or start it. One of version 1 stays as it is, beside a new one."""
    version, rows = _read(folder / _NAME, world)
    if version == _VERSION:
        return Journal(folder / _NAME, rows, [])
    path = folder / _NAME_BESIDE_VERSION_1
    version, new_rows = _read(path, world)
    if version != _VERSION:
        raise InputError(f"{path} must be a journal of version {_VERSION}, not {version}")
    return Journal(path, new_rows, rows)


def append(journal: Journal, rows: list[Row]) -> None:
    with journal.path.open("a") as file:
        # The line break goes first, to end any line that an interruption left torn.
        file.writelines(f"\n{json.dumps(row)}" for row in rows)


def _read(path: Path, world: World | SceneWorld) -> tuple[int, list[Row]]:
    """Return a journal's version and rows. Start a missing one, and refuse another study's."""
    if not path.exists() or not path.stat().st_size:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"version": _VERSION, "world": asdict(world)}))
    first, *lines = path.read_text("utf-8-sig", errors="replace").splitlines() or [""]
    head = parse_json(first, str(path))
    require_version("journal", head.get("version"), _VERSION)
    found = {"pilots": 1} | (head["world"] if isinstance(head.get("world"), dict) else {})
    if differing := [name for name, value in asdict(world).items() if found.get(name) != value]:
        raise InputError(
            f"{path.parent} holds another study, which differs in its {' and '.join(differing)}: "
            "choose another --output"
        )
    rows = {}
    for line in lines:
        with contextlib.suppress(ValueError, KeyError, TypeError):
            row = json.loads(line)
            rows[key(row)] = row
    return head["version"], list(rows.values())
