"""The plots of the direction window: the spatial spectrum, angles over time, and a compass."""

from collections import deque
from typing import Any

import numpy as np

from jpotdce.study.style import BLACK, GREY
from jpotdce_apps.directions.colours import COLOURS
from jpotdce_apps.display.plotting import LABEL, Column, curve, new_plot, swatch, tint
from jpotdce_apps.display.qt import pg

# The time axis spans at least so many windows, so that it stands still at the start.
_LEAST_WINDOWS = 30
# On the compass the strongest source reaches the rim, and one this much weaker is shortest.
_NEEDLE_DB = 30.0
# The length of that needle, as a share of the radius.
_SHORTEST_NEEDLE = 0.3
# The compass shows the sources of so many past windows as a trail.
_TRAIL_WINDOWS = 50
# The margin that the spectrum's axis leaves around the curves.
_LEVEL_STEP_DB = 5

Record = dict[str, Any]  # a Direction Finder's, in which each source has been given a `colour`


class Dots:
    """Points in their sources' colours. An item for each colour draws faster than mixed brushes."""

    def __init__(self, plot: Any, size: int, opacity: float = 1.0) -> None:
        self.items = {
            colour: pg.ScatterPlotItem(pen=None, brush=tint(colour, opacity), size=size)
            for colour in COLOURS
        }
        for item in self.items.values():
            plot.addItem(item)

    def show_points(self, across: Any, up: Any, sources: list[Record]) -> None:
        colours = np.array([source["colour"] for source in sources], str)
        for colour, item in self.items.items():
            own = colours == colour
            if own.any() or item.data.size:
                item.setData(np.asarray(across)[own], np.asarray(up)[own])


class Spectrum(Column):
    """The power by angle of the newest window, with the sources that were found in it."""

    def __init__(self) -> None:
        super().__init__()
        legend = swatch(GREY, "plain beamformer", "─") + swatch(BLACK, "Capon", "─")
        legend += swatch(BLACK, "sources", "●")
        self._plot = plot = new_plot(self, "Spatial spectrum", legend, "Power (dB)", 64)
        plot.setLabel("bottom", "Angle (°)", **LABEL)
        plot.invertX()
        self.curves = {"beamformer_db": curve(plot, GREY), "capon_db": curve(plot, BLACK)}
        self.dots, self._levels_db = Dots(plot, 10), (0.0, 0.0)

    def show_record(self, record: Record, ticks: np.ndarray) -> None:
        spectra, sources = record.get("spectrum"), record["sources"]
        for key, line in self.curves.items():
            powers_db = np.array(spectra[key] if spectra else [], float)
            line.setData(np.linspace(ticks[0], ticks[-1], powers_db.size), powers_db)
        levels = [source["power_db"] for source in sources]
        self.dots.show_points([source["angle_deg"] for source in sources], levels, sources)
        self._plot.getAxis("bottom").setTicks([[(tick, f"{tick:g}") for tick in ticks]])
        self._plot.setXRange(ticks[0], ticks[-1], padding=0.02)
        if spectra:
            self._fit(min(*spectra["capon_db"], *levels), max(*spectra["beamformer_db"], *levels))

    def _fit(self, low_db: float, high_db: float) -> None:
        """Move the power axis, but only if the curves leave it or leave much of it empty."""
        margins = low_db - self._levels_db[0], self._levels_db[1] - high_db
        if not all(0 < margin < 3 * _LEVEL_STEP_DB for margin in margins):
            self._levels_db = low_db - _LEVEL_STEP_DB, high_db + _LEVEL_STEP_DB
            self._plot.setYRange(*self._levels_db, padding=0)


