from collections import deque
from typing import Any

import pmt
from gnuradio import gr
from gnuradio.jpotdce._ports import Pmt, open_ports, survives_bad_messages

from jpotdce import InputError

# Results that wait to be drawn. The oldest are lost, so a hidden window takes no more memory.
_KEPT_WINDOWS = 256


class direction_display(gr.basic_block):
    """Collects a `direction_finder`'s results for a Qt widget that plots them.

    In: `sources`. `jpotdce_apps.display_for(block)` returns the widget.
    """

    def __init__(self) -> None:
        super().__init__(name="Direction Display", in_sig=None, out_sig=None)
        self._waiting: deque[dict[str, Any]] = deque(maxlen=_KEPT_WINDOWS)
        open_ports(self, {"sources": self._on_sources})

    @survives_bad_messages
    def _on_sources(self, message: Pmt) -> None:
        record = pmt.to_python(message)
        if not isinstance(record, dict) or "widest_deg" not in record:
            raise InputError("it is not from a Direction Finder")
        self._waiting.append(record)

    def _take_bearings(self) -> list[dict[str, Any]]:
        return [self._waiting.popleft() for _ in range(len(self._waiting))]
