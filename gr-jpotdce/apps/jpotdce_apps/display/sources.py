"""Where a window's frames come from. Each is polled from its timer, and never waits."""

import contextlib
import math
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Any

from jpotdce import InputError, Recording
from jpotdce.link.endpoints import ClientKeys
from jpotdce.link.feed import ResultFeed
from jpotdce.link.pipe import Pipe
from jpotdce.link.wire import Message
from jpotdce.plugins import origin_of
from jpotdce.recordings.replay import Playback
from jpotdce_apps.display.history import KEPT_FRAMES, FrameHistory, FrameSummary, row_of

# What comes of a message that is not as ours are.
MALFORMED = (ValueError, KeyError, TypeError, IndexError)

# After a jump in a recording, each poll may spend this long on the frames before it.
_BACKFILL_S = 0.02
# A recording is refused if none of its first frames can be estimated.
_TRIED_FRAMES = 50
# The least time between redraws: a dozen a second look smooth.
_SHORTEST_PAUSE_S = 0.08
# The most, so that the picture moves even on a busy machine.
_LONGEST_PAUSE_S = 0.4
# What a window in a process of its own may spend. A redraw takes some 30 ms.
_SHARE_OF_A_CORE = 0.25


class ResultSource:
    """Feeds a window's `history` from a list of results. The live sources override `_take`."""

    waiting_for = "Waiting for the first frame"
    poll_ms, stale_s = 25, 2.0

    def __init__(self, results: Iterable[Message] = ()) -> None:
        self._results = list(results)
        self.history, self.paused, self.received = FrameHistory(), False, 0
        self._received_at = time.monotonic()
        self.halted = False  # whether the loop itself has been told to stand

    def _take(self) -> list[Message]:
        taken, self._results = self._results, []
        return taken

    def poll(self) -> bool:
        """Say whether there is something new to draw. While paused, frames are thrown away."""
        results = self._take()
        for result in [] if self.paused else results:
            with contextlib.suppress(*MALFORMED):
                self.history.add(result)
        if any("grid_deg" in result.arrays for result in results):
            self._received_at, self.received = time.monotonic(), self.received + len(results)
        return bool(results) and not self.paused

    def notice(self) -> str:
        """Return why the picture is not live, if it is not."""
        if self.halted:
            self._received_at = time.monotonic()
        silence_s = time.monotonic() - self._received_at
        if self.paused or self.halted:
            return "Paused"
        if self.history.newest is None:
            return self.waiting_for
        return f"Stale: no new frame for {silence_s:.0f} s" if silence_s > self.stale_s else ""

    def close(self) -> None:
        pass


class SinkSource(ResultSource):
    """The results that reach a `display_sink` block in this process.

    Drawing holds Python's lock, which the flowgraph's blocks need too. A result comes just after
    the next frame's pilots have been designed, when the loop has most of a frame to spare. So it
    draws right then, or else waits for another.
    """

    waiting_for = "Waiting for the worker"
    poll_ms = 4

    def __init__(self, sink: Any) -> None:
        super().__init__()
        self._sink, self._taken_at = sink, 0.0

    def _take(self) -> list[Message]:
        now = time.monotonic()
        quiet = now < self._sink._arrived_at + 2e-3 * self.poll_ms
        if now < self._taken_at + (_SHORTEST_PAUSE_S if quiet else _LONGEST_PAUSE_S):
            return []
        self._taken_at = now
        return self._sink._take()


