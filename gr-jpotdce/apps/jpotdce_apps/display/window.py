"""The window: plots, a table, and the controls around them."""

from typing import Any

from jpotdce import InputError
from jpotdce.link.wire import Message
from jpotdce.study.style import BLACK, VERMILION
from jpotdce_apps.display.data_panel import DataPanel
from jpotdce_apps.display.history import History
from jpotdce_apps.display.panels import AnglePanels, ErrorPanels
from jpotdce_apps.display.qt import QtCore, QtWidgets, application
from jpotdce_apps.display.range_panels import RangePanels
from jpotdce_apps.display.sources import RecordingSource, Source
from jpotdce_apps.display.table import Table
from jpotdce_apps.display.view import View, loop_lines, view_of

_SIZE = (1280, 720)
_SIDE_PERCENT, _WIDEBAND_SIDE_PERCENT = 31, 39
_STYLE = f"""
QWidget {{ background: white; color: {BLACK}; font-size: 10pt; }}
QPushButton {{ border: 1px solid #999; border-radius: 3px; padding: 3px 12px; }}
QPushButton:checked {{ background: #ddd; }}
QTabBar::tab {{ background: #f0f0f0; border: 1px solid #ccc; padding: 3px 14px; }}
QTabBar::tab:selected {{ background: white; border-bottom-color: white; }}
QHeaderView::section {{ background: #f0f0f0; border: 0; padding: 2px; }}
"""


