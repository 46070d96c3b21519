"""Accounting for frames: each ends as done, late or dropped, and they are reported in order."""

import time
from collections import OrderedDict, deque
from collections.abc import Iterator
from typing import Any

from jpotdce.link.wire import Message
from jpotdce.results.record import STATUSES

# The frame rate is averaged over so many frames, which smooths the scheduler's jitter.
_TIMED_FRAMES = 50


class Ledger:
    """Puts results back in the order of their frames, and keeps the loop's counts and timing."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(STATUSES, 0)
        self.turnaround_ms: float | None = None  # from the last Stage 1's request to its pilots
        self.latency_ms: float | None = None  # from the last estimated frame's end to its result
        self.news: dict[str, Any] = {}
        self._deadline_ms: float | None = None
        self._open: OrderedDict[int, Message | None] = OrderedDict()
        self._arrivals: deque[float] = deque(maxlen=_TIMED_FRAMES)

    def open(self, frame: int, deadline_ms: float | None) -> None:
        """Note that a frame's Stage 2 has arrived, and so that a result is owed."""
        self._deadline_ms = deadline_ms or self._deadline_ms
        self._open[frame] = None
        self._arrivals.append(time.monotonic())

    def awaits_one_before(self, frame: int) -> bool:
        """Say whether an earlier frame than this still has no result."""
        return next(iter(self._open), frame) < frame

    def close(self, frame: int, result: Message) -> Iterator[Message]:
        """Note a frame's result, and yield those that no earlier frame holds back any longer."""
        if frame in self._open:
            self._open[frame] = result
        while self._open and (settled := next(iter(self._open.values()))):
            self._open.popitem(last=False)
            self.counts[settled.fields["record"]["status"]] += 1
            yield settled

    @property
    def interval_s(self) -> float:
        """The mean time between the last frames, or zero before there are two."""
        arrivals = self._arrivals
        return (arrivals[-1] - arrivals[0]) / (len(arrivals) - 1) if len(arrivals) > 1 else 0.0

    def health(self) -> dict[str, Any]:
        """Return what a display says about the loop itself."""
        return {
            **self.counts,
            "frame_rate_hz": 1 / self.interval_s if self.interval_s else None,
            "turnaround_ms": self.turnaround_ms,
            "latency_ms": self.latency_ms,
            "deadline_ms": self._deadline_ms,
            **self.news,
        }
