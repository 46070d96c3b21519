"""The one place that picks a Qt binding."""

import contextlib
import os
import sys
from typing import Any

from jpotdce_apps.environment import has_screen

# pyqtgraph takes whichever binding is loaded, and GNU Radio's widgets need PyQt5.
if not any(name in sys.modules for name in ("PyQt6", "PySide6")):
    with contextlib.suppress(ImportError):
        import PyQt5.QtWidgets  # noqa: F401

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

__all__ = ["QtCore", "QtGui", "QtWidgets", "application", "pg"]


def _unsaid(*_: object) -> None:
    """Ignore a Qt message: the offscreen platform complains of every feature that it lacks."""


def application(offscreen: bool = False) -> Any:
    """Return the QApplication, which draws offscreen if asked to or if there is no screen."""
    if offscreen or not has_screen():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        os.environ["QT_FONT_DPI"] = "96"  # else the picture is scaled by 100/96
        QtCore.qInstallMessageHandler(_unsaid)
    return pg.mkQApp("jpotdce")
