"""The range-Doppler map, with its still clutter or without."""

from typing import Any

import numpy as np

from jpotdce.study.style import BLACK
from jpotdce_apps.display.plotting import LABEL, Column, new_plot, retitle, swatch
from jpotdce_apps.display.qt import QtCore, pg
from jpotdce_apps.display.view import Ranges, View

_TITLE = "dB over the noise"
# The colour scale's top moves in these steps, so that it does not flicker.
_LEVEL_STEP_DB = 5
# Noise alone stays under this, so what is over it belongs in the view.
_ECHO_DB = 10.0
# The view reaches so many times as far as the farthest echo did when it last grew.
_HEADROOM = 1.3
# Beyond this share of the map lies the skirt of the nearest echoes, which has wrapped round.
_UNWRAPPED_SHARE = 0.9


class RangeDopplerMap(Column):
    """The Range-Doppler tab: power over range and range rate, with the detections ringed."""

    def __init__(self) -> None:
        super().__init__()
        plot = self.plot = new_plot(self, _TITLE, "", "Going away (m/s)", 52)
        plot.setLabel("bottom", "Range (m)", **LABEL)
        plot.setMouseEnabled(x=True, y=True)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.marks = pg.ScatterPlotItem(symbol="o", size=9, pen=pg.mkPen("w"), brush=None)
        for item in (self.image, self.marks):
            plot.addItem(item)
        self._scale = pg.ColorBarItem(
            colorMap=pg.colormap.get("viridis"), interactive=False, width=12
        )
        self._scale.getAxis("right").setTextPen(BLACK)
        self._scale.setImageItem(self.image, insert_in=plot)
        self.scene().sigMouseClicked.connect(self._on_click)
        plot.vb.sigRangeChangedManually.connect(self._hold)
        self._extent, self._ceiling_db = QtCore.QRectF(), 0.0
        self._reach_m, self._held = 0.0, False

    def _on_click(self, event: Any) -> None:
        if event.double():
            self._held = False
            self._show_up_to(self._reach_m)

    def _hold(self, *_: object) -> None:
        """Keep the user's own zoom from now on, until a double click."""
        self._held = True

    def show_view(self, view: View, ranges: Ranges, movers_only: bool) -> None:
        moving_db = ranges.moving_power_db if movers_only else None
        power_db = ranges.power_db if moving_db is None else moving_db
        self.image.setImage(power_db, autoLevels=False)
        self._place(ranges.ranges_m, ranges.speeds_m_per_s)
        self._fit(view, ranges)
        peak_db = float(power_db.max())
        if not self._ceiling_db - 2 * _LEVEL_STEP_DB < peak_db < self._ceiling_db:
            self._ceiling_db = _LEVEL_STEP_DB * max(np.ceil(peak_db / _LEVEL_STEP_DB), 2)
            self._scale.setLevels((0, self._ceiling_db))
        shown = [t for t in view.targets if t.range_m and not (moving_db is not None and t.still)]
        found = [(t.range_m, t.range_rate_m_per_s or 0) for t in shown]
        self.marks.setData(*np.array(found, float).reshape(-1, 2).T)
        legend = ", speed not measured" * (ranges.speeds_m_per_s.size < 2)
        retitle(self.plot, _TITLE, legend + swatch(BLACK, "detections", "○"))

    def _place(self, metres: np.ndarray, speeds: np.ndarray) -> None:
        """Stretch the image so that each pixel is centred on its range and speed."""
        wide, high = (
            np.ptp(axis) / (axis.size - 1) if axis.size > 1 else 1 for axis in (metres, speeds)
        )
        extent = QtCore.QRectF(
            metres[0] - wide / 2, speeds[0] - high / 2, wide * metres.size, high * speeds.size
        )
        self.image.setRect(extent)
        if extent != self._extent:
            self._extent, self._reach_m = extent, 0.0
            self._show_up_to(extent.right())

    def _fit(self, view: View, ranges: Ranges) -> None:
        """Leave out the ranges beyond all echoes. The view only grows, so that it stays calm."""
        echoes = ranges.ranges_m[ranges.power_db.max(axis=0) > _ECHO_DB]
        echoes = echoes[echoes < _UNWRAPPED_SHARE * ranges.ranges_m[-1]]
        found = view.tracks.states["range_m"] if view.tracks else [t.range_m for t in view.targets]
        farthest_m = np.nanmax(np.array([0, *echoes, *found], float))
        if farthest_m > self._reach_m:
            self._reach_m = _HEADROOM * farthest_m
            self._show_up_to(self._reach_m)

    def _show_up_to(self, range_m: float) -> None:
        shown = QtCore.QRectF(self._extent)
        shown.setRight(min(range_m or np.inf, shown.right()))
        if not self._held:
            self.plot.setRange(shown, padding=0)
