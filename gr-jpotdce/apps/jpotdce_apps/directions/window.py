"""The live display of a direction finder: its plots, and the words above them."""

import html
import time
from collections import deque
from typing import Any

import numpy as np

from jpotdce.study.style import VERMILION
from jpotdce_apps.directions.colours import SourceColours
from jpotdce_apps.directions.panels import AngleHistory, Compass, Record, Spectrum, duration_s
from jpotdce_apps.display.chrome import STYLE, save_picture
from jpotdce_apps.display.qt import QtCore, QtWidgets

_SIZE_PIXELS = (1100, 700)
# The history that is drawn: half a minute at the default ten results a second.
_KEPT_WINDOWS = 300
# The pause between looks for new results.
_POLL_MS = 50
# The picture is called stale once a window is overdue by this long.
_STALE_S = 2.0


def _in_words(source: Record) -> str:
    """Return a source's angle, error bar and power as HTML."""
    words = f'<span style="color:{source["colour"]}">●</span>&nbsp;'
    words += f"<b>{source['angle_deg']:.1f}°</b> ±{2 * source['std_deg']:.1f}"
    if source["elevation_deg"] is not None:
        words += f", {source['elevation_deg']:.0f}° ±{2 * source['elevation_std_deg']:.0f} up,"
    return f"{words} at {round(source['power_db'])} dB"


class BearingWindow(QtWidgets.QWidget):
    """Shows what reaches a `direction_display` block."""

    def __init__(self, block: Any) -> None:
        super().__init__()
        self._block, self._received_at = block, time.monotonic()
        self._records: deque[Record] = deque(maxlen=_KEPT_WINDOWS)
        self._colours, self.spectrum = SourceColours(), Spectrum()
        self.pause = QtWidgets.QPushButton("Pause", checkable=True, toggled=self._on_pause)
        self.setWindowTitle("gr-jpotdce: directions")
        self.setStyleSheet(STYLE)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_StyledBackground)
        self.track, self.compass = (
            AngleHistory("Bearing over time", "Angle (°)", "angle_deg"),
            Compass(),
        )
        self.elevations = AngleHistory("Elevation over time", "Elevation (°)", "elevation_deg")
        self.heading, self.notice = (QtWidgets.QLabel(wordWrap=True) for _ in range(2))
        self.heading.setText("Waiting for the first window")
        self.notice.setStyleSheet(f"color: {VERMILION}")
        grid = QtWidgets.QGridLayout(self)
        top = QtWidgets.QHBoxLayout()
        top.addWidget(self.heading, 1)
        top.addWidget(self.pause)
        top.addWidget(QtWidgets.QPushButton("Save PNG…", clicked=lambda: save_picture(self)))
        grid.addLayout(top, 0, 0, 1, 2)
        grid.addWidget(self.notice, 1, 0, 1, 2)
        cells = {
            self.spectrum: (2, 0),
            self.track: (3, 0),
            self.compass: (2, 1),
            self.elevations: (3, 1),
        }
        for plot, cell in cells.items():
            plot.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
            grid.addWidget(plot, *cell)
        for row in (2, 3):
            grid.setRowStretch(row, 1)
        grid.setColumnStretch(0, 3)
        self.notice.setMinimumHeight(2 * self.notice.fontMetrics().lineSpacing())
        self.compass.hide()
        self.elevations.hide()
        self.setMinimumSize(800, 460)
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Expanding] * 2)
        self.resize(*_SIZE_PIXELS)
        self._timer = QtCore.QTimer(self, interval=_POLL_MS, timeout=self.refresh)
        self._timer.start()

    def showEvent(self, event: Any) -> None:
        """Enlarge a flowgraph's window, which opens too small to show this widget."""
        if (top := self.window()) is not self and not event.spontaneous():
            QtCore.QTimer.singleShot(
                0, lambda: top.resize(top.size().expandedTo(QtCore.QSize(*_SIZE_PIXELS)))
            )

    def refresh(self) -> None:
        """Draw the results that have come. While paused, throw them away."""
        arrived = self._block._take_bearings()
        if self.pause.isChecked():
            self._received_at = time.monotonic()
        elif arrived:
            self._received_at = time.monotonic()
            try:
                self._records.extend(map(self._coloured, arrived))
                self._draw(self._records[-1])
            except (KeyError, TypeError, ValueError):  # an exception in a Qt slot would abort
                self._records.clear()
        elif self._records:
            silence_s = time.monotonic() - self._received_at
            if silence_s > _STALE_S + duration_s(self._records[-1]):
                self.notice.setText(f"Stale: no new window for {silence_s:.0f} s")

    def _on_pause(self, paused: bool) -> None:
        self.pause.setText("Paused" if paused else "Pause")

    def _coloured(self, record: Record) -> Record:
        sources = record["sources"]
        colours = self._colours.assign([source["angle_deg"] for source in sources])
        return record | {"sources": [s | {"colour": c} for s, c in zip(sources, colours)]}

    def _draw(self, newest: Record) -> None:
        listed = "; ".join(map(_in_words, newest["sources"]))
        state = "Calibrated" if newest["calibrated"] else "Not calibrated"
        self.heading.setText(f"{state}. {f'Sources: {listed}' if listed else 'No source found'}.")
        texts = (html.escape(each["text"]) for each in newest["warnings"])
        self.notice.setText("<br>".join(f"<b>Warning:</b> {text}" for text in texts))
        widest = newest["widest_deg"]
        ticks = np.linspace(-widest, widest, 7)
        self.spectrum.show_record(newest, ticks)
        self.track.show_records(self._records, ticks)
        all_round = widest > 90
        for plot in (self.compass, self.elevations):
            plot.setVisible(all_round)
        self.layout().setColumnStretch(1, 2 * all_round)
        if all_round:
            self.compass.show_records(self._records)
            sunk = any(s["elevation_deg"] < -1 for r in self._records for s in r["sources"])
            self.elevations.show_records(self._records, np.arange(-90 * sunk, 91, 30))

    def closeEvent(self, event: Any) -> None:
        self._timer.stop()
        event.accept()