class AngleHistory(Column):
    """One of the sources' angles over time."""

    def __init__(self, title: str, label: str, key: str) -> None:
        super().__init__()
        legend = swatch(BLACK, "sources", "●") + swatch(GREY, "reference taken", "│")
        self._key, self._plot = key, new_plot(self, title, legend, label, 64)
        self._plot.setLabel("bottom", "Time (s)", **LABEL)
        self._plot.showGrid(y=True, alpha=0.25)
        self._references = curve(self._plot, GREY, connect="pairs")
        self.dots = Dots(self._plot, 5)

    def show_records(self, records: deque[Record], ticks: np.ndarray) -> None:
        first, last, span = records[0]["time_s"], records[-1]["time_s"], (ticks[0], ticks[-1])
        points = [(r["time_s"], s[self._key]) for r in records for s in r["sources"]]
        sources = [source for record in records for source in record["sources"]]
        times_s, angles_deg = np.reshape(points, (-1, 2)).T
        self.dots.show_points(times_s, angles_deg, sources)
        taken = [r["time_s"] for r in records if r["reference"]]
        self._references.setData(np.repeat(taken, 2), np.tile(span, len(taken)))
        self._plot.getAxis("left").setTicks([[(tick, f"{tick:g}") for tick in ticks]])
        end = max(last, first + _LEAST_WINDOWS * duration_s(records[-1]))
        self._plot.setRange(xRange=(first, end), yRange=span, padding=0.05)


class Compass(Column):
    """The array from above, with 0 degrees up and angles growing counter-clockwise."""

    def __init__(self) -> None:
        super().__init__()
        self._plot = plot = new_plot(self, "From above", swatch(BLACK, "now, ±2 std"), "")
        for side in ("left", "bottom"):
            plot.hideAxis(side)
        plot.setAspectLocked()
        plot.setRange(xRange=(-1.3, 1.3), yRange=(-1.2, 1.2))
        curve(plot, GREY).setData(*_places(np.linspace(0, 360, 181), 1))
        marks = np.arange(-150, 181, 30)
        spokes = _places(np.repeat(marks, 2), np.tile([0, 1], marks.size))
        curve(plot, tint(GREY, 0.3), connect="pairs").setData(*spokes)
        for mark in marks:
            across, up = _places(mark, 1.0)
            inner_edge = (1 - across) / 2, (1 + up) / 2
            plot.addItem(label := pg.TextItem(f"{mark}°", BLACK, anchor=inner_edge))
            label.setPos(across, up)
        self._needles = {colour: curve(plot, colour, connect="finite") for colour in COLOURS}
        self._trail, self.tips = Dots(plot, 6, 0.2), Dots(plot, 10)

    def show_records(self, records: deque[Record]) -> None:
        recent, sources = list(records)[-_TRAIL_WINDOWS:], records[-1]["sources"]
        angles, _, lengths = np.hstack([_needles(record) for record in recent])
        past = [source for record in recent for source in record["sources"]]
        self._trail.show_points(*_places(angles, lengths), past)
        angles, deviations, lengths = _needles(records[-1])
        self.tips.show_points(*_places(angles, lengths), sources)
        # Each is a wedge from the centre and back, and then a gap.
        across = np.array([0, *np.linspace(-2, 2, 9), 0, np.nan])
        reach = np.outer(lengths, [0, *[1] * 9, 0, 0])
        wedges = angles[:, None] + np.outer(deviations, across)
        for colour, needles in self._needles.items():
            own = np.array([source["colour"] == colour for source in sources], bool)
            needles.setData(*_places(wedges[own].ravel(), reach[own].ravel()))


def _places(angles_deg: Any, radii: Any) -> tuple[Any, Any]:
    """Return the compass's screen coordinates for angles and radii."""
    return -radii * np.sin(np.radians(angles_deg)), radii * np.cos(np.radians(angles_deg))


def _needles(record: Record) -> np.ndarray:
    """Return rows of the sources' angles, deviations and lengths."""
    rows = [(s["angle_deg"], s["std_deg"], s["power_db"]) for s in record["sources"]]
    angles, deviations, levels = np.reshape(rows, (-1, 3)).T
    under = np.minimum((levels.max(initial=-np.inf) - levels) / _NEEDLE_DB, 1)
    return np.array([angles, deviations, 1 - (1 - _SHORTEST_NEEDLE) * under])


def duration_s(record: Record) -> float:
    """Return the length of a record's window."""
    start, stop = record["start"], record["stop"]
    return record["time_s"] * 2 * (stop - start) / (start + stop)
