"""What the display and the direction window have alike: their look, and Save PNG."""

from typing import Any

from jpotdce.study.style import BLACK
from jpotdce_apps.display.qt import QtWidgets

STYLE = f"""
QWidget {{ background: white; color: {BLACK}; font-size: 10pt; }}
QPushButton {{ border: 1px solid #999; border-radius: 3px; padding: 3px 12px; }}
QPushButton:checked {{ background: #ddd; }}
QWidget:disabled {{ color: #aaa; }}
QComboBox {{ selection-background-color: #fbe3d0; selection-color: {BLACK}; }}
QTabBar::tab {{ background: #f0f0f0; border: 1px solid #ccc; padding: 3px 14px; }}
QTabBar::tab:selected {{ background: white; border-bottom-color: white; }}
QHeaderView::section {{ background: #f0f0f0; border: 0; padding: 2px; }}
QScrollBar {{ background: #f0f0f0; }}
QScrollBar:vertical {{ width: 9px; }}
QScrollBar:horizontal {{ height: 9px; }}
QScrollBar::handle {{ background: #aaa; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QTableWidget {{ selection-background-color: #fbe3d0; selection-color: {BLACK}; }}
"""


def save_picture(window: Any) -> None:
    """Ask for a file, and save the window as it was before the question."""
    picture = window.grab()
    path, _ = QtWidgets.QFileDialog.getSaveFileName(
        window, "Save PNG", "jpotdce.png", "PNG (*.png)"
    )
    if path and not picture.save(path, "PNG"):
        QtWidgets.QMessageBox.warning(window, "Save PNG", f"Cannot write {path}")
