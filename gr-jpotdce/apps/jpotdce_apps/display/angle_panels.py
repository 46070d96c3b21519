"""The plots over angle: posteriors, detections and tracks, the beam, and the waterfall."""

from functools import cache
from typing import Any

import numpy as np

from jpotdce.powers import to_db
from jpotdce.study.style import BLACK, BLUE, ORANGE, VERMILION
from jpotdce_apps.display import tracks
from jpotdce_apps.display.colours import (
    CHOSEN,
    KIND_COLOURS,
    SYMBOLS,
    track_colours,
    user_colour,
    users_legend,
)
from jpotdce_apps.display.history import LEAST_FRAMES_SHOWN, FrameHistory
from jpotdce_apps.display.labels import Numbers
from jpotdce_apps.display.plotting import (
    LABEL,
    Column,
    curve,
    new_plot,
    retitle,
    swatch,
    tint,
)
from jpotdce_apps.display.qt import QtCore, QtGui, pg
from jpotdce_apps.display.scatterers import KINDS, UPLINK
from jpotdce_apps.display.view import BEAM_FLOOR_DB, View

_POSTERIOR_HEIGHT = 10  # its share of the column, in which the waterfall has 20
# The height of each kind's row in the plot of detections.
_LANES = dict(zip(KINDS, (2.0, 1.0, 0.0)))
# Neighbouring tracks' numbers take these heights in turn, so that they do not overlap.
_NUMBER_LANES = np.array([3.1, 3.9, 4.7])
# The waterfall shows each of its two probabilities in so many steps of colour.
_LEVELS = 16


