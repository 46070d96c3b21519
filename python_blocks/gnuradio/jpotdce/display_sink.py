import time
from collections import deque

from gnuradio import gr
from gnuradio.jpotdce._ports import Pmt, from_pdu, open_ports

from jpotdce import InputError
from jpotdce.link.wire import Message

# Results that wait to be drawn. The oldest are lost, so a hidden window takes no more memory.
_KEPT_RESULTS = 256


class display_sink(gr.basic_block):
    """Collects results for a Qt widget that shows the detections, tracks and beams.

    In: `results` from the base station or the worker link.
    `jpotdce_apps.display_for(sink)` returns the widget, on whose thread they are decoded and drawn.
    """

    def __init__(self) -> None:
        super().__init__(name="JPOTDCE Display", in_sig=None, out_sig=None)
        self._waiting: deque[Pmt] = deque(maxlen=_KEPT_RESULTS)
        self._arrived_at = 0.0
        open_ports(self, {"results": self._on_result})

    def _on_result(self, pdu: Pmt) -> None:
        self._waiting.append(pdu)
        self._arrived_at = time.monotonic()

    def _take(self) -> list[Message]:
        results = []
        for _ in range(len(self._waiting)):
            try:
                results.append(from_pdu(self._waiting.popleft()))
            except InputError:
                continue
        return results