class _PacedSource(ResultSource):
    """A source that redraws more rarely the longer a redraw takes, to leave the loop its cores."""

    poll_ms = 20

    def __init__(self, receive: Callable[[], list[Message]]) -> None:
        super().__init__()
        self._receive, self._taken_at, self._cpu_s = receive, -math.inf, time.thread_time()

    def _take(self) -> list[Message]:
        now, cpu_s = time.monotonic(), time.thread_time()
        pause_s = min(
            max((cpu_s - self._cpu_s) / _SHARE_OF_A_CORE, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S
        )
        if now < self._taken_at + pause_s:
            return []
        self._taken_at, self._cpu_s = now, cpu_s
        return self._receive()


class PipeSource(_PacedSource):
    """What a Display Window block passes on: all results, and the prompts of a calibration."""

    def __init__(self, pipe: Pipe) -> None:
        super().__init__(self._results_alone)
        self._pipe = pipe

    def _results_alone(self) -> list[Message]:
        results = []
        for message in self._pipe.take():
            if message.kind == "prompt":
                self.waiting_for = message.fields["text"]
            else:
                results.append(message)
        return results


class WorkerSource(_PacedSource):
    """The results that running workers publish."""

    def __init__(self, endpoints: list[str], keys: ClientKeys) -> None:
        self._feed, self._names = ResultFeed(endpoints, keys), ", ".join(endpoints)
        super().__init__(self._feed.take)

    def notice(self) -> str:
        if self._feed.connected or self.paused:
            return super().notice()
        if self._feed.refusal:
            return f"The worker cannot be used: {self._feed.refusal}"
        return "Stale. " * bool(self.history.newest) + f"Waiting for the worker at {self._names}"

    def close(self) -> None:
        self._feed.close()


class RecordingSource(ResultSource):
    """Estimates frames on demand, so that it can jump anywhere in a long recording."""

    def __init__(
        self,
        recording: Recording,
        scheme: str | None,
        as_live: bool = True,
        false_alarm_rate: float | None = None,
    ) -> None:
        super().__init__()
        self._recording = recording
        self._playback = Playback(recording, scheme, as_live, false_alarm_rate)
        if not len(self):
            raise InputError("the recording holds no complete frame")
        self._rows: OrderedDict[int, FrameSummary | None] = OrderedDict()
        self.position, self._shown, self._next_at = 0, -1, time.monotonic()
        self._refusals: dict[int, str] = {}
        if not any(map(self._estimate, range(min(len(self), _TRIED_FRAMES)))):
            raise InputError(self._refusals[0])
        frames = range(len(self))
        self._span_s = self._first_start_s(frames), self._first_start_s(reversed(frames))

    def __len__(self) -> int:
        return len(self._playback)

    def times_s(self) -> tuple[float, float]:
        """Return how long after the first frame the shown one began, and the last one."""
        first, last = self._span_s
        return self._playback.start_s(self.position) - first, last - first

    def _first_start_s(self, indices: Iterable[int]) -> float:
        return next(filter(math.isfinite, map(self._playback.start_s, indices)))

    def poll(self) -> bool:
        now, period_s = time.monotonic(), 1 / self._recording.layout.frame_rate_hz
        playing = not self.paused and self._shown == self.position < len(self) - 1
        if playing and now >= self._next_at:
            self.position, self._next_at = self.position + 1, max(self._next_at + period_s, now)
        changed, self._shown = self.position != self._shown, self.position
        if changed:
            self.history.newest = self._estimate(self.position) or self.history.newest
            self.received = self.position + 1
        # After a jump, the waterfall fills in backwards, a little at each poll.
        window = range(self.position, max(self.position - KEPT_FRAMES, -1), -1)
        for index in window:
            if index in self._rows:
                self._rows.move_to_end(index)
            elif time.monotonic() < now + _BACKFILL_S and not self._playback.restarts_at(index):
                self._estimate(index)
                changed = True
        self.history.rows.clear()
        self.history.rows.extendleft(row for index in window if (row := self._rows.get(index)))
        return changed

    def _estimate(self, index: int) -> Message | None:
        """Estimate a frame and keep its summary. If it cannot be, note why and return None."""
        result: Message | None
        try:
            if self._playback.restarts_at(index):  # the new tracks will take the old ones' numbers
                self._rows.clear()
            result = self._playback.result(index)
            self._rows[index] = row_of(result)
        except MALFORMED as error:
            result, self._rows[index] = None, None
            self._refusals[index] = f"{origin_of(error)}{error}"
        if len(self._rows) > 2 * KEPT_FRAMES:
            self._rows.popitem(last=False)
        return result

    def notice(self) -> str:
        if self.position in self._refusals:
            return f"This frame cannot be estimated: {self._refusals[self.position]}"
        return (
            "Paused" if self.paused else "End of the recording" * (self.position == len(self) - 1)
        )
