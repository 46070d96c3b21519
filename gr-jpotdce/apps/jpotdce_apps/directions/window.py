"""The live display of a direction finder: bearings and elevations over time, and a compass."""

import html
import time
from collections import deque
from typing import Any

import numpy as np

from jpotdce.study.style import BLACK, BLUE, GREY, VERMILION
from jpotdce_apps.display.plotting import LABEL, Column, curve, new_plot, swatch, tint
from jpotdce_apps.display.qt import QtCore, QtWidgets, pg

_SIZE = (1100, 700)
_KEPT_WINDOWS, _LEAST_WINDOWS = 300, 30
_POLL_MS = 50
_STALE_S = 2.0
# On the compass, the strongest source reaches the rim, and one this much weaker reaches least.
_NEEDLE_DB, _SHORTEST_NEEDLE = 30.0, 0.3
_TRAIL_WINDOWS = 50

Record = dict[str, Any]


class Track(Column):
    """One of the sources' angles over time."""

    def __init__(self, title: str, label: str, key: str) -> None:
        super().__init__()
        legend = swatch(BLUE, "sources", "●") + swatch(GREY, "reference taken", "│")
        self._key, self._plot = key, new_plot(self, title, legend, label, 64)
        self._plot.setLabel("bottom", "Time (s)", **LABEL)
        self._plot.showGrid(y=True, alpha=0.25)
        self._references = curve(self._plot, GREY, connect="pairs")
        self.dots = pg.ScatterPlotItem(pen=None, brush=BLUE, size=5)
        self._plot.addItem(self.dots)

    def show_records(self, records: deque[Record], ticks: np.ndarray) -> None:
        first, last, span = records[0]["time_s"], records[-1]["time_s"], (ticks[0], ticks[-1])
        points = [(r["time_s"], s[self._key]) for r in records for s in r["sources"]]
        self.dots.setData(*np.reshape(points, (-1, 2)).T)
        taken = [r["time_s"] for r in records if r["reference"]]
        self._references.setData(np.repeat(taken, 2), np.tile(span, len(taken)))
        self._plot.getAxis("left").setTicks([[(tick, f"{tick:g}") for tick in ticks]])
        end = max(last, first + _LEAST_WINDOWS * _duration_s(records[-1]))
        self._plot.setRange(xRange=(first, end), yRange=span, padding=0.05)


class Compass(Column):
    """The array from above, with 0 degrees up and angles growing counter-clockwise."""

    def __init__(self) -> None:
        super().__init__()
        self._plot = plot = new_plot(self, "From above", swatch(BLUE, "now, ±2 std"), "")
        for side in ("left", "bottom"):
            plot.hideAxis(side)
        plot.setAspectLocked()
        plot.setRange(xRange=(-1.2, 1.2), yRange=(-1.2, 1.2))
        curve(plot, GREY).setData(*_places(np.linspace(0, 360, 181), 1))
        marks = np.arange(-150, 181, 30)
        spokes = _places(np.repeat(marks, 2), np.tile([0, 1], marks.size))
        curve(plot, tint(GREY, 0.3), connect="pairs").setData(*spokes)
        for mark in marks:
            plot.addItem(label := pg.TextItem(f"{mark}°", BLACK, anchor=(0.5, 0.5)))
            label.setPos(*_places(mark, 1.14))
        self._trail = pg.ScatterPlotItem(pen=None, brush=tint(BLUE, 0.2), size=6)
        self.tips = pg.ScatterPlotItem(pen=None, brush=BLUE, size=10)
        self._needles = curve(plot, BLUE, connect="finite")
        plot.addItem(self._trail)
        plot.addItem(self.tips)

    def show_records(self, records: deque[Record]) -> None:
        recent = np.hstack([_needles(r) for r in list(records)[-_TRAIL_WINDOWS:]])
        self._trail.setData(*_places(recent[0], recent[2]))
        angles, deviations, lengths = _needles(records[-1])
        self.tips.setData(*_places(angles, lengths))
        # Each is a wedge from the centre and back, and then a gap.
        across = np.array([0, *np.linspace(-2, 2, 9), 0, np.nan])
        reach = np.outer(lengths, [0, *[1] * 9, 0, 0])
        wedges = angles[:, None] + np.outer(deviations, across)
        self._needles.setData(*_places(wedges.ravel(), reach.ravel()))


def _places(angles_deg: Any, radii: Any) -> tuple[Any, Any]:
    return -radii * np.sin(np.radians(angles_deg)), radii * np.cos(np.radians(angles_deg))


