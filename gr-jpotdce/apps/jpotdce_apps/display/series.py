"""Small plots over the last frames: the errors against the truth, and one track's history."""

from typing import Any

import numpy as np

from jpotdce.study.style import BLUE, ORANGE, PINK
from jpotdce_apps.display import tracks
from jpotdce_apps.display.history import KEPT_FRAMES, LEAST_FRAMES_SHOWN, FrameHistory
from jpotdce_apps.display.plotting import LABEL, Column, curve, new_plot, round_step, swatch, tint
from jpotdce_apps.display.qt import QtWidgets


class Series(Column):
    """Lines over the frame number, in a frame that moves in round steps."""

    def __init__(self, title: str, colours: tuple[Any, ...], legend: str = "") -> None:
        super().__init__()
        self.plot = new_plot(self, title, legend, "", 46)
        self.plot.showLabel("left", False)
        self.plot.setLabel("bottom", "Frame", **LABEL)
        self.empty = True
        self.curves = [curve(self.plot, colour, connect="finite") for colour in colours]

    def show_lines(self, frames: np.ndarray, *lines: np.ndarray, from_zero: bool = False) -> None:
        for line, values in zip(self.curves, lines):
            line.setData(frames, values)
        known = np.ravel(lines)[np.isfinite(lines).ravel()]
        self.empty = not known.size
        if self.empty:
            return
        first = max(frames[0], frames[-1] - KEPT_FRAMES)
        self.plot.setXRange(first, max(frames[-1], first + LEAST_FRAMES_SHOWN - 1), padding=0)
        low, high = 0 if from_zero else known.min(), known.max()
        step = round_step(max(high - low, 1e-3) / 3)
        self.plot.setYRange(step * (low // step), step * np.ceil(high / step + 1e-9), padding=0.1)


class SeriesGrid(QtWidgets.QWidget):
    """Plots in columns of two. Those that have nothing to show are left out."""

    def __init__(self, *series: Series) -> None:
        super().__init__()
        self.series, self._grid = series, QtWidgets.QGridLayout(self)
        self._arranged: list[Series] = []
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(0)
        for each in series:
            each.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
            each.setParent(self)
            each.hide()

    def arrange(self) -> None:
        """Lay out the plots that have data. Call it once they have their lines."""
        filled = [each for each in self.series if not each.empty]
        if filled == self._arranged:
            return
        for each in self._arranged:
            self._grid.removeWidget(each)
            each.hide()
        for place, each in enumerate(filled):
            alone = place % 2 == 0 and each is filled[-1]
            self._grid.addWidget(each, place % 2, place // 2, 1 + alone, 1)
            each.show()
        self._arranged = filled


class ErrorPanel(SeriesGrid):
    """The Errors tab: the channels' NMSE and the targets' RMSE against the truth, by frame."""

    def __init__(self) -> None:
        legend = swatch(BLUE, "radar", "─") + swatch(ORANGE, "uplink", "─")
        super().__init__(
            Series("NMSE (dB)", (BLUE, ORANGE), legend),
            Series("Angle RMSE (°)", (PINK,)),
            Series("Range RMSE (m)", (PINK,)),
            Series("Speed RMSE (m/s)", (PINK,)),
        )

    def show_history(self, history: FrameHistory) -> None:
        frames, (radar, uplink, *errors) = history.errors()
        self.series[0].show_lines(frames, radar, uplink)
        for series, values in zip(self.series[1:], errors):
            series.show_lines(frames, values, from_zero=True)
        self.arrange()


class TrackPanel(SeriesGrid):
    """One track's history. The thin lines are two standard deviations to either side."""

    def __init__(self) -> None:
        banded = (BLUE, tint(BLUE, 0.3), tint(BLUE, 0.3))
        super().__init__(
            Series("Angle (°)", banded),
            Series("Probability", (BLUE,)),
            Series("Range (m)", banded),
            Series("Speed (m/s)", banded),
        )

    def show_track(self, past: np.ndarray) -> None:
        angle, probability, distance, speed = self.series
        frames, covariances, velocities = past["frame"], past["covariance"], tracks.velocities(past)
        range_std = tracks.spread_along(covariances[:, :2, :2], tracks.places(past))
        speed_std = tracks.spread_along(covariances[:, 2:, 2:], velocities)
        probability.show_lines(frames, past["probability"], from_zero=True)
        for series, mean, std in (
            (angle, past["angle_deg"], past["std_deg"]),
            (distance, past["range_m"], range_std),
            (speed, np.abs(velocities), speed_std),
        ):
            series.show_lines(frames, mean, mean - 2 * std, mean + 2 * std)
        self.arrange()
