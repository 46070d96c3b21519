"""The Bench tab, for setting a radio's gains: each channel's level and headroom, and the leak."""

import numpy as np

from jpotdce.study.style import BLACK, BLUE, VERMILION
from jpotdce_apps.display.history import FrameHistory
from jpotdce_apps.display.plotting import LABEL, Column, curve, new_plot, retitle, swatch, tint
from jpotdce_apps.display.qt import QtWidgets, pg
from jpotdce_apps.display.series import Series, SeriesGrid
from jpotdce_apps.display.tables import number

# A record's key: title and unit.
_FIGURES = {
    "leak_db": ("Leak over the noise", "dB"),
    "cancelled_db": ("Leak cancelled", "dB"),
    "drift_deg": ("Drift since calibration", "deg"),
    "person_range_m": ("A person is seen out to", "m"),
}
# More channel numbers than this would overprint.
_MOST_TICKS = 16
# The level axis ends here, even for a channel that is all zeros.
_LOWEST_DBFS = -140


class BenchPanel(QtWidgets.QWidget):
    """A bar for each receive channel's level, over plots of the leak and the drift by frame."""

    def __init__(self) -> None:
        super().__init__()
        column = Column()
        plot = self._plot = new_plot(column, "", "", "dBFS", 64)
        plot.setLabel("bottom", "Receive channel", **LABEL)
        self.levels = pg.BarGraphItem(x=[0], height=[0], width=0.6, pen=None, brush=tint(BLUE, 0.7))
        self.peaks = pg.ScatterPlotItem(symbol="t", size=9, pen=None, brush=BLACK)
        for item in (self.levels, self.peaks):
            plot.addItem(item)
        self._full_scale = curve(plot, VERMILION)
        self.figures = SeriesGrid(*(Series(title, (BLUE,)) for title, _ in _FIGURES.values()))
        stack = QtWidgets.QVBoxLayout(self)
        stack.setContentsMargins(0, 0, 0, 0)
        for widget, share in ((column, 2), (self.figures, 3)):
            widget.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
            stack.addWidget(widget, share)

    def show_history(self, history: FrameHistory) -> None:
        frames, benches = zip(*history.benches())
        newest = benches[-1]
        self._show_chains(*(np.array(newest[key], float) for key in ("level_dbfs", "headroom_db")))
        for series, (key, (title, unit)) in zip(self.figures.series, _FIGURES.items()):
            values = np.array([bench.get(key) for bench in benches], float)
            series.show_lines(np.array(frames), values, from_zero=not (values < 0).any())
            now = "not measured" if np.isnan(values[-1]) else f"{number(values[-1], 1)} {unit}"
            retitle(series.plot, title, f"&nbsp; {now}")
        self.figures.arrange()
        self.figures.setVisible(not all(series.empty for series in self.figures.series))

    def _show_chains(self, levels_dbfs: np.ndarray, headrooms_db: np.ndarray) -> None:
        channels, edges = np.arange(levels_dbfs.size), (-0.5, levels_dbfs.size - 0.5)
        floor_dbfs = max(20 * (np.nanmin(levels_dbfs) // 20 - 1), _LOWEST_DBFS)
        self.levels.setOpts(x=channels, y0=floor_dbfs, height=np.fmax(levels_dbfs - floor_dbfs, 0))
        self.peaks.setData(channels, -headrooms_db)
        self._full_scale.setData(np.array(edges), np.zeros(2))
        self._plot.setRange(xRange=edges, yRange=(floor_dbfs, 6 - np.nanmin([0, *headrooms_db])))
        ticked = channels[:: -(-channels.size // _MOST_TICKS)]
        self._plot.getAxis("bottom").setTicks([[(channel, str(channel)) for channel in ticked]])
        tightest = np.nanargmin(headrooms_db)
        legend = swatch(BLUE, "level", "■") + swatch(BLACK, "peak", "▼")
        legend += swatch(VERMILION, "full scale", "─")
        legend += f"&nbsp;&nbsp; Headroom {headrooms_db[tightest]:.1f} dB on channel {tightest}"
        retitle(self._plot, "Chains", legend)
