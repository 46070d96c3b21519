"""The plots. Each takes what `view` and `history` have computed."""

from typing import Any

import numpy as np

from jpotdce.study.style import BLACK, BLUE, GREEN, ORANGE, PINK, VERMILION
from jpotdce_apps.display.history import KEPT_FRAMES, History
from jpotdce_apps.display.plotting import LABEL, Column, curve, new_plot, retitle, swatch, tint
from jpotdce_apps.display.qt import QtCore, QtGui, pg
from jpotdce_apps.display.view import BEAM_FLOOR_DB, KINDS, View

KIND_COLOURS = dict(zip(KINDS, (BLUE, GREEN, ORANGE)))
SYMBOLS = dict(zip(KINDS, ("t1", "d", "s")))

_LANES = dict(zip(KINDS, (2.0, 1.0, 0.0)))
_LEAST_ROWS = 30


class AnglePanels(Column):
    """Five plots on one angle axis, which the mouse can pan and zoom."""

    def __init__(self) -> None:
        super().__init__()
        self.plots: list[Any] = []
        self.posteriors = {}
        for kind, title, colour in (
            ("target", "Radar target", BLUE),
            ("path", "Uplink path", ORANGE),
        ):
            legend = swatch(BLACK, "after Stage 1", "──") + swatch(colour, "after Stage 2", "■")
            plot = self._add(f"{title} posterior", legend, "Probability", 10)
            plot.setYRange(-0.02, 1.06, padding=0)
            plot.getAxis("left").setTicks([[(0, "0"), (0.5, "0.5"), (1, "1")]])
            self.posteriors[kind, 2] = curve(plot, colour, fillLevel=0, brush=tint(colour, 0.55))
            self.posteriors[kind, 1] = curve(plot, BLACK)
        self._add_detections()
        self._beam_plot = self._add("Transmit beam", "", "Gain (dB)", 12)
        self.beams = {2: curve(self._beam_plot, VERMILION), 1: curve(self._beam_plot, BLACK)}
        legend = "".join(swatch(KIND_COLOURS[kind], kind, "■") for kind in KINDS)
        self._waterfall_plot = self._add("Posterior over time", legend, "Frame", 20)
        self.waterfall = pg.ImageItem(axisOrder="row-major")
        self._waterfall_plot.addItem(self.waterfall)
        self._waterfall_plot.getAxis("bottom").setStyle(showValues=True)
        self._waterfall_plot.setLabel("bottom", "Angle from broadside (degrees)", **LABEL)
        self._waterfall_plot.setXRange(-90, 90, padding=0)
        self._beam_ceiling_db = 0.0

    def _add(self, title: str, legend: str, label: str, height: int) -> Any:
        plot = new_plot(self, title, legend, label)
        self.ci.layout.setRowStretchFactor(len(self.plots), height)
        self.ci.layout.setRowPreferredHeight(len(self.plots), 10 * height)
        plot.getAxis("bottom").setStyle(showValues=False)
        plot.setLimits(xMin=-90, xMax=90, minXRange=0.5)
        plot.setMouseEnabled(x=True, y=False)
        plot.sigXRangeChanged.connect(self._follow)
        self.plots.append(plot)
        return plot

    def _follow(self, _: Any, angles: tuple[float, float]) -> None:
        """pyqtgraph's own links go by pixels, and drift while the window is being laid out."""
        for plot in self.plots:
            if not np.allclose(plot.vb.viewRange()[0], angles):
                plot.setXRange(*angles, padding=0)

    def _add_detections(self) -> None:
        plot = self._detection_plot = self._add("Detections", "", "", 9)
        plot.setYRange(-0.6, 2.6, padding=0)
        plot.getAxis("left").setTicks([[(lane, kind) for kind, lane in _LANES.items()]])
        self.marks, self.bars = {}, {}
        for kind, colour in KIND_COLOURS.items():
            self.bars[kind] = curve(plot, colour, connect="pairs")
            self.marks[kind] = pg.ScatterPlotItem(
                symbol=SYMBOLS[kind], size=10, pen=None, brush=colour
            )
            plot.addItem(self.marks[kind])
        self.truth = curve(plot, BLACK, connect="pairs")

    def show_view(self, view: View) -> None:
        for key, points in view.posteriors.items():
            self.posteriors[key].setData(*points)
        for stage, line in self.beams.items():
            line.setData(*view.beams_db.get(stage, ([], [])))
        second = "fallback pilot" if view.fallback else "designed pilot"
        legend = swatch(BLACK, "search pilot", "──") + swatch(VERMILION, second, "──")
        retitle(self._beam_plot, "Transmit beam", legend)
        ceiling_db = 10 * np.log10(view.antennas) + 1
        if ceiling_db != self._beam_ceiling_db:
            self._beam_ceiling_db = ceiling_db
            self._beam_plot.setYRange(BEAM_FLOOR_DB, ceiling_db, padding=0)
            self._beam_plot.getAxis("left").setTicks([[(db, str(db)) for db in range(-20, 31, 10)]])
        self._show_detections(view)

    def _show_detections(self, view: View) -> None:
        for kind, lane in _LANES.items():
            own = np.array([(s.angle_deg, s.std_deg) for s in view.scatterers if s.kind == kind])
            angles, spreads = own.reshape(-1, 2).T
            self.marks[kind].setData(angles, np.full(angles.size, lane))
            low, high = angles - 2 * spreads, angles + 2 * spreads
            heights = np.tile(lane + np.array([0, 0, -0.17, 0.17, -0.17, 0.17]), angles.size)
            self.bars[kind].setData(np.c_[low, high, low, low, high, high].ravel(), heights)
        truth = [
            (angle, _LANES[kind])
            for kind, angles in (view.truth_deg or {}).items()
            for angle in angles
        ]
        angles, lanes = np.reshape(truth, (-1, 2)).T
        self.truth.setData(np.repeat(angles, 2), (lanes[:, None] + [-0.42, 0.42]).ravel())
        legend = swatch(BLACK, "±2 standard deviations", "├┤")
        retitle(
            self._detection_plot,
            "Detections",
            legend + swatch(BLACK, "truth", "│") * bool(view.truth_deg),
        )

    def show_history(self, history: History) -> None:
        maps, first = history.waterfall()
        self.waterfall.setImage(waterfall_colours(maps), autoLevels=False)
        self.waterfall.setRect(QtCore.QRectF(-90.125, first - 0.5, 180.25, len(maps)))
        self._waterfall_plot.setYRange(
            first - 0.5, first + max(len(maps), _LEAST_ROWS) - 0.5, padding=0
        )

    def angle_at(self, position: Any) -> float | None:
        box = next(
            (plot.vb for plot in self.plots if plot.vb.sceneBoundingRect().contains(position)), None
        )
        return None if box is None else box.mapSceneToView(position).x()


