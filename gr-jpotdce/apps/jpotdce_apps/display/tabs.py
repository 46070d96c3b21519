"""Tabs that come and go with what the frames hold."""

from typing import Any

from jpotdce_apps.display.qt import QtWidgets


class Tabs(QtWidgets.QTabWidget):
    """Tabs that show only the pages on offer. The first is in front, until the user picks one."""

    def __init__(self, *pages: Any) -> None:
        super().__init__(documentMode=True)
        self.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
        self._picked: Any = None
        for page in pages:
            self.setTabVisible(self.addTab(page, ""), False)
        self.currentChanged.connect(lambda index: self.pick(self.widget(index)))
        self.hide()

    def pick(self, page: Any) -> None:
        self._picked = page

    def offer(self, titles: dict[Any, str]) -> Any:
        """Show the pages that have a title, and return the one in front, or None."""
        offered = [page for page, title in titles.items() if title]
        front = self._picked if self._picked in offered else next(iter(offered), None)
        self.blockSignals(True)
        for page, title in titles.items():
            if title != self.tabText(index := self.indexOf(page)):
                self.setTabVisible(index, bool(title))
                self.setTabText(index, title)
        if front is not None:
            self.setCurrentWidget(front)
        self.blockSignals(False)
        self.setVisible(bool(offered))
        return front
