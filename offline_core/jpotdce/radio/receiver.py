"""Matching the windows that were heard with the bursts that were sent, frame by frame."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from jpotdce.calibration.corrections import Corrections
from jpotdce.checks import InputError
from jpotdce.model.frame import FrameLayout
from jpotdce.model.observation import Observation
from jpotdce.radio.demodulation import both_stages, find_offsets, first_stage
from jpotdce.radio.schedule import Burst
from jpotdce.radio.uplink_sync import UplinkOffsets, UplinkTracker
from jpotdce.radio.windows import Window, WindowCutter

# Windows wait for word of their burst, which takes another road, until this many are queued.
_MAX_WAITING = 4
_MAX_BURSTS = 1024
# A longer jump of the clock is taken as someone setting it, and not as frames that were lost.
_MAX_LOST_FRAMES = 10_000


@dataclass(frozen=True)
class Heard:
    """One stage of one frame. A broken frame has a `fault` and no observation."""

    frame: int
    frame_start: int
    stage: int
    observation: Observation | None = None
    fault: str = ""
    bursts: tuple[Burst, ...] = ()
    offsets: UplinkOffsets = field(default_factory=UplinkOffsets)
    clipped: bool = False


class Receiver:
    """Yields Stage 2 of every frame exactly once and in order, after its Stage 1 if it had one."""

    def __init__(self, layout: FrameLayout, corrections: Corrections, gapless: bool = True) -> None:
        """Without `gapless`, frames that nobody announced are passed over and not called lost."""
        room = min(layout.guard_samples, layout.due - layout.first_stage_samples)
        if corrections.delay_samples > room:
            raise InputError(
                f"a delay of {corrections.delay_samples} samples is more than the {room} that this "
                "frame has room for: lengthen the guard or the frame"
            )
        self.layout, self._corrections, self._gapless = layout, corrections, gapless
        self._cutter = WindowCutter(layout, corrections.delay_samples)
        self._tracker = UplinkTracker(layout)
        self._windows: deque[Window] = deque()
        self._bursts: dict[int, tuple[Burst, UplinkOffsets | None]] = {}
        self._reports: deque[tuple[int, bool]] = deque(maxlen=64)
        self._first: Heard | None = None
        self._next_frame = 0
        self._now = -1

    def announce(self, burst: Burst, offsets: UplinkOffsets | None = None) -> Iterator[Heard]:
        """Learn what was handed to the radio. A replay also brings the offsets found live."""
        self._bursts[burst.start(self.layout)] = burst, offsets
        if len(self._bursts) > _MAX_BURSTS:
            del self._bursts[next(iter(self._bursts))]
        return self._settle()

    def report(self, time: int, sent: bool) -> Iterator[Heard]:
        """Learn from the radio that a burst ended at this time, or came too late."""
        self._reports.append((time, sent))
        return self._settle()

    def feed(self, first: int, samples: np.ndarray) -> Iterator[Heard]:
        if first < self._now:
            self._cutter.restart()
        self._now = first + len(samples)
        for window in self._cutter.feed(first, samples):
            self._windows.append(window)
            yield from self._settle()

    def _settle(self) -> Iterator[Heard]:
        while self._windows:
            window = self._windows[0]
            start = window.frame_start + (self.layout.designed_start if window.stage == 2 else 0)
            sent = self._was_sent(start, window.stage)
            if sent is None and len(self._windows) < _MAX_WAITING:
                return
            self._windows.popleft()
            burst, offsets = self._bursts.pop(start, (None, None))
            if window.stage == 1:
                self._first = self._open(window, burst, bool(sent), offsets) if burst else None
                if self._first:
                    yield from self._lost_before(self._first)
                    yield self._first
            elif self._first:
                yield self._close(self._first, window, burst, bool(sent))
                self._next_frame, self._first = self._first.frame + 1, None

    def _was_sent(self, start: int, stage: int) -> bool | None:
        """Return None while it cannot be known."""
        if start not in self._bursts:
            return False if any(later > start for later in self._bursts) else None
        if not any(sent for _, sent in self._reports):
            return True  # this radio does not confirm its bursts
        layout = self.layout
        length = layout.search_samples if stage == 1 else layout.designed_samples
        until = start + length + layout.lead_samples // 2
        if any(sent and start <= time <= until for time, sent in self._reports):
            return True
        return False if any(time > start for time, _ in self._reports) else None

    def _lost_before(self, heard: Heard) -> Iterator[Heard]:
        if self._gapless:
            for frame in range(max(self._next_frame, heard.frame - _MAX_LOST_FRAMES), heard.frame):
                start = heard.frame_start - (heard.frame - frame) * self.layout.frame_samples
                yield Heard(frame, start, 2, fault="samples lost")

    def _open(
        self, window: Window, burst: Burst, sent: bool, offsets: UplinkOffsets | None
    ) -> Heard:
        where = burst.frame, burst.frame_start, 1
        if window.samples is None or not sent:
            return Heard(*where, fault="samples lost" if sent else "burst too late")
        try:
            offsets = offsets or find_offsets(self._tracker, window.samples, self.layout)
            observation, clipped = first_stage(
                window.samples, burst.pilots, offsets, self.layout, self._corrections
            )
        except InputError as error:
            return Heard(*where, fault=str(error))
        return Heard(*where, observation, "", (burst,), offsets, clipped)

    def _close(self, first: Heard, window: Window, burst: Burst | None, sent: bool) -> Heard:
        where = first.frame, first.frame_start, 2
        if first.observation is None:
            return Heard(*where, fault=first.fault)
        if window.samples is None or burst is None or not sent:
            return Heard(
                *where, fault="samples lost" if window.samples is None else "burst too late"
            )
        try:
            observation, clipped = both_stages(
                first.observation, window.samples, burst.pilots, self.layout, self._corrections
            )
        except InputError as error:
            return Heard(*where, fault=str(error))
        bursts = (*first.bursts, burst)
        return Heard(*where, observation, "", bursts, first.offsets, clipped or first.clipped)
