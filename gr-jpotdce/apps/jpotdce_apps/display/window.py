"""The window: plots, tables, and the controls around them."""

import contextlib
import math
from typing import Any

from jpotdce import InputError
from jpotdce.link.pipe import Pipe
from jpotdce.link.wire import Message
from jpotdce.study.style import VERMILION
from jpotdce_apps.display.chrome import STYLE, save_picture
from jpotdce_apps.display.controls import ControlBar
from jpotdce_apps.display.pages import Pages
from jpotdce_apps.display.qt import QtCore, QtWidgets, application
from jpotdce_apps.display.side import SidePanel
from jpotdce_apps.display.sources import MALFORMED, RecordingSource, ResultSource
from jpotdce_apps.display.view import View, loop_text, view_of

_SIZE_PIXELS = (1280, 720)
# The side panel's share of the window's width.
_SIDE_PERCENT = 35
# The same for wideband frames, whose tables have more columns.
_WIDEBAND_SIDE_PERCENT = 45
# More lines than this would squeeze the plots, so the rest go in a tooltip.
_MOST_WARNINGS = 3


class DisplayWindow(QtWidgets.QWidget):
    """The main window. It draws only the newest frame, however many have come since the last.

    With a pipe to the demo, it has that loop's `controls` too.
    """

    def __init__(self, source: ResultSource, controls: Pipe | None = None) -> None:
        super().__init__()
        self.source = source
        self.view: View | None = None
        self.chosen: int | None = None  # the track whose history is shown
        self._cursor_deg: float | None = None
        self.setWindowTitle("gr-jpotdce")
        self.setStyleSheet(STYLE)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_StyledBackground)
        self.pages, self.side = Pages(), SidePanel()
        self.heading, self.notice, self.warning, self.health, self.readout = (
            QtWidgets.QLabel() for _ in range(5)
        )
        for label in (self.notice, self.warning):
            label.setStyleSheet(f"color: {VERMILION}; font-weight: bold")
            label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
            label.setWordWrap(True)
        self.notice.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self.pause = QtWidgets.QPushButton("Pause", checkable=True, toggled=self._on_pause)
        self.slider = QtWidgets.QSlider(QtCore.Qt.Orientation.Horizontal)
        self.clock = QtWidgets.QLabel()
        self.controls = ControlBar(controls) if controls else None
        self._arrange()
        self._connect()
        self._timer = QtCore.QTimer(self, interval=source.poll_ms, timeout=self.refresh)
        self._timer.start()
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Expanding] * 2)
        self.resize(*_SIZE_PIXELS)

    def _arrange(self) -> None:
        top, bottom = QtWidgets.QHBoxLayout(), QtWidgets.QHBoxLayout()
        top.addWidget(self.heading)
        top.addWidget(self.notice, 1)
        top.addWidget(self.pause)
        top.addWidget(QtWidgets.QPushButton("Save PNG…", clicked=lambda: save_picture(self)))
        bottom.addWidget(self.readout, 1)
        bottom.addWidget(self.health)
        if isinstance(self.source, RecordingSource):
            self.slider.setMaximum(len(self.source) - 1)
            bottom.addWidget(self.slider, 1)
            bottom.addWidget(self.clock)
        grid = self._grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(8, 6, 8, 4)
        grid.setVerticalSpacing(2)
        grid.addLayout(top, 0, 0, 1, 2)
        if self.controls:
            grid.addWidget(self.controls, 1, 0, 1, 2)
        grid.addWidget(self.warning, 2, 0, 1, 2)
        grid.addWidget(self.pages, 3, 0)
        grid.addWidget(self.side, 3, 1)
        grid.addLayout(bottom, 4, 0, 1, 2)
        grid.setRowStretch(3, 1)
        policy = QtWidgets.QSizePolicy.Policy
        self.side.setSizePolicy(policy.Ignored, policy.Ignored)
        self.readout.setSizePolicy(policy.Ignored, policy.Fixed)
        self.warning.hide()

    def _connect(self) -> None:
        for tabs in (self.pages, self.side.tables, self.side.panels):
            tabs.currentChanged.connect(self._draw)
        for box in (self.pages.show_beams, self.side.movers_only):
            box.toggled.connect(self._draw)
        self.pages.clicked.connect(self.choose)
        self.pages.angles.scene().sigMouseMoved.connect(self._on_mouse)
        self.side.tracks.cellPressed.connect(self._on_track_row)
        self.slider.valueChanged.connect(self._on_scrub)

    def sizeHint(self) -> Any:
        return QtCore.QSize(*_SIZE_PIXELS)

    def minimumSizeHint(self) -> Any:
        return QtCore.QSize(1000, 560)

    def showEvent(self, event: Any) -> None:
        """Enlarge a flowgraph's window, which opens too small to show this widget."""
        top = self.window()
        if top is not self and not event.spontaneous():
            wanted = QtCore.QSize(_SIZE_PIXELS[0] + 40, _SIZE_PIXELS[1] + 100).expandedTo(
                top.size()
            )
            QtCore.QTimer.singleShot(
                0, lambda: top.resize(wanted.boundedTo(top.screen().availableSize()))
            )

    def refresh(self) -> None:
        """Poll the source, and redraw if it has anything new."""
        history = self.source.history
        if self.source.poll():
            with contextlib.suppress(*MALFORMED):
                self.health.setText(loop_text(history.loop))
                self._warn(history.warnings())
                if history.newest:
                    self.view = view_of(history.newest)
            self._draw()
        self.notice.setText(self.source.notice())
        if self.controls:
            self.controls.refresh()
        if isinstance(self.source, RecordingSource):
            self.clock.setText(_clock_text(*self.source.times_s()))
            if not self.slider.isSliderDown():
                self.slider.setValue(self.source.position)

    def choose(self, track: int | None) -> None:
        """Show this track's history, or none."""
        self.chosen = track
        if track is not None:
            self.side.panels.pick(self.side.track)
        self._draw()

    def _warn(self, texts: list[str]) -> None:
        more = len(texts) - _MOST_WARNINGS
        rest = f" (Point here for {more} more.)" * (more > 0)
        self.warning.setText("\n".join(texts[:_MOST_WARNINGS]) + rest)
        self.warning.setToolTip("\n".join(texts))
        self.warning.setVisible(bool(texts))

    def _draw(self, *_: object) -> None:
        view, history = self.view if self.source.history.rows else None, self.source.history
        with contextlib.suppress(*MALFORMED):  # an exception in a Qt slot would abort
            self.pages.show_view(view, history, self.chosen)
            if view:
                self.side.show_view(view, history, self.chosen)
                self.heading.setText(_heading(view))
        share = _WIDEBAND_SIDE_PERCENT if view and view.ranges else _SIDE_PERCENT
        share *= bool(view)
        self.side.setVisible(bool(view))
        self._grid.setColumnStretch(0, 100 - share)
        self._grid.setColumnStretch(1, share)
        self._read_out()

    def _read_out(self) -> None:
        """Show the values under the mouse in the bottom line, or else a hint."""
        front, view = self.pages.currentWidget(), self.view
        if view and front is self.pages.angles and self._cursor_deg is not None:
            self.readout.setText(view.readout(self._cursor_deg))
        else:
            hint = "Scroll to zoom, drag to pan, double-click to fit."
            hint = "Click a track. " * bool(view and view.tracks) + hint
            self.readout.setText(hint * bool(view))

    def _on_mouse(self, position: Any) -> None:
        self._cursor_deg = self.pages.angles.angle_at(position)
        self._read_out()

    def _on_track_row(self, row: int) -> None:
        if self.view and self.view.tracks:
            self.choose(int(self.view.tracks.states["id"][row]))

    def _on_pause(self, paused: bool) -> None:
        """Pause a loop in lockstep itself. For any other, only freeze the picture."""
        if self.controls and self.controls.lockstep:
            self.controls.ask("paused", paused)
            self.source.halted, self.source.paused = paused, False
        else:
            self.source.paused = paused

    def _on_scrub(self, position: int) -> None:
        if isinstance(self.source, RecordingSource):
            self.source.position = position

    def save(self, path: str) -> None:
        for _ in range(3):  # the plots lay themselves out over a few turns of the event loop
            QtWidgets.QApplication.processEvents()
        if not self.grab().save(path, "PNG"):
            raise InputError(f"cannot write {path}")

    def closeEvent(self, event: Any) -> None:
        self._timer.stop()
        self.source.close()
        event.accept()


def _clock_text(now_s: float, length_s: float) -> str:
    """Return the playback time at a fixed width, so that the slider beside it does not move."""
    length = f"{length_s:.2f}"
    now = "?" if math.isnan(now_s) else f"{now_s:.2f}"
    return now.rjust(len(length), "\N{FIGURE SPACE}") + f" s of {length} s"


def _heading(view: View) -> str:
    clipping = f' <b style="color:{VERMILION}">The ADC is clipping.</b>' * view.clipped
    return f"<b>Frame {view.frame}</b>, {view.antennas} antennas.{clipping}"


def save_results(results: list[Message], path: str) -> None:
    """Save the window as it would look after these frames, with or without a screen."""
    application(offscreen=True)
    source = ResultSource(results)
    source.stale_s = float("inf")
    window = DisplayWindow(source)
    window.show()
    window.refresh()
    window.save(path)
    window.close()
