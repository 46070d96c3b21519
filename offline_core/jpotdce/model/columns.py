"""Records whose columns are declared once, by name. Packing and unpacking follow from that."""

import math
from dataclasses import MISSING, fields
from functools import cache
from itertools import repeat
from typing import Any, TypeVar

import numpy as np

# What a column holds in each row: a float, int or bool, or else floats of this shape.
Kind = type | tuple[int, ...]

Row = TypeVar("Row")


def record_type(**kinds: Kind) -> np.dtype:
    """Return the dtype of an array of records with these fields, which compiled code can read."""
    typed = [(name, (float, of) if isinstance(of, tuple) else of) for name, of in kinds.items()]
    return np.dtype((np.record, np.dtype(typed, align=True)))


class TableLayout:
    """Where each named column lies in a (rows, width) table of floats, as messages carry them.

    Attributes:
        kinds: each column's `Kind`, in the table's order.
        at: each column's index, or its slice if it has a shape. A matrix lies row by row.
        width: the number of floats in a row.
    """

    def __init__(self, **kinds: Kind) -> None:
        self.kinds, self.width = kinds, 0
        self.at: dict[str, Any] = {}
        for name, kind in kinds.items():
            size = math.prod(kind) if isinstance(kind, tuple) else 1
            span = slice(self.width, self.width + size)
            self.at[name] = span if isinstance(kind, tuple) else span.start
            self.width += size

    def fits(self, table: np.ndarray) -> bool:
        """Say whether an array has the shape of such a table."""
        return table.shape[1:] == (self.width,)

    def pack(self, rows: int, **columns: Any) -> np.ndarray:
        """Return the table that holds these columns. A lone number fills its whole column."""
        table = np.empty((rows, self.width))
        if rows:
            for name, at in self.at.items():
                values = columns[name]
                table[:, at] = np.asarray(values).reshape(rows, -1) if type(at) is slice else values
        return table

    def unpack(self, table: np.ndarray) -> dict[str, np.ndarray]:
        """Return a table's columns, each of its own kind. Those of floats are views."""
        columns = {}
        for name, kind in self.kinds.items():
            values = table[:, self.at[name]]
            if isinstance(kind, tuple):
                values = values.reshape(-1, *kind)
            elif kind is not float:
                values = values.astype(kind)
            columns[name] = values
        return columns


def column_kinds(record: Any) -> dict[str, Kind]:
    """Return the kind of each field that a dataclass declares as `Annotated[np.ndarray, kind]`."""
    notes = {each.name: getattr(each.type, "__metadata__", ()) for each in fields(record)}
    return {name: note[0] for name, note in notes.items() if note}


def fields_of_type(record: Any, kind: type) -> tuple[str, ...]:
    """Return the names of a dataclass's fields that have this type, in order."""
    return tuple(each.name for each in fields(record) if each.type is kind)


def rows_as(record: type[Row], columns: dict[str, Any]) -> list[Row]:
    """Return a dataclass for each row of these columns. A field with no column has its default."""
    dataclass: Any = record
    return list(map(record, *(_default_columns(dataclass) | columns).values()))


@cache
def _default_columns(record: Any) -> dict[str, Any]:
    """Return, in the fields' order, an endless column of each default; None if there is none."""
    return {
        each.name: None if each.default is MISSING else repeat(each.default)
        for each in fields(record)
    }
