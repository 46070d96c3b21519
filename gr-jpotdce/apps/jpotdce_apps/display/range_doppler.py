"""The range-Doppler map, with its still clutter or without."""

import numpy as np

from jpotdce.study.style import BLACK
from jpotdce_apps.display.plotting import LABEL, Column, new_plot, retitle, swatch
from jpotdce_apps.display.qt import QtCore, pg
from jpotdce_apps.display.view import Ranges, View

_TITLE = "Range-Doppler map"


class RangeDopplerMap(Column):
    def __init__(self) -> None:
        super().__init__()
        plot = self.plot = new_plot(self, _TITLE, "", "Going away (m/s)", 64)
        plot.setLabel("bottom", "Range (m)", **LABEL)
        plot.setMouseEnabled(x=True, y=True)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.marks = pg.ScatterPlotItem(symbol="o", size=12, pen=pg.mkPen("w"), brush=None)
        for item in (self.image, self.marks):
            plot.addItem(item)
        self._scale = pg.ColorBarItem(
            colorMap=pg.colormap.get("viridis"), interactive=False, width=12
        )
        self._scale.getAxis("right").setTextPen(BLACK)
        self._scale.setImageItem(self.image, insert_in=plot)
        self.fit_again()

    def fit_again(self) -> None:
        self._extent, self._ceiling_db = QtCore.QRectF(), 0.0

    def show_view(self, view: View, ranges: Ranges, movers_only: bool) -> None:
        moving_db = ranges.moving_power_db if movers_only else None
        power_db = ranges.power_db if moving_db is None else moving_db
        self.image.setImage(power_db, autoLevels=False)
        self._place(ranges.ranges_m, ranges.speeds_m_per_s)
        peak_db = float(power_db.max())
        if not self._ceiling_db - 20 < peak_db < self._ceiling_db:
            self._ceiling_db = max(10 * np.ceil(peak_db / 10), 10)
            self._scale.setLevels((0, self._ceiling_db))
        found = [(t.range_m, t.range_rate_m_per_s or 0) for t in view.targets if t.range_m]
        self.marks.setData(*np.reshape(found, (-1, 2)).T)
        legend = "&nbsp;&nbsp;dB over the noise" + ", without still clutter" * (
            moving_db is not None
        )
        legend += ", speed not measured" * (ranges.speeds_m_per_s.size < 2)
        retitle(self.plot, _TITLE, legend + swatch(BLACK, "detections", "○"))

    def _place(self, metres: np.ndarray, speeds: np.ndarray) -> None:
        wide, high = (
            np.ptp(axis) / (axis.size - 1) if axis.size > 1 else 1 for axis in (metres, speeds)
        )
        extent = QtCore.QRectF(
            metres[0] - wide / 2, speeds[0] - high / 2, wide * metres.size, high * speeds.size
        )
        self.image.setRect(extent)
        if extent != self._extent:
            self._extent = extent
            self.plot.setRange(extent, padding=0)
