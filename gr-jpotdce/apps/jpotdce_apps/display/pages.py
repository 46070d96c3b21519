"""The left side of the window: the scene from above, the plots over angle, and radio levels."""

from functools import partial
from typing import Any

from jpotdce_apps.display.angle_panels import AnglePanels
from jpotdce_apps.display.bench_panel import BenchPanel
from jpotdce_apps.display.colours import STAGE_COLOURS
from jpotdce_apps.display.history import FrameHistory
from jpotdce_apps.display.plan_view import PlanView
from jpotdce_apps.display.plotting import swatch
from jpotdce_apps.display.qt import QtCore, QtWidgets
from jpotdce_apps.display.tabs import Tabs
from jpotdce_apps.display.view import View


class Pages(Tabs):
    """The tabs on the left of the window. Only the one in front is drawn."""

    clicked = QtCore.Signal(object)  # with the number of the track that was hit, or None

    def __init__(self) -> None:
        plan, angles, bench = PlanView(), AnglePanels(), BenchPanel()
        super().__init__(plan, angles, bench)
        self.plan, self.angles, self.bench = plan, angles, bench
        self.show_beams = QtWidgets.QCheckBox("Show beams", checked=True)
        self._beam_legend, self._beam_bar = QtWidgets.QLabel(), QtWidgets.QWidget()
        row = QtWidgets.QHBoxLayout(self._beam_bar)
        row.setContentsMargins(0, 0, 14, 4)
        row.addWidget(self._beam_legend)
        row.addWidget(self.show_beams)
        self.setCornerWidget(self._beam_bar)
        for plot in (plan, angles):
            plot.scene().sigMouseClicked.connect(partial(self._on_click, plot))
        self.show_view(None, FrameHistory(), None)

    def show_view(self, view: View | None, history: FrameHistory, chosen: int | None) -> None:
        ranges = view.ranges if view else None
        benched = bool(history.benches())
        front = self.offer(
            {
                self.plan: "From above" if ranges else "",
                self.angles: "Angles" if view else "",
                self.bench: "Bench" if benched else "",
            }
        )
        self._beam_bar.setVisible(bool(view and view.beams_db and front is self.plan))
        if view and ranges and front is self.plan:
            self.plan.show_view(view, ranges, history, chosen, self.show_beams.isChecked())
            self._beam_legend.setText(_beam_legend(view))
        elif view and front is self.angles:
            self.angles.show_view(view, history, chosen)
        elif front is self.bench:
            self.bench.show_history(history)

    def _on_click(self, plot: Any, event: Any) -> None:
        if event.double():
            plot.fit_again()
        self.clicked.emit(plot.numbers.number_at(event.scenePos()))


def _beam_legend(view: View) -> str:
    names = {1: "Stage 1", 2: "fallback" if view.fallback else "Stage 2"}
    return "".join(swatch(STAGE_COLOURS[stage], names[stage], "■") for stage in view.beams_db)
