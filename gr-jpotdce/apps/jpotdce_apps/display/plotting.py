"""What all the plots share: axes, titles and thin lines."""

from typing import Any

import numpy as np

from jpotdce.study.style import BLACK, GREY
from jpotdce_apps.display.qt import QtGui, pg

LABEL = {"color": BLACK, "font-size": "10pt"}

# The width of a left axis. Stacked plots have the same, so that their data line up.
_AXIS_PIXELS = 92
# The height of a title: one line of text.
_TITLE_PIXELS = 23
# The least distance between ticks, at which their numbers do not touch.
_TICK_PIXELS = {"left": 24, "bottom": 56}


class _RoundAxis(pg.AxisItem):
    """One level of round ticks. pyqtgraph's own leave a short axis with one number or none."""

    def __init__(self, side: str) -> None:
        super().__init__(side, pen=GREY, textPen=BLACK)
        font = QtGui.QFont()
        font.setPointSize(10)
        self.setStyle(tickFont=font, hideOverlappingLabels=False, tickLength=4)
        self.enableAutoSIPrefix(False)

    def tickSpacing(self, low: float, high: float, pixels: float) -> list[tuple[float, float]]:
        least = abs(high - low) * _TICK_PIXELS[self.orientation] / max(pixels, 1)
        return [(round_step(least), 0)] if least else []


def round_step(least: float) -> float:
    """Return the next of 1, 2 or 5 times a power of ten."""
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10, 20])
    return float(steps[steps >= least][0])


def tint(colour: str, opacity: float) -> Any:
    tinted = QtGui.QColor(colour)
    tinted.setAlphaF(opacity)
    return tinted


def swatch(colour: str, text: str, mark: str = "━") -> str:
    """Return a legend's entry as HTML: a coloured mark, and its text."""
    return f'&nbsp;&nbsp;<span style="color:{colour}">{mark}</span>&nbsp;{text}'


def new_plot(
    layout: Any, title: str, legend: str, label: str, axis_width: int = _AXIS_PIXELS
) -> Any:
    """Add a plot under the others in a `Column`. Its legend is in the title, and hides no data."""
    axes = {side: _RoundAxis(side) for side in ("left", "bottom")}
    plot = layout.addPlot(row=len(layout.ci.items), col=0, axisItems=axes)
    retitle(plot, title, legend)
    plot.titleLabel.setMaximumHeight(_TITLE_PIXELS)
    plot.layout.setRowFixedHeight(0, _TITLE_PIXELS)
    plot.setLabel("left", label, **LABEL)
    plot.getAxis("left").setWidth(axis_width)
    plot.setMenuEnabled(False)
    plot.hideButtons()
    plot.setMouseEnabled(x=False, y=False)
    plot.disableAutoRange()
    return plot


def retitle(plot: Any, title: str, legend: str) -> None:
    """Set a plot's title and legend, if they have changed."""
    text = f"<b>{title}</b>{legend}"
    if plot.titleLabel.text != text:
        plot.setTitle(text, color=BLACK, size="10pt", justify="left")
        plot.titleLabel.setMinimumWidth(1)  # else a long title pushes the data out of sight


def curve(plot: Any, colour: Any, **style: Any) -> Any:
    """Add an empty line to a plot, and return it."""
    # Qt draws lines wider than a pixel many times more slowly.
    line = pg.PlotCurveItem(pen=pg.mkPen(colour, width=1), antialias=True, **style)
    plot.addItem(line)
    return line


class Column(pg.GraphicsLayoutWidget):
    """A white widget that stacks plots."""

    def __init__(self) -> None:
        super().__init__()
        self.setBackground("w")
        self.ci.setSpacing(0)
        self.ci.setContentsMargins(2, 2, 14, 2)
