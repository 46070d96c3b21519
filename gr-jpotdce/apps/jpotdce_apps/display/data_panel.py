"""The users' constellation, and the SNRs after combining."""

from typing import Any

import numpy as np

from jpotdce.results.tally import DATA_SNRS
from jpotdce.study.style import BLUE
from jpotdce_apps.display.plotting import Column, new_plot, tint
from jpotdce_apps.display.qt import QtWidgets, pg

_EDGE = 1.6


class DataPanel(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        column, self.figures = Column(), QtWidgets.QLabel()
        plot = new_plot(column, "Uplink data", "", "", 28)
        plot.setAspectLocked()
        plot.setRange(xRange=(-_EDGE, _EDGE), yRange=(-_EDGE, _EDGE), padding=0)
        self.points = pg.ScatterPlotItem(size=4, pen=None, brush=tint(BLUE, 0.6))
        plot.addItem(self.points)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(column, 1)
        row.addWidget(self.figures)

    def show_data(self, data: dict[str, Any]) -> None:
        """Take what `DataMeter` told the link of its newest frame."""
        self.points.setData(*np.reshape(data["constellation"], (-1, 2)).T)
        users, rows = data["users"], []
        for key, way in DATA_SNRS.items():
            if snrs := [user[key] for user in users if user[key] is not None]:
                rows.append(
                    f'<tr><td>{way}&nbsp;</td><td align="right">{np.mean(snrs):.1f} dB</td></tr>'
                )
        whose = f" of {len(users)} users" * (len(users) > 1)
        self.figures.setText(
            f"SNR{whose}, combined with<table>{''.join(rows)}</table>"
            f"<p>{data['errors']:,} of {data['bits']:,}<br>bits were wrong.</p>"
        )
