"""Tables of numbers, as spreadsheets save them in any country."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from jpotdce.checks import InputError
from jpotdce.files import PathLike, read_text

_MAX_MEGABYTES = 64
_NUMBER = re.compile(
    r"\(?[-+]?([\d.,]*\d[\d.,]*(e[-+]?\d+)?|nan|inf)([-+][\d.,e+-]*)?[ij]?\)?", re.I
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_TIDY = str.maketrans({"\N{MINUS SIGN}": "-"} | dict.fromkeys(" \t\xa0\u202f'\u2019\ufeff"))

Row = tuple[int, list[str]]  # a line's number, and its cells


@dataclass(frozen=True)
class Table:
    """Columns of words are left out. A column with no heading is named ""."""

    names: list[str]
    values: np.ndarray  # (rows, columns); complex if any cell is

    def without(self, column: int) -> "Table":
        names = self.names[:column] + self.names[column + 1 :]
        return Table(names, np.delete(self.values, column, axis=1))


def read_table(path: PathLike) -> Table:
    """Titles above the headings, comments and empty rows are passed over."""
    lines = read_text(path, _MAX_MEGABYTES).split("\n")
    delimiter = _delimiter(lines)
    rows = _rows(lines, delimiter, path)
    start = _first_data_row(rows)
    if start is None:
        raise InputError(f"{path} holds no table of numbers")
    body = [row for row in rows[start:] if not row[1][0].startswith(("#", "%"))]
    columns = [k for k, cell in enumerate(body[0][1]) if _is_number(cell)]
    width = len(body[0][1])
    for number, cells in body:
        if len(cells) <= columns[-1] or any(map(_is_number, cells[width:])):
            raise InputError(f"{path}, line {number}: it has {len(cells)} cells, not {width}")
    headings = rows[start - 1][1] if start and len(rows[start - 1][1]) > columns[-1] else None
    names = [headings[k].lstrip("#% ").lower() if headings else "" for k in columns]
    tidy = [(number, [row[k].translate(_TIDY) for k in columns]) for number, row in body]
    return Table(names, _numbers(tidy, delimiter, path))


def _delimiter(lines: list[str]) -> str:
    """A comma may also be a decimal mark, so any other delimiter goes before it."""
    last = [line.strip() for line in lines[-200:] if re.search(r"\d", line) and line[0] not in "#%"]
    for delimiter in ";\t|,":
        if sum(delimiter in line for line in last) > len(last) / 2:
            return delimiter
    return " "


def _rows(lines: list[str], delimiter: str, path: PathLike) -> list[Row]:
    if delimiter == " ":
        lines = [re.sub(r"\s*([-+#%])\s+", r"\1", line.strip()) for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    return [(number, cells) for number, cells in rows if any(cell.strip("\x1a") for cell in cells)]


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TIDY)))


def _first_data_row(rows: list[Row]) -> int | None:
    """Return the first row that is about as full of numbers as most are."""
    counts = Counter(sum(map(_is_number, cells)) for _, cells in rows[-200:])
    del counts[0]
    usual = max(counts, key=lambda count: (counts[count], count), default=0)
    for place, (_, cells) in enumerate(rows if usual else ()):
        numbers = [cell for cell in cells if _is_number(cell)]
        # pandas heads its columns 0, 1, 2 and so on.
        counted = numbers == list(map(str, range(len(numbers)))) and not place
        counted = counted and (len(numbers) > 3 or not cells[0])
        nearly = len(numbers) > usual / 2 and len(numbers) == len(list(filter(None, cells)))
        if (len(numbers) >= usual or nearly) and not counted and cells[0][:1] not in ("#", "%"):
            return place
    return None


def _numbers(rows: list[Row], delimiter: str, path: PathLike) -> np.ndarray:
    marks = _marks(rows, delimiter, path) | {ord("i"): "j", ord("I"): "j"}
    values = np.empty((len(rows), len(rows[0][1])), complex)
    for row, (number, cells) in zip(values, rows):
        for column, cell in enumerate(cells):
            try:
                row[column] = complex(cell.translate(marks))
            except ValueError:
                raise InputError(f"{path}, line {number}: {cell!r:.40} is not a number") from None
    imaginary = any(cell.endswith(("i", "j", ")")) for cell in rows[0][1]) or values.imag.any()
    return values if imaginary else values.real


def _marks(rows: list[Row], delimiter: str, path: PathLike) -> dict[int, str]:
    """Return the translation that makes a point the decimal mark, and drops those of thousands."""
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    if not commas:
        return {}
    points = [cell for _, cells in rows for cell in cells if "." in cell]
    if all(_GROUPED.fullmatch(cell.partition(".")[0]) for _, cell in commas):
        if points:
            return {ord(","): ""}
        if delimiter == ";":
            return {ord(","): "."}
    elif all(_GROUPED.fullmatch(cell.partition(",")[0].replace(".", ",")) for cell in points):
        return {ord(","): ".", ord("."): ""}
    number, cell = commas[0]
    raise InputError(
        f"{path}, line {number}: is the comma in {cell!r:.40} a decimal mark? "
        "Save the numbers with a decimal point, and with no mark for thousands"
    )
