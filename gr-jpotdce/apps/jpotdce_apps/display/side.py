"""The right side of the window: tables above, and panels below."""

from typing import Any

import numpy as np

from jpotdce_apps.display.data_panel import DataPanel
from jpotdce_apps.display.history import FrameHistory
from jpotdce_apps.display.qt import QtCore, QtWidgets
from jpotdce_apps.display.range_doppler import RangeDopplerMap
from jpotdce_apps.display.series import ErrorPanel, TrackPanel
from jpotdce_apps.display.tables import ResultTable, path_rows, target_rows, track_rows
from jpotdce_apps.display.tabs import Tabs
from jpotdce_apps.display.view import View


class SidePanel(QtWidgets.QSplitter):
    """Tabs of tables over tabs of plots. Only those in front are drawn."""

    def __init__(self) -> None:
        super().__init__(QtCore.Qt.Orientation.Vertical, childrenCollapsible=False)
        self.tracks, self.targets, self.paths = ResultTable(), ResultTable(), ResultTable()
        self.track, self.data, self.errors = TrackPanel(), DataPanel(), ErrorPanel()
        self.map, self.movers_only = RangeDopplerMap(), QtWidgets.QCheckBox("Hide still clutter")
        self.tables = Tabs(self.tracks, self.targets, self.paths)
        self.panels = Tabs(self.track, self.data, self.map, self.errors)
        self.panels.setCornerWidget(self.movers_only)
        for tabs in (self.tables, self.panels):
            self.addWidget(tabs)
        self.setSizes([850, 1150])

    def show_view(self, view: View, history: FrameHistory, chosen: int | None) -> None:
        self._show_tables(view, history, chosen)
        past, data = history.past_track(chosen), history.loop.get("data")
        front = self.panels.offer(
            {
                self.track: f"Track {chosen}" if past.size else "",
                self.data: "Data" if data else "",
                self.map: "Range-Doppler" if view.ranges else "",
                self.errors: "Errors" if np.isfinite(history.errors()[1]).any() else "",
            }
        )
        self.movers_only.setVisible(front is self.map and _tells_speeds(view))
        if front is self.map and view.ranges:
            self.map.show_view(view, view.ranges, self.movers_only.isChecked())
        elif front is self.track:
            self.track.show_track(past)
        elif front is self.data and data:
            self.data.show_data(data)
        elif front is self.errors:
            self.errors.show_history(history)

    def _show_tables(self, view: View, history: FrameHistory, chosen: int | None) -> None:
        ids = view.tracks.states["id"].tolist() if view.tracks else []
        front = self.tables.offer(
            {
                self.tracks: f"Tracks ({len(ids)})" if view.tracks else "",
                self.targets: f"Targets ({len(view.targets)})",
                self.paths: f"Paths ({len(view.paths)})" if history.has_paths else "",
            }
        )
        rows: dict[Any, Any] = {
            self.tracks: track_rows,
            self.targets: target_rows,
            self.paths: path_rows,
        }
        front.show_rows(rows[front](view))
        front.clearSelection()
        if front is self.tracks and chosen in ids:
            front.selectRow(ids.index(chosen))


def _tells_speeds(view: View) -> bool:
    """Say whether the frame measures speeds, so that still clutter can be hidden."""
    ranges = view.ranges
    return bool(ranges and ranges.moving_power_db is not None and ranges.speeds_m_per_s.size > 1)
