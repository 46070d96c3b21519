"""The plots. Each takes what `view` and `history` have computed."""

from typing import Any

import numpy as np

from jpotdce.study.style import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, VERMILION
from jpotdce_apps.display.history import KEPT_FRAMES, History
from jpotdce_apps.display.qt import QtCore, QtGui, pg
from jpotdce_apps.display.view import BEAM_FLOOR_DB, KINDS, View

KIND_COLOURS = dict(zip(KINDS, (BLUE, GREEN, ORANGE)))

_SYMBOLS = dict(zip(KINDS, ("t1", "d", "s")))
_LANES = dict(zip(KINDS, (2.0, 1.0, 0.0)))
_AXIS_WIDTH = 92
_LEAST_ROWS = 30
_LABEL = {"color": BLACK, "font-size": "10pt"}


class _Axis(pg.AxisItem):
    """One level of round ticks. pyqtgraph's own leave a short axis with one number or none."""

    def __init__(self, side: str) -> None:
        super().__init__(side, pen=GREY, textPen=BLACK)
        font = QtGui.QFont()
        font.setPointSize(10)
        self.setStyle(tickFont=font, hideOverlappingLabels=False, tickLength=4)
        self.enableAutoSIPrefix(False)

    def tickSpacing(self, low: float, high: float, pixels: float) -> list[tuple[float, float]]:
        least = abs(high - low) * (24 if self.orientation == "left" else 56) / max(pixels, 1)
        if not least:
            return []
        steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
        return [(steps[steps >= least][0], 0)]


def _tint(colour: str, opacity: float) -> Any:
    tinted = QtGui.QColor(colour)
    tinted.setAlphaF(opacity)
    return tinted


def _swatch(colour: str, text: str, mark: str = "━") -> str:
    return f'&nbsp;&nbsp;<span style="color:{colour}">{mark}</span>&nbsp;{text}'


def _plot(layout: Any, title: str, legend: str, label: str, axis_width: int = _AXIS_WIDTH) -> Any:
    """Legends go in the title line, where they hide no data."""
    axes = {side: _Axis(side) for side in ("left", "bottom")}
    plot = layout.addPlot(row=len(layout.ci.items), col=0, axisItems=axes)
    retitle(plot, title, legend)
    plot.titleLabel.setMaximumHeight(23)
    plot.layout.setRowFixedHeight(0, 23)
    plot.setLabel("left", label, **_LABEL)
    plot.getAxis("left").setWidth(axis_width)
    plot.setMenuEnabled(False)
    plot.hideButtons()
    plot.setMouseEnabled(x=False, y=False)
    plot.disableAutoRange()
    return plot


def retitle(plot: Any, title: str, legend: str) -> None:
    text = f"<b>{title}</b>{legend}"
    if plot.titleLabel.text != text:
        plot.setTitle(text, color=BLACK, size="10pt", justify="left")


def _curve(plot: Any, colour: str, **style: Any) -> Any:
    # Qt draws lines wider than a pixel many times more slowly.
    curve = pg.PlotCurveItem(pen=pg.mkPen(colour, width=1), antialias=True, **style)
    plot.addItem(curve)
    return curve