class AnglePanels(Column):
    """Five plots on one angle axis. Positive angles are on the left, as they are from above."""

    def __init__(self) -> None:
        super().__init__()
        self.plots: list[Any] = []
        self.posteriors = {}
        for kind, title, colour in (
            ("target", "Radar target", BLUE),
            ("path", "Uplink path", ORANGE),
        ):
            legend = swatch(BLACK, "after Stage 1", "──") + swatch(colour, "after Stage 2", "■")
            plot = self._add(f"{title} posterior", legend, "Probability", _POSTERIOR_HEIGHT)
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
        self.chosen = curve(self._waterfall_plot, CHOSEN)
        self._waterfall_plot.getAxis("bottom").setStyle(showValues=True)
        self._waterfall_plot.setLabel(
            "bottom", "Angle from broadside, toward element 0 (degrees)", **LABEL
        )
        self._beam_ceiling_db = 0.0
        self.fit_again()

    def fit_again(self) -> None:
        self._waterfall_plot.setXRange(-90, 90, padding=0)

    def _add(self, title: str, legend: str, label: str, height: int) -> Any:
        plot = new_plot(self, title, legend, label)
        self.ci.layout.setRowStretchFactor(len(self.plots), height)
        self.ci.layout.setRowPreferredHeight(len(self.plots), 10 * height)
        plot.getAxis("bottom").setStyle(showValues=False)
        plot.invertX()
        plot.setLimits(xMin=-90, xMax=90, minXRange=0.5)
        plot.setMouseEnabled(x=True, y=False)
        plot.sigXRangeChanged.connect(self._follow)
        self.plots.append(plot)
        return plot

    def _follow(self, _: Any, angles: tuple[float, float]) -> None:
        """Give every plot the range of angles that one of them was moved to.

        pyqtgraph's own links go by pixels, and drift while the window is being laid out.
        """
        for plot in self.plots:
            if not np.allclose(plot.vb.viewRange()[0], angles):
                plot.setXRange(*angles, padding=0)

    def _add_detections(self) -> None:
        plot = self._detection_plot = self._add("Detections", "", "", 9)
        lanes = [(lane, kind) for kind, lane in _LANES.items()]
        plot.getAxis("left").setTicks([[*lanes, (_NUMBER_LANES[1], "tracks")]])
        self.marks, self.bars = {}, {}
        for kind, colour in KIND_COLOURS.items():
            self.bars[kind] = curve(plot, colour, connect="pairs")
            self.marks[kind] = pg.ScatterPlotItem(
                symbol=SYMBOLS[kind], size=10, pen=None, brush=colour
            )
            plot.addItem(self.marks[kind])
        self.truth = curve(plot, BLACK, connect="pairs")
        self.numbers = Numbers((-5, 4))
        plot.addItem(self.numbers)
        self._user_brush = cache(lambda user: pg.mkBrush(user_colour(user)))

    def show_view(self, view: View, history: FrameHistory, chosen: int | None) -> None:
        for key, points in view.posteriors.items():
            self.posteriors[key].setData(*points)
        for stage, line in self.beams.items():
            line.setData(*view.beams_db.get(stage, ([], [])))
        second = "fallback pilot" if view.fallback else "designed pilot"
        legend = swatch(BLACK, "search pilot", "──") + swatch(VERMILION, second, "──")
        retitle(self._beam_plot, "Transmit beam", legend)
        ceiling_db = to_db(view.antennas) + 1
        if ceiling_db != self._beam_ceiling_db:
            self._beam_ceiling_db = ceiling_db
            self._beam_plot.setYRange(BEAM_FLOOR_DB, ceiling_db, padding=0)
            self._beam_plot.getAxis("left").setTicks([[(db, str(db)) for db in range(-20, 31, 10)]])
        self._show_uplink(history.has_paths)
        self._show_detections(view)
        self._show_tracks(view, history, chosen)
        self._show_waterfall(history)

    def _show_uplink(self, has_paths: bool) -> None:
        """Show the paths' posterior or, with no paths, give its room to the other plots."""
        row, layout = 1, self.ci.layout
        if self.plots[row].isVisible() != has_paths:
            self.plots[row].setVisible(has_paths)
            layout.setRowStretchFactor(row, _POSTERIOR_HEIGHT * has_paths)
            layout.setRowPreferredHeight(row, 10 * _POSTERIOR_HEIGHT * has_paths)

    def _show_detections(self, view: View) -> None:
        for kind, lane in _LANES.items():
            own = [s for s in (view.paths if kind == UPLINK else view.targets) if s.kind == kind]
            angles, spreads = np.reshape([(s.angle_deg, s.std_deg) for s in own], (-1, 2)).T
            heights, style = np.full(angles.size, lane), {}
            if kind == UPLINK:  # users often share a scatterer, so each has a line in the lane
                ranks = np.searchsorted(view.users, [s.user or 0 for s in own])
                heights += 0.9 * (0.5 - (ranks + 0.5) / max(len(view.users), 1))
                brushes = [self._user_brush(s.user) for s in own]
                style = {"brush": brushes, "size": 10 if len(view.users) < 2 else 6}
            self.marks[kind].setData(angles, heights, **style)
            low, high = angles - 2 * spreads, angles + 2 * spreads
            ends = heights[:, None] + [0, 0, -0.17, 0.17, -0.17, 0.17]
            self.bars[kind].setData(np.c_[low, high, low, low, high, high].ravel(), ends.ravel())
        truth = [
            (angle, _LANES[kind])
            for kind, angles in (view.truth_deg or {}).items()
            for angle in angles
        ]
        angles, lanes = np.reshape(truth, (-1, 2)).T
        self.truth.setData(np.repeat(angles, 2), (lanes[:, None] + [-0.42, 0.42]).ravel())
        legend = swatch(BLACK, "±2 standard deviations", "├┤")
        legend += swatch(BLACK, "truth", "│") * bool(view.truth_deg)
        legend += users_legend(view.users, "■") * (len(view.users) > 1)
        retitle(self._detection_plot, "Detections", legend)

    def _show_tracks(self, view: View, history: FrameHistory, chosen: int | None) -> None:
        states = view.tracks.states if view.tracks else tracks.NONE
        states = np.sort(states, order=["angle_deg", "id"])
        lanes = np.resize(_NUMBER_LANES, states.size)
        self.numbers.set_numbers(
            states["angle_deg"], lanes, states["id"], track_colours(states, chosen)
        )
        self._detection_plot.setYRange(-0.6, 5.3 if view.tracks else 2.6, padding=0)
        self.ci.layout.setRowPreferredHeight(2, 140 if view.tracks else 90)
        past = history.past_track(chosen)
        self.chosen.setData(past["angle_deg"], past["frame"])

    def _show_waterfall(self, history: FrameHistory) -> None:
        maps, first = history.waterfall()
        self.waterfall.setImage(waterfall_colours(maps), autoLevels=False)
        self.waterfall.setRect(QtCore.QRectF(-90.125, first - 0.5, 180.25, len(maps)))
        self._waterfall_plot.setYRange(
            first - 0.5, first + max(len(maps), LEAST_FRAMES_SHOWN) - 0.5, padding=0
        )

    def angle_at(self, position: Any) -> float | None:
        """Return the angle under a position of the mouse, or None outside the plots."""
        box = next(
            (plot.vb for plot in self.plots if plot.vb.sceneBoundingRect().contains(position)), None
        )
        return None if box is None else box.mapSceneToView(position).x()


def _palette() -> np.ndarray:
    """Return colours for each pair of the two probabilities' levels, and a grey for no frame."""
    target, path = np.indices((_LEVELS, _LEVELS)).reshape(2, -1, 1) / (_LEVELS - 1)
    white, radar, common, uplink = (
        np.array(QtGui.QColor(c).getRgb()) for c in ("white", *KIND_COLOURS.values())
    )
    mixed = (1 - target) * ((1 - path) * white + path * uplink) + target * (
        (1 - path) * radar + path * common
    )
    return np.vstack([mixed.round(), [225, 225, 225, 255]]).astype(np.uint8)


_PALETTE = _palette().view(np.uint32).ravel()


def waterfall_colours(maps: np.ndarray) -> np.ndarray:
    """Return (frames, angles, 4) RGBA for (frames, 2, angles) target and path probabilities."""
    levels = np.rint((_LEVELS - 1) * maps)
    index = np.nan_to_num(_LEVELS * levels[:, 0] + levels[:, 1], nan=_LEVELS**2).astype(np.intp)
    return _PALETTE.take(index, mode="clip").view(np.uint8).reshape(*index.shape, 4)
