import json
import sys
import time
from dataclasses import replace

from gnuradio import gr
from gnuradio.jpotdce._ports import (
    Pmt,
    forget_messages,
    from_pdu,
    log,
    open_ports,
    read_result,
    survives_bad_messages,
)

from jpotdce import LinearArray
from jpotdce.checks import one_of, real_number
from jpotdce.link.messages import read_observation, spacing_of
from jpotdce.link.wire import Message
from jpotdce.results.resolution import resolution_text
from jpotdce.results.tally import Tally, bench_text


class result_log(gr.basic_block):
    """Prints the results to standard output, and each kind of warning once to standard error.

    In: `results` from the base station or the worker link.

    Args:
        style: "table" for a line now and then, with totals at the end; "json" for a line for every
            frame; or "bench" for the receive levels, headroom and leakage, to set a radio's gains.
        interval_s: the time between the lines of "table" and "bench"; 0 prints every frame.
    """

    def __init__(self, style: str = "table", interval_s: float = 1.0) -> None:
        super().__init__(name="Result Log", in_sig=None, out_sig=None)
        self._json = one_of("style", style, ("table", "json", "bench")) == "json"
        self._bench = style == "bench"
        self._interval_s = real_number("interval_s", interval_s, 0)
        open_ports(self, {"results": self._on_result})

    def start(self) -> bool:
        forget_messages(self)
        self._tally, self._next_line = Tally(), 0.0
        self._introduced = self._json
        return True

    def stop(self) -> bool:
        if not self._json and self._tally.frames:
            _say(self._tally.summary())
        return True

    @survives_bad_messages
    def _on_result(self, pdu: Pmt) -> None:
        record = read_result(pdu)
        if not self._introduced and record["status"] != "dropped":
            self._introduced = True
            _introduce(from_pdu(pdu))
        if news := self._tally.add(record):
            log.warning("jpotdce: %s", news)
        if self._json:
            _say(json.dumps(record))
        elif time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + self._interval_s
            _say(bench_text(record) if self._bench else self._tally.line(record))


def _introduce(result: Message) -> None:
    """Print a wideband frame's resolution, from the observation that its result holds."""
    if "subcarriers_hz" in result.arrays and "echoes" in result.arrays:
        observation = read_observation(replace(result, kind="observation"))
        _say(resolution_text(observation, LinearArray(observation.antennas, spacing_of(result))))


def _say(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError:  # the reader has gone, as `head` does; the stream goes on
        sys.stdout = None
