"""Each user's constellation, and its SNRs, in the uplink and in any downlink."""

import math
from typing import Any

import numpy as np

from jpotdce_apps.display.colours import USER_COLOURS, user_colour
from jpotdce_apps.display.labels import Numbers
from jpotdce_apps.display.plotting import Column, new_plot, retitle, tint
from jpotdce_apps.display.qt import QtWidgets, pg
from jpotdce_apps.display.tables import ResultTable, number

# Half the width of a user's square, for symbols of power one.
_EDGE = 1.6
_SNRS = {"Ours": "snr_db", "Least squares": "least_squares_snr_db", "True channel": "ideal_snr_db"}
_BEAMS = {"Ours": "snr_db", "Omni": "omni_snr_db", "True channel": "ideal_snr_db"}
# So many constellations stand in a row, or more for a crowd.
_USERS_ABREAST = 4


class DataPanel(QtWidgets.QWidget):
    """The Data tab: constellations and SNR tables, for the uplink and any downlink."""

    def __init__(self) -> None:
        super().__init__()
        self.uplink = _Direction("Uplink", "Uplink SNR in dB, combined by each channel", _SNRS)
        self.downlink = _Direction("Downlink", "Downlink SNR in dB, on each beam", _BEAMS)
        plots, stack = QtWidgets.QHBoxLayout(), QtWidgets.QVBoxLayout(self)
        stack.setContentsMargins(0, 0, 0, 0)
        stack.setSpacing(2)
        stack.addLayout(plots, 4)
        for each in (self.uplink, self.downlink):
            plots.addWidget(each.column, 1)
            stack.addWidget(each.caption)
            stack.addWidget(each.table, 2)

    def show_data(self, data: dict[str, Any]) -> None:
        """Take what `DataMeter` told the link of its newest frame."""
        self.uplink.show(data)
        self.downlink.show(data.get("downlink"))


class _Direction:
    """The widgets of one direction. `snrs` gives the key of each of its table's headings."""

    def __init__(self, name: str, caption: str, snrs: dict[str, str]) -> None:
        self._name, self._snrs = name, snrs
        self.column, self.caption, self.table = Column(), QtWidgets.QLabel(caption), ResultTable()
        plot = self._plot = new_plot(self.column, "", "", "", 0)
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
        for widget in (self.column, self.caption, self.table):
            widget.setSizePolicy(
                QtWidgets.QSizePolicy.Policy.Ignored, widget.sizePolicy().verticalPolicy()
            )

    def show(self, data: dict[str, Any] | None) -> None:
        for widget in (self.column, self.caption, self.table):
            widget.setVisible(bool(data))
        if not data:
            return
        users, symbols = data["users"], np.array(data["constellation"], float).view(complex)
        self._show_constellations(symbols, [user["user"] for user in users])
        retitle(self._plot, self._name, f" {data['errors']:,} bits wrong")
        states = data.get("states") or ["heard"] * len(users)
        self.table.show_rows(
            [
                (
                    user_colour(user["user"]),
                    {"User": str(user["user"]) + f" {state}" * (state != "heard")}
                    | {heading: number(user[key], 1) for heading, key in self._snrs.items()},
                )
                for user, state in zip(users, states)
            ]
        )

    def _show_constellations(self, symbols: np.ndarray, numbers: list[int]) -> None:
        """Draw each user's symbols in a square of its own. They come interleaved by user."""
        count, users = len(numbers), np.array(numbers)
        abreast = min(count, max(_USERS_ABREAST, math.ceil(2 * count**0.5)))
        places, owners = np.arange(count), np.arange(symbols.size) % count
        centres = 2 * _EDGE * (places % abreast - 1j * (places // abreast))
        inside = np.maximum(abs(symbols.real), abs(symbols.imag)) < _EDGE
        for place, points in enumerate(self.points.values()):
            own = (symbols + centres[owners])[inside & (users[owners] % len(self.points) == place)]
            points.setData(own.real, own.imag)
        self._numbers.set_numbers(centres.real, centres.imag, users, list(map(user_colour, users)))
        across, down = (-_EDGE, centres.real.max() + _EDGE), (centres.imag.min() - _EDGE, _EDGE)
        self._plot.setRange(xRange=across, yRange=down, padding=0)