def _needles(record: Record) -> np.ndarray:
    """Return rows of the sources' angles, deviations and lengths."""
    rows = [(s["angle_deg"], s["std_deg"], s["power_db"]) for s in record["sources"]]
    angles, deviations, levels = np.reshape(rows, (-1, 3)).T
    under = np.minimum((levels.max(initial=-np.inf) - levels) / _NEEDLE_DB, 1)
    return np.array([angles, deviations, 1 - (1 - _SHORTEST_NEEDLE) * under])


def _in_words(source: Record) -> str:
    words = f"<b>{source['angle_deg']:.1f}°</b> ±{2 * source['std_deg']:.1f}"
    if source["elevation_deg"] is not None:
        words += f", {source['elevation_deg']:.0f}° ±{2 * source['elevation_std_deg']:.0f} up,"
    return f"{words} at {round(source['power_db'])} dB"


def _duration_s(record: Record) -> float:
    start, stop = record["start"], record["stop"]
    return record["time_s"] * 2 * (stop - start) / (start + stop)


class BearingWindow(QtWidgets.QWidget):
    """Shows what reaches a `direction_display` block."""

    def __init__(self, block: Any) -> None:
        super().__init__()
        self._block, self._heard_at = block, time.monotonic()
        self._records: deque[Record] = deque(maxlen=_KEPT_WINDOWS)
        self.setWindowTitle("gr-jpotdce: directions")
        self.setStyleSheet(f"QWidget {{ background: white; color: {BLACK}; font-size: 10pt; }}")
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_StyledBackground)
        self.track, self.compass = Track("Bearing over time", "Angle (°)", "angle_deg"), Compass()
        self.elevations = Track("Elevation over time", "Elevation (°)", "elevation_deg")
        self.heading, self.notice = (QtWidgets.QLabel(wordWrap=True) for _ in range(2))
        self.heading.setText("Waiting for the first window")
        self.notice.setStyleSheet(f"color: {VERMILION}")
        grid = QtWidgets.QGridLayout(self)
        grid.addWidget(self.heading, 0, 0, 1, 2)
        grid.addWidget(self.notice, 1, 0, 1, 2)
        cells = {self.track: (2, 0), self.elevations: (3, 0), self.compass: (2, 1, 2, 1)}
        for plot, cell in cells.items():
            plot.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
            grid.addWidget(plot, *cell)
        grid.setRowStretch(2, 3)
        grid.setColumnStretch(0, 3)
        self.notice.setMinimumHeight(2 * self.notice.fontMetrics().lineSpacing())
        self.compass.hide()
        self.elevations.hide()
        self.setMinimumSize(800, 460)
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Expanding] * 2)
        self.resize(*_SIZE)
        self._timer = QtCore.QTimer(self, interval=_POLL_MS, timeout=self.refresh)
        self._timer.start()

    def showEvent(self, event: Any) -> None:
        """A flowgraph's window opens small, and would show only a corner of this one."""
        if (top := self.window()) is not self and not event.spontaneous():
            QtCore.QTimer.singleShot(
                0, lambda: top.resize(top.size().expandedTo(QtCore.QSize(*_SIZE)))
            )

    def refresh(self) -> None:
        if arrived := self._block._take_bearings():
            self._heard_at = time.monotonic()
            self._records.extend(arrived)
            try:
                self._draw(arrived[-1])
            except (KeyError, TypeError, ValueError):  # an exception in a Qt slot would abort
                self._records.clear()
        elif self._records:
            silence_s = time.monotonic() - self._heard_at
            if silence_s > _STALE_S + _duration_s(self._records[-1]):
                self.notice.setText(f"Stale: no new window for {silence_s:.0f} s")

    def _draw(self, newest: Record) -> None:
        listed = "; ".join(map(_in_words, newest["sources"]))
        state = "Calibrated" if newest["calibrated"] else "Not calibrated"
        self.heading.setText(f"{state}. {f'Sources: {listed}' if listed else 'No source found'}.")
        texts = (html.escape(each["text"]) for each in newest["warnings"])
        self.notice.setText("<br>".join(f"<b>Warning:</b> {text}" for text in texts))
        widest = newest["widest_deg"]
        self.track.show_records(self._records, np.linspace(-widest, widest, 7))
        all_round = widest > 90
        for plot in (self.compass, self.elevations):
            plot.setVisible(all_round)
        self.layout().setColumnStretch(1, 2 * all_round)
        self.layout().setRowStretch(3, 2 * all_round)
        if all_round:
            self.compass.show_records(self._records)
            sunk = any(s["elevation_deg"] < -1 for r in self._records for s in r["sources"])
            self.elevations.show_records(self._records, np.arange(-90 * sunk, 91, 30))

    def closeEvent(self, event: Any) -> None:
        self._timer.stop()
        event.accept()