class _Column(pg.GraphicsLayoutWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setBackground("w")
        self.ci.setSpacing(0)
        self.ci.setContentsMargins(2, 2, 14, 2)


class AnglePanels(_Column):
    """Five plots on one angle axis, which the mouse can pan and zoom."""

    def __init__(self) -> None:
        super().__init__()
        self.plots: list[Any] = []
        self.posteriors = {}
        for kind, title, colour in (
            ("target", "Radar target", BLUE),
            ("path", "Uplink path", ORANGE),
        ):
            legend = _swatch(BLACK, "after Stage 1", "──") + _swatch(colour, "after Stage 2", "■")
            plot = self._add(f"{title} posterior", legend, "Probability", 10)
            plot.setYRange(-0.02, 1.06, padding=0)
            plot.getAxis("left").setTicks([[(0, "0"), (0.5, "0.5"), (1, "1")]])
            self.posteriors[kind, 2] = _curve(plot, colour, fillLevel=0, brush=_tint(colour, 0.55))
            self.posteriors[kind, 1] = _curve(plot, BLACK)
        self._add_detections()
        self._beam_plot = self._add("Transmit beam", "", "Gain (dB)", 12)
        self.beams = {2: _curve(self._beam_plot, VERMILION), 1: _curve(self._beam_plot, BLACK)}
        legend = "".join(_swatch(KIND_COLOURS[kind], kind, "■") for kind in KINDS)
        self._waterfall_plot = self._add("Posterior over time", legend, "Frame", 20)
        self.waterfall = pg.ImageItem(axisOrder="row-major")
        self._waterfall_plot.addItem(self.waterfall)
        self._waterfall_plot.getAxis("bottom").setStyle(showValues=True)
        self._waterfall_plot.setLabel("bottom", "Angle from broadside (degrees)", **_LABEL)
        self._waterfall_plot.setXRange(-90, 90, padding=0)
        self._beam_ceiling_db = 0.0

    def _add(self, title: str, legend: str, label: str, height: int) -> Any:
        plot = _plot(self, title, legend, label)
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
            self.bars[kind] = _curve(plot, colour, connect="pairs")
            self.marks[kind] = pg.ScatterPlotItem(
                symbol=_SYMBOLS[kind], size=10, pen=None, brush=colour
            )
            plot.addItem(self.marks[kind])
        self.truth = _curve(plot, BLACK, connect="pairs")

    def show_view(self, view: View) -> None:
        for key, curve in view.posteriors.items():
            self.posteriors[key].setData(*curve)
        for stage, curve in self.beams.items():
            curve.setData(*view.beams_db.get(stage, ([], [])))
        second = "fallback pilot" if view.fallback else "designed pilot"
        legend = _swatch(BLACK, "search pilot", "──") + _swatch(VERMILION, second, "──")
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
        legend = _swatch(BLACK, "±2 standard deviations", "├┤")
        retitle(
            self._detection_plot,
            "Detections",
            legend + _swatch(BLACK, "truth", "│") * bool(view.truth_deg),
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


class ErrorPanels(_Column):
    def __init__(self) -> None:
        super().__init__()
        legend = _swatch(BLUE, "radar", "──") + _swatch(ORANGE, "uplink", "──")
        self._nmse = _plot(self, "Channel error", legend, "NMSE (dB)", 68)
        self._angle = _plot(self, "Angle error of found targets", "", "RMS (deg)", 68)
        self._nmse.getAxis("bottom").setStyle(showValues=False)
        self._angle.setLabel("bottom", "Frame", **_LABEL)
        self.ci.layout.setRowPreferredHeight(0, 130)
        self.ci.layout.setRowPreferredHeight(1, 150)
        owners = ((self._nmse, BLUE), (self._nmse, ORANGE), (self._angle, PINK))
        self.curves = [_curve(plot, colour, connect="finite") for plot, colour in owners]

    def show_history(self, history: History) -> None:
        frames, errors = history.errors()
        self.setVisible(bool(np.isfinite(errors).any()))
        for curve, values in zip(self.curves, errors):
            curve.setData(frames, values)
        first = max(frames[0], frames[-1] - KEPT_FRAMES)
        for plot in (self._nmse, self._angle):
            plot.setXRange(first, max(frames[-1], first + _LEAST_ROWS - 1), padding=0)
        nmse, angle = errors[:2][np.isfinite(errors[:2])], errors[2][np.isfinite(errors[2])]
        low, high = (5 * (nmse.min() // 5), 5 * (nmse.max() // 5 + 1)) if nmse.size else (-20, 0)
        self._nmse.setYRange(low, high, padding=0.08)
        self._angle.setYRange(0, 2 ** np.ceil(np.log2(angle.max(initial=1e-3))), padding=0.08)
