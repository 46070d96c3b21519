"""Each user's constellation, and its SNRs after combining."""

import math
from typing import Any

import numpy as np

from jpotdce_apps.display.colours import USER_COLOURS, user_colour
from jpotdce_apps.display.labels import Numbers
from jpotdce_apps.display.plotting import Column, new_plot, retitle, tint
from jpotdce_apps.display.qt import QtWidgets, pg
from jpotdce_apps.display.tables import Table, number

_EDGE = 1.6
_SNRS = {"Ours": "snr_db", "Least squares": "least_squares_snr_db", "True channel": "ideal_snr_db"}
_ABREAST = 4


class DataPanel(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        column, self.table = Column(), Table()
        plot = self._plot = new_plot(column, "", "", "", 0)
        plot.setAspectLocked()
        for side in ("left", "bottom"):
            plot.hideAxis(side)
        self.points = {
            colour: pg.ScatterPlotItem(size=4, pen=None, brush=tint(colour, 0.7))
            for colour in USER_COLOURS
        }
        self._numbers = Numbers((-4, 5))
        for item in (*self.points.values(), self._numbers):
            plot.addItem(item)
        self._caption = QtWidgets.QLabel("SNR in dB, with the antennas combined by each channel")
        stack = QtWidgets.QVBoxLayout(self)
        stack.setContentsMargins(0, 0, 0, 0)
        stack.setSpacing(2)
        for widget, share in ((column, 4), (self._caption, 0), (self.table, 3)):
            widget.setSizePolicy(
                QtWidgets.QSizePolicy.Policy.Ignored, widget.sizePolicy().verticalPolicy()
            )
            stack.addWidget(widget, share)

    def show_data(self, data: dict[str, Any]) -> None:
        """Take what `DataMeter` told the link of its newest frame."""
        users = data["users"]
        self._show_constellations(np.array(data["constellation"], float).view(complex), len(users))
        retitle(self._plot, "Uplink data", f" {data['errors']:,} of {data['bits']:,} bits wrong")
        self.table.show_rows(
            [
                (
                    user_colour(user["user"]),
                    {"User": str(user["user"])}
                    | {heading: number(user[key], 1) for heading, key in _SNRS.items()},
                )
                for user in users
            ]
        )

    def _show_constellations(self, symbols: np.ndarray, count: int) -> None:
        """The users' symbols come in turn. Each user gets a square of its own."""
        abreast = min(count, max(_ABREAST, math.ceil(2 * count**0.5)))
        users, owners = np.arange(count), np.arange(symbols.size) % count
        centres = 2 * _EDGE * (users % abreast - 1j * (users // abreast))
        inside = np.maximum(abs(symbols.real), abs(symbols.imag)) < _EDGE
        for place, points in enumerate(self.points.values()):
            own = (symbols + centres[owners])[inside & (owners % len(self.points) == place)]
            points.setData(own.real, own.imag)
        self._numbers.set_numbers(centres.real, centres.imag, users, list(map(user_colour, users)))
        across, down = (-_EDGE, centres.real.max() + _EDGE), (centres.imag.min() - _EDGE, _EDGE)
        self._plot.setRange(xRange=across, yRange=down, padding=0)
