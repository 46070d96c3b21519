"""The table of a frame's detections."""

from typing import Any

from jpotdce.results.tally import decimals_for
from jpotdce_apps.display.panels import KIND_COLOURS
from jpotdce_apps.display.qt import QtCore, QtGui, QtWidgets
from jpotdce_apps.display.view import Scatterer, View

_COLUMNS = ("Seen by", "Angle (°)", "Std (°)", "Prob.", "Error (°)")
_WIDEBAND_COLUMNS = ("Seen by", "Angle (°)", "Range (m)", "Speed (m/s)", "Prob.")
# No more digits fit in a wideband frame's cells, so a smaller error bar is rounded up to this.
_FINEST = 0.01


class Table(QtWidgets.QTableWidget):
    def __init__(self) -> None:
        super().__init__(0, len(_COLUMNS))
        self.setHorizontalHeaderLabels(_COLUMNS)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(16)
        self.verticalHeader().setDefaultSectionSize(21)
        self.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().setSectionResizeMode(0, QtWidgets.QHeaderView.ResizeMode.Fixed)
        self.setColumnWidth(0, 108)
        self.setIconSize(QtCore.QSize(10, 10))
        self.setShowGrid(False)
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self._wideband = False

    def show_view(self, view: View) -> None:
        if (wideband := view.ranges is not None) != self._wideband:
            self._wideband, modes = wideband, QtWidgets.QHeaderView.ResizeMode
            self.setHorizontalHeaderLabels(_WIDEBAND_COLUMNS if wideband else _COLUMNS)
            self.horizontalHeader().setSectionResizeMode(
                4, modes.Fixed if wideband else modes.Stretch
            )
            self.setColumnWidth(4, 46)
        self.setColumnHidden(4, view.truth_deg is None and not wideband)
        self.setRowCount(len(view.scatterers))
        for row, found in enumerate(view.scatterers):
            for column, text in enumerate((_wideband_cells if wideband else _cells)(found)):
                if self.item(row, column) is None:
                    self.setItem(row, column, _cell(right=column > 0))
                self.item(row, column).setText(text)
            self.item(row, 0).setData(
                QtCore.Qt.ItemDataRole.DecorationRole, QtGui.QColor(KIND_COLOURS[found.kind])
            )


def _cells(found: Scatterer) -> tuple[str, ...]:
    decimals = decimals_for(found.std_deg)
    style = f".{decimals}f"
    error = "none" if found.error_deg is None else f"{round(found.error_deg, decimals) + 0:{style}}"
    angle, std = f"{found.angle_deg:{style}}", f"{found.std_deg:{style}}"
    return found.kind, angle, std, f"{found.probability:.2f}", error


def _wideband_cells(found: Scatterer) -> tuple[str, ...]:
    """A path has a delay where a target has a range."""
    delay = "" if found.delay_s is None else f"{1e9 * found.delay_s:.0f} ns"
    return (
        found.kind,
        _measured(found.angle_deg, found.std_deg),
        _measured(found.range_m, found.range_std_m) or delay,
        _measured(found.range_rate_m_per_s, found.range_rate_std_m_per_s),
        f"{found.probability:.2f}",
    )


def _measured(value: float | None, std: float | None) -> str:
    if value is None or std is None:
        return ""
    std = max(std, _FINEST)
    decimals = decimals_for(std, least=0)
    return f"{round(value, decimals) + 0:.{decimals}f} ±{std:.{decimals}f}"  # adding 0 mends a -0


def _cell(right: bool) -> Any:
    cell, flags = QtWidgets.QTableWidgetItem(), QtCore.Qt.AlignmentFlag
    cell.setTextAlignment((flags.AlignRight if right else flags.AlignLeft) | flags.AlignVCenter)
    return cell
