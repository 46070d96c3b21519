import json
import sys
import time

from gnuradio import gr
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    log,
    open_ports,
    read_result,
    survives_bad_messages,
)

from jpotdce.checks import one_of, real_number
from jpotdce.results.tally import Tally


class result_log(gr.basic_block):
    """Prints results to standard output, as a table or as JSON lines.

    In: `results` from the worker link. A table shows one frame every `interval_s`, and totals at
    the end. JSON has every frame. If the model fits badly, it says so on standard error.
    """

    def __init__(self, style: str = "table", interval_s: float = 1.0) -> None:
        super().__init__(name="Result Log", in_sig=None, out_sig=None)
        self._json = one_of("style", style, ("table", "json")) == "json"
        self._interval_s = real_number("interval_s", interval_s, 0)
        open_ports(self, {"results": self._on_result})

    def start(self) -> bool:
        forget_messages(self)
        self._tally, self._next_line = Tally(), 0.0
        return True

    def stop(self) -> bool:
        if not self._json and self._tally.frames:
            _say(self._tally.summary())
        return True

    @survives_bad_messages
    def _on_result(self, pdu: Pmt) -> None:
        record = read_result(pdu)
        if news := self._tally.add(record):
            log.warning("jpotdce: %s", news)
        if self._json:
            _say(json.dumps(record))
        elif time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + self._interval_s
            _say(self._tally.line(record))


def _say(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError:  # the reader has gone, as `head` does; the stream goes on
        sys.stdout = None
