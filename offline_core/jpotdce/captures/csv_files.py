"""Samples, and antennas' positions, in text tables."""

import re
from pathlib import Path

import numpy as np

from jpotdce.captures.array_files import by_antenna
from jpotdce.captures.order import differ_in_a_number, natural
from jpotdce.captures.stream import Hints, Stacked, Stream
from jpotdce.captures.tables import NumberTable, read_table
from jpotdce.checks import InputError, all_finite
from jpotdce.files import PathLike

CSV_ENDINGS = (".csv", ".tsv", ".txt")

# The headings of columns that count rows or time, and hold no samples.
_COUNTER = re.compile(
    r"(t|n|#|no|idx|index|time.*|samples?|sample[ _]?(no|num.*|index))([ _(\[].*)?"
)
# By a word in a heading: 0 for the real part, and 1 for the imaginary.
_PARTS = {"i": 0, "re": 0, "real": 0, "q": 1, "im": 1, "imag": 1, "imaginary": 1}
_PART = re.compile(rf"(?<![a-z])({'|'.join(_PARTS)})(?![a-z])")
# The heading of a coordinate, with any unit.
_AXIS = re.compile(r"(?:pos\w*?[ _]?)?([xyz]|height)(?![a-z])[ _(\[/]*(\w*)[)\]]?")
# The length of each unit that may follow a coordinate's heading.
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_METRES |= dict.fromkeys(("metres", "meters", "pos", "position"), 1.0)
# A column that always rises is an index if it has this many rows. Noise hardly ever does.
_LEAST_COUNTED_ROWS = 8
# One that never falls is a coarse clock if it has this many, as coarse samples repeat too.
_LEAST_COARSE_ROWS = 64


def read_csv(path: Path, hints: Hints) -> list[Stream]:
    """Read a table with a row for each sample: I0, Q0, I1, Q1 and so on, or complex numbers."""
    table = read_table(path)
    for column in reversed(range(len(table.names))):
        if len(table.names) > 1 and _counts_rows(table, column):
            table = table.without(column)
    if np.iscomplexobj(table.values):
        return [Stream(str(path), by_antenna(table.values, str(path), hints))]
    if len(table.names) % 2:
        raise InputError(
            f"{path} has {len(table.names)} columns of real-valued numbers; angles need an I and "
            "a Q column for each antenna, and a row for each sample"
        )
    pairs = table.values[:, _paired(table.names, path)].reshape(len(table.values), -1, 2)
    return [Stream(str(path), Stacked(pairs, True))]


def _counts_rows(table: NumberTable, column: int) -> bool:
    """Say whether a column is a time or an index. A coarse clock repeats its values."""
    values, name = table.values[:, column], table.names[column]
    steps = np.diff(values.real)
    rising = values.size >= _LEAST_COUNTED_ROWS and (steps > 0).all()
    coarse = values.size >= _LEAST_COARSE_ROWS and (steps >= 0).all() and (steps > 0).sum() > 1
    sampled = values.imag.any() or _PART.search(name)
    return bool(((rising or coarse) and not sampled) or _COUNTER.fullmatch(name))


def _paired(names: list[str], path: Path) -> list[int]:
    """Return the columns in the order I, Q, I, Q: by their headings if those tell."""
    if any(re.search(r"mag|amp|abs|phase|angle", _PART.sub("", name)) for name in names):
        raise InputError(f"{path} seems to hold magnitudes and phases; save I and Q instead")
    found = [_PART.search(name) for name in names]
    parts = [_PARTS[each[1]] for each in found if each]
    if len(parts) < len(names):
        return list(range(len(names)))
    if 2 * sum(parts) != len(parts):
        raise InputError(f"{path} must have as many I columns as Q columns")
    halves = np.argsort(parts, kind="stable").reshape(2, -1).tolist()
    for half in halves:
        if differ_in_a_number([names[k] for k in half]):
            half.sort(key=lambda k: natural(names[k]))
    return [column for pair in zip(*halves) for column in pair]


def read_positions(path: PathLike) -> np.ndarray:
    """Return x, y and any z in metres, from a table with a row for each antenna."""
    table = read_table(path)
    if np.iscomplexobj(table.values) or not all_finite(table.values):
        raise InputError(f"{path} must hold real, finite positions")
    headed = {m[1]: (k, m[2]) for k, name in enumerate(table.names) if (m := _AXIS.fullmatch(name))}
    if "height" in headed:
        headed.setdefault("z", headed["height"])
    if "x" in headed and "y" in headed:
        columns, units = zip(*(headed[axis] for axis in "xyz" if axis in headed))
        if unknown := set(units) - set(_METRES):
            raise InputError(f"{path}: give positions in m, cm or mm, not {unknown.pop()!r}")
        return table.values[:, list(columns)] * np.array([_METRES[unit] for unit in units])
    first = table.values[:, 0]
    if len(table.names) > 2 and first[0] in (0, 1) and (np.diff(first) == 1).all():
        table = table.without(0)
    if len(table.names) not in (2, 3):
        raise InputError(f"{path} must have a row of x, y and any z for each antenna, in metres")
    return table.values
