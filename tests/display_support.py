"""Helpers for the tests of the display window."""

import contextlib

from jpotdce_apps.display.qt import QtCore, application
from support import wait_for


@contextlib.contextmanager
def shown(window):
    window.show()
    yield window
    window.close()


def until(window, condition):
    wait_for(lambda: window.refresh() or application().processEvents() or condition())


def cells(table):
    headings = [table.horizontalHeaderItem(n).text() for n in range(table.columnCount())]
    return [
        {heading: table.item(row, column).text() for column, heading in enumerate(headings)}
        for row in range(table.rowCount())
    ]


def on_screen(plot, across, up):
    return plot.vb.mapViewToScene(QtCore.QPointF(across, up))