class Window(QtWidgets.QWidget):
    """Draws only the newest frame, however many have come since it last looked."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self.source = source
        self.view: View | None = None
        self._cursor_deg: float | None = None
        self.setWindowTitle("gr-jpotdce")
        self.setStyleSheet(_STYLE)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_StyledBackground)
        self.angles, self.errors, self.table = AnglePanels(), ErrorPanels(), Table()
        self.ranges, self.data = RangePanels(), DataPanel()
        self.tabs = QtWidgets.QTabWidget(documentMode=True, tabBarAutoHide=True)
        self.tabs.addTab(self.angles, "Angles")
        self.tabs.currentChanged.connect(self._draw_plots)
        self.heading, self.notice, self.warning, self.health, self.readout = (
            QtWidgets.QLabel() for _ in range(5)
        )
        for label in (self.notice, self.warning):
            label.setStyleSheet(f"color: {VERMILION}; font-weight: bold")
        self.pause = QtWidgets.QPushButton("Pause", checkable=True, toggled=self._on_pause)
        self.slider = QtWidgets.QSlider(QtCore.Qt.Orientation.Horizontal)
        self._arrange()
        self.angles.scene().sigMouseMoved.connect(self._on_mouse)
        self._timer = QtCore.QTimer(self, interval=source.poll_ms, timeout=self.refresh)
        self._timer.start()
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Expanding] * 2)
        self.resize(*_SIZE)

    def _arrange(self) -> None:
        top, side, bottom = (
            QtWidgets.QHBoxLayout(),
            QtWidgets.QVBoxLayout(),
            QtWidgets.QHBoxLayout(),
        )
        top.addWidget(self.heading)
        top.addWidget(self.notice, 1, QtCore.Qt.AlignmentFlag.AlignCenter)
        top.addWidget(self.pause)
        top.addWidget(QtWidgets.QPushButton("Save PNG…", clicked=self._on_save))
        for widget, share in ((self.table, 5), (self.data, 4), (self.errors, 5), (self.health, 0)):
            side.addWidget(widget, share)
        bottom.addWidget(self.readout, 1)
        if isinstance(self.source, RecordingSource):
            self.slider.setMaximum(len(self.source) - 1)
            self.slider.valueChanged.connect(self._on_scrub)
            bottom.addWidget(self.slider, 1)
        grid = self._grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(8, 6, 8, 4)
        grid.setVerticalSpacing(2)
        grid.addLayout(top, 0, 0, 1, 2)
        grid.addWidget(self.warning, 1, 0, 1, 2)
        grid.addWidget(self.tabs, 2, 0)
        grid.addLayout(side, 2, 1)
        grid.addLayout(bottom, 3, 0, 1, 2)
        grid.setRowStretch(2, 1)
        self._share_width(_SIDE_PERCENT)
        for widget in (self.tabs, self.data, self.errors, self.table, self.readout):
            policy = QtWidgets.QSizePolicy.Policy
            widget.setSizePolicy(
                policy.Ignored, policy.Fixed if widget is self.readout else policy.Ignored
            )
        self.warning.setWordWrap(True)
        for widget in (self.warning, self.data, self.errors):
            widget.hide()

    def _share_width(self, side_percent: int) -> None:
        self._grid.setColumnStretch(0, 100 - side_percent)
        self._grid.setColumnStretch(1, side_percent)

    def sizeHint(self) -> Any:
        return QtCore.QSize(*_SIZE)

    def minimumSizeHint(self) -> Any:
        return QtCore.QSize(1000, 560)

    def showEvent(self, event: Any) -> None:
        """A flowgraph's window opens small, and would show only a corner of this one."""
        top = self.window()
        if top is not self and not event.spontaneous():
            wanted = QtCore.QSize(_SIZE[0] + 40, _SIZE[1] + 100).expandedTo(top.size())
            QtCore.QTimer.singleShot(
                0, lambda: top.resize(wanted.boundedTo(top.screen().availableSize()))
            )

    def refresh(self) -> None:
        history = self.source.history
        if self.source.poll():
            self._show_loop(history)
            if history.newest and history.rows:
                self._draw(history.newest)
        self.notice.setText(self.source.notice())
        if isinstance(self.source, RecordingSource) and not self.slider.isSliderDown():
            self.slider.setValue(self.source.position)

    def _show_loop(self, history: History) -> None:
        self.health.setText("\n".join(loop_lines(history.loop)))
        self.warning.setText(history.warning())
        self.warning.setVisible(bool(self.warning.text()))
        try:
            self.data.show_data(history.loop["data"])
        except (ValueError, KeyError, TypeError):
            self.data.hide()
        else:
            self.data.show()

    def _draw(self, result: Message) -> None:
        try:
            self.view = view = view_of(result)
        except (ValueError, KeyError, TypeError):  # an exception in a Qt slot would abort
            return
        self._offer_ranges(view.ranges is not None)
        self._draw_plots()
        self.errors.show_history(self.source.history)
        clipping = f' <b style="color:{VERMILION}">The ADC is clipping.</b>' * view.clipped
        count = len(view.scatterers)
        seen = f"{view.antennas} antennas, {count or 'no'} detection{'s' * (count != 1)}"
        self.heading.setText(f"<b>Frame {view.frame}</b>: {seen}.{clipping}")
        self.table.show_view(view)
        self._read_out()

    def _offer_ranges(self, wideband: bool) -> None:
        if wideband != (self.tabs.count() > 1):
            if wideband:
                self.tabs.setCurrentIndex(self.tabs.insertTab(0, self.ranges, "Range and speed"))
            else:
                self.tabs.removeTab(0)
            self._share_width(_WIDEBAND_SIDE_PERCENT if wideband else _SIDE_PERCENT)

    def _draw_plots(self, *_: object) -> None:
        """Only those that are in front."""
        if self.view is None or not self.source.history.rows:
            return
        if self.view.ranges and self.tabs.currentWidget() is self.ranges:
            self.ranges.show_view(self.view, self.view.ranges)
        else:
            self.angles.show_view(self.view)
            self.angles.show_history(self.source.history)

    def _read_out(self) -> None:
        angles = self.tabs.currentWidget() is self.angles
        hint = "Point at a plot for its values. " * angles + "Scroll to zoom, and drag to pan."
        pointing = angles and self.view and self._cursor_deg is not None
        self.readout.setText(self.view.readout(self._cursor_deg) if pointing else hint)  # type: ignore[union-attr, arg-type]

    def _on_mouse(self, position: Any) -> None:
        self._cursor_deg = self.angles.angle_at(position)
        self._read_out()

    def _on_pause(self, paused: bool) -> None:
        self.source.paused = paused

    def _on_scrub(self, position: int) -> None:
        if isinstance(self.source, RecordingSource):
            self.source.position = position

    def _on_save(self) -> None:
        picture = self.grab()  # now: the frames go on while the dialog is open
        path, _ = QtWidgets.QFileDialog.getSaveFileName(
            self, "Save PNG", "jpotdce.png", "PNG (*.png)"
        )
        if path and not picture.save(path, "PNG"):
            QtWidgets.QMessageBox.warning(self, "Save PNG", f"Cannot write {path}")

    def save(self, path: str) -> None:
        for _ in range(3):  # the plots lay themselves out over a few turns of the event loop
            QtWidgets.QApplication.processEvents()
        if not self.grab().save(path, "PNG"):
            raise InputError(f"cannot write {path}")

    def closeEvent(self, event: Any) -> None:
        self._timer.stop()
        self.source.close()
        event.accept()


def save_results(results: list[Message], path: str) -> None:
    """Save the window as it would look after these frames, with or without a screen."""
    application(offscreen=True)
    window = Window(Source(results))
    window.show()
    window.refresh()
    window.save(path)
    window.close()
