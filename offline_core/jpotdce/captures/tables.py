"""Tables of numbers, as spreadsheets save them in any country."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from jpotdce.checks import InputError
from jpotdce.files import PathLike, read_text

# Text is parsed whole and slowly, so longer captures belong in a binary format.
_MAX_MEGABYTES = 64
_NUMBER = re.compile(
    r"\(?[-+]?([\d.,]*\d[\d.,]*(e[-+]?\d+)?|nan|inf)([-+][\d.,e+-]*)?[ij]?\)?", re.I
)
_BRACKETED = re.compile(r"^\(([\d.,]+)\)$")  # how accountants write a negative number
_COMMENT = re.compile(r"[#%](?!(N/A|DIV/0|VALUE|REF|NUM|NAME|\d))|```")
_UNIT = re.compile(r"[(\[]?([cm]?m|in)[)\]]?")
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]* ?([cm]?m|in)")
# A row that begins with one of these words is a spreadsheet's summary, and no sample.
_TOTALS = ("total", "sum", "average", "mean")
# The delimiter and the numeric columns are judged from so many last lines, clear of any titles.
_PROBED_LINES = 200
# A whole number with commas between its thousands.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
# Mends the minus sign, and drops the spaces and apostrophes that group digits.
_TIDY = str.maketrans({"\N{MINUS SIGN}": "-"} | dict.fromkeys(" \t\xa0\u202f'\u2019\ufeff"))

Row = tuple[int, list[str]]  # a line's number, and its cells


@dataclass(frozen=True)
class NumberTable:
    """A table's numeric columns, with their headings in lower case. A missing heading is empty."""

    names: list[str]
    values: np.ndarray  # (rows, columns); complex if any cell is

    def without(self, column: int) -> "NumberTable":
        names = self.names[:column] + self.names[column + 1 :]
        return NumberTable(names, np.delete(self.values, column, axis=1))


def read_table(path: PathLike) -> NumberTable:
    """Read a text table's numeric columns, passing over titles, comments and empty rows."""
    lines = unicodedata.normalize("NFKC", read_text(path, _MAX_MEGABYTES)).split("\n")
    delimiter = _delimiter(lines)
    rows = _rows(lines, delimiter, path)
    patterns = Counter(_numeric(cells) for _, cells in rows[-_PROBED_LINES:] if not _comment(cells))
    del patterns[()]
    columns = max(patterns, key=lambda pattern: (patterns[pattern], len(pattern)), default=())
    start = _first_data_row(rows, columns)
    if start is None:
        raise InputError(f"{path} holds no table of numbers")
    body = [row for row in rows[start:] if not _comment(row[1])]
    for number, cells in body:
        if len(cells) <= columns[-1] or any(map(_is_number, cells[columns[-1] + 1 :])):
            raise InputError(f"{path}, line {number}: its cells are not those of the other rows")
        if cells[0].lower().startswith(_TOTALS):
            raise InputError(f"{path}, line {number}: remove the row {cells[0]!r:.40}")
    if cell := next(filter(_WITH_UNIT.fullmatch, body[0][1]), None):
        raise InputError(f"{path}, line {body[0][0]}: move the unit of {cell!r} to its heading")
    names = _names(rows[:start], columns)
    tidy = [
        (number, [_BRACKETED.sub(r"-\1", row[k].translate(_TIDY)) for k in columns])
        for number, row in body
    ]
    return NumberTable(names, _numbers(tidy, delimiter, path))


def _names(above: list[Row], columns: tuple[int, ...]) -> list[str]:
    """Return the columns' headings from the rows above the numbers, joined to any row of units."""
    headings = [
        [cells[k].lstrip("#% ").lower() if len(cells) > columns[-1] else "" for k in columns]
        for _, cells in above[-2:]
    ]
    units = [_UNIT.fullmatch(cell) for cell in headings[-1]] if headings else []
    if len(headings) == 2 and sum(map(bool, units)) > 1:
        bare = (re.sub(r"\s*[(\[].*", "", name) for name in headings[0])
        return [f"{name} ({unit[1]})" if unit else name for name, unit in zip(bare, units)]
    return headings[-1] if headings else [""] * len(columns)


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter of most lines. A comma is tried last, as it may be a decimal mark."""
    last = [
        line.strip()
        for line in lines[-_PROBED_LINES:]
        if re.search(r"\d", line) and line[0] not in "#%"
    ]
    for delimiter in ";\t|,":
        if sum(delimiter in line for line in last) > len(last) / 2:
            return delimiter
    return " "


def _rows(lines: list[str], delimiter: str, path: PathLike) -> list[Row]:
    """Split the lines into cells, and leave out the empty lines."""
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


def _numeric(cells: list[str]) -> tuple[int, ...]:
    """Return the indices of the cells that hold numbers."""
    return tuple(k for k, cell in enumerate(cells) if _is_number(cell))


def _comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0]))


def _first_data_row(rows: list[Row], columns: tuple[int, ...]) -> int | None:
    """Return the index of the first row of numbers, or None if there is none.

    A row just above the numbers that has some itself is a damaged one, and no heading.
    """
    if not columns:
        return None
    first = next(
        k for k, row in enumerate(rows) if _numeric(row[1]) == columns and not _comment(row[1])
    )
    cells = rows[first][1]
    numbers = [cells[k] for k in columns]
    if numbers == list(map(str, range(len(numbers)))) and len(numbers) > 3 and not first:
        return 1 if len(rows) > 1 else None  # pandas heads its columns 0, 1, 2 and so on
    while first and not _comment(above := rows[first - 1][1]) and _numeric(above):
        counted = [cell for cell in above if cell] == list(map(str, range(len(above) - 1)))
        if counted or 2 * len(_numeric(above)) < len(columns):
            break
        first -= 1
    return first


def _numbers(rows: list[Row], delimiter: str, path: PathLike) -> np.ndarray:
    """Return the cells as a (rows, columns) array, which is complex if any cell is."""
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
