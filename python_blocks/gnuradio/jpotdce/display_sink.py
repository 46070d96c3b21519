import time
from collections import deque

from gnuradio import gr
from gnuradio.jpotdce._ports import Pmt, from_pdu, open_ports

from jpotdce import InputError
from jpotdce.link.wire import Message

_KEPT = 256


class display_sink(gr.basic_block):
    """Keeps the newest results for a window, which `jpotdce_apps.display_for(sink)` makes.

    In: `results` from the worker link. Decoding and drawing happen on the window's thread.
    """

    def __init__(self) -> None:
        super().__init__(name="JPOTDCE Display", in_sig=None, out_sig=None)
        self._waiting: deque[Pmt] = deque(maxlen=_KEPT)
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
