"""What `jpotdce demo` prints and saves of its frames."""

import sys
from argparse import Namespace
from collections import deque

from jpotdce import InputError
from jpotdce.link.wire import Message
from jpotdce.results.tally import Tally, bench_text
from jpotdce_apps.csv_table import CsvTable, check_table
from jpotdce_apps.display.history import KEPT_FRAMES
from jpotdce_apps.output import check_output, claim_stdout, note, print_json

# A run of known length prints about this many lines, which fit on a screen.
_TABLE_LINES = 20
# The reasons for a dropped frame that a lower frame rate would mend.
_TOO_SLOW = ("burst too late", "workers busy")


class DemoReport:
    """Prints and saves up to `frames` results inside a `with`, and sums them up at its end."""

    def __init__(self, arguments: Namespace, frames: int, windowed: bool = False) -> None:
        self._may_track = arguments.tracking or windowed  # the window can turn it on
        self._arguments, self._frames = arguments, frames
        self._out, self._tally = claim_stdout(), Tally()
        self._shown: deque[Message] = deque(maxlen=KEPT_FRAMES if arguments.screenshot else 0)
        check_output(arguments.screenshot, (".png",))
        self._table: CsvTable | None = None
        check_table(arguments.csv)
        if arguments.screenshot:  # so that a missing Qt is found now, and not after the run
            from jpotdce_apps.display.window import save_results

            self._save_results = save_results

    def __enter__(self) -> "DemoReport":
        options = self._arguments
        if options.csv:
            self._table = CsvTable(options.csv, options.subcarriers > 0, self._may_track)
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._table:
            self._table.__exit__()
        if failure:
            return
        stream = sys.stderr if self._arguments.json else self._out
        print(self._tally.summary(), file=stream, flush=True)
        if self._arguments.screenshot:
            self._save_results(list(self._shown), self._arguments.screenshot)

    @property
    def complete(self) -> bool:
        return self._tally.frames == self._frames > 0

    def add(self, result: Message) -> None:
        """Print and save a frame. One that the run's end cut off counts only if it was recorded."""
        record, options = result.fields["record"], self._arguments
        if self.complete or (record.get("reason") == "stopped" and not options.record):
            return
        stride = self._frames // _TABLE_LINES if self._frames else round(options.frame_rate_hz)
        if options.json:
            print_json(record, self._out)
        elif self._tally.frames % max(stride, 1) == 0:
            text = bench_text(record) if options.bench else self._tally.line(record)
            print(text, file=self._out, flush=True)
        if news := self._tally.add(record):
            note(news)
        if self._table:
            self._table.add(record)
        self._shown.append(result)

    def judge(self) -> None:
        """Say why if most frames were not done, and fail if none was."""
        tally = self._tally
        if not tally.counts["done"]:
            raise InputError(f"no frame was done. {self._trouble()}".strip())
        if tally.counts["done"] < tally.frames / 2:
            note(self._trouble())

    def _trouble(self) -> str:
        """Return why most frames were not done, with the option that would help."""
        tally, options = self._tally, self._arguments
        if not tally.frames:
            return ""
        reason, count = max(tally.reasons.items(), key=lambda item: item[1], default=("", 0))
        if count > tally.counts["late"] and (options.lockstep or reason not in _TOO_SLOW):
            return f"Most frames were dropped: {reason}."
        remedy = "--lockstep" if options.slots_only else "--lockstep or --slots-only"
        return f"Most frames missed their deadline: add {remedy}, or lower --frame-rate-hz."
