"""The tables of a frame's tracks, targets and paths. Each has a row for each, and no other."""

from typing import Any

import numpy as np

from jpotdce.results.tally import decimals_for
from jpotdce_apps.display import tracks
from jpotdce_apps.display.colours import KIND_COLOURS, MOVING, STILL, user_colour
from jpotdce_apps.display.qt import QtCore, QtGui, QtWidgets
from jpotdce_apps.display.scatterers import Scatterer
from jpotdce_apps.display.view import View

# No more digits fit in a wideband frame's cells, so a smaller error bar is rounded up to this.
_FINEST = 0.01
_MARGIN_PIXELS = 9

Row = tuple[str, dict[str, str]]  # a colour, and the cells by their headings


class Table(QtWidgets.QTableWidget):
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
        self._longest: dict[str, str] = {}

    def show_rows(self, rows: list[Row]) -> None:
        if rows and list(rows[0][1]) != list(self._longest):
            self._longest = {heading: heading for heading in rows[0][1]}
            self.setColumnCount(len(self._longest))
            self.setHorizontalHeaderLabels(list(self._longest))
            self.horizontalHeaderItem(0).setTextAlignment(QtCore.Qt.AlignmentFlag.AlignLeft)
        self.setRowCount(len(rows))
        for row, (colour, cells) in enumerate(rows):
            for column, (heading, text) in enumerate(cells.items()):
                if self.item(row, column) is None:
                    self.setItem(row, column, _cell(right=column > 0))
                self.item(row, column).setText(text)
                self._longest[heading] = max(self._longest[heading], text, key=len)
            self.item(row, 0).setData(QtCore.Qt.ItemDataRole.DecorationRole, QtGui.QColor(colour))
        self._fit_columns()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit_columns()

    def _fit_columns(self) -> None:
        """Each is as wide as its longest text so far, so that nothing is cut and nothing jumps."""
        width = self.fontMetrics().horizontalAdvance
        widths = [
            max(width(heading), width(text) + 2 * _MARGIN_PIXELS * (column == 0)) + _MARGIN_PIXELS
            for column, (heading, text) in enumerate(self._longest.items())
        ]
        spare = max(self.viewport().width() - sum(widths), 0) // max(len(widths), 1)
        for column, pixels in enumerate(widths):
            self.setColumnWidth(column, pixels + spare)


def target_rows(view: View) -> list[Row]:
    def cells(found: Scatterer) -> dict[str, str]:
        wideband = {
            "Range (m)": _measured(found.range_m, found.range_std_m),
            "Speed (m/s)": _measured(found.range_rate_m_per_s, found.range_rate_std_m_per_s),
        }
        return {"Seen by": found.kind} | _measurements(view, found, wideband)

    return [(KIND_COLOURS[found.kind], cells(found)) for found in view.targets]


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
    def cells(state: Any, users: list[int]) -> dict[str, str]:
        row = {"Track": f"{state['id']}" + ", still" * bool(state["still"])}
        if view.ranges:
            row |= {"x (m)": number(state["x_m"], 1), "y (m)": number(state["y_m"], 1)}
            row["Speed (m/s)"] = number(float(np.abs(tracks.velocities(state))), 1)
            row["Extent (m)"] = number(state["extent_m"], 1)
        else:
            row["Angle (°)"] = _measured(state["angle_deg"], state["std_deg"], 0)
            row["Prob."] = number(state["probability"], 2)
        return row | {"Age (s)": number(state["age_s"], 1), "Users": ", ".join(map(str, users))}

    listed = zip(view.tracks.states, view.tracks.users) if view.tracks else ()
    return [(STILL if state["still"] else MOVING, cells(state, users)) for state, users in listed]


def number(value: float | None, decimals: int) -> str:
    if value is None or np.isnan(value):
        return "-"
    return f"{round(value, decimals) + 0:.{decimals}f}"  # adding 0 mends a -0


def _measured(value: float | None, std: float | None, finest: float = _FINEST) -> str:
    if value is None or std is None:
        return "-"
    decimals = decimals_for(max(std, finest), least=0 if finest else 2)
    return f"{number(value, decimals)} ±{number(max(std, finest), decimals)}"


def _cell(right: bool) -> Any:
    cell, flags = QtWidgets.QTableWidgetItem(), QtCore.Qt.AlignmentFlag
    cell.setTextAlignment((flags.AlignRight if right else flags.AlignLeft) | flags.AlignVCenter)
    return cell
