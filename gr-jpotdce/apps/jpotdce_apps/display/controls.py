"""The row of controls in the demo's window. `demo_controls.py` is their other end."""

from functools import partial
from typing import Any

from jpotdce.link.pipe import Pipe
from jpotdce.link.wire import Message
from jpotdce.model.scene import SNR_RANGE_DB
from jpotdce.scheme import DEFAULT_FALSE_ALARM_RATE
from jpotdce_apps.display.qt import QtCore, QtWidgets

# The thresholds that the menu offers.
_FALSE_ALARM_RATES = (1.0, 0.3, DEFAULT_FALSE_ALARM_RATE, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9)


class ControlBar(QtWidgets.QWidget):
    """The widgets that change a running demo. A change that the loop refuses springs back."""

    def __init__(self, pipe: Pipe) -> None:
        super().__init__(enabled=False)
        self._pipe, self._asked, self.lockstep = pipe, 0, False
        low, high = SNR_RANGE_DB
        self.snr = QtWidgets.QDoubleSpinBox(
            decimals=1, minimum=low, maximum=high, suffix=" dB", keyboardTracking=False
        )
        self.snr.setToolTip("Of the echoes together, for each antenna and pilot")
        self.threshold, self._threshold_label = QtWidgets.QComboBox(), QtWidgets.QLabel("Threshold")
        self.threshold.setToolTip("The share of frames of pure noise that may show a target")
        self.threshold.setSizeAdjustPolicy(self.threshold.SizeAdjustPolicy.AdjustToContents)
        self.tracking = QtWidgets.QCheckBox("Tracking")
        self.record = QtWidgets.QPushButton("Record", checkable=True)
        self.said = QtWidgets.QLabel(textFormat=QtCore.Qt.TextFormat.PlainText)
        self.said.setSizePolicy(
            QtWidgets.QSizePolicy.Policy.Ignored, self.said.sizePolicy().verticalPolicy()
        )
        self.snr.valueChanged.connect(partial(self.ask, "snr_db"))
        self.threshold.activated.connect(self._on_threshold)
        self.tracking.clicked.connect(partial(self.ask, "tracking"))
        self.record.clicked.connect(partial(self.ask, "recording"))
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 2, 0, 4)
        for group in (
            (QtWidgets.QLabel("SNR"), self.snr),
            (self._threshold_label, self.threshold),
            (self.tracking,),
            (self.record,),
        ):
            for widget in group:
                row.addWidget(widget)
            row.addSpacing(14)
        row.addWidget(self.said, 1)

    def ask(self, control: str, value: object) -> None:
        """Ask the loop to set a control."""
        self._asked += 1
        self._pipe.send(Message("set", {"control": control, "value": value}))

    def refresh(self) -> None:
        for message in self._pipe.take():
            if message.fields["answered"] == self._asked:  # else a newer state is on its way
                self._show(message.fields)

    def _on_threshold(self, index: int) -> None:
        self.ask("false_alarm_rate", self.threshold.itemData(index))

    def _show(self, state: dict[str, Any]) -> None:
        self.setEnabled(True)
        self.lockstep = state["lockstep"]
        if abs(self.snr.value() - state["snr_db"]) > 0.05:  # else what is being typed would be lost
            self.snr.blockSignals(True)
            self.snr.setValue(state["snr_db"])
            self.snr.blockSignals(False)
        self._show_threshold(state["false_alarm_rate"])
        self.tracking.setChecked(state["tracking"])
        self.record.setChecked(state["recording"])
        self.record.setText("Stop recording" if state["recording"] else "Record")
        self.said.setText(state["said"])

    def _show_threshold(self, rate: float | None) -> None:
        for widget in (self._threshold_label, self.threshold):
            widget.setVisible(rate is not None)
        if rate is None:
            return
        if not self.threshold.count():
            for each in sorted({rate, *_FALSE_ALARM_RATES}, reverse=True):
                self.threshold.addItem(f"{each:g} false alarm rate", each)
        self.threshold.setCurrentIndex(self.threshold.findData(rate))
