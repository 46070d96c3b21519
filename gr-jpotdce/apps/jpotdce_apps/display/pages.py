"""The left side of the window: the scene in metres, the angles, and the bench."""

from functools import partial
from typing import Any

from jpotdce_apps.display.angle_panels import AnglePanels
from jpotdce_apps.display.bench_panel import BenchPanel
from jpotdce_apps.display.history import History
from jpotdce_apps.display.plan_view import PlanView
from jpotdce_apps.display.qt import QtCore, QtWidgets
from jpotdce_apps.display.range_doppler import RangeDopplerMap
from jpotdce_apps.display.tabs import Tabs
from jpotdce_apps.display.view import View


class Pages(Tabs):
    """Draws only the page that is in front."""

    clicked = QtCore.Signal(object)  # with the number of the track that was hit, or None

    def __init__(self) -> None:
        plan, power, angles = PlanView(), RangeDopplerMap(), AnglePanels()
        scene = QtWidgets.QSplitter(QtCore.Qt.Orientation.Vertical)
        bench = BenchPanel()
        super().__init__(scene, angles, bench)
        self.bench = bench
        self.scene, self.plan, self.map, self.angles = scene, plan, power, angles
        for plot in (plan, power):
            scene.addWidget(plot)
        scene.setSizes([2000, 1000])
        self.movers_only = QtWidgets.QCheckBox("Hide still clutter")
        self.setCornerWidget(self.movers_only)
        for plot in (plan, power, angles):
            plot.scene().sigMouseClicked.connect(partial(self._on_click, plot))
        self.show_view(None, History(), None)

    def show_view(self, view: View | None, history: History, chosen: int | None) -> None:
        ranges = view.ranges if view else None
        benched = bool(history.benches())
        front = self.offer(
            {
                self.scene: "Range and speed" if ranges else "",
                self.angles: "Angles" if view or not benched else "",
                self.bench: "Bench" if benched else "",
            }
        )
        self.movers_only.setVisible(
            front is self.scene and ranges is not None and ranges.moving_power_db is not None
        )
        if view and ranges and front is self.scene:
            self.plan.show_view(view, ranges, history, chosen)
            self.map.show_view(view, ranges, self.movers_only.isChecked())
        elif view and front is self.angles:
            self.angles.show_view(view, history, chosen)
        elif front is self.bench:
            self.bench.show_history(history)

    def _on_click(self, plot: Any, event: Any) -> None:
        if event.double():
            plot.fit_again()
        self.clicked.emit(None if plot is self.map else plot.numbers.number_at(event.scenePos()))
