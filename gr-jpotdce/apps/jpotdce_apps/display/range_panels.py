"""The plots of a wideband frame: the scene from above, and power by range and speed."""

from typing import Any

import numpy as np

from jpotdce.study.style import BLACK, GREY, ORANGE, VERMILION
from jpotdce_apps.display.panels import KIND_COLOURS, SYMBOLS
from jpotdce_apps.display.plotting import LABEL, Column, curve, new_plot, retitle, swatch, tint
from jpotdce_apps.display.qt import QtCore, pg
from jpotdce_apps.display.view import BEAM_FLOOR_DB, KINDS, Ranges, View

# A tail is as long as the way that its target has come in this time.
_TAIL_S = 2.0
# The view grows in these steps, as shares of the unambiguous range, so that it does not flicker.
_ZOOM_STEP = 1 / 8
_BEAM_SHARE = 0.3  # of the view's depth
_SPAN_DEG = np.linspace(-90, 90, 91)


def _places(angles_deg: Any, ranges_m: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return metres across the array, toward element 0, and ahead of it."""
    angles = np.radians(angles_deg)
    return ranges_m * np.sin(angles), ranges_m * np.cos(angles)


class RangePanels(Column):
    def __init__(self) -> None:
        super().__init__()
        self._add_top_view()
        self._add_map()
        for row, share in enumerate((3, 2)):
            self.ci.layout.setRowStretchFactor(row, share)
            self.ci.layout.setRowPreferredHeight(row, 100 * share)
        self._depth_m = self._ceiling_db = 0.0

    def _add_top_view(self) -> None:
        top = self.top = new_plot(self, "From above", "", "Ahead (m)", 64)
        top.setLabel("bottom", "Across, toward element 0 (m)", **LABEL)
        top.setAspectLocked()
        top.invertX()
        top.setMouseEnabled(x=True, y=True)
        self._rings = curve(top, tint(GREY, 0.35), connect="finite")
        self.beam = curve(top, tint(VERMILION, 0.6))
        self.rays = curve(top, ORANGE, connect="pairs")
        self.tails = curve(top, BLACK, connect="pairs")
        self.marks = {
            kind: pg.ScatterPlotItem(
                symbol=SYMBOLS[kind], size=11, pen=None, brush=KIND_COLOURS[kind]
            )
            for kind in KINDS[:2]
        }
        self.truth = pg.ScatterPlotItem(symbol="o", size=16, pen=BLACK, brush=None)
        for item in (*self.marks.values(), self.truth):
            top.addItem(item)

    def _add_map(self) -> None:
        plot = self._map_plot = new_plot(self, "Range and speed", "", "Going away (m/s)", 64)
        plot.setLabel("bottom", "Range (m)", **LABEL)
        plot.setMouseEnabled(x=True, y=True)
        self.map = pg.ImageItem(axisOrder="row-major")
        self.map_marks = pg.ScatterPlotItem(symbol="o", size=12, pen=pg.mkPen("w"), brush=None)
        for item in (self.map, self.map_marks):
            plot.addItem(item)
        self._scale = pg.ColorBarItem(
            colorMap=pg.colormap.get("viridis"), interactive=False, width=12
        )
        self._scale.getAxis("right").setTextPen(BLACK)
        self._scale.setImageItem(self.map, insert_in=plot)
        self._extent = QtCore.QRectF()

    def show_view(self, view: View, ranges: Ranges) -> None:
        targets = [each for each in view.scatterers if each.range_m is not None]
        angles, metres, speeds = np.reshape(
            [(each.angle_deg, each.range_m, each.range_rate_m_per_s or 0) for each in targets],
            (-1, 3),
        ).T
        self._fit_view(max(metres.max(initial=0), ranges.truth[1].max(initial=0)), ranges.reach_m)
        for kind, marks in self.marks.items():
            own = np.array([each.kind == kind for each in targets], bool)
            marks.setData(*_places(angles[own], metres[own]))
        ends = np.c_[metres, np.maximum(metres - _TAIL_S * speeds, 0)].ravel()
        self.tails.setData(*_places(np.repeat(angles, 2), ends))
        self.truth.setData(*_places(*ranges.truth))
        reaches = np.tile([0, self._depth_m], ranges.paths_deg.size)
        self.rays.setData(*_places(np.repeat(ranges.paths_deg, 2), reaches))
        self._show_beam(view, bool(ranges.truth[0].size))
        self._show_map(ranges)
        self.map_marks.setData(metres, speeds)

    def _fit_view(self, furthest_m: float, reach_m: float) -> None:
        step_m = _ZOOM_STEP * reach_m
        depth_m = min(step_m * (furthest_m // step_m + 1), max(reach_m, furthest_m))
        if self._depth_m < depth_m or self._depth_m > 2 * reach_m:
            self._depth_m = depth_m
            self.top.setRange(xRange=(-depth_m, depth_m), yRange=(0, depth_m), padding=0.03)
            radii = depth_m * np.array([0.25, 0.5, 0.75, 1])[:, None]
            across, ahead = _places(np.r_[_SPAN_DEG, np.nan], radii)
            self._rings.setData(across.ravel(), ahead.ravel())

    def _show_beam(self, view: View, with_truth: bool) -> None:
        angles, gain_db = view.beams_db.get(2, (np.zeros(0), np.zeros(0)))
        share = (gain_db - BEAM_FLOOR_DB) / (10 * np.log10(view.antennas) - BEAM_FLOOR_DB)
        self.beam.setData(*_places(angles, _BEAM_SHARE * self._depth_m * share))
        legend = swatch(BLACK, f"the last {_TAIL_S:.0f} s at its range rate", "──")
        legend += swatch(ORANGE, "uplink path", "──")
        legend += swatch(VERMILION, "fallback beam" if view.fallback else "designed beam", "──")
        retitle(self.top, "From above", legend + swatch(BLACK, "truth", "○") * with_truth)

    def _show_map(self, ranges: Ranges) -> None:
        metres, speeds, power_db = ranges.map
        wide, high = (
            np.ptp(axis) / (axis.size - 1) if axis.size > 1 else 1 for axis in ranges.map[:2]
        )
        extent = QtCore.QRectF(
            metres[0] - wide / 2, speeds[0] - high / 2, wide * metres.size, high * speeds.size
        )
        self.map.setImage(power_db, autoLevels=False)
        self.map.setRect(extent)
        if extent != self._extent:
            self._extent = extent
            self._map_plot.setRange(extent, padding=0)
        peak_db = float(power_db.max())
        if not self._ceiling_db - 20 < peak_db < self._ceiling_db:
            self._ceiling_db = max(10 * np.ceil(peak_db / 10), 10)
            self._scale.setLevels((0, self._ceiling_db))
        legend = "&nbsp;&nbsp;dB over the noise" + swatch(BLACK, "detections", "○")
        retitle(
            self._map_plot, "Range and speed", legend + ", speed not measured" * (speeds.size < 2)
        )
