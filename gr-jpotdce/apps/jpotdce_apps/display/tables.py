"""The tables of a frame's tracks, targets and paths. Each has a row for each, and no other."""

import math
from typing import Any

import numpy as np

from jpotdce.results.tally import decimals_for
from jpotdce_apps.display import tracks
from jpotdce_apps.display.colours import KIND_COLOURS, MOVING, STILL, user_colour
from jpotdce_apps.display.labels import shortened
from jpotdce_apps.display.qt import QtCore, QtGui, QtWidgets
from jpotdce_apps.display.scatterers import Scatterer
from jpotdce_apps.display.view import View

# No more digits fit in a wideband frame's cells, so a smaller error bar is rounded up to this.
_FINEST = 0.01
# The least room between columns.
_MARGIN_PIXELS = 9

Row = tuple[str, dict[str, str]]  # a colour, and the cells by their headings


class ResultTable(QtWidgets.QTableWidget):
    """A read-only table of plain text. A column is hidden until one of its cells has a value."""

    def __init__(self) -> None:
        super().__init__()
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(16)
        self.verticalHeader().setDefaultSectionSize(20)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setDefaultAlignment(QtCore.Qt.AlignmentFlag.AlignRight)
        self.setIconSize(QtCore.QSize(10, 10))
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        self.setEditTriggers(self.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self._widths: dict[str, int] = {}  # of each column's widest cell so far, in pixels

    def show_rows(self, rows: list[Row]) -> None:
        if rows and list(rows[0][1]) != list(self._widths):
            self._widths = dict.fromkeys(rows[0][1], 0)
            self.setColumnCount(len(self._widths))
            self.setHorizontalHeaderLabels(list(self._widths))
            self.setRowCount(0)
            for column, heading in enumerate(self._widths):
                if _is_left(column, heading):
                    left = QtCore.Qt.AlignmentFlag.AlignLeft
                    self.horizontalHeaderItem(column).setTextAlignment(left)
        self.setRowCount(len(rows))
        width = self.fontMetrics().horizontalAdvance
        for row, (colour, cells) in enumerate(rows):
            for column, (heading, text) in enumerate(cells.items()):
                if self.item(row, column) is None:
                    self.setItem(row, column, _cell(right=not _is_left(column, heading)))
                self.item(row, column).setText(text)
                if text not in ("", "-"):
                    self._widths[heading] = max(self._widths[heading], width(text))
            self.item(row, 0).setData(QtCore.Qt.ItemDataRole.DecorationRole, QtGui.QColor(colour))
        self._fit_columns()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit_columns()

    def _fit_columns(self) -> None:
        """Make each column as wide as its longest text so far, so nothing is cut or jumps."""
        width = self.fontMetrics().horizontalAdvance
        widths = {
            column: max(width(heading), pixels + 2 * _MARGIN_PIXELS * (column == 0))
            for column, (heading, pixels) in enumerate(self._widths.items())
            if pixels
        }
        spare = (self.viewport().width() - sum(widths.values())) // max(len(widths), 1)
        for column in range(self.columnCount()):
            self.setColumnHidden(column, column not in widths)
            if column in widths:
                self.setColumnWidth(column, widths[column] + max(spare, _MARGIN_PIXELS))


def target_rows(view: View) -> list[Row]:
    def cells(found: Scatterer, name: str) -> dict[str, str]:
        wideband = {
            "Range (m)": _measured(found.range_m, found.range_std_m),
            "Speed (m/s)": _measured(found.range_rate_m_per_s, found.range_rate_std_m_per_s),
        }
        whose = {"Seen by": found.kind, "Name": shortened(name)}
        return whose | _measurements(view, found, wideband)

    listed = zip(view.targets, view.target_names)
    return [(KIND_COLOURS[found.kind], cells(found, name)) for found, name in listed]


def path_rows(view: View) -> list[Row]:
    def cells(found: Scatterer) -> dict[str, str]:
        delay_ns = (1e9 * (seconds or 0) for seconds in (found.delay_s, found.delay_std_s))
        whose = {"User": str(found.user or 0), "Seen by": found.kind}
        return whose | _measurements(view, found, {"Delay (ns)": _measured(*delay_ns)})

    return [(user_colour(found.user), cells(found)) for found in view.paths]


def _measurements(view: View, found: Scatterer, wideband: dict[str, str]) -> dict[str, str]:
    cells = {"Angle (°)": _measured(found.angle_deg, found.std_deg, _FINEST * bool(view.ranges))}
    if view.ranges:
        cells |= wideband
    elif view.truth_deg:
        cells["Error (°)"] = number(found.error_deg, decimals_for(found.std_deg))
    return cells | {"SNR (dB)": number(found.snr_db, 1), "Prob.": number(found.probability, 2)}


def track_rows(view: View) -> list[Row]:
    def cells(state: Any, users: list[int], name: str) -> dict[str, str]:
        row = {"Track": f"{state['id']}" + ", still" * bool(state["still"])}
        row["Name"] = shortened(name)
        if view.ranges:
            row |= {"x (m)": number(state["x_m"], 1), "y (m)": number(state["y_m"], 1)}
            row["Speed (m/s)"] = number(float(np.abs(tracks.velocities(state))), 1)
            row["Extent (m)"] = number(state["extent_m"], 1)
        else:
            row["Angle (°)"] = _measured(state["angle_deg"], state["std_deg"], 0)
            row["Prob."] = number(state["probability"], 2)
        carried = ("users " if users[1:] else "user ") * bool(users) + ", ".join(map(str, users))
        return row | {"Age (s)": number(state["age_s"], 1), "Carries": carried}

    listed = zip(view.tracks.states, view.tracks.users, view.track_names) if view.tracks else ()
    return [
        (STILL if state["still"] else MOVING, cells(state, users, name))
        for state, users, name in listed
    ]


def number(value: float | None, decimals: int) -> str:
    """Return a value as text with so many decimals, or "-" if it is unknown."""
    if value is None or math.isnan(value):
        return "-"
    return f"{round(float(value), decimals) + 0:.{decimals}f}"  # adding 0 mends a -0


def _measured(value: float | None, std: float | None, finest: float = _FINEST) -> str:
    """Return "value ±std" with the decimals that the deviation merits, down to `finest`."""
    if value is None or std is None:
        return "-"
    decimals = decimals_for(max(std, finest), least=0 if finest else 2)
    return f"{number(value, decimals)} ±{number(max(std, finest), decimals)}"


def _is_left(column: int, heading: str) -> bool:
    return column == 0 or heading == "Name"


def _cell(right: bool) -> Any:
    cell, flags = QtWidgets.QTableWidgetItem(), QtCore.Qt.AlignmentFlag
    cell.setTextAlignment((flags.AlignRight if right else flags.AlignLeft) | flags.AlignVCenter)
    return cell