def _palette() -> np.ndarray:
    """Return colours for 16 by 16 levels of the two probabilities, and a grey for no frame."""
    target, path = np.indices((16, 16)).reshape(2, -1, 1) / 15
    white, radar, common, uplink = (
        np.array(QtGui.QColor(c).getRgb()) for c in ("white", *KIND_COLOURS.values())
    )
    mixed = (1 - target) * ((1 - path) * white + path * uplink) + target * (
        (1 - path) * radar + path * common
    )
    return np.vstack([mixed.round(), [225, 225, 225, 255]]).astype(np.uint8)


_PALETTE = _palette().view(np.uint32).ravel()


def waterfall_colours(maps: np.ndarray) -> np.ndarray:
    levels = np.rint(15 * maps)
    index = np.nan_to_num(16 * levels[:, 0] + levels[:, 1], nan=256).astype(np.intp)
    return _PALETTE.take(index, mode="clip").view(np.uint8).reshape(*index.shape, 4)


class ErrorPanels(Column):
    def __init__(self) -> None:
        super().__init__()
        legend = swatch(BLUE, "radar", "──") + swatch(ORANGE, "uplink", "──")
        self._nmse = new_plot(self, "Channel error", legend, "NMSE (dB)", 68)
        self._angle = new_plot(self, "Angle error of found targets", "", "RMS (deg)", 68)
        self._nmse.getAxis("bottom").setStyle(showValues=False)
        self._angle.setLabel("bottom", "Frame", **LABEL)
        self.ci.layout.setRowPreferredHeight(0, 130)
        self.ci.layout.setRowPreferredHeight(1, 150)
        owners = ((self._nmse, BLUE), (self._nmse, ORANGE), (self._angle, PINK))
        self.curves = [curve(plot, colour, connect="finite") for plot, colour in owners]

    def show_history(self, history: History) -> None:
        frames, errors = history.errors()
        self.setVisible(bool(np.isfinite(errors).any()))
        for line, values in zip(self.curves, errors):
            line.setData(frames, values)
        first = max(frames[0], frames[-1] - KEPT_FRAMES)
        for plot in (self._nmse, self._angle):
            plot.setXRange(first, max(frames[-1], first + _LEAST_ROWS - 1), padding=0)
        nmse, angle = errors[:2][np.isfinite(errors[:2])], errors[2][np.isfinite(errors[2])]
        low, high = (5 * (nmse.min() // 5), 5 * (nmse.max() // 5 + 1)) if nmse.size else (-20, 0)
        self._nmse.setYRange(low, high, padding=0.08)
        self._angle.setYRange(0, 2 ** np.ceil(np.log2(angle.max(initial=1e-3))), padding=0.08)
